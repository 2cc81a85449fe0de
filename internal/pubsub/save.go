package pubsub

import (
	"math"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
)

// kept returns the messages of a topic's history that anybody could still get, oldest first.
func (ps *PubSub) kept(topic msg.Addr) []queue.Stored {
	return ps.last(ps.core.Index(topic), ps.current(topic).depth(&ps.core.View))
}

// SaveState adds the patterns, and each history's setting and cursors. The saver has the table lock.
func (ps *PubSub) SaveState(state *saved.State) {
	s := queue.Snapshot{View: &ps.core.View}
	patterns, _ := ps.Patterns(s) // SaveMessages reports damage.
	for _, p := range patterns {
		state.Patterns = append(state.Patterns, saved.Pattern{Subscriber: p.Saved(), Pattern: p.Text})
	}
	for _, topic := range s.Topics() {
		a, q := ps.current(topic), s.Index(topic)
		if a.depth(s.View) == 0 {
			continue
		}
		h := saved.History{Topic: q, Retain: uint32(a.retain), Kept: uint64(len(ps.kept(topic)))}
		for _, f := range a.followers {
			if cursors := ps.cursorsOf(s, f.Addr); cursors != nil && s.Alive(f.Addr) {
				c := cursor(cursors[q].Load())
				h.Cursors = append(h.Cursors, saved.Cursor{Queue: s.Index(f.Addr), Behind: distance(c.number(), ps.newest(q).number()), Redelivered: c.held()})
			}
		}
		state.Histories = append(state.Histories, h)
	}
}

// SaveMessages writes the histories.
func (ps *PubSub) SaveMessages(s *queue.Saving) error {
	if _, err := ps.Patterns(queue.Snapshot{View: &ps.core.View}); err != nil {
		return err
	}
	for _, topic := range ps.core.Topics() {
		for _, stored := range ps.kept(topic) {
			var e queue.Entry
			if err := ps.core.Load(stored, &e); err != nil {
				return errs.Damagef("the retained message at offset %d: %w", stored.Offset, err)
			} else if err := s.Put(saved.Place{Kind: saved.InHistory, Index: ps.core.Index(topic)}, &e, nil); err != nil {
				return err
			}
			s.Retained++
		}
	}
	return nil
}

// Restore puts back what SaveState and SaveMessages wrote. Each history is numbered from 1 again.
func (ps *PubSub) Restore(r *queue.Restoring) error {
	if err := ps.restoreTables(r); err != nil {
		return err
	}
	r.Handle(saved.InHistory, func(m *saved.Message) error {
		q := m.At.Index
		if q < 0 || q >= len(ps.entries) || !ps.core.IsTopic(ps.core.AddrAt(q)) {
			return saved.ErrNowhere
		}
		old, restored := ps.newest(q), m.Restored()
		s, err := ps.core.Store(queue.Retained, idOf(q, old.number()+1), queue.Note{Short: old.offset()}, restored)
		ps.entries[q].newest.Store(uint64(newLink(old.number()+1, s.Offset)))
		ps.tidyBy(restored.Expires)
		return err
	})
	return nil
}

func (ps *PubSub) restoreTables(r *queue.Restoring) error {
	core := ps.core
	var patterns []Pattern
	var subscribers []saved.Subscriber
	for _, p := range r.State.Patterns {
		if CheckPattern(p.Pattern) != nil {
			return saved.Unsound("it has a pattern that is not valid")
		}
		patterns, subscribers = append(patterns, Pattern{queue.RestoredSubscriber(p.Subscriber), p.Pattern}), append(subscribers, p.Subscriber)
	}
	for _, list := range r.State.Audiences {
		subscribers = append(subscribers, list.Members...)
	}
	if err := r.Amend(func(edit *queue.Edit) error { return ps.setPatterns(edit, patterns) }); err != nil {
		return err
	}
	for _, s := range subscribers {
		if addr := msg.Addr(s.Addr); s.Latest != 0 && core.Alive(addr) {
			if err := r.Amend(func(edit *queue.Edit) error { return ps.admit(edit, queue.RestoredSubscriber(s)) }); err != nil {
				return err
			}
			core.OpenInlet(addr)
			ps.notify(core.Index(addr), math.MaxUint64)
		}
	}
	for _, h := range r.State.Histories {
		if err := ps.restoreHistory(h); err != nil {
			return err
		}
	}
	return nil
}

func (ps *PubSub) restoreHistory(h saved.History) error {
	s := queue.Snapshot{View: &ps.core.View}
	inRange := func(q int) bool { return q >= 0 && q < len(ps.entries) }
	if !inRange(h.Topic) || !s.IsTopic(s.AddrAt(h.Topic)) || h.Retain > MaxHistory {
		return saved.Unsound("it has a history of no topic")
	}
	e := &ps.entries[h.Topic]
	e.generation, e.retain = s.AddrAt(h.Topic).Generation(), h.Retain
	for _, c := range h.Cursors {
		if !inRange(c.Queue) || ps.cursorsOf(s, s.AddrAt(c.Queue)) == nil {
			return saved.Unsound("it has a cursor of no subscriber")
		}
		at := cursorAt(h.Kept - c.Behind)
		if c.Redelivered {
			at |= 1
		}
		ps.cursorsOf(s, s.AddrAt(c.Queue))[h.Topic].Store(uint64(at))
	}
	return nil
}
