// Package znode is the node daemon. It sends the messages in HRDATAQ, the queue for remote addresses, to the
// other nodes, delivers the messages that those nodes send, and keeps the node table up to date.
//
// The daemon keeps no state that a successor would need. A message stays in its lane until the other node's
// receipt has come, and the receiving node records in its own segment how far each lane has been delivered. So
// either daemon can be killed at any moment, and the broker can lose, repeat or reorder any frame.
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

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/remote"
	"github.com/zcomrt/zcom/internal/znode/broker"
)

const (
	tick = 200 * time.Millisecond // How often the timeouts are checked.

	// handoverTimeout is how long a new daemon waits for its predecessor, whose monitor was killed, to exit.
	handoverTimeout = 3 * time.Second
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
	system    *ldm.Attachment
	core      *remote.Daemon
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

	// mu guards the fields below, and each node except for its reassembler, which has its own lock.
	mu           sync.Mutex
	inFlight     map[uint16]*inFlight
	tries        uint32   // The try number of the last data frame sent.
	scratch      []byte   // For encoding.
	spareBuffers [][]byte // Payload buffers, for reuse.
}

// Serve runs a system's node daemon until ctx ends or the system stops; the error says which. It calls ready
// once it is listening. Every fault goes to log, so log should summarise floods.
func Serve(ctx context.Context, at queue.Location, ready func(), log *slog.Logger) error {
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
	role, err := core.Nodes.BecomeDaemon()
	for start := time.Now(); errors.Is(err, errs.Busy) && time.Since(start) < handoverTimeout; role, err = core.Nodes.BecomeDaemon() {
		time.Sleep(10 * time.Millisecond)
	}
	if err != nil {
		return nil, err
	}
	d := &daemon{
		system: core, core: role, number: config.Node, run: rand.Uint64(), heartbeat: 2 * config.Heartbeat, log: log,
		nodes: map[uint16]*node{}, inFlight: map[uint16]*inFlight{}, tries: rand.Uint32(),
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

// serve runs the daemon's loops until one of them ends. It leaves the nodes' states in the tables unchanged,
// for the next daemon.
func (d *daemon) serve(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	var loops sync.WaitGroup
	for _, loop := range [...]func(context.Context) error{d.drain, d.runTimers, d.system.ServeQueries} {
		loops.Go(func() { cancel(loop(ctx)) })
	}
	loops.Wait()
	cancel(nil)
	d.cancel()
	d.carrier.Close()
	d.background.Wait()
	return context.Cause(ctx)
}

// drain starts a batch for each lane of HRDATAQ that gets messages and has none in flight.
func (d *daemon) drain(ctx context.Context) (err error) {
	for lanes := []uint16(nil); ; {
		if lanes, err = d.core.Await(ctx, lanes[:0]); err != nil {
			return err
		}
		d.mu.Lock()
		for _, lane := range lanes {
			if d.inFlight[lane] == nil {
				d.startBatch(lane)
			}
		}
		d.mu.Unlock()
	}
}

func (d *daemon) runTimers(ctx context.Context) error {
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
			n.discountPause(now.Sub(last) - 2*tick)
			n.checkLinks(now)
		}
		for _, f := range d.inFlight {
			if !f.dropExpired() {
				f.checkTimeout(now)
			}
		}
		d.mu.Unlock()
		last = now
	}
}

// receive handles a frame from the broker. The bytes come from the network, and may be anything.
func (d *daemon) receive(data []byte) {
	f, err := decode(data)
	n := d.nodes[f.from]
	switch {
	case n == nil || !d.opened.Load():
	case err != nil:
		n.warnBadFrame(err)
	case f.to != d.number:
		n.warnBadFrame(fmt.Errorf("it is for node %d", f.to))
	case f.kind == kindData:
		n.reassembler.receive(&f)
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
		n.links[link].proven = false // The link's next pong then resends whatever was lost.
		n.ping(time.Now())
	}
}
