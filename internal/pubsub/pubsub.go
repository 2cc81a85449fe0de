// Package pubsub is what topics have beyond a list of subscribers: patterns, and a history of their last messages.
//
// The tables keep one list of all patterns. Each process works out a topic's audience from that and from the
// topic's own list, once for each change of either (audience.go). So a topic that is made later needs nothing done.
//
// A topic has a history while it retains messages, or has a subscriber that wants only the latest (history.go). The first
// kind of subscriber is given a copy as it joins (join.go). The second reads the history itself, by a cursor of its own (latest.go).
package pubsub

import (
	"errors"
	"fmt"
	"structs"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/tables"
)

// MaxHistory is the most messages that a topic can retain, or a subscriber keep of one.
const MaxHistory = 1 << 16

// control is the feature's part of the segment.
type control struct {
	_        structs.HostLayout
	patterns uint64       // The offset of the list. It changes through the journal.
	tidyAt   atomic.Int64 // When Sweep next has something to free, on the wall clock, or 0.
	join     join
}

// An entry is the feature's part of one queue or topic. Its plain fields change through the journal.
type entry struct {
	_ structs.HostLayout
	// A topic's.
	newest atomic.Uint64 // A link.
	retain uint32
	// Whose retain or cursors it is, since a queue ends without the table lock.
	generation uint32
	// A queue's.
	cursors uint64        // The offset of a cursor for each topic, once it has wanted only the latest of any.
	news    atomic.Uint64 // A bit for each group of topics, in which some may have a message for it.
}

const (
	controlArea = "Patterns"
	entryArea   = "Histories"
	joinArea    = "Topics being joined"
	followArea  = "Topics that were followed"
)

// Areas lists the run-time areas that the feature needs.
func Areas(b *tables.Block) []tables.Area {
	queues := int(b.Header().HSPZLU)
	return []tables.Area{
		queue.NewArea[control](controlArea, 1), queue.NewArea[entry](entryArea, queues),
		queue.NewArea[atomic.Uint64](joinArea, (queues+63)/64), queue.NewArea[atomic.Uint64](followArea, (queues+63)/64),
	}
}

// PubSub is one attachment's hold on the patterns and histories. It is a queue.Feature.
type PubSub struct {
	queue.NoHooks
	core      *queue.Attachment
	control   *control
	entries   []entry         // By a queue's or a topic's index.
	joining   []atomic.Uint64 // A bit for each topic whose history a new subscriber has yet to be given.
	followed  []atomic.Uint64 // A bit for each of those of which it has had only the latest until now.
	audiences atomic.Pointer[audiences]
	hand      hand
	restUntil atomic.Int64 // For Sweep, on the process's own clock.
}

// New returns the patterns and histories of an attachment.
func New(core *queue.Attachment) *PubSub {
	v := &core.View
	return &PubSub{
		core: core, control: &queue.Area[control](v, controlArea)[0], entries: queue.Area[entry](v, entryArea),
		joining: queue.Area[atomic.Uint64](v, joinArea), followed: queue.Area[atomic.Uint64](v, followArea),
	}
}

// ErrRemoteLatest refuses a subscriber that would have to read another node's history.
var ErrRemoteLatest = errs.Invalid.New("the latest messages of a topic are kept on its own node, and cannot be read from another; subscribe as Lossy")

// retainOf returns how many messages a topic retains.
func (ps *PubSub) retainOf(s queue.Snapshot, topic msg.Addr) int {
	if e := &ps.entries[s.Index(topic)]; queue.Get(s, &e.generation) == topic.Generation() {
		return int(min(queue.Get(s, &e.retain), MaxHistory))
	}
	return 0
}

// own makes the entry of the queue or topic at addr its own, if it is still that of an earlier one.
func (ps *PubSub) own(edit *queue.Edit, addr msg.Addr) (*entry, error) {
	e := &ps.entries[edit.Index(addr)]
	if queue.Get(edit.Snapshot, &e.generation) == addr.Generation() {
		return e, nil
	}
	queue.Set(edit, &e.generation, addr.Generation())
	queue.Set(edit, &e.retain, 0)
	return e, edit.SetBlob(&e.cursors, nil)
}

// Retain returns how many messages a topic retains for new subscribers.
func (ps *PubSub) Retain(s queue.Snapshot, topic msg.Addr) int {
	if !s.IsTopic(topic) {
		return 0
	}
	return ps.retainOf(s, topic)
}

// SetRetain changes that.
func (ps *PubSub) SetRetain(topic msg.Addr, n int) error {
	if n < 0 || n > MaxHistory {
		return errs.Invalid.Errorf("a topic cannot retain %d messages; use 0 to %d", n, MaxHistory)
	}
	return ps.change(0, func() []msg.Addr { return []msg.Addr{topic} }, func(edit *queue.Edit) error {
		if _, err := edit.Resolve(topic); err != nil {
			return err
		} else if !edit.IsTopic(topic) {
			return errs.Invalid.Errorf("%s is no topic; only a topic retains messages", edit.NameOf(topic))
		}
		e, err := ps.own(edit, topic)
		queue.Set(edit, &e.retain, uint32(n))
		return errors.Join(err, edit.Resubscribe(topic))
	})
}

// QueueChanged starts every cursor of a new topic at its beginning, and has what an ended queue or topic leaves freed.
func (ps *PubSub) QueueChanged(addr msg.Addr, change queue.QueueChange) {
	q := ps.core.Index(addr)
	e := &ps.entries[q]
	switch change {
	case queue.Creating:
		if e.newest.Load() != 0 { // An earlier topic had the ZLU.
			ps.startAfresh(q)
		}
	case queue.Ending:
		ps.trim(q, 0)
	case queue.ReaderGone:
		if !ps.core.Alive(addr) && atomic.LoadUint64(&e.cursors)|atomic.LoadUint64(&ps.control.patterns) != 0 {
			ps.tidyBy(clock.WallNow())
		}
	default:
	}
}

// References yields the list of patterns, and the queues' cursors.
func (ps *PubSub) References(yield func(queue.Reference) bool) {
	more := yield(queue.Reference{Blob: &ps.control.patterns, Name: func() string { return "the list of patterns" }})
	for q := 0; q < len(ps.entries) && more; q++ {
		if pointer := &ps.entries[q].cursors; atomic.LoadUint64(pointer) != 0 {
			more = yield(queue.Reference{Blob: pointer, Name: func() string { return fmt.Sprint("the cursors of ZLU ", int(ps.core.FirstProgram)+q) }})
		}
	}
}
