package pubsub

import (
	"math"
	"math/bits"
	"slices"
	"structs"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
)

// A new subscriber gets what its topics retain, and then the live messages, while their publishers carry on. Every message
// says which version of the tables it was published by. Those of the version that made the subscription have been sent to
// the subscriber, and no older one has. So the older ones are copied from the history to the front of its queue, whose readers
// are paused meanwhile. All that is done under the table lock, and recovery finishes it for a process that dies.
//
// A follower that is to be sent every message from now on joins in the same way. What it is given is what it had yet to read.

// A join is a change of subscriptions that is under way.
type join struct {
	_          structs.HostLayout
	subscriber uint64        // These two are set through the journal, and so say that the change has been made.
	version    uint64        // It is cleared once all has been done.
	paused     atomic.Uint32 // For queue.Attachment.Resume.
	_          [4]byte
}

// Subscribe adds s to a topic's own list. If it is there already, it takes its new choices.
func (ps *PubSub) Subscribe(topic msg.Addr, s queue.Subscriber) error {
	return ps.changeList(topic, s.Addr, func(edit *queue.Edit, of queue.Audience) error {
		if err := ps.admit(edit, s); err != nil {
			return err
		}
		return edit.Subscribe(topic, of, s)
	})
}

// Unsubscribe takes a queue off a topic's own list.
func (ps *PubSub) Unsubscribe(topic, subscriber msg.Addr) error {
	return ps.changeList(topic, subscriber, func(edit *queue.Edit, of queue.Audience) error { return edit.Unsubscribe(of, subscriber) })
}

func (ps *PubSub) changeList(topic, subscriber msg.Addr, change func(*queue.Edit, queue.Audience) error) error {
	return ps.change(subscriber, func() []msg.Addr { return []msg.Addr{topic} }, func(edit *queue.Edit) error {
		of, err := edit.TopicAudience(topic)
		if err == nil {
			err = edit.Resubscribe(topic)
		}
		if err != nil {
			return err
		}
		return change(edit, of)
	})
}

// admit checks a new subscription, and gives its queue cursors if it needs any.
func (ps *PubSub) admit(edit *queue.Edit, s queue.Subscriber) error {
	switch {
	case !edit.Alive(s.Addr):
		return errs.StaleAddr(s.Addr)
	case s.Latest == 0:
		return nil
	case s.Latest < 0 || s.Latest > MaxHistory:
		return errs.Invalid.Errorf("a subscriber can keep the latest 1 to %d messages of each topic; give a number in that range", MaxHistory)
	case edit.Remote(s.Addr):
		return ErrRemoteLatest
	}
	return ps.needCursors(edit, s.Addr)
}

// change makes a change to the tables that concerns some topics, and one subscriber unless that is 0.
func (ps *PubSub) change(subscriber msg.Addr, concerned func() []msg.Addr, change func(*queue.Edit) error) error {
	if err := ps.core.Enter(true); err != nil {
		return err
	}
	defer ps.core.Leave()
	var topics []msg.Addr
	return ps.core.Change(func(edit *queue.Edit) (err error) {
		topics = slices.DeleteFunc(concerned(), func(topic msg.Addr) bool { // One that has never had a history needs nothing done.
			return !edit.IsTopic(topic) || ps.newest(edit.Index(topic)) == 0 && ps.retainOf(edit.Snapshot, topic) == 0
		})
		before := make([]*audience, len(topics))
		for i, topic := range topics {
			before[i] = ps.current(topic)
			ps.trim(edit.Index(topic), before[i].depth(edit.View)) // Any more would not be the last that were published.
		}
		if err := change(edit); err != nil || subscriber == 0 {
			return err
		}
		return ps.prepareJoin(edit, subscriber, before)
	}, func() {
		ps.finishJoin()
		for _, topic := range topics {
			ps.trim(ps.core.Index(topic), ps.current(topic).depth(&ps.core.View))
		}
	})
}

