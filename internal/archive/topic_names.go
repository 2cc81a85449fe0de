package archive

import (
	"slices"
	"structs"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/pubsub"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/tables"
)

// A queued message has its topic's address, and the files have the topic's name. A topic may be deleted while its last
// messages are still queued, so the segment keeps the names of the last few that an archive's pattern matched.

// deletedTopics is a ring of those names. Each deleter takes the next place, and writes it alone.
type deletedTopics struct {
	_      structs.HostLayout
	count  atomic.Uint64
	topics [256]struct {
		addr atomic.Uint64 // It is 0 while the name is being written.
		name [queue.MaxName + 1]byte
	}
}

// QueueChanged keeps the name of a topic that is being deleted.
func (a *Archives) QueueChanged(addr msg.Addr, change queue.QueueChange) {
	if change != queue.Ending || a.core.Index(addr) < 0 {
		return
	}
	name := a.nameInTables(addr)
	if name == "" || !slices.ContainsFunc(a.all(queue.Snapshot{View: &a.core.View}), func(l listed) bool { return pubsub.Match(l.Pattern, name) }) {
		return
	}
	d := &a.control.deleted
	place := &d.topics[d.count.Add(1)%uint64(len(d.topics))]
	place.addr.Swap(0)
	tables.SetText(place.name[:], name)
	place.addr.Store(uint64(addr))
}

// nameInTables returns the name that addr's ZLU has, whoever has that now.
func (a *Archives) nameInTables(addr msg.Addr) string {
	return tables.Text(a.core.Tables.ZLUs()[addr.ZLU()-1].ZLNAME[:])
}

// topicName returns the name that the topic at addr has or had, or "" if that is no longer known. The caller must have entered.
func (a *Archives) topicName(addr msg.Addr) string {
	q := a.core.Index(addr)
	if name := a.core.QueueName(addr); name != "" || q < 0 {
		return name
	}
	// The tables have the name until the ring does, so they are read first.
	name := a.nameInTables(addr)
	fence.Loads()
	if !a.core.Ending(q) || a.core.LastAddrAt(q) != addr {
		name = ""
	}
	for i := range a.control.deleted.topics {
		if place := &a.control.deleted.topics[i]; place.addr.Load() == uint64(addr) {
			kept := tables.Text(place.name[:])
			if fence.Loads(); place.addr.Load() == uint64(addr) {
				return kept
			}
		}
	}
	return name
}
