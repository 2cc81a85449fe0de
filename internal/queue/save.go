package queue

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"math"
	"math/rand/v2"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/tables"
)

// A Saving is a frozen system, on its way to a file.
type Saving struct {
	a           *Attachment
	ctx         context.Context
	fingerprint uint64

	// These are set by Encode.
	Messages int // That a restored system will have.
	Retained int // Those of Messages that are in topics' histories.
	Dropped  int // Those in anonymous queues, and replies: their readers end with the system.

	write  func(*saved.Message) error
	shared map[uint32]bool // Shared blocks whose data has been written.
}

// Encode writes the save. If it fails, what it has written must be thrown away.
func (s *Saving) Encode(w io.Writer) error {
	s.Messages, s.Retained, s.Dropped, s.shared = 0, 0, 0, map[uint32]bool{}
	state, err := s.a.state()
	if err != nil {
		return err
	}
	state.Stamp = rand.Uint64() | 1
	s.a.disk.saveStamp.Store(state.Stamp)
	for q := len(s.a.zlus); q <= s.a.indexOf(QueryQueue); q++ {
		s.Dropped += s.a.loadOf(q).messages
	}
	state.Counters[counterNames[CountDiscarded]] += uint64(s.Dropped)
	return saved.Write(w, state, func(write func(*saved.Message) error) error {
		s.write = write
		err := s.putAll()
		if s.spoiled() {
			return errKeptChanging
		}
		return err
	})
}

func (a *Attachment) state() (*saved.State, error) {
	image, err := a.image()
	if err != nil {
		return nil, err
	}
	state := &saved.State{Time: clock.Wall(time.Now()), Image: image, Counters: map[string]uint64{}, Lineage: a.Lineage()}
	for i, name := range counterNames {
		state.Counters[name] = a.control.counters[i].Load()
	}
	for q := range a.zlus {
		state.Programs = append(state.Programs, a.savedProgram(q))
	}
	for r := range a.references {
		members, err := Snapshot{View: &a.View}.Members(nil, Audience{Shared: r.Subscribers})
		if err != nil {
			return nil, err
		} else if len(members) == 0 {
			continue
		}
		list := saved.Audience{Of: r.Place}
		for _, m := range members {
			list.Members = append(list.Members, m.Saved())
		}
		state.Audiences = append(state.Audiences, list)
	}
	for _, p := range a.peers {
		state.Nodes = append(state.Nodes, saved.Node{MaxMessage: p.MaxMessage.Load()})
	}
	state.Nodes[0].Serial = a.control.laneSerials.Load()
	for _, f := range a.wiring.Features() {
		f.SaveState(state)
	}
	return state, nil
}

func (a *Attachment) savedProgram(q int) saved.Program {
	id, header := a.queueState(q), &a.queues[q]
	if !id.is(queueOpen) {
		return saved.Program{Generation: id.generation()}
	}
	stat := a.stat(q)
	if inlet := a.inletOf(q); inlet != nil { // They will be counted again.
		waiting, missed := inlet.Count()
		stat.Total, stat.Missed = stat.Total-uint64(waiting), stat.Missed-missed
	}
	deadLetters, failures := a.deadLetterOf(q)
	return saved.Program{
		Generation: id.generation(), Open: true, Anonymous: id.is(queueAnonymous), Topic: id.is(queueTopic), Mapped: id.is(queueMapped),
		MappedTo: header.mapTo.Load(), Limit: header.limit.Load(), Narrowed: header.shareShift.Load(),
		Peak: uint32(stat.Peak), Total: stat.Total, Missed: stat.Missed, DeadLetter: uint64(deadLetters), Failures: failures,
		Durability: int64(a.durabilityOf(q)), Drained: id.is(queueDrained),
	}
}

func (v *View) image() ([]byte, error) {
	block, err := tables.View(bytes.Clone(v.Tables.Bytes()))
	if err != nil {
		return nil, errs.Damagef("%w", err)
	}
	copy(block.Header().HLABEL[:], tables.LabelImage)
	var image bytes.Buffer
	err = block.WriteImage(&image)
	return image.Bytes(), err
}

