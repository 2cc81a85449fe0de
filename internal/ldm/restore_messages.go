package ldm

import (
	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/tables"
)

// A restorer puts saved messages back, past every limit but the pool's. Each run that it
// writes ends before the next begins, so readers take them in the order of the save.
type restorer struct {
	a       *Attachment
	boxes   map[saved.Place]*box // The latest for each.
	all     []*box               // They keep their lanes, which would otherwise be adopted.
	last    *box
	shared  map[uint32]*sharing
	stamps  map[uint32]Stamp // What each message that was in hand is known by now.
	serials uint32           // Of parcels and of the timetable.
	rover   alloc.Rover
}

// A sharing is a block that several messages are to have.
type sharing struct {
	block       alloc.Block
	size, given int
}

func (a *Attachment) restoreMessages(f *saved.File) error {
	r := restorer{a: a, boxes: map[saved.Place]*box{}, shared: map[uint32]*sharing{}, stamps: map[uint32]Stamp{}}
	for _, q := range a.chains() {
		q.QNMSG, q.QBYTES, q.QHEAD, q.QTAIL = 0, 0, 0, 0
	}
	for m, err := range f.Messages() {
		if err != nil {
			return errUnsound(err.Error())
		} else if err := r.restore(m); err != nil {
			return err
		}
	}
	for _, b := range r.all {
		b.release()
	}
	for i := range a.ltts() {
		parts := &a.block.LTT(i).LTHLDQ
		parts.QFDATA = uint32(r.stamps[parts.QFDATA])
	}
	return nil
}

func (r *restorer) restore(m *saved.Message) error {
	a, at := r.a, m.At
	l := letter{Envelope: restoredEnvelope(m.Envelope), from: Addr(m.From), size: len(m.Data), exempt: true}
	if at.Kind == saved.InOutput || at.Kind == saved.InExchange {
		if l.Type != typeTransmit || int(l.circuit) >= len(a.circuits) {
			return errUnsound("it has output for no terminal")
		}
		a.book(new(a.bookingFor(&l, 0, l.size)))
	}
	switch {
	case a.chainAt(at) != nil:
		return r.hold(a.chainAt(at), m.Data)
	case at.Kind == saved.InOutput:
		return r.park(tagParcel, int(l.circuit), delay{envelope: l.Envelope}, m)
	case at.Kind == saved.InTimetable && m.Delay != nil && l.Type == 0 && l.To != 0:
		return r.park(tagDelayed, 0, restoredDelay(m.Delay, l.Envelope), m)
	case at.Kind == saved.InExchange:
		return r.queue(a.systemAddr(a.exchangeQueue()), &l, m)
	case at.Kind == saved.InTransit && m.Transit != nil && a.remote(Addr(m.Transit.To)) && at.Index >= 0 && at.Index < remoteLanes:
		return r.queue(Addr(m.Transit.To), &l, m)
	case at.Kind == saved.InQueue && at.Index >= 0 && at.Index < len(a.zlus) && a.ident(at.Index)&(identOpen|identMapped|identTopic) == identOpen:
		return r.queue(a.systemAddr(at.Index), &l, m)
	}
	return errUnsound("it has a message that belongs nowhere")
}

func restoredDelay(d *saved.Delay, e Envelope) delay {
	out := delay{due: d.Due, slave: d.Slave, envelope: e}
	if d.Relative {
		out.flags |= delayRelative
	}
	if d.Direct {
		out.flags |= delayDirect
	}
	return out
}

func (r *restorer) hold(header *tables.QueueHeader, data []byte) error {
	return r.a.record(func(e *edit) error {
		q := *header
		q.QLIMIT = tables.NoLimit
		err := e.put(&q, data)
		q.QLIMIT, q.QTMSG = header.QLIMIT, header.QTMSG
		set(e, header, q)
		return err
	})
}

// park makes a parcel or a message for later, which are laid out alike.
func (r *restorer) park(kind tag, circuit int, d delay, m *saved.Message) error {
	a := r.a
	r.serials++
	block, ok := a.pool.Alloc(parcelHeader+len(m.Data), uint64(newTag(kind, circuit, r.serials)), &r.rover)
	if !ok {
		return errPool
	}
	d.encode(a.mem[block.Offset:], Addr(m.From), len(m.Data))
	copy(a.mem[block.Offset+parcelHeader:], m.Data)
	if kind == tagDelayed {
		a.control.delayed.Add(int64(block.Size))
	}
	return nil
}

func (r *restorer) queue(to Addr, l *letter, m *saved.Message) error {
	b, err := r.boxFor(to, m)
	if err != nil {
		return err
	}
	if r.last != b && r.last != nil {
		r.last.endRun()
	}
	if r.last = b; m.Shared != 0 {
		err = r.share(b, l, m)
	} else {
		err = b.send(l, m.Data)
	}
	if err == nil && m.Redelivered {
		r.stamps[m.Stamp] = stampOf(b.index, ring.Position(b.lane.cursor.Or(cursorHeld)).Count())
	}
	return err
}

// boxFor gives a message that was in hand a lane of its own, since only a lane's first can
// be marked so. One for another node gets the lane and number that it had.
func (r *restorer) boxFor(to Addr, m *saved.Message) (*box, error) {
	a, b := r.a, r.boxes[m.At]
	if b != nil && !m.Redelivered {
		return b, nil
	}
	b = &box{outlet: outlet{a: a, to: to}}
	r.boxes[m.At], r.all = b, append(r.all, b)
	if m.At.Kind != saved.InTransit {
		return b, nil
	}
	t, err := a.resolve(to)
	if err != nil {
		return nil, errUnsound("it has a message for no node")
	}
	i := len(a.lanes) - 1 - m.At.Index
	if i < 0 || a.laneState(i).phase() != laneFree {
		return nil, errLanes
	}
	a.lanes[i].tail.Store(uint64(ring.At(m.Transit.Number, 0)))
	a.buildLane(i, t)
	a.lanes[i].serial.Store(m.Transit.Serial)
	err = b.occupy(i, t)
	b.peer = nil // Its messages have been embarked already.
	return b, err
}

// share sends a message whose data is in one block with others'.
func (r *restorer) share(b *box, l *letter, m *saved.Message) error {
	s := r.shared[m.Shared]
	if s == nil && (m.Readers < 1 || m.Readers > maxAudience || len(m.Data) <= maxInline) || s != nil && s.given == len(r.a.roster(s.block)) {
		return errUnsound("it has a message that shares no data")
	} else if s == nil {
		s = &sharing{size: rosterSize(m.Readers) + len(m.Data)}
		r.shared[m.Shared] = s
	}
	l.size, l.moved, l.shared, l.lent = s.size, s.block, true, true
	if _, err := b.stage(l); err != nil {
		return err
	}
	if s.block = b.staged.block; s.given == 0 {
		r.a.shareBlock([]*box{b}, m.Readers, m.Data)
	}
	r.a.roster(s.block)[s.given].Store(uint64(b.nextTag()))
	s.given++
	return b.commit(s.size)
}
