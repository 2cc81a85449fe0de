// Package gateway connects the terminal drivers to the segment. It runs in the monitor, as an ordinary
// attached client, and keeps no state that the next monitor would need.
//
// One goroutine, the dispatcher, takes each message from the queue of terminal output, and writes it to the
// socket at once if it can. Output that cannot go at once is spooled in the segment, and the connection gets a
// writer goroutine until its spooled output has gone. Each connection's reader gives its input straight to the
// receivers. In a conversation, the reader also stands in for the dispatcher until the answer has come.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/gateway/driver"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/util/logging"
	"github.com/zcomrt/zcom/tables"
)

// announceTimeout is how long a closing gateway waits to tell receivers with full queues that their terminals
// are down. The next gateway tells any that were missed.
const announceTimeout = 200 * time.Millisecond

// CloseTime is the longest that Close waits for receivers and callers.
const CloseTime = announceTimeout + driver.StopTime

// Options are a monitor's choices.
type Options struct {
	Loopback bool         // The loopback driver serves HP's cards.
	Log      *slog.Logger // Is told of every fault, so it should summarise floods. It may be nil.
}

// A Gateway serves all the ports of one system.
type Gateway struct {
	Options
	a *ldm.Attachment
	x *terminal.Server

	drivers *driver.Rack
	drain   *driver.Drain

	maxInput      int           // Half the pool: a larger frame could never be stored.
	grace, linger time.Duration // graceTime and lingerTime, unless a test changes them.
	reminders     time.Duration // An hour, unless a test changes it.

	life    context.Context // Ends when sessions must stop waiting to announce their ends.
	giveUp  context.CancelFunc
	running sync.WaitGroup // Drivers, sessions and writers.
	opened  chan struct{}  // Closed once Open has succeeded. Drivers wait for it before they connect.
	sooner  chan struct{}  // Tells expireOutput that expires has been brought forward.

	entering atomic.Int64 // Bytes of input that have been let in, and are not yet queued.
	speaker  atomic.Int64 // The PTT whose connection was the last to bring input and pause.

	// mu guards all below, every port and terminal, and the Exchange.
	mu        sync.Mutex
	ports     []*port          // As in the tables; nil for a spare.
	terminals []servedTerminal // One for each PTT.
	expires   int64            // The earliest of the terminals' expires.
}

// Open takes the ports' addresses and starts their drivers. The attachment must be
// the monitor's, and must outlast Close.
func Open(a *ldm.Attachment, opts Options) (*Gateway, error) {
	status, err := a.Status()
	if err != nil {
		return nil, err
	}
	x, parcels, err := a.ServeTerminals()
	if err != nil {
		return nil, err
	}
	b := x.Tables()
	opts.Log = logging.OrDiscard(opts.Log)
	g := &Gateway{
		Options: opts, a: a, x: x, maxInput: status.Pool.Size / 2, grace: graceTime, linger: lingerTime, reminders: time.Hour,
		drivers: driver.NewRack(b.Endpoints(), b.LTERMs()), drain: driver.NewDrain(len(b.PTTs())),
		opened: make(chan struct{}), sooner: make(chan struct{}, 1),
		ports: make([]*port, len(b.Ports())), terminals: make([]servedTerminal, len(b.PTTs())),
	}
	g.life, g.giveUp = context.WithCancel(context.Background())
	for i := range g.terminals {
		g.terminals[i].PTT, g.terminals[i].ptt = i, &b.PTTs()[i]
	}
	g.loadLTERMs(b)
	for _, p := range parcels {
		out := x.Output(p)
		g.push(&g.terminals[out.PTT], p, out.Priority)
	}
	for i := range b.IFTs() {
		switch ift := &b.IFTs()[i]; {
		case ift.Type == tables.InterfaceUndefined:
		case g.serves(ift):
			ift.State = tables.InterfaceRunning
		default:
			ift.State = tables.InterfaceUnavailable
		}
	}
	if err := g.syncWithTables(true); err != nil {
		g.Close()
		return nil, err
	}
	close(g.opened)
	return g, nil
}

func (g *Gateway) serves(ift *tables.IFT) bool {
	return ift.Type == tables.InterfaceTCP || ift.Type == tables.InterfaceLoopback || g.Loopback
}

// Run passes output to the drivers until ctx ends, the system stops or the segment
// proves damaged. The error says which.
func (g *Gateway) Run(ctx context.Context) error {
	var timers sync.WaitGroup
	defer timers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	timers.Go(func() { g.sendReminders(ctx) })
	timers.Go(func() { g.expireOutput(ctx) })
	for {
		out, err := g.x.Next(ctx)
		switch {
		case err == nil:
			err = g.dispatch(out)
		case errors.Is(err, terminal.ErrReconfigured):
			err = g.syncWithTables(false)
		case errors.Is(err, errs.Empty):
			g.mu.Lock()
			g.x.Recount()
			g.mu.Unlock()
			err = nil
		}
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
	}
}

// sendReminders periodically tells terminals' operators that they have unsolicited messages, until ctx ends.
func (g *Gateway) sendReminders(ctx context.Context) {
	for {
		select {
		case <-time.After(g.reminders):
			g.a.Logons.Client(g.x.Client()).Remind()
		case <-ctx.Done():
			return
		}
	}
}

// Close drops every connection. Call it after Run has returned. Waiting output is kept or discarded as after
// any dropped connection. Close waits up to CloseTime for peers to acknowledge what has been written to them.
func (g *Gateway) Close() {
	g.mu.Lock()
	for _, p := range g.ports {
		if p != nil {
			p.halt(msg.StatusDown)
		}
	}
	g.mu.Unlock()
	defer time.AfterFunc(announceTimeout, g.giveUp).Stop()
	g.running.Wait()
	g.giveUp()
	g.drain.Close()
}

// syncWithTables makes the ports and terminals agree with the tables. When starting, it is an error if a port
// that the configuration defines cannot be opened; later, that is only reported.
func (g *Gateway) syncWithTables(starting bool) error {
	records, places := g.x.Survey()
	g.mu.Lock()
	var halted []<-chan struct{}
	for i := range records {
		if g.ports[i] == nil && records[i].Kind != 0 {
			g.ports[i] = newPort(g, i)
		}
		if p := g.ports[i]; p != nil {
			halted = append(halted, p.configure(&records[i]))
		}
	}
	g.place(places)
	g.mu.Unlock()

	// Ports may have swapped addresses, so every old driver must stop before any new one opens.
	for _, done := range halted {
		<-done
	}
	var failures []error
	for _, p := range g.ports {
		if p == nil {
			continue
		}
		if err := p.start(); err != nil && starting && p.configured() && !errors.Is(err, driver.ErrDefaultPort) {
			failures = append(failures, fmt.Errorf("%s: %w", p.name(), err))
		} else if err != nil {
			p.Report(err)
		}
	}
	g.x.Obeyed()
	return errors.Join(failures...)
}

// place puts each terminal on its port.
func (g *Gateway) place(places []terminal.Place) {
	wanted := make([]terminal.Place, len(g.terminals))
	for _, at := range places {
		wanted[at.PTT] = at
	}
	for _, p := range g.ports {
		if p != nil {
			p.unreserved, p.reserved, p.busyBelow = nil, nil, 0
		}
	}
	for i, at := range wanted {
		t := &g.terminals[i]
		var p *port
		if at.ZLU != 0 {
			p = g.ports[at.Port]
		}
		at.PTT = i
		g.relocate(t, at, p)
		if p != nil {
			p.add(t)
		}
	}
	for _, p := range g.ports {
		if p != nil {
			p.sortTerminals()
		}
	}
}
