package terminal

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// ErrReconfigured is what Next returns when the ports or terminals have been changed.
var ErrReconfigured = errors.New("the configuration has changed")

// recountEvery is the least time between two tries at Recount.
const recountEvery = 100 * time.Millisecond

// A Server is the monitor's end of the terminals' traffic. Next, Finish and Spool belong to
// one goroutine, but for the handler that Ask calls while that goroutine sleeps. Calls that
// write a PTT, as those three do, must not overlap, except that Next, Ask, Input and Announce
// may wait while others run. The attachment must outlast every call.
type Server struct {
	ts       *Terminals
	client   *Client
	hasty    *Client // Has the same Program, but never waits.
	receiver *queue.Receiver
	failure  error // Why the output in hand can be neither finished nor spooled.

	version    uint64 // configVersion as of the last Survey.
	lastSerial uint64 // The serial number of the newest spooled output.
	spooled    []outputCount
	allSpooled atomic.Int64 // The sum of their units.
	miscounted uint32       // control.miscounted when the counts were last right.
	recountAt  time.Duration
}

// An outputCount is an amount of one PTT's output.
type outputCount struct {
	messages [msg.Priorities]uint32
	units    uint32
}

// Serve makes a Server of the Client whose Program reads queue.OutputQueue. It also returns
// the output that earlier monitors left spooled, oldest first.
func (c *Client) Serve() (*Server, []Spooled, error) {
	receiver, err := c.p.Receiver()
	if err != nil {
		return nil, nil, err
	}
	receiver.AllowStandIns()
	c.serving = true
	ts, ptts := c.ts, c.ts.core.Tables.PTTs()
	srv := &Server{ts: ts, client: c, receiver: receiver, spooled: make([]outputCount, len(ptts)), miscounted: ts.control.miscounted.Load() - 1}
	srv.hasty = &Client{ts: ts, p: c.p, serving: true, hasty: true}
	for i := range ptts {
		for _, q := range [...]*tables.QueueHeader{&ptts[i].PTTXQX, &ptts[i].PTTXQA, &ptts[i].PTTXQB, &ptts[i].PTTXQC} {
			q.QNMSG, q.QBYTES = 0, 0
		}
	}
	spooled, err := srv.recoverSpool()
	return srv, spooled, err
}

// Client returns the Client by which the Server sends.
func (srv *Server) Client() *Client { return srv.client }

// An Output is a request for a terminal.
type Output struct {
	PTT      int
	Life     uint32 // The PTT's current Life.
	Deleted  bool   // The terminal has been deleted since the output was sent.
	Request  msg.Request
	Priority msg.Priority
	Session  uint32 // The session that the output is meant for; 0 for any.
	Expires  int64  // On the wall clock; 0 for never.
	Data     []byte
}

// Next waits for output, which stays in hand until Finish or Spool. It returns
// ErrReconfigured if Survey is due, and errs.Empty if Recount is.
func (srv *Server) Next(ctx context.Context) (Output, error) {
	control, due := srv.ts.control, false
	err := srv.receiver.Await(ctx, &control.reconfigured, func() error {
		err := srv.take()
		if due = control.miscounted.Load() != srv.miscounted && errors.Is(err, errs.Empty) && clock.Now() >= srv.recountAt; due {
			return nil
		}
		return err
	})
	switch {
	case err != nil:
		return Output{}, err
	case due:
		return Output{}, errs.Empty
	}
	return srv.inHand(), nil
}

// take takes the next output in hand, or returns errs.Empty.
func (srv *Server) take() error {
	if srv.failure != nil {
		return srv.failure
	}
	if atomic.LoadUint64(&srv.ts.control.configVersion) != srv.version {
		return ErrReconfigured
	}
	e, err := srv.receiver.TryEntry()
	if err == nil && (e.Type != msg.TypeTransmit || int(e.PTT) >= len(srv.ts.states)) {
		srv.failure = errs.Damagef("a message in the queue of output is for no terminal")
		return srv.failure
	}
	return err
}

// inHand counts and describes the output that take has taken.
func (srv *Server) inHand() Output {
	e := srv.receiver.Held()
	out := srv.describe(e)
	if !e.Redelivered {
		outputQueue(&srv.Tables().PTTs()[out.PTT], out.Priority).QTMSG++
	}
	return out
}

func (srv *Server) describe(e *queue.Entry) Output {
	o := Output{PTT: int(e.PTT), Request: e.Request, Priority: e.Priority, Session: e.Session, Expires: e.Expires, Data: e.Data}
	_ = srv.ts.Inspect(func(s View) error { // It cannot fail.
		o.Life = get(s, &s.Tables.PTTs()[o.PTT].Life)
		return nil
	})
	o.Deleted = uint8(o.Life) != e.Life
	return o
}

// Finish completes the output in hand.
func (srv *Server) Finish(status int16) {
	srv.complete(srv.receiver.Held(), status, func() { srv.receiver.Consume(status) })
}

// AwaitThaw holds a driver's writer back while a save is made. It fails if the system is gone
// or ctx ends, and then nothing more may be written.
func (srv *Server) AwaitThaw(ctx context.Context) error { return srv.ts.core.AwaitThaw(ctx) }

