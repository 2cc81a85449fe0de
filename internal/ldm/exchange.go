package ldm

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// ErrReshaped is what Next returns when the ports or terminals have been changed.
var ErrReshaped = errors.New("the configuration has changed")

// recountEvery bounds the tries at mending the circuits' counts.
const recountEvery = 100 * time.Millisecond

// An Exchange is the monitor's end of the terminals' traffic. Next, Finish and
// Park belong to one goroutine. Those and the methods that write a circuit's
// tables must not overlap, but for Next, Input and Announce, which may wait.
// The Attachment must outlast every call.
type Exchange struct {
	a       *Attachment
	p       *Program
	r       *reader
	spinner spinner

	shape      uint64 // As of the last Survey.
	parcels    uint64 // The serial of the last.
	parked     []parked
	rover      alloc.Rover
	miscounted uint32 // control.miscounted when the counts were last right.
	recountAt  time.Duration
}

// parked is what waits in a circuit's parcels.
type parked struct {
	messages [priorities]uint32
	units    uint32
}

// An Output is a request for a terminal.
type Output struct {
	Circuit  int
	Life     uint32 // Its PTT's, now.
	Deleted  bool   // That has been given up since it was sent.
	Request  Request
	Priority Priority
	Session  uint32 // The connection that it is meant for; 0 for any.
	Data     []byte
}

// OpenExchange returns the monitor's Exchange, and the output that is waiting.
func (a *Attachment) OpenExchange() (*Exchange, []Parcel, error) {
	p, err := a.systemProgram(a.exchangeQueue())
	if err != nil {
		return nil, nil, err
	}
	p.reader.also = &a.control.reshaped
	x := &Exchange{a: a, p: p, r: p.reader, parked: make([]parked, len(a.circuits)), miscounted: a.control.miscounted.Load() - 1}
	for i := range a.block.PTTs() {
		for _, q := range queuesOf(&a.block.PTTs()[i]) {
			q.QNMSG, q.QBYTES = 0, 0
		}
	}
	parcels, err := x.gather()
	return x, parcels, err
}

func queuesOf(ptt *tables.PTT) [4]*tables.QueueHeader {
	return [...]*tables.QueueHeader{&ptt.PTTXQX, &ptt.PTTXQA, &ptt.PTTXQB, &ptt.PTTXQC}
}

// Next waits for output, which stays in hand until Finish or Park. It returns
// ErrReshaped if Survey is due, and ErrEmpty if Recount is.
func (x *Exchange) Next(ctx context.Context) (Output, error) {
	a, r := x.a, x.r
	due := false
	try := func() error {
		if atomic.LoadUint64(&a.control.shape) != x.shape {
			return ErrReshaped
		}
		r.enter()
		defer r.leave()
		err := r.next()
		if due = isEmpty(err) && a.control.miscounted.Load() != x.miscounted && clock() >= x.recountAt; due {
			return nil
		}
		return err
	}
	err := try()
	if isEmpty(err) {
		err = r.wait(ctx, &x.spinner, true, try)
	}
	switch e := &r.held; {
	case err != nil:
		return Output{}, err
	case due:
		return Output{}, ErrEmpty
	case e.Type != typeTransmit || int(e.circuit) >= len(a.circuits):
		return Output{}, damaged(fmt.Errorf("message %d of lane %d is for no terminal", e.count, e.lane))
	}
	out := x.describe(&r.held)
	if !r.held.Redelivered {
		outputQueue(&a.block.PTTs()[out.Circuit], out.Priority).QTMSG++
	}
	return out, nil
}

func (x *Exchange) describe(e *entry) Output {
	o := Output{Circuit: int(e.circuit), Request: e.Request, Priority: e.Priority, Session: e.Session, Data: e.Data}
	_ = x.a.inspect(func(s snapshot) error { // It cannot fail.
		o.Life = get(s, &s.block.PTTs()[o.Circuit].Life)
		return nil
	})
	o.Deleted = uint8(o.Life) != e.life
	return o
}

// Finish completes the output in hand.
func (x *Exchange) Finish(status int16) {
	e := &x.r.held
	x.complete(e, status, func() { x.release(func() { x.a.consume(e, status) }) })
}

// release lets go of the message in hand. consume must do so if it is heavy.
func (x *Exchange) release(consume func()) {
	r := x.r
	r.enter()
	defer r.leave()
	if r.holds == holdsHeavy {
		consume()
		r.holds = holdsNothing
		x.a.signal(&r.queue.room)
	}
	r.ack()
}

