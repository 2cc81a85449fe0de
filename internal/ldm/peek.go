package ldm

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/ring"
)

// An onlooker takes no lock and writes nothing, so whatever it is reading can be consumed
// and overwritten meanwhile. It therefore copies a message first, and then looks at the word
// whose change consumes it. Those words never go back, so if that stands the copy is whole.

// A Waiting is a copy of a message that has not been consumed.
type Waiting struct {
	Message
	Held bool // A reader has been given it.

	run uint32 // The low half of its ticket.
	tag tag
}

// Backlog shows visit what waits in the queue at addr, or to be written to the terminal
// there. A message that waits throughout the call is shown once, in its sender's order.
// It ends at visit's first error.
func (a *Attachment) Backlog(addr Addr, visit func(*Waiting) error) error {
	if err := a.enter(false); err != nil {
		return err
	}
	defer a.life.RUnlock()
	if addr.Node() == a.node && addr.ZLU() < a.firstZLU {
		return a.waitingOutput(addr, visit)
	}
	switch q, id, err := a.queueAt(addr); {
	case indirect(err):
		return Invalid("the log processor has no queue; give an application's program")
	case err != nil:
		return err
	case id.is(identTopic):
		return Invalid("a topic keeps nothing; give one of its subscribers")
	default:
		return a.waitingIn(q, visit)
	}
}

// A trail is the messages that a lane had when the onlooker came, less those that it has been through.
type trail struct {
	lane   int
	at     ring.Position
	end    uint32
	ticket uint64 // Of the message at at, as far as is known.
}

func (s *trail) left() int32 { return int32(s.end - s.at.Count()) }

func (a *Attachment) trailsOf(q int) (list []*trail) {
	for i, state := range a.lanesOf(q) {
		for ; state.feeds(q); state = a.laneState(i) {
			s := &trail{lane: i, at: a.lanes[i].cursorAt(), end: a.lanes[i].tailAt().Count()}
			var first ring.Record
			_, _ = ring.Read(a.mem, s.at, &first) // follow will meet any fault.
			if s.ticket = a.lanes[i].ticketOf(first.Mark.Run()); a.laneState(i).same(state) {
				list = append(list, s)
				break
			}
		}
	}
	return list
}

// waitingIn goes through what shared readers have taken out of q's lanes, and then
// through the runs in the lanes, oldest first.
func (a *Attachment) waitingIn(q int, visit func(*Waiting) error) error {
	trails, firsts := a.trailsOf(q), map[int]uint32{}
	for _, s := range trails {
		firsts[s.lane] = s.at.Count()
	}
	err := a.waitingInTrays(q, visit, func(c trayContent) bool {
		first, known := firsts[c.lane()] // What has been taken since is left to follow.
		return !known || c.count()-first > a.lanes[c.lane()].cursorAt().Count()-first
	})
	oldestLast := func(s, t *trail) int { return cmp.Compare(t.ticket, s.ticket) }
	slices.SortFunc(trails, oldestLast)
	for len(trails) > 0 && err == nil {
		s := trails[len(trails)-1]
		trails = trails[:len(trails)-1]
		if err = a.follow(q, s, visit); s.left() > 0 {
			i, _ := slices.BinarySearchFunc(trails, s, oldestLast)
			trails = slices.Insert(trails, i, s)
		}
	}
	return err
}

