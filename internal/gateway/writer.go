package gateway

import (
	"errors"
	"slices"

	"github.com/zcomrt/zcom/internal/gateway/driver"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

// A batch is bounded so that more urgent output need not wait long, and so that
// little is sent twice after a death.
const (
	maxBatchBytes    = 16 << 10
	maxBatchMessages = 64
)

// A batch is output of one priority that a writer has: a terminal's unacknowledged queue.
type batch struct {
	parcels  []ldm.Parcel // None while its one message is in the dispatcher's hand.
	data     [][]byte
	bytes    int
	priority ldm.Priority
	control  bool // It is one control write.

	back   bool  // The driver is done with it,
	sent   int   // and this many messages are complete,
	status int16 // with this status.
}

// single returns a batch of out alone, whose bytes are in data.
func single(out ldm.Output, data []byte) *batch {
	return &batch{data: [][]byte{data}, bytes: len(data), priority: out.Priority, control: out.Request == ldm.ControlWrite}
}

// ready reports whether out would be the next to go, and can go now.
func (s *session) ready(out ldm.Output) bool { return !s.writing && s.t.idle() && s.admits(out, 0) }

// admits reports whether the limits let out go to the driver, after bytes more of
// the terminal's. One message always fits where there is nothing else.
func (s *session) admits(out ldm.Output, bytes int) bool {
	if out.Life != s.at.Life { // It is for the PTT's next terminal, which has yet to be placed.
		return false
	}
	within := func(used int, limit uint32) bool { return used == 0 && limit > 0 || used+len(out.Data) <= int(limit) }
	// A listener has no limit of its own, which one stalled partner could use up.
	return out.Priority == ldm.Express || within(bytes, s.t.ptt.PTTXQC.QLIMIT) &&
		(s.t.defined || within(int(s.port.record.Unacknowledged)+bytes, s.port.settings.Limit))
}

// pump starts a writer if there is work for one.
func (s *session) pump() {
	if b := s.take(); b != nil {
		s.write(b)
	}
}

// take returns the next batch, or nil if none can go now.
func (s *session) take() *batch {
	t := s.t
	i := slices.IndexFunc(byUrgency[:], func(p ldm.Priority) bool { return len(t.waiting[p]) > 0 })
	if i < 0 || s.writing || s.ctx.Err() != nil || !t.is(tables.StateEnabled) {
		return nil
	}
	b, most := &batch{priority: byUrgency[i]}, maxBatchMessages
	if !s.remote { // Looped output arrives for certain, so a death should repeat as little as can be.
		most = 1
	}
	queue := t.waiting[b.priority]
	for len(queue) > 0 && !b.control && b.bytes < maxBatchBytes && len(b.parcels) < most {
		out := s.g.x.Output(queue[0])
		control := out.Request == ldm.ControlWrite
		if control && len(b.parcels) > 0 || !s.admits(out, b.bytes) {
			break
		}
		b.parcels, b.data = append(b.parcels, queue[0]), append(b.data, out.Data)
		b.bytes, b.control, queue = b.bytes+len(out.Data), control, queue[1:]
	}
	if t.waiting[b.priority] = queue; len(queue) == 0 {
		t.waiting[b.priority] = nil
	}
	if len(b.parcels) > 0 {
		return b
	}
	if !s.held {
		s.held, s.port.held = true, append(s.port.held, s)
	}
	return nil
}

// write gives b to a new writer, which goes on until it can take no more.
func (s *session) write(b *batch) {
	s.hand(b, 1)
	s.writer.Go(func() {
		for b != nil {
			sent, err := s.send(b)
			s.g.mu.Lock()
			s.hand(b, -1)
			s.settle(b, sent, err)
			s.port.release() // Those who were waiting go first.
			if b = s.take(); b != nil {
				s.hand(b, 1)
			}
			s.g.mu.Unlock()
		}
	})
}

// hand books b as being with the driver or, with -1, as being back.
func (s *session) hand(b *batch, sign int) {
	s.writing, s.lastUse = sign > 0, clock()
	s.port.record.Unacknowledged += uint32(sign * b.bytes)
	q := &s.t.ptt.PTTXQC
	if q.QNMSG, q.QBYTES = 0, 0; s.writing {
		q.QNMSG, q.QBYTES = uint32(len(b.data)), uint32(b.bytes)
		q.QMMAX, q.QTMSG = max(q.QMMAX, q.QNMSG), q.QTMSG+q.QNMSG
	}
}

func (s *session) send(b *batch) (sent int, err error) {
	if err := s.g.x.AwaitThaw(s.ctx); err != nil {
		return 0, err
	}
	if !b.control {
		return s.conn.Write(b.data)
	}
	if err = s.conn.Control(b.data[0]); err != nil {
		return 0, err
	}
	return 1, nil
}

// settle completes what was sent, and puts the rest back at the head of its queue.
func (s *session) settle(b *batch, sent int, err error) {
	x, t := s.g.x, s.t
	b.back, b.sent = true, sent
	switch {
	case errors.Is(err, driver.ErrUnknownControl):
		b.sent, b.status = 1, ldm.StatusBadControl
	case errors.Is(err, driver.ErrHungUp):
		b.sent = 1
		fallthrough
	case err != nil:
		s.fault = err
		s.hangUp(ldm.StatusDisconnected)
	}
	s.unanswered.Add(-int64(b.sent))
	for i, p := range b.parcels {
		switch {
		case i < b.sent:
			x.Settle(p, b.status)
		case s.cleared:
			x.Settle(p, ldm.StatusDisconnected)
		default:
			t.waiting[b.priority] = slices.Insert(t.waiting[b.priority], 0, b.parcels[i:]...)
			return
		}
	}
}
