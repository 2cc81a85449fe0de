package queue

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// A writerCache keeps one laneWriter for each address, for use by any goroutine.
type writerCache struct {
	a       *Attachment
	last    atomic.Pointer[cachedWriter] // Most traffic goes where the last went.
	routes  atomic.Pointer[routeTable]
	mu      sync.RWMutex
	byAddr  map[msg.Addr]*cachedWriter
	pruneAt int
	closed  bool

	multiLock  sync.Mutex // Held by whoever locks more than one writer.
	neverSleep bool       // For its writers' pacers.
}

// A cachedWriter is a laneWriter in a writerCache. Its lock guards the other fields.
type cachedWriter struct {
	laneWriter
	pruned       bool
	awaited      bool   // Its batch has a message whose sender would wait for it, as for room so for the disk.
	announcedRun uint32 // The run that all of senders have been told of.
}

// lock returns the writer for to, locked.
func (c *writerCache) lock(to msg.Addr) (*cachedWriter, error) {
	return c.lockLikely(c.last.Load(), to)
}

// lockLikely is lock with a guess at the writer, which saves looking it up. The guess may be nil.
func (c *writerCache) lockLikely(guess *cachedWriter, to msg.Addr) (*cachedWriter, error) {
	for w := guess; ; w = nil {
		if w == nil || w.to != to {
			if w = c.find(to); w == nil {
				return nil, errs.Closed
			}
			c.last.Store(w)
		}
		if w.Lock(); !w.pruned {
			return w, nil
		}
		w.Unlock()
	}
}

// send sends once to a queue, and returns it.
func (c *writerCache) send(to msg.Addr, h *outHeader, data []byte) (target, error) {
	w, err := c.lock(to)
	if err != nil {
		return target{}, err
	}
	err = w.send(h, data)
	w.markSendersBehind()
	t := w.target
	w.Unlock()
	return t, err
}

func (c *writerCache) find(to msg.Addr) *cachedWriter {
	c.mu.RLock()
	w := c.byAddr[to]
	c.mu.RUnlock()
	if w != nil {
		return w
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if w = c.byAddr[to]; w != nil || c.closed {
		return w
	}
	if len(c.byAddr) >= c.pruneAt {
		c.prune()
	}
	w = &cachedWriter{laneWriter: laneWriter{a: c.a, to: to, pacer: pacer{neverSleep: c.neverSleep}}}
	c.byAddr[to] = w
	return w
}

// prune forgets the writers that hold nothing, so that a server does not remember every
// client that it ever had.
func (c *writerCache) prune() {
	if c.byAddr == nil {
		c.byAddr = map[msg.Addr]*cachedWriter{}
	}
	maps.DeleteFunc(c.byAddr, func(_ msg.Addr, w *cachedWriter) bool {
		if !w.TryLock() {
			return false
		}
		defer w.Unlock()
		w.pruned = w.lane == nil && len(w.senders) == 0
		return w.pruned
	})
	c.pruneAt = 2*len(c.byAddr) + 64
}

// trim gives back the empty lanes to other nodes, but for those in use.
func (c *writerCache) trim() {
	for _, w := range c.all() {
		if c.a.Remote(w.to) {
			w.trim()
		}
	}
}

func (c *writerCache) close() {
	c.mu.Lock()
	writers := c.byAddr
	c.byAddr, c.closed = nil, true
	c.mu.Unlock()
	for _, w := range writers {
		w.Lock()
		w.closed = true
		w.release()
		w.Unlock()
	}
}

// addSender has s told of whatever the Program sends here from now on, and ends the run of what it has
// sent. broadcast is the lane by which s broadcasts here, or nil.
func (w *cachedWriter) addSender(s *Sender, broadcast *lane) {
	if w.senders == nil {
		w.senders = map[*Sender]*lane{}
	}
	w.senders[s] = broadcast
	w.endRun()
}

// markSendersBehind tells the Program's Senders to this address that the Program has sent
// something, which must come before whatever they send next.
func (w *cachedWriter) markSendersBehind() {
	if w.announcedRun != w.run {
		w.tellSenders()
	}
}

func (w *cachedWriter) tellSenders() {
	if w.announcedRun = w.run; w.run == 0 || len(w.senders) == 0 {
		return
	}
	for s := range w.senders {
		s.w.behind.Store(true)
	}
	w.a.raiseEpoch(w.queue)
}

// syncOrder starts a new run, so that this Sender's next message follows whatever its Program has sent.
func (w *laneWriter) syncOrder() {
	if !w.behind.Load() {
		return
	}
	w.endRun()
	parent := w.parent
	parent.Lock()
	defer parent.Unlock()
	w.behind.Store(false)
	parent.endRun()
}

func (c *writerCache) checkOpen() error {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.closed {
		return errs.Closed
	}
	return nil
}

// ReleaseLane gives up the Program's lane to an address to which it will not send again.
func (p *Program) ReleaseLane(to msg.Addr) {
	if w, closed := p.writers.lock(to); closed == nil {
		w.release()
		w.Unlock()
	}
}

// endRuns puts all that has been sent ahead of every run that starts later.
func (c *writerCache) endRuns() {
	for _, w := range c.all() {
		w.Lock()
		w.endRun()
		w.Unlock()
	}
}

// all lists the writers, so that each can be locked without c.mu.
func (c *writerCache) all() []*cachedWriter {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return slices.Collect(maps.Values(c.byAddr))
}