// putAll writes every message, the oldest of each place first. A message that a death or a
// pause has left in two places is written from the one that recovery would keep.
func (s *Saving) putAll() (err error) {
	a := s.a
	for r := range a.references {
		if r.Chain != nil && err == nil {
			err = s.putChain(r)
		}
	}
	for _, f := range a.wiring.Features() {
		if err == nil {
			err = f.SaveMessages(s)
		}
	}
	for q := 0; q < len(a.zlus) && err == nil; q++ {
		if a.queueState(q)&(queueOpen|queueMapped) == queueOpen {
			err = s.eachQueued(q, func(e *Entry) error { return s.Put(saved.Place{Kind: saved.InQueue, Index: q}, e, nil) })
		}
	}
	if err != nil {
		return err
	}
	return s.EachQueued(RemoteQueue, func(e *Entry) error {
		return s.Put(saved.Place{Kind: saved.InTransit, Index: a.remoteLane(e.lane)}, e, nil)
	})
}

func (s *Saving) putChain(r Reference) error {
	links, err := Snapshot{View: &s.a.View}.Links(r.Chain, math.MaxInt)
	for i := 0; i < len(links) && err == nil; i++ {
		err = s.Put(r.Place, &Entry{Message: msg.Message{Data: links[i].Data()}}, nil)
	}
	return err
}

// Put writes the message in e. delay is nil unless it is not yet due.
func (s *Saving) Put(at saved.Place, e *Entry, delay *saved.Delay) error {
	a, m := s.a, saved.NewMessage(at, &e.Message)
	if m.Delay, m.Again = delay, e.Again; e.Redelivered && (!e.Again || e.before&cursorHeld != 0 || e.place.kind() != inLane) {
		m.Redelivered = true
		m.Stamp = uint32(e.Stamp())
	}
	if at.Kind == saved.InTransit {
		l := &a.lanes[e.lane]
		m.Transit = &saved.Transit{To: l.to.Load(), Serial: l.serial.Load(), Number: e.count}
	}
	if e.shared() {
		if m.Shared = e.block.Offset; s.shared[m.Shared] {
			m.Data = nil
		} else {
			s.shared[m.Shared], m.Readers = true, len(a.holders(e.block))
		}
	}
	if at.Kind == saved.InQueue && a.queueState(at.Index).is(queueAnonymous) {
		s.Dropped++ // It is written, so that its sender can be told.
	} else {
		s.Messages++
	}
	return cmp.Or(s.ctx.Err(), s.write(m))
}

// EachQueued shows visit the messages in one of the system's queues, in a reader's order.
func (s *Saving) EachQueued(q SystemQueue, visit func(*Entry) error) error {
	return s.eachQueued(s.a.indexOf(q), visit)
}

func (s *Saving) eachQueued(q int, visit func(*Entry) error) error {
	a := s.a
	leftItsLane := func(c claimContent) bool {
		return c.lane() >= len(a.lanes) || a.lanes[c.lane()].cursorAt().Count() != c.count()
	}
	var e Entry
	for _, c := range a.claimedIn(q, leftItsLane) {
		err := a.loadClaimed(c.slot, &e)
		if e.Redelivered = true; err == nil {
			err = visit(&e)
		}
		if err != nil {
			return err
		}
	}
	var iters []*laneIter
	for i := range a.lanesOf(q) {
		if err := a.checkCounts(i); err != nil {
			return err
		}
		iters = append(iters, a.iterate(i))
	}
	// This goes by what is committed, which the tail may not count yet.
	return inReadingOrder(iters, func(it *laneIter) (bool, error) {
		switch {
		case it.err != nil:
			return false, errs.Damagef("message %d of lane %d: %w", it.count, it.lane, it.err)
		case !it.found && it.left() > 0, it.left() < -maxBatch:
			return false, errs.Damagef("lane %d does not lead to its tail", it.lane)
		case !it.found:
			return false, nil
		}
		defer it.next()
		if l := &a.lanes[it.lane]; l.isPurged(it.count) && (it.at&cursorHeld == 0 || !l.inHand()) {
			return true, nil
		}
		return true, visit(&it.Entry)
	})
}

// Saved returns s as a save has it.
func (s Subscriber) Saved() saved.Subscriber {
	return saved.Subscriber{Addr: uint64(s.Addr), Lossy: s.Lossy, Latest: s.Latest}
}
