package gateway

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/gateway/driver"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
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
	parcels  []terminal.Spooled
	data     [][]byte
	bytes    int
	priority msg.Priority
	control  bool        // It is one control write.
	watch    *time.Timer // Set while a caller is being given the batch; see watchForDeafness.
}

// ready reports whether out would be the next to go, and can go now.
func (s *session) ready(out terminal.Output) bool {
	return !s.writing && s.t.idle() && s.admits(out, 0)
}

// admits reports whether the terminal's and the port's limits let out go to the driver, behind bytes of the
// terminal's output that are in the batch already. A message of any size fits if nothing else is outstanding.
func (s *session) admits(out terminal.Output, bytes int) bool {
	if out.Life != s.at.Life { // The PTT has been reused, and the output is for a new terminal that is not yet on its port.
		return false
	}
	within := func(used int, limit uint32) bool { return used == 0 && limit > 0 || used+len(out.Data) <= int(limit) }
	// A listener has no port limit, since one stalled partner could use it all up.
	return out.Priority == msg.Express || within(bytes, s.t.ptt.PTTXQC.QLIMIT) &&
		(s.t.defined || within(int(s.port.record.Unacknowledged)+bytes, s.port.settings.Limit))
}

// startWriter starts a writer if there is work for one.
func (s *session) startWriter() {
	if b := s.nextBatch(); b != nil {
		s.write(b)
	}
}

// nextBatch returns the next batch, or nil if none can go now.
func (s *session) nextBatch() *batch {
	t := s.t
	i := slices.IndexFunc(byUrgency[:], func(p msg.Priority) bool { return len(t.waiting[p]) > 0 })
	if i < 0 || s.writing || s.ctx.Err() != nil || !t.is(tables.StateEnabled) {
		return nil
	}
	b, most := &batch{priority: byUrgency[i]}, maxBatchMessages
	if !s.remote { // Loopback output is sure to arrive, so a crash should repeat as little of it as possible.
		most = 1
	}
	queue := t.waiting[b.priority]
	for len(queue) > 0 && !b.control && b.bytes < maxBatchBytes && len(b.parcels) < most {
		if msg.HasCome(queue[0].Expires()) {
			s.g.x.Settle(queue[0], msg.StatusExpired)
			queue = queue[1:]
			continue
		}
		out := s.g.x.Output(queue[0])
		control := out.Request == msg.ControlWrite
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
	} else if len(queue) == 0 { // All of this priority had expired.
		return s.nextBatch()
	}
	if !s.blocked {
		s.blocked, s.port.blocked = true, append(s.port.blocked, s)
	}
	return nil
}

// write gives b to a new writer, which goes on until it can take no more.
func (s *session) write(b *batch) {
	s.setWriting(b, 1)
	s.writer.Go(func() {
		for b != nil {
			sent, err := s.send(b)
			s.g.mu.Lock()
			s.setWriting(b, -1)
			s.settle(b, sent, err)
			s.port.retryBlocked() // Sessions that were waiting for the port's limit go first.
			if b = s.nextBatch(); b != nil {
				s.setWriting(b, 1)
			}
			s.g.mu.Unlock()
		}
	})
}

// setWriting updates the counters when b goes to the driver (sign 1) or comes back from it (sign -1).
func (s *session) setWriting(b *batch, sign int) {
	s.writing, s.lastUse = sign > 0, clock()
	s.port.record.Unacknowledged += uint32(sign * b.bytes)
	q := &s.t.ptt.PTTXQC
	if q.QNMSG, q.QBYTES = 0, 0; s.writing {
		q.QNMSG, q.QBYTES = uint32(len(b.data)), uint32(b.bytes)
		q.QMMAX, q.QTMSG = max(q.QMMAX, q.QNMSG), q.QTMSG+q.QNMSG
	}
	if s.caller && s.writing {
		s.watchForDeafness(b)
	} else if s.caller {
		b.watch.Stop()
		b.watch = nil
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
	x, t, status := s.g.x, s.t, int16(0)
	switch {
	case errors.Is(err, driver.ErrUnknownControl):
		sent, status = 1, msg.StatusBadControl
	case errors.Is(err, driver.ErrHungUp):
		sent = 1
		fallthrough
	case err != nil:
		s.fault = cmp.Or(s.fault, err)
		s.hangUp(msg.StatusDisconnected)
	}
	s.unanswered.Add(-int64(sent))
	for i, p := range b.parcels {
		switch {
		case i < sent:
			x.Settle(p, status)
		case s.cleared:
			x.Settle(p, msg.StatusDisconnected)
		default:
			t.waiting[b.priority] = slices.Insert(t.waiting[b.priority], 0, b.parcels[i:]...)
			for _, unsent := range b.parcels[i:] {
				s.g.expireBy(t, unsent.Expires())
			}
			return
		}
	}
}
