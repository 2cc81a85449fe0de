// Package znode is the node daemon. It drains HRDATAQ to the other nodes, delivers what
// they send, and keeps the node table true.
//
// It holds nothing that matters. A message stays in its lane until the other node's receipt
// has come, and that node's tallies are in its segment, so either daemon can be killed at any
// moment and the broker can lose, repeat or reorder any frame.
package znode

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/znode/broker"
)

const (
	tick = 200 * time.Millisecond // Between looks at everything that can time out.

	// handover is how long a daemon waits for the last one, whose monitor was killed, to leave.
	handover = 3 * time.Second
)

// A carrier takes frames to other nodes. See [broker.Broker].
type carrier interface {
	Post(node uint16, link int, frame []byte) error
	Ping(node uint16, link int, frame []byte) error
	Answer(node uint16, link int, frame []byte) error
	MaxFrame() int
	Close()
}

// A daemon serves one system's remote nodes.
type daemon struct {
	core      *ldm.Daemon
	number    uint16
	run       uint64 // Tells this daemon from its system's earlier ones.
	heartbeat time.Duration
	nodes     map[uint16]*node
	log       *slog.Logger

	ctx        context.Context // Ends with serve.
	cancel     context.CancelFunc
	background sync.WaitGroup
	forgetting atomic.Bool

	carrier carrier
	opened  atomic.Bool // carrier is set. Frames that come before that are lost.

	// mu guards what follows, and each node but for its harbour.
	mu      sync.Mutex
	flights map[uint16]*flight
	tries   uint32   // The last number given to a cargo frame.
	scratch []byte   // For encoding.
	holds   [][]byte // For freight.
}

// Serve is the node daemon of a system until ctx ends or the system stops, and says which.
// It calls ready once it listens. log is told of every fault, so it should summarise floods.
func Serve(ctx context.Context, at ldm.Location, ready func(), log *slog.Logger) error {
	core, err := ldm.Attach(at)
	if err != nil {
		return err
	}
	d, err := open(core, log, func(c broker.Config) (carrier, error) { return broker.Open(c) })
	if err == nil {
		ready()
		err = d.serve(ctx)
	}
	return errors.Join(err, core.Close())
}

func open(core *ldm.Attachment, log *slog.Logger, connect func(broker.Config) (carrier, error)) (*daemon, error) {
	config := configOf(core)
	if err := broker.Check(config); err != nil {
		return nil, err
	}
	role, err := core.BecomeDaemon()
	for start := time.Now(); errors.Is(err, ldm.ErrBusy) && time.Since(start) < handover; role, err = core.BecomeDaemon() {
		time.Sleep(10 * time.Millisecond)
	}
	if err != nil {
		return nil, err
	}
	d := &daemon{
		core: role, number: config.Node, run: rand.Uint64(), heartbeat: 2 * config.Heartbeat, log: log,
		nodes: map[uint16]*node{}, flights: map[uint16]*flight{}, tries: rand.Uint32(),
	}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	for _, r := range role.Remotes() {
		d.nodes[r.Number()] = d.newNode(r, max(len(config.Remotes[r.Number()]), 1))
	}
	config.Receive, config.Connected, config.Log = d.receive, d.connected, log

	if d.carrier, err = connect(config); err != nil {
		return nil, err
	}
	d.opened.Store(true)
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, n := range d.nodes {
		n.ping(time.Now()) // Some links may have connected already.
	}
	return d, nil
}

// serve leaves the nodes as they are in the tables, for the next daemon.
func (d *daemon) serve(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	var loops sync.WaitGroup
	for _, loop := range [...]func(context.Context) error{d.drain, d.keepTime, d.core.Serve} {
		loops.Go(func() { cancel(loop(ctx)) })
	}
	loops.Wait()
	cancel(nil)
	d.cancel()
	d.carrier.Close()
	d.background.Wait()
	return context.Cause(ctx)
}

// drain starts a flight for each lane of HRDATAQ that gets messages.
func (d *daemon) drain(ctx context.Context) (err error) {
	for lanes := []uint16(nil); ; {
		if lanes, err = d.core.Await(ctx, lanes[:0]); err != nil {
			return err
		}
		d.mu.Lock()
		for _, lane := range lanes {
			if d.flights[lane] == nil {
				d.load(lane)
			}
		}
		d.mu.Unlock()
	}
}

func (d *daemon) keepTime(ctx context.Context) error {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for last := time.Now(); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		}
		d.mu.Lock()
		now := time.Now()
		d.core.Report()
		for _, n := range d.nodes {
			n.excuse(now.Sub(last) - 2*tick)
			n.review(now)
		}
		for _, f := range d.flights {
			f.review(now)
		}
		d.mu.Unlock()
		last = now
	}
}

// receive takes what the broker has been given, which may be anything.
func (d *daemon) receive(data []byte) {
	f, err := decode(data)
	n := d.nodes[f.from]
	switch {
	case n == nil || !d.opened.Load():
	case err != nil:
		n.complain(err)
	case f.to != d.number:
		n.complain(fmt.Errorf("it is for node %d", f.to))
	case f.kind == kindCargo:
		n.harbour.receive(&f)
	default:
		d.mu.Lock()
		defer d.mu.Unlock()
		n.receive(&f, time.Now())
	}
}

func (d *daemon) connected(number uint16, link int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if n := d.nodes[number]; n != nil && d.opened.Load() && link < len(n.links) {
		n.links[link].proven = false // Its next pong repeats what was lost.
		n.ping(time.Now())
	}
}
