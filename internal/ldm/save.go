package ldm

import (
	"bytes"
	"context"
	"io"
	"iter"
	"time"

	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/tables"
)

// A Saving is a frozen system, on its way to a file.
type Saving struct {
	a           *Attachment
	ctx         context.Context
	fingerprint uint64

	// These are set by Encode.
	Messages int // That a restored system will have.
	Dropped  int // Those in anonymous queues, and replies: their readers end with the system.

	put    func(*saved.Message) error
	shared map[uint32]bool // Blocks that have been written.
}

// Encode writes the save. If it fails, what it has written must be thrown away.
func (s *Saving) Encode(w io.Writer) error {
	s.Messages, s.Dropped, s.shared = 0, 0, map[uint32]bool{}
	state, err := s.a.state()
	if err != nil {
		return err
	}
	for q := len(s.a.zlus); q < len(s.a.queues); q++ {
		if !s.a.outlasts(q) {
			s.Dropped += s.a.loadOf(q).messages
		}
	}
	state.Counters[counterNames[countDiscarded]] += uint64(s.Dropped)
	return saved.Write(w, state, func(put func(*saved.Message) error) error {
		s.put = put
		err := s.putAll()
		if s.spoiled() {
			return errRestless
		}
		return err
	})
}

// outlasts reports whether a queue that is no program's has its backlog saved.
func (v *view) outlasts(q int) bool { return q >= v.remoteQueue() }

// counterNames are part of the format.
var counterNames = [...]string{
	countRecoveries: "recoveries", countReclaimed: "reclaimed_buffers", countRedelivered: "redelivered", countDiscarded: "discarded",
	countLateReplies: "late_replies", countLostResponses: "lost_responses", countSkippedTicks: "skipped_ticks",
	countUnheard: "unheard_input", countMissed: "missed", countFailedOutput: "failed_output", countUndeliverable: "undeliverable",
}

func (a *Attachment) state() (*saved.State, error) {
	image, err := a.image()
	if err != nil {
		return nil, err
	}
	state := &saved.State{Time: wallTime(time.Now()), Image: image, Counters: map[string]uint64{}}
	for i, name := range counterNames {
		state.Counters[name] = a.control.counters[i].Load()
	}
	for q := range a.zlus {
		state.Programs = append(state.Programs, a.savedProgram(q))
	}
	for of, list := range a.lists() {
		members, err := snapshot{Attachment: a}.members(nil, audience{shared: list})
		if err != nil {
			return nil, err
		} else if len(members) > 0 {
			state.Audiences = append(state.Audiences, savedAudience(of, members))
		}
	}
	for i := range a.circuits {
		state.Circuits = append(state.Circuits, saved.Circuit{Session: a.circuits[i].session.Load(), Turn: a.circuits[i].turn.Load()})
	}
	for i := range a.rcbs {
		r, q := &a.rcbs[i], &a.rcbs[i].unsolicited
		state.Logins = append(state.Logins, saved.Login{
			Serial: r.serial, Session: r.session, Work: bytes.TrimRight(r.work[:], "\x00"), Limit: q.QLIMIT, Peak: q.QMMAX, Total: q.QTMSG,
		})
	}
	for i := range a.peers {
		state.Nodes = append(state.Nodes, a.savedNode(&a.peers[i]))
	}
	return state, nil
}

func (v *view) image() ([]byte, error) {
	block, err := tables.View(bytes.Clone(v.block.Bytes()))
	if err != nil {
		return nil, damaged(err)
	}
	copy(block.Header().HLABEL[:], tables.LabelImage)
	var image bytes.Buffer
	err = block.WriteImage(&image)
	return image.Bytes(), err
}