// complete keeps the books of output that consume takes off its queue.
func (x *Exchange) complete(e *entry, status int16, consume func()) {
	a := x.a
	c, ptt, cost := &a.circuits[e.circuit], &a.block.PTTs()[e.circuit], a.outputCost(len(e.Data))
	// These come first, so that whoever hears of the completion finds it counted.
	switch {
	case status != 0:
		a.count(countFailedOutput, 1)
		atomic.AddUint32(&ptt.PTERCT, 1)
	case e.Request == Write:
		atomic.AddUint32(&ptt.PTTXCT, 1)
	case e.Request == ControlWrite:
		atomic.AddUint32(&ptt.PTCWCT, 1)
	}
	priority := e.Priority
	consume()
	shm.CrashPoint("output.completed")
	c.messages[priority].out.Add(1)
	shm.CrashPoint("output.uncounting")
	c.units.out.Add(cost)
	a.control.output.out.Add(cost)
	a.signal(&a.control.freed)
}

// noteParcel adds e to what is parked, or with -1 takes it away.
func (x *Exchange) noteParcel(e *entry, sign int32) {
	p, cost := &x.parked[e.circuit], uint32(sign)*x.a.outputCost(len(e.Data))
	p.messages[e.Priority] += uint32(sign)
	p.units += cost
	q := outputQueue(&x.a.block.PTTs()[e.circuit], e.Priority)
	q.QNMSG, q.QBYTES = p.messages[e.Priority], q.QBYTES+cost*outputUnit
	q.QMMAX = max(q.QMMAX, q.QNMSG)
}

// Recount mends the counts that a death has left too high. If nobody is between
// counting a message and committing it, and the lanes are empty, then all that had
// been counted before that is either parked or done with.
func (x *Exchange) Recount() {
	a := x.a
	miscounted, total := a.control.miscounted.Load(), a.control.output.in.Load()
	counted := make([]parked, len(a.circuits))
	for i := range counted {
		c := &a.circuits[i]
		for p := range c.messages {
			counted[i].messages[p] = c.messages[p].in.Load()
		}
		counted[i].units = c.units.in.Load()
	}
	quiet := true
	for i := range a.slotsUsed() {
		quiet = quiet && (!a.present(i) || a.slots[i].admitting.Load() <= 0)
	}
	if !quiet || a.loadOf(x.p.queue).messages > 0 {
		x.recountAt = clock() + recountEvery
		time.AfterFunc(recountEvery, func() { a.signal(&x.p.stir); a.keepMapped() })
		return
	}
	for i, in := range counted {
		c, left := &a.circuits[i], x.parked[i]
		for p := range c.messages {
			c.messages[p].out.Store(in.messages[p] - left.messages[p])
		}
		c.units.out.Store(in.units - left.units)
		total -= left.units
	}
	shm.CrashPoint("output.recounting")
	a.control.output.out.Store(total)
	x.miscounted = miscounted
	a.signal(&a.control.freed)
}

// Waiting returns the pool bytes of a circuit's output that has not been completed.
func (x *Exchange) Waiting(circuit int) int { return x.a.circuits[circuit].units.level() * outputUnit }

// Share returns the most pool bytes for all terminals' output.
func (x *Exchange) Share() int { return int(x.a.share) }

// Tables returns the tables, for the fields that drivers keep.
func (x *Exchange) Tables() *tables.Block { return x.a.block }

// A Place is where a PTT in use belongs.
type Place struct {
	Circuit int
	Life    uint32
	Port    int // Index in the ports.
	ZLU     uint16
	Peer    string
}

// Survey returns the ports and the PTTs in use. Call Obeyed once they are served.
func (x *Exchange) Survey() (ports []tables.Port, places []Place) {
	a := x.a
	// Each record is read at one version. The shape is a change's last step, and is read
	// past the journal: so once a change that is under way has been applied, Next says so.
	x.shape = atomic.LoadUint64(&a.control.shape)
	_ = a.inspect(func(s snapshot) error { // Neither can fail.
		ports = getAll(s, a.block.Ports())
		return nil
	})
	for i := range a.circuits {
		var ptt tables.PTT
		_ = a.inspect(func(s snapshot) error { ptt = get(s, &a.block.PTTs()[i]); return nil })
		if ptt.PTTYPE != 0 && ptt.PTZLU != 0 && int(ptt.Port) < len(ports) {
			places = append(places, Place{i, ptt.Life, int(ptt.Port), ptt.PTZLU, tables.Text(ptt.Peer[:])})
		}
	}
	return ports, places
}

// Obeyed tells those who asked for the last Survey's changes that they are made.
func (x *Exchange) Obeyed() {
	x.a.control.obeyed.Store(x.shape)
	x.a.signal(&x.a.control.reshaped)
}