// follow goes along s until it ends, or another run begins.
func (a *Attachment) follow(q int, s *trail, visit func(*Waiting) error) error {
	if err := a.checkCounts(s.lane); err != nil { // Or a damaged ring could be gone round for ever.
		return err
	}
	l := &a.lanes[s.lane]
	for s.left() > 0 {
		count := s.at.Count()
		e := entry{lane: s.lane, count: count}
		w, err := a.copyOut(&e, func() bool { return !a.stillQueued(e.tag()) }, func() error {
			if found, err := ring.Read(a.mem, s.at, &e.record); !found {
				return cmp.Or(err, errors.New("its lane ends before it"))
			}
			return a.unpack(&e)
		})
		switch cursor := l.cursorAt(); {
		case err != nil:
			return err
		case w == nil && !a.stillQueued(e.tag()): // Readers have overtaken us, but may not be done with what they took.
			s.at = l.cursorAt()
			passed := s.at.Count() - count
			if passed == 0 || passed >= s.end-count { // The first takes a tail that has gone back.
				passed, s.end = s.end-count, s.at.Count()
			}
			err = a.waitingInTrays(q, visit, func(c trayContent) bool { return c.lane() == s.lane && c.count()-count < passed })
		case w == nil:
			s.at = ring.At(count+1, e.record.Next.Offset())
		case w.run != uint32(s.ticket):
			s.ticket = l.ticketOf(w.run)
			return nil
		default:
			s.at, w.Held = e.record.Next, cursor.Count() == count && cursor&cursorHeld != 0
			err = visit(w)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// waitingInTrays goes through those of q's trays whose content is wanted.
func (a *Attachment) waitingInTrays(q int, visit func(*Waiting) error, wanted func(trayContent) bool) error {
	var found []*Waiting
	for n := range a.traysUsed() {
		content := a.trayContent(n)
		if owner := a.trayOwner(n); content.phase() != trayFull || owner.phase() == trayFree || owner.queue() != q ||
			content.lane() >= len(a.lanes) || !wanted(content) {
			continue
		}
		e := entry{lane: content.lane(), count: content.count()}
		w, err := a.copyOut(&e, func() bool { return a.trayContent(n) != content }, func() error { return a.loadTray(n, &e) })
		if err != nil {
			return err
		} else if w != nil {
			w.Held, found = true, append(found, w)
		}
	}
	// Oldest first, measured back from what is newer than them all: the latest ticket, and each lane's cursor.
	latest, cursors := uint32(a.queues[q].tickets.Load()), map[int]uint32{}
	for _, w := range found {
		cursors[w.tag.lane()] = a.lanes[w.tag.lane()].cursorAt().Count()
	}
	age := func(w *Waiting) uint64 { return uint64(latest-w.run)<<32 | uint64(cursors[w.tag.lane()]-w.tag.count()) }
	slices.SortFunc(found, func(v, w *Waiting) int { return cmp.Compare(age(w), age(v)) })
	return visitAll(found, visit)
}

func visitAll(list []*Waiting, visit func(*Waiting) error) error {
	for _, w := range list {
		if err := visit(w); err != nil {
			return err
		}
	}
	return nil
}

// copyOut returns a copy of the message that load puts in e, or nil if that has gone or
// is being moved. Until gone has said no, load may have seen nonsense.
func (a *Attachment) copyOut(e *entry, gone func() bool, load func() error) (w *Waiting, err error) {
	for range 2 { // A move can be undone between a look at the block and one at the intents.
		if err = load(); err == nil {
			w = &Waiting{Message: e.Message, run: e.record.Mark.Run(), tag: e.tag()}
			w.Data = bytes.Clone(e.Data)
		}
		fence.Loads() // The copy comes before the looks below.
		// A move passes a block on before it consumes the message, so the next reader may have freed it.
		if err == nil && e.block.Size != 0 && !e.shared() && tag(a.pool.Owner(e.block.Offset)) != e.tag() {
			err = errors.New("its buffer has another use")
		}
		if err != nil && a.beingMoved(e.tag()) || gone() {
			return nil, nil
		} else if err == nil {
			return w, nil
		}
	}
	return nil, damaged(fmt.Errorf("message %d of lane %d: %w", e.count, e.lane, err))
}

// beingMoved reports whether some lane's intent is to consume the message with tag t.
func (a *Attachment) beingMoved(t tag) bool {
	for i := range a.lanesUsed() {
		if in := &a.lanes[i].intent; in.source.Load() != 0 && tag(in.tag.Load()) == t {
			return true
		}
	}
	return false
}

// waitingOutput goes through a terminal's output by priority: of each, the parcels and
// then what the monitor has yet to take.
func (a *Attachment) waitingOutput(addr Addr, visit func(*Waiting) error) error {
	lives, err := a.carriersOf(addr)
	if err != nil {
		return err
	}
	ours := func(m *Message) bool {
		life, carries := lives[int(m.circuit)]
		return carries && m.life == life
	}
	var inLanes, all []*Waiting
	err = a.waitingIn(a.exchangeQueue(), func(w *Waiting) error {
		if ours(&w.Message) {
			inLanes = append(inLanes, w)
		}
		return nil
	})
	if err != nil {
		return err
	}
	// What leaves a lane during a search may become a parcel where that has already been.
	var parcels []Parcel
	for before := -1; before != len(inLanes); {
		before, parcels = len(inLanes), a.parcelsOf(lives)
		inLanes = slices.DeleteFunc(inLanes, func(w *Waiting) bool { return !a.stillQueued(w.tag) })
	}
	for _, p := range parcels {
		var e entry
		w, err := a.copyOut(&e, func() bool { return tag(a.pool.Owner(p.offset)) != p.tag }, func() error { return a.openParcel(p, &e) })
		if err != nil {
			return err
		} else if w != nil && ours(&w.Message) {
			all = append(all, w)
		}
	}
	all = append(all, inLanes...)
	for _, w := range all {
		w.Type, w.Held = TypeOutput, false
	}
	turn := [priorities]int{Express: 0, High: 1, Low: 2}
	slices.SortStableFunc(all, func(v, w *Waiting) int { return turn[v.Priority] - turn[w.Priority] })
	return visitAll(all, visit)
}

// carriersOf returns the circuits where output sent to addr waits, with the low byte of each one's Life.
func (a *Attachment) carriersOf(addr Addr) (lives map[int]uint8, err error) {
	err = a.inspect(func(s snapshot) error {
		t, err := s.primary(addr)
		if err != nil {
			return err
		}
		lives = map[int]uint8{t.circuit: uint8(get(s, &t.ptt.Life))}
		if record := s.lterm(t.circuit); record != nil {
			first := int(get(s, &record.FirstSlave))
			for i := first; i < min(first+int(get(s, &record.Slaves)), len(s.circuits)); i++ {
				lives[i] = uint8(get(s, &s.block.PTTs()[i].Life))
			}
		}
		return nil
	})
	return lives, err
}

// parcelsOf lists some circuits' parcels, oldest first, less any whose source is still in its lane.
func (a *Attachment) parcelsOf(circuits map[int]uint8) (parcels []Parcel) {
	for block, owner := range a.pool.Held() {
		t := tag(owner)
		if _, wanted := circuits[t.lane()]; t.kind() != tagParcel || !wanted || block.Size == 0 {
			continue
		}
		if !a.stillInLane(block) {
			parcels = append(parcels, a.parcelIn(block, t))
		}
	}
	slices.SortFunc(parcels, Parcel.compare)
	return parcels
}
