package ldm

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/ring"
)

// putAll writes every message, oldest first. A message that a death or a pause has left in
// two places is written from the one that recovery would keep.
func (s *Saving) putAll() error {
	a := s.a
	for at, q := range a.chains() {
		for offset, left := q.QHEAD, q.QNMSG; left > 0; left-- {
			block, err := a.kept(offset)
			if err == nil {
				err = s.putMessage(&saved.Message{At: at, Data: heldData(block)})
			}
			if err != nil {
				return err
			}
			offset = native.Uint64(block)
		}
	}
	if err := s.putBlocks(); err != nil {
		return err
	}
	for q := range a.queues {
		if id := a.ident(q); id&(identOpen|identMapped) == identOpen && (q < len(a.zlus) || a.outlasts(q)) {
			if err := s.putQueue(q); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Saving) putMessage(m *saved.Message) error {
	if m.At.Kind == saved.InQueue && s.a.ident(m.At.Index).is(identAnonymous) {
		s.Dropped++ // It is written, so that its sender can be told.
	} else {
		s.Messages++
	}
	return cmp.Or(s.ctx.Err(), s.put(m))
}

// putBlocks writes the terminals' waiting output, and the timetable.
func (s *Saving) putBlocks() error {
	a := s.a
	var blocks []Parcel
	for block, owner := range a.pool.Held() {
		if t := tag(owner); t.kind() == tagDelayed || t.kind() == tagParcel && !a.stillInLane(block) {
			blocks = append(blocks, a.parcelIn(block, t))
		}
	}
	slices.SortFunc(blocks, func(p, q Parcel) int {
		return cmp.Or(cmp.Compare(p.tag.kind(), q.tag.kind()), p.compare(q))
	})
	for _, p := range blocks {
		var e entry
		var err error
		if p.tag.kind() == tagDelayed {
			err = s.putDelayed(alloc.Block{Offset: p.offset})
		} else if err = a.openParcel(p, &e); err != nil {
			err = damaged(fmt.Errorf("the output waiting at offset %d: %w", p.offset, err))
		} else {
			err = s.putMessage(savedMessage(saved.InOutput, 0, &e.Message))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Saving) putDelayed(block alloc.Block) error {
	var e entry
	d, err := s.a.openDelayed(block, 0, &e)
	if err != nil {
		return damaged(fmt.Errorf("the message for later at offset %d: %w", block.Offset, err))
	}
	m := savedMessage(saved.InTimetable, 0, &e.Message)
	m.Delay = &saved.Delay{Due: d.due, Relative: d.flags&delayRelative != 0, Direct: d.flags&delayDirect != 0, Slave: d.slave}
	return s.putMessage(m)
}

// A stretch is some messages of one run, in one lane.
type stretch struct {
	lane     int
	start    ring.Position
	messages int
	ticket   uint64
}

// putQueue writes what readers had in hand, and then the runs in the order of their tickets.
func (s *Saving) putQueue(q int) error {
	a := s.a
	var e entry
	for n := range a.traysUsed() {
		owner, content := a.trayOwner(n), a.trayContent(n)
		if owner.phase() == trayFree || owner.queue() != q || content.phase() != trayFull ||
			content.lane() < len(a.lanes) && a.lanes[content.lane()].cursorAt().Count() == content.count() {
			continue
		}
		if err := a.loadTray(n, &e); err != nil {
			return err
		}
		e.Redelivered = true
		if err := s.putEntry(q, &e); err != nil {
			return err
		}
	}
	var stretches []stretch
	for i := range a.lanesOf(q) {
		its, err := a.stretchesOf(i)
		if err != nil {
			return err
		}
		stretches = append(stretches, its...)
	}
	slices.SortStableFunc(stretches, func(x, y stretch) int {
		return cmp.Or(cmp.Compare(y.start&cursorHeld, x.start&cursorHeld), cmp.Compare(x.ticket, y.ticket))
	})
	for _, st := range stretches {
		for at := st.start; st.messages > 0; at, st.messages = e.record.Next, st.messages-1 {
			_, err := ring.Read(a.mem, at, &e.record)
			if err = cmp.Or(err, a.unpack(&e)); err != nil {
				return damaged(fmt.Errorf("message %d of lane %d: %w", at.Count(), st.lane, err))
			}
			e.lane, e.count, e.Redelivered = st.lane, at.Count(), at&cursorHeld != 0
			if err := s.putEntry(q, &e); err != nil {
				return err
			}
		}
	}
	return nil
}

// stretchesOf goes by what is committed, which the tail may not count yet. A message that
// is in a reader's hand is a stretch of its own.
func (a *Attachment) stretchesOf(i int) (list []stretch, err error) {
	l := &a.lanes[i]
	if err := a.checkCounts(i); err != nil {
		return nil, err
	}
	var record ring.Record
	for at, n := l.cursorAt(), 0; ; at, n = record.Next, n+1 {
		found, err := ring.Read(a.mem, at, &record)
		if err != nil || !found && n < l.backlog() || n > l.backlog()+maxBatch {
			return nil, damaged(fmt.Errorf("lane %d does not lead to its tail", i))
		} else if !found {
			return list, nil
		}
		ticket := l.ticketOf(record.Mark.Run())
		if last := len(list) - 1; last < 0 || list[last].ticket != ticket || list[last].start&cursorHeld != 0 {
			list = append(list, stretch{lane: i, start: at, ticket: ticket})
		}
		list[len(list)-1].messages++
	}
}

func (s *Saving) putEntry(q int, e *entry) error {
	a := s.a
	m := savedMessage(saved.InQueue, q, &e.Message)
	switch q {
	case a.delayQueue():
		if tag(a.pool.Owner(e.block.Offset)).kind() == tagDelayed {
			return nil
		}
		return s.putDelayed(e.block)
	case a.exchangeQueue():
		m.At = saved.Place{Kind: saved.InExchange}
	case a.remoteQueue():
		l := &a.lanes[e.lane]
		m.At = saved.Place{Kind: saved.InTransit, Index: len(a.lanes) - 1 - e.lane}
		m.Transit = &saved.Transit{To: l.to.Load(), Serial: l.serial.Load(), Number: e.count}
	}
	if m.Redelivered = e.Redelivered; e.Redelivered {
		m.Stamp = uint32(stampOf(e.lane, e.count))
	}
	if e.shared() {
		if m.Shared = e.block.Offset; s.shared[m.Shared] {
			m.Data = nil
		} else {
			s.shared[m.Shared], m.Readers = true, len(a.roster(e.block))
		}
	}
	return s.putMessage(m)
}

func savedMessage(kind saved.Kind, index int, m *Message) *saved.Message {
	out := &saved.Message{At: saved.Place{Kind: kind, Index: index}, From: uint64(m.From), Data: m.Data}
	if m.Envelope != (Envelope{}) {
		out.Envelope = &saved.Envelope{
			Type: m.Type, Mode: m.Mode, Request: uint8(m.Request), Priority: uint8(m.Priority), Status: m.Status, Tags: m.Tags,
			Call: m.call, ReplyTo: uint64(m.replyTo), To: uint64(m.To), Origin: uint64(m.Origin), Session: m.Session, Circuit: m.circuit, Life: m.life,
		}
	}
	return out
}

func restoredEnvelope(e *saved.Envelope) Envelope {
	if e == nil {
		return Envelope{}
	}
	return Envelope{
		Type: e.Type, Mode: e.Mode, Request: Request(e.Request), Priority: min(Priority(e.Priority), priorities-1), Status: e.Status, Tags: e.Tags,
		call: e.Call, replyTo: Addr(e.ReplyTo), To: Addr(e.To), Origin: Addr(e.Origin), Session: e.Session, circuit: e.Circuit, life: e.Life,
	}
}
