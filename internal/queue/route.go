package queue

import (
	"slices"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
)

// A route remembers the writers that a Program's messages for one local queue or topic go through, so that
// they can be put with no Plan. A writer notices for itself when its queue changes. A topic's subscribers
// change only with the tables, so a topic's route holds for one version of those.
type route struct {
	to      msg.Addr
	topic   bool
	lossy   bool // Some subscriber is.
	version uint64
	writers []*cachedWriter
	only    *cachedWriter // The same, if there is just one.
}

// A routeTable is a cache of routes, indexed by routeKey. It doubles when two routes want one place.
type routeTable []atomic.Pointer[route]

const minRoutes, maxRoutes = 8, 1 << 16

// routeKey counts up for programs, and down for reply queues, whose ZLUs are numbered apart.
func routeKey(to msg.Addr) int {
	if to.Node() == 0 {
		return int(^to.ZLU())
	}
	return int(to.ZLU())
}

func (t routeTable) place(to msg.Addr) *atomic.Pointer[route] { return &t[routeKey(to)&(len(t)-1)] }

// routeTo returns the route to an address, or nil if that is no local queue or topic.
func (c *writerCache) routeTo(to msg.Addr) *route {
	if t := c.routes.Load(); t != nil {
		if r := t.place(to).Load(); r != nil && r.to == to && (!r.topic || r.version == c.a.journal.version.Load()) {
			return r
		}
	}
	return c.learn(to)
}

func (c *writerCache) learn(to msg.Addr) *route {
	a := c.a
	if to == 0 || to.Node() == 0 && int(to.ZLU()) >= len(a.readerSlots) || to.Node() != 0 && a.programAt(to.ZLU()) != to {
		return nil
	}
	r, list := &route{to: to, topic: a.IsTopic(to), version: a.journal.version.Load()}, []Subscriber{{Addr: to}}
	var retains bool
	if r.topic && a.Inspect(func(s Snapshot) (err error) {
		list, retains, err = a.wiring.Receivers(s, to, nil)
		return err
	}) != nil {
		return nil
	} else if retains { // Its messages have an effect, so each needs a Plan. A route with no writers says so.
		list = nil
	}
	for _, s := range list {
		r.writers, r.lossy = append(r.writers, c.find(s.Addr)), r.lossy || s.Lossy
	}
	if slices.Contains(r.writers, nil) { // The Program is closed.
		return nil
	} else if len(r.writers) == 1 {
		r.only = r.writers[0]
	}
	t, size := c.routes.Load(), minRoutes
	if t != nil {
		size = len(*t)
		if old := t.place(to).Load(); old != nil && routeKey(old.to) != routeKey(to) && size < maxRoutes {
			t, size = nil, 2*size
		}
	}
	if t == nil {
		t = new(make(routeTable, size))
		c.routes.Store(t)
	}
	t.place(to).Store(r)
	return r
}

// forgetIfStale drops r if w, one of its writers, will never send again. The caller has w's lock.
func (c *writerCache) forgetIfStale(r *route, w *cachedWriter) {
	if t := c.routes.Load(); t != nil && (w.pruned || r.topic && !c.a.Alive(w.to)) {
		t.place(r.to).CompareAndSwap(r, nil)
	}
}

// suits reports whether a message could be put by this route: its Plan would neither refuse it nor share its data.
func (r *route) suits(h *msg.Outgoing, size int) bool {
	return !r.topic || h.ReplyTo == 0 && (len(r.writers) == 1 || len(r.writers) > 1 && size <= maxInline)
}

// put sends a message that goes to one queue, if it can be put there, and reports whether it could.
// If at is not nil it is set to that queue.
func (c *writerCache) put(to msg.Addr, h *msg.Outgoing, data []byte, at *target) (sent bool, err error) {
	r := c.routeTo(to)
	if r == nil || r.only == nil || r.topic && h.ReplyTo != 0 {
		return false, nil
	} else if r.topic {
		h.To = to // A Plan would do the same.
	}
	w, envelope := r.only, h.Size()
	w.Lock()
	if sent = w.canPut(envelope, len(data)); !sent {
		c.forgetIfStale(r, w)
	} else if err = w.put(h, envelope, data); at != nil {
		*at = w.target
	}
	w.markSendersBehind()
	w.Unlock()
	return sent, err
}

// putItems commits a Program's own items, and consumes source unless that is nil, if all of
// them can be put. If not it does nothing, and reports false.
func (c *commit) putItems(items []Item, source *Entry) (bool, error) {
	if len(items) == 0 || source != nil && source.WantsResponse(0) {
		return false, nil
	}
	if it := &items[0]; len(items) == 1 && source == nil && !it.When.Timed { // One store commits it anyway.
		if sent, err := c.cache.put(it.To, &it.Header, it.Data, nil); sent {
			return true, err
		}
	}
	defer c.unlock()
	for i := range items {
		if it := &items[i]; it.When.Timed || !c.putItem(it) {
			return false, nil
		}
	}
	return true, commitTogether(c.writers, source, 0)
}

func (c *commit) putItem(it *Item) bool {
	r, h := c.cache.routeTo(it.To), &it.Header
	if r == nil || !r.suits(h, len(it.Data)) {
		return false
	}
	if r.topic {
		h.To = it.To // A Plan would do the same.
	}
	envelope := h.Size()
	for _, w := range r.writers {
		// It never waits for a lock, so it needs no multiLock.
		if w.TryLock() {
			c.writers = append(c.writers, w)
		} else if !slices.Contains(c.writers, w) {
			return false
		}
		if !w.canPut(envelope, len(it.Data)) {
			c.cache.forgetIfStale(r, w)
			return false
		}
		w.putInBatch(h, envelope, it.Data)
	}
	return true
}