func (a *Attachment) savedProgram(q int) saved.Program {
	id, header := a.ident(q), &a.queues[q]
	if !id.is(identOpen) {
		return saved.Program{Generation: id.generation()}
	}
	stat := a.stat(q)
	return saved.Program{
		Generation: id.generation(), Open: true, Anonymous: id.is(identAnonymous), Topic: id.is(identTopic), Mapped: id.is(identMapped),
		MappedTo: header.mapTo.Load(), Limit: header.limit.Load(), Narrowed: header.narrowed.Load(),
		Peak: uint32(stat.Peak), Total: stat.Total, Missed: stat.Missed,
	}
}

func savedAudience(of saved.Place, members []Subscriber) saved.Audience {
	list := saved.Audience{Of: of}
	for _, m := range members {
		list.Members = append(list.Members, saved.Subscriber{Addr: uint64(m.Addr), Lossy: m.Lossy})
	}
	return list
}

func (v *view) savedNode(p *peer) saved.Node {
	n := saved.Node{
		Incarnation: p.incarnation.Load(), Serial: p.serials.Load(), MaxMessage: p.maxMessage.Load(),
		RefusedHere: p.refusedHere.Load(), RefusedThere: p.refusedThere.Load(),
	}
	for lane := 0; p.index > 0 && lane < remoteLanes; lane++ {
		if t := &v.talliesOf(p)[lane]; t.serial.Load() != 0 {
			word := t.word.Load()
			n.Tallies = append(n.Tallies, saved.Tally{Lane: lane, Serial: t.serial.Load(), Of: uint32(word >> 32), Next: uint32(word)})
		}
	}
	return n
}

// lists yields every word that can point to a list of subscribers.
func (v *view) lists() iter.Seq2[saved.Place, *uint64] {
	return func(yield func(saved.Place, *uint64) bool) {
		more := true
		each := func(kind saved.Kind, n int, list func(i int) *uint64) {
			for i := 0; i < n && more; i++ {
				more = yield(saved.Place{Kind: kind, Index: i}, list(i))
			}
		}
		h, ptts := v.block.Header(), v.block.PTTs()
		each(saved.OfEvents, 1, func(int) *uint64 { return &h.DSC_ercvrs })
		each(saved.OfAllNodes, 1, func(int) *uint64 { return &v.home().watchers })
		each(saved.OfNode, len(v.peers), func(i int) *uint64 { return &v.peers[i].entry.Receivers })
		each(saved.OfTopic, len(v.zlus), func(q int) *uint64 { return &v.queues[q].subscribers })
		each(saved.OfLTT, v.ltts(), func(i int) *uint64 { return &v.block.LTT(i).LTZSHRCVRS })
		each(saved.OfPTT, len(ptts), func(i int) *uint64 { return &ptts[i].PTZSHRCVRS })
		each(saved.OfControl, len(ptts), func(i int) *uint64 { return &ptts[i].PTZSHCTLRCVRS })
	}
}

func (v *view) ltts() (n int) {
	for v.block.LTT(n) != nil {
		n++
	}
	return n
}

// chains yields the places of every holding queue.
func (v *view) chains() iter.Seq2[saved.Place, *tables.QueueHeader] {
	return func(yield func(saved.Place, *tables.QueueHeader) bool) {
		for _, kind := range [...]saved.Kind{saved.InHolding, saved.InUnsolicited} {
			for at := (saved.Place{Kind: kind}); v.chainAt(at) != nil; at.Index++ {
				if !yield(at, v.chainAt(at)) {
					return
				}
			}
		}
	}
}

// chainAt returns the holding queue at a place, or nil.
func (v *view) chainAt(at saved.Place) *tables.QueueHeader {
	const perLTT = 1 + HoldingQueues
	switch ltt := v.block.LTT(at.Index / perLTT); {
	case at.Index < 0:
	case at.Kind == saved.InHolding && ltt != nil:
		return holding(ltt, at.Index%perLTT)
	case at.Kind == saved.InUnsolicited && at.Index < len(v.rcbs):
		return &v.rcbs[at.Index].unsolicited
	}
	return nil
}