// Name says which terminal is at a place, for the log.
func (srv *Server) Name(at Place) string {
	name := fmt.Sprint(at.ZLU) // In case the terminal has been deleted.
	_ = srv.ts.Inspect(func(s View) error {
		t, err := s.At(at.ZLU)
		if err == nil && t.Addr != 0 && t.PTTIndex == at.PTT {
			name = s.Label(t)
		}
		return err
	})
	return name
}

// complete updates the counters around consume, which takes the output e off its queue.
func (srv *Server) complete(e *queue.Entry, status int16, consume func()) {
	ts := srv.ts
	state, ptt, cost := &ts.states[e.PTT], &ts.core.Tables.PTTs()[e.PTT], ts.outputCost(&e.Envelope, len(e.Data))
	// The statistics come first, so that whoever hears of the completion finds it counted.
	switch {
	case status == msg.StatusExpired: // The terminal is not to blame.
		ts.core.Count(queue.CountExpired, 1)
	case status != 0:
		ts.core.Count(queue.CountFailedOutput, 1)
		atomic.AddUint32(&ptt.PTERCT, 1)
	case e.Request == msg.Write:
		atomic.AddUint32(&ptt.PTTXCT, 1)
	case e.Request == msg.ControlWrite:
		atomic.AddUint32(&ptt.PTCWCT, 1)
	}
	index, priority := e.PTT, e.Priority
	consume()
	shm.CrashPoint("output.completed")
	state.messages[priority].out.Add(1)
	shm.CrashPoint("output.uncounting")
	state.units.out.Add(cost)
	ts.control.output.out.Add(cost)
	ts.wakeSenders(index)
}

// Recount repairs the counts of output that a death has left too high. It needs a moment when no
// sender is between counting and committing, and the output queue is empty: all that was counted
// earlier is then either spooled or complete. If this is no such moment, Next asks again later.
func (srv *Server) Recount() {
	ts := srv.ts
	miscounted, total := ts.control.miscounted.Load(), ts.control.output.in.Load()
	counted := make([]outputCount, len(ts.states))
	for i := range counted {
		state := &ts.states[i]
		for p := range state.messages {
			counted[i].messages[p] = state.messages[p].in.Load()
		}
		counted[i].units = state.units.in.Load()
	}
	quiet := true
	for i := range ts.core.Slots {
		quiet = quiet && ts.control.slots[i].reserving.Load() <= 0
	}
	if stat, _ := ts.core.Stat(srv.client.p.Addr()); !quiet || stat.Queued > 0 { // Next meets any error.
		srv.recountAt = clock.Now() + recountEvery
		time.AfterFunc(recountEvery, ts.Wake)
		return
	}
	for i, in := range counted {
		state, left := &ts.states[i], srv.spooled[i]
		for p := range state.messages {
			state.messages[p].out.Store(in.messages[p] - left.messages[p])
		}
		state.units.out.Store(in.units - left.units)
		total -= left.units
		ts.wakeSenders(uint16(i))
	}
	shm.CrashPoint("output.recounting")
	ts.control.output.out.Store(total)
	srv.miscounted = miscounted
}

// Waiting returns the pool bytes of a PTT's output that has not been completed.
func (srv *Server) Waiting(index int) int { return srv.ts.states[index].units.level() * outputUnit }

// Unseen returns the pool bytes of the output that Next has yet to return.
func (srv *Server) Unseen() int { return int(srv.ts.OutputBytes() - srv.allSpooled.Load()*outputUnit) }

// Spare estimates how many more pool bytes all terminals' output may take. It can be negative.
func (srv *Server) Spare() int { return int(srv.ts.core.SpareBytes(srv.ts.OutputBytes())) }

// Share returns the most pool bytes for all terminals' output.
func (srv *Server) Share() int { return int(srv.ts.core.Share) }

// Tables returns the tables, for the fields that drivers keep.
func (srv *Server) Tables() *tables.Block { return srv.ts.core.Tables }

// A Place identifies a PTT in use, and says which port and terminal it belongs to.
type Place struct {
	PTT  int
	Life uint32
	Port int // Index in the ports.
	ZLU  uint16
	Peer string
}

// Survey returns the ports and the PTTs in use. Call Obeyed once they are served.
func (srv *Server) Survey() (ports []tables.Port, places []Place) {
	ts := srv.ts
	// The records are read one at a time, so a change may overlap them. But every change writes
	// configVersion last, and this load bypasses the journal, so Next then asks for another Survey.
	srv.version = atomic.LoadUint64(&ts.control.configVersion)
	_ = ts.Inspect(func(s View) error { // Neither Inspect can fail.
		ports = queue.GetAll(s.Snapshot, ts.core.Tables.Ports())
		return nil
	})
	for i := range ts.states {
		var ptt tables.PTT
		_ = ts.Inspect(func(s View) error { ptt = get(s, &ts.core.Tables.PTTs()[i]); return nil })
		if ptt.PTTYPE != 0 && ptt.PTZLU != 0 && int(ptt.Port) < len(ports) {
			places = append(places, Place{i, ptt.Life, int(ptt.Port), ptt.PTZLU, tables.Text(ptt.Peer[:])})
		}
	}
	return ports, places
}

// Obeyed tells waiting requests that the drivers now serve what the last Survey returned.
func (srv *Server) Obeyed() {
	srv.ts.control.servedVersion.Store(srv.version)
	srv.ts.Wake()
}