// prepareJoin does what must come before the journal's commit, for each topic whose audience was as before says. None of it
// shows unless the change is made.
func (ps *PubSub) prepareJoin(edit *queue.Edit, subscriber msg.Addr, before []*audience) error {
	for i := range ps.joining {
		ps.joining[i].Store(0)
		ps.followed[i].Store(0)
	}
	after, err := ps.audiencesAt(edit.Snapshot)
	if err != nil {
		return err
	}
	cursors := ps.cursorsOf(edit.Snapshot, subscriber)
	var joins bool
	var bytes int64
	join := func(q, messages int) {
		ps.joining[q/64].Or(1 << (q % 64))
		joins = true
		for _, s := range ps.last(q, messages) {
			bytes += int64(s.Size)
		}
	}
	for _, old := range before {
		a, err := ps.audienceIn(after, edit.Snapshot, old.topic)
		if err != nil {
			return err
		}
		switch q, was, is := edit.Index(a.topic), old.find(subscriber), a.find(subscriber); {
		case is.Latest != 0 && was.Latest == 0 && cursors != nil:
			newest, retained := ps.newest(q), 0
			if was.Addr == 0 {
				retained = len(ps.walk(nil, q, newest, min(a.retain, is.Latest)))
			}
			cursors[q].Store(uint64(cursorAt(newest.number() - uint64(retained))))
			shm.CrashPoint("join.placed")
		case is.Addr == 0 || is.Latest != 0:
		case was.Addr == 0 && a.retain > 0:
			join(q, a.retain)
		case was.Latest != 0 && cursors != nil:
			ps.followed[q/64].Or(1 << (q % 64))
			join(q, int(min(distance(cursor(cursors[q].Load()).number(), ps.newest(q).number()), all)))
		}
	}
	if bytes > 0 && !ps.hasRoom(subscriber, bytes) {
		return errs.Full.Errorf("the topics retain %d bytes, and the buffer pool cannot spare %s a copy; read what is queued, "+
			"subscribe to fewer topics or with KeepLatest, or raise Buffer-Pool", bytes, edit.NameOf(subscriber)).WithCode(errs.CodeNoBuffer)
	} else if joins {
		ps.core.Pause(subscriber, ps.control.join.paused.Store)
	}
	queue.Set(edit, &ps.control.join.subscriber, uint64(subscriber))
	queue.Set(edit, &ps.control.join.version, edit.Version())
	return nil
}

// hasRoom reports whether a queue may be given so many bytes. A little may come from the headroom, as a first message does.
func (ps *PubSub) hasRoom(subscriber msg.Addr, bytes int64) bool {
	core := ps.core
	stat, _ := core.Stat(subscriber) // A remote queue counts as empty.
	return core.Admits(stat.Bytes, bytes) || bytes <= min(int64(core.PoolSize)/100, core.FreeBytes()/4)
}

// finishJoin does what must follow the journal's commit, if that was made. It needs the table lock, or to be recovering its holder.
func (ps *PubSub) finishJoin() {
	j := &ps.control.join
	if subscriber, version := msg.Addr(j.subscriber), atomic.LoadUint64(&j.version); version != 0 {
		shm.CrashPoint("join.decided")
		if ps.inlet(subscriber) != nil {
			ps.core.OpenInlet(subscriber)
			ps.notify(ps.core.Index(subscriber), math.MaxUint64)
		}
		if j.paused.Load() != 0 {
			ps.replay(subscriber, version)
		}
		atomic.StoreUint64(&j.version, 0)
		shm.CrashPoint("join.replayed")
	}
	ps.core.Resume(j.paused.Load())
	j.paused.Store(0)
}

// replay gives a subscriber what each topic in ps.joining retains from before a version. Each topic's bit is cleared by the commit.
func (ps *PubSub) replay(subscriber msg.Addr, version uint64) {
	core := ps.core
	pending := map[msg.Addr][]unlinked{}
	core.PendingEffects(version, func(lane int, e queue.Effect) {
		if q := core.Index(e.To); e.Kind == queue.Retained && q >= 0 && ps.joining[q/64].Load()&(1<<(q%64)) != 0 {
			if m := ps.copyPending(e, version); m != nil {
				pending[e.To] = append(pending[e.To], unlinked{lane, e, m})
			}
		}
	})
	preface := core.Preface(subscriber)
	defer preface.Close()
	for i := range ps.joining {
		word := &ps.joining[i]
		for set := word.Load(); set != 0; set &= set - 1 {
			topic := core.AddrAt(64*i + bits.TrailingZeros64(set))
			var list []*queue.Waiting
			if ps.followed[i].Load()&set&-set != 0 {
				list = ps.unreadBefore(subscriber, topic, version, pending[topic])
			} else {
				list, _ = ps.lastBefore(topic, version, pending[topic], ps.current(topic).retain, nil)
			}
			preface.Add(list, core.WordEntry(word, set, set&(set-1)))
		}
	}
}

