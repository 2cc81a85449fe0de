package pubsub

import (
	"sync"

	"github.com/zcomrt/zcom/internal/queue"
)

// All histories share one budget. Once that is spent, a publisher frees as many bytes as it adds. It takes its own topic's
// older messages first, and then other topics', so that deep histories cannot keep a topic from having its newest.

// overBudget reports whether the histories have half of the Pool-Share, or all that other
// backlogs leave them. They may have a hundredth of the pool however crowded that is.
func (ps *PubSub) overBudget() bool {
	core := ps.core
	held := core.StoredBytes(queue.Retained)
	return held > int64(core.PoolSize)/100 && (held > core.Share/2 || !core.Admits(held, 0))
}

// giveBack is trim for a topic that must also free as many bytes as it has just added. It frees that newest message only as a last resort.
func (ps *PubSub) giveBack(q, depth, added int) {
	list := ps.walk(nil, q, ps.newest(q), all)
	keep, owed := len(list), added
	for ; owed > 0 && keep > 1; owed -= int(list[keep].Size) {
		keep--
	}
	ps.free(list[min(keep, depth, len(list)-len(list)/slack):])
	if owed > 0 && depth > 0 && !ps.evict(q, owed, added) {
		ps.free(list)
	}
}

// A hand goes round the topics, as in the clock algorithm, in search of messages to evict. Each attachment has its own.
type hand struct {
	sync.Mutex
	topic   int
	shallow int // How many topics it has passed since it last met a history of more than one message.
}

// evict frees owed bytes from the histories of topics other than q, or reports false. It takes the older half of each in
// turn. Only after a whole round has found none to halve does it take a topic's last message, and then one of at least size bytes.
func (ps *PubSub) evict(q, owed, size int) bool {
	h := &ps.hand
	h.Lock()
	defer h.Unlock()
	var list []queue.Stored
	for left := 2 * len(ps.entries); owed > 0 && left > 0; left-- {
		h.topic, h.shallow = (h.topic+1)%len(ps.entries), min(h.shallow+1, len(ps.entries))
		if h.topic == q {
			continue
		}
		if list = ps.walk(list[:0], h.topic, ps.newest(h.topic), all); len(list) > 1 {
			list, h.shallow = list[len(list)/2:], 0
		} else if len(list) == 0 || h.shallow < len(ps.entries) || int(list[0].Size) < size {
			continue
		}
		ps.free(list)
		for _, s := range list {
			owed -= int(s.Size)
		}
	}
	return owed <= 0
}
