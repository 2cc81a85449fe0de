package pubsub

import (
	"slices"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
)

// A history is a chain of stored messages, from a topic's newest back. One swap of the topic's word adds a message, and
// gives it the next number. The oldest is freed first, so whatever has not been freed can still be reached. A
// block's owner word says which message it is, so a link to one that has been freed is simply the chain's end.
// Nobody takes a lock, and whoever copies a message checks that word afterwards.
//
//	ID          the topic's index<<40 | the message's number
//	Note.Long   the version of the tables that it was published by<<32 | a tag of the effect that stored it
//	Note.Short  the offset of the message before

const (
	numberBits = 40
	numberMask = 1<<numberBits - 1
	offsetUnit = 256 // Blocks start at multiples of this.

	// A history is cut back each time that it has grown by this part of its depth, so a long one need not be walked each time.
	slack = 8
)

// A link is number<<24 | offset/offsetUnit. It has an offset of 0 if that message was not kept.
type link uint64

func newLink(number uint64, offset uint32) link { return link(number<<24) | link(offset/offsetUnit) }

func (l link) number() uint64 { return uint64(l >> 24) }
func (l link) offset() uint32 { return uint32(l&(1<<24-1)) * offsetUnit }

// distance returns how many messages follow number from, up to number to. Numbers wrap.
func distance(from, to uint64) uint64 { return (to - from) & numberMask }

func idOf(q int, number uint64) uint64 { return uint64(q)<<numberBits | number&numberMask }

func (ps *PubSub) newest(q int) link { return link(ps.entries[q].newest.Load()) }

// at returns the message that a link of topic q leads to, if that is still there.
func (ps *PubSub) at(q int, l link) (queue.Stored, bool) {
	s, found := ps.core.StoredAt(queue.Retained, l.offset())
	return s, found && s.ID == idOf(q, l.number())
}

// before returns the link to the message before s, which l leads to.
func (ps *PubSub) before(l link, s queue.Stored) link {
	return newLink(l.number()-1, ps.core.Note(s).Short)
}

// walk appends to list up to most messages of topic q, from a link back.
func (ps *PubSub) walk(list []queue.Stored, q int, from link, most int) []queue.Stored {
	for ; most > 0; most-- {
		s, found := ps.at(q, from)
		if !found {
			break
		}
		list, from = append(list, s), ps.before(from, s)
	}
	return list
}

// all is more messages than any history has.
const all = 1 << 24

// last returns up to n of the newest messages of topic q, oldest first.
func (ps *PubSub) last(q, n int) []queue.Stored {
	list := ps.walk(nil, q, ps.newest(q), n)
	slices.Reverse(list)
	return list
}

// trim frees all but the newest keep messages of topic q, and returns how many it freed.
func (ps *PubSub) trim(q, keep int) int {
	from := ps.newest(q)
	for ; keep > 0; keep-- {
		s, found := ps.at(q, from)
		if !found {
			return 0
		}
		from = ps.before(from, s)
	}
	return ps.free(ps.walk(make([]queue.Stored, 0, 2*slack), q, from, all))
}

// free frees the end of a chain, which is listed newest first.
func (ps *PubSub) free(list []queue.Stored) (freed int) {
	for _, s := range slices.Backward(list) {
		if ps.core.FreeStored(s) {
			freed++
			shm.CrashPoint("history.freed")
		}
	}
	return freed
}

// Apply adds a message that has been published to its topic's history, and tells those who want the latest.
func (ps *PubSub) Apply(e queue.Effect) {
	q := ps.core.Index(e.To)
	if e.Kind != queue.Retained || q < 0 {
		return
	}
	var added queue.Stored
	var expires int64
	if e.Offset == 0 {
		ps.skip(q)
	} else {
		added, expires = ps.add(q, e)
	}
	// The audience is read after the swap, so a new follower either is in it or finds the message by itself.
	a := ps.current(e.To)
	if depth := a.depth(&ps.core.View); ps.overBudget() {
		ps.giveBack(q, depth, int(added.Size))
	} else if added.Size == 0 || added.ID%uint64(max(depth/slack, 1)) == 0 {
		ps.trim(q, depth)
	}
	ps.tidyBy(expires)
	for _, f := range a.followers {
		ps.notify(ps.core.Index(f.Addr), 1<<ps.groupOf(q))
	}
}