// An unlinked is a message that has been committed, and that its publisher had yet to add to the history.
type unlinked struct {
	lane   int // Its publisher's, for effects.
	effect queue.Effect
	*queue.Waiting
}

// copyPending returns a copy of an effect's message, unless that has been freed or was published by a version.
func (ps *PubSub) copyPending(e queue.Effect, version uint64) *queue.Waiting {
	for { // It may be adopted, and then renumbered, while it is being copied.
		s := ps.core.Subject(e)
		if _, found := ps.core.Drafted(e); !found {
			if s, found = ps.adopted(e); !found {
				return nil
			}
		}
		published, m := ps.publishedBy(s), ps.copyOf(e.To, s)
		if m == nil && !ps.core.Holds(s) {
			continue
		} else if published == uint32(version) {
			return nil
		}
		return m
	}
}

func (ps *PubSub) publishedBy(s queue.Stored) uint32 { return uint32(ps.core.Note(s).Long >> 32) }

// unreadBefore is lastBefore for what a queue that has stopped following a topic had yet to read. It takes
// those messages from the cursor, so that no reader still gets one by that way. If the process dies now, they are missed.
func (ps *PubSub) unreadBefore(subscriber, topic msg.Addr, version uint64, pending []unlinked) []*queue.Waiting {
	q, cursors := ps.core.Index(topic), ps.cursorsOf(queue.Snapshot{View: &ps.core.View}, subscriber)
	if cursors == nil {
		return nil
	}
	c := cursor(cursors[q].Swap(uint64(cursorAt(ps.newest(q).number()))))
	shm.CrashPoint("join.unfollowed")
	read := c.number()
	if c.held() && ps.core.Readers(subscriber) > 0 { // The next is in a reader's hand.
		read++
	}
	list, gone := ps.lastBefore(topic, version, pending, all, &read)
	ps.core.CountMissed(subscriber, gone)
	return list
}

// lastBefore returns copies of up to most of a topic's last messages from before a version, oldest first. It copies the
// newest first, so if publishers overtake it, what it has still leads up to the live messages.
// With read, it takes only those after that number, and says how many of them have gone.
func (ps *PubSub) lastBefore(topic msg.Addr, version uint64, pending []unlinked, most int, read *uint64) (list []*queue.Waiting, gone uint64) {
	q := ps.core.Index(topic)
	newest, unread := ps.newest(q), uint64(0)
	if read != nil {
		unread = distance(*read, newest.number())
	}
	tags := map[uint32]uint32{} // Of the messages that it has found in the chain, by offset.
	for _, s := range ps.walk(nil, q, newest, all) {
		note := ps.core.Note(s)
		var m *queue.Waiting
		if uint32(note.Long>>32) != uint32(version) && len(list) < most && (read == nil || unread > 0) {
			m = ps.copyOf(topic, s)
		}
		if m == nil && !ps.core.Holds(s) {
			break
		} else if tags[s.Offset], unread = uint32(note.Long), max(unread, 1)-1; m != nil {
			list = append(list, m)
		}
	}
	var newer []*queue.Waiting
	for _, u := range stillUnlinked(pending, tags) {
		newer = append(newer, u.Waiting)
	}
	list = append(newer, list...)
	list = slices.DeleteFunc(list[:min(len(list), most)], (*queue.Waiting).Expired)
	slices.Reverse(list)
	return list, unread
}

// stillUnlinked returns pending, newest first, less what has since been found in the chain and what its publisher sent before that.
func stillUnlinked(pending []unlinked, tags map[uint32]uint32) (rest []unlinked) {
	linked := map[int]bool{} // By lane.
	for _, u := range slices.Backward(pending) {
		tag, found := tags[u.effect.Offset]
		if linked[u.lane] = linked[u.lane] || found && tag == tagOf(u.effect); !linked[u.lane] {
			rest = append(rest, u)
		}
	}
	return rest
}

// Release finishes what the process in slot was doing, if it has died.
func (ps *PubSub) Release(slot int) {
	if slot == ps.core.Slot() {
		return
	}
	if ps.core.HoldsLock(slot) {
		ps.finishJoin()
	}
	ps.notifyAll()
	if ps.core.StoredBytes(queue.Retained) != 0 || atomic.LoadUint64(&ps.control.patterns) != 0 {
		ps.tidyAgain()
	}
}