// skip counts a message that the pool had no room for. What came before it is freed, since a history has no gaps.
func (ps *PubSub) skip(q int) {
	for {
		old := ps.newest(q)
		ps.free(ps.walk(nil, q, old, all))
		if ps.entries[q].newest.CompareAndSwap(uint64(old), uint64(newLink(old.number()+1, 0))) {
			shm.CrashPoint("history.skipped")
			return
		}
	}
}

// add links an effect's message to topic q's chain, unless a process that then died has done so. It also returns when that expires.
func (ps *PubSub) add(q int, e queue.Effect) (_ queue.Stored, expires int64) {
	core := ps.core
	s, drafted := core.Drafted(e)
	if !drafted {
		var found bool
		if s, found = ps.adopted(e); !found || ps.linked(q, s) {
			return queue.Stored{}, 0
		}
	}
	note := queue.Note{Long: core.Note(s).Long>>32<<32 | uint64(tagOf(e))}
	expires = core.Expiry(s)
	for owned := true; owned; drafted = false {
		old := ps.newest(q)
		note.Short = old.offset()
		if core.SetNote(s, note); drafted {
			s, owned = core.Adopt(e, idOf(q, old.number()+1))
		} else {
			s, owned = core.Renumber(s, idOf(q, old.number()+1))
		}
		shm.CrashPoint("history.numbered")
		if owned && ps.entries[q].newest.CompareAndSwap(uint64(old), uint64(newLink(old.number()+1, s.Offset))) { // The commit.
			shm.CrashPoint("history.linked")
			return s, expires
		}
	}
	return queue.Stored{}, 0
}

func tagOf(e queue.Effect) uint32 { return uint32(e.Owner>>32) ^ uint32(e.Owner)<<14 }

// adopted returns the message of an effect that has been adopted, unless that has been freed and its block perhaps reused.
func (ps *PubSub) adopted(e queue.Effect) (queue.Stored, bool) {
	s, found := ps.core.StoredAt(queue.Retained, e.Offset)
	return s, found && uint32(ps.core.Note(s).Long) == tagOf(e) && s.ID>>numberBits == uint64(ps.core.Index(e.To))
}

func (ps *PubSub) linked(q int, s queue.Stored) bool {
	return slices.Contains(ps.walk(nil, q, ps.newest(q), all), s) || !ps.core.Holds(s)
}

// Purge frees a topic's history, and returns how many messages that had.
func (ps *PubSub) Purge(topic msg.Addr) int {
	q := ps.core.Index(topic)
	kept := len(ps.last(q, ps.current(topic).depth(&ps.core.View)))
	return min(kept, ps.trim(q, 0))
}

// copyOf returns a copy of a message of a topic's history, or nil if that has gone or is an earlier topic's.
func (ps *PubSub) copyOf(topic msg.Addr, s queue.Stored) *queue.Waiting {
	if m, _ := ps.core.CopyStored(s); m != nil && m.To == topic { // The audit reports damage.
		return m
	}
	return nil
}

// Retained shows visit the messages that a new subscriber to a topic would get. The caller must have entered.
func (ps *PubSub) Retained(topic msg.Addr, visit func(*queue.Waiting) error) error {
	return ps.show(topic, ps.last(ps.core.Index(topic), ps.current(topic).retain), visit)
}

func (ps *PubSub) show(topic msg.Addr, list []queue.Stored, visit func(*queue.Waiting) error) error {
	for _, s := range list {
		if m := ps.copyOf(topic, s); m != nil && !m.Expired() {
			if err := visit(m); err != nil {
				return err
			}
		}
	}
	return nil
}
