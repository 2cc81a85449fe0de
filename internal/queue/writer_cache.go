package queue

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// A writerCache keeps one outlet for each address, for use by any goroutine.
type writerCache struct {
	a       *Attachment
	last    atomic.Pointer[cachedWriter] // Most traffic goes where the last went.
	mu      sync.RWMutex
	byAddr  map[msg.Addr]*cachedWriter
	pruneAt int
	closed  bool

	multiLock  sync.Mutex // Held by whoever locks more than one box.
	neverSleep bool       // For its outlets.
}

// A cachedWriter is an outlet in a post. Its gate guards the rest.
type cachedWriter struct {
	laneWriter
	pruned       bool
	announcedRun uint32               // The run that every sibling knows of.
	senders      map[*Sender]struct{} // The Program's Senders to the same address.
}

// lock returns the box for to, locked.
func (p *writerCache) lock(to msg.Addr) (*cachedWriter, error) {
	for w := p.last.Load(); ; w = nil {
		if w == nil || w.to != to {
			if w = p.find(to); w == nil {
				return nil, errs.Closed
			}
			p.last.Store(w)
		}
		if w.lock(); !w.pruned {
			return w, nil
		}
		w.unlock()
	}
}

// send sends once to a queue, and returns it.
func (p *writerCache) send(to msg.Addr, h *outHeader, data []byte) (target, error) {
	w, err := p.lock(to)
	if err != nil {
		return target{}, err
	}
	err = w.send(h, data)
	w.markSendersBehind()
	t := w.target
	w.unlock()
	return t, err
}

func (p *writerCache) find(to msg.Addr) *cachedWriter {
	p.mu.RLock()
	w := p.byAddr[to]
	p.mu.RUnlock()
	if w != nil {
		return w
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if w = p.byAddr[to]; w != nil || p.closed {
		return w
	}
	if len(p.byAddr) >= p.pruneAt {
		p.prune()
	}
	w = &cachedWriter{laneWriter: laneWriter{a: p.a, to: to, pacer: pacer{neverSleep: p.neverSleep}}}
	p.byAddr[to] = w
	return w
}

// prune forgets the boxes that hold nothing, so that a server does not remember
// every client that it ever had.
func (p *writerCache) prune() {
	if p.byAddr == nil {
		p.byAddr = map[msg.Addr]*cachedWriter{}
	}
	maps.DeleteFunc(p.byAddr, func(_ msg.Addr, w *cachedWriter) bool {
		if !w.tryLock() {
			return false
		}
		defer w.unlock()
		w.pruned = w.lane == nil && len(w.senders) == 0
		return w.pruned
	})
	p.pruneAt = 2*len(p.byAddr) + 64
}

// trim gives back the empty lanes to other nodes, but for those in use.
func (p *writerCache) trim() {
	p.mu.RLock()
	boxes := slices.Collect(maps.Values(p.byAddr))
	p.mu.RUnlock()
	for _, w := range boxes {
		if p.a.Remote(w.to) {
			w.trim()
		}
	}
}

func (p *writerCache) close() {
	p.mu.Lock()
	boxes := p.byAddr
	p.byAddr, p.closed = nil, true
	p.mu.Unlock()
	for _, w := range boxes {
		w.lock()
		w.closed = true
		w.release()
		w.unlock()
	}
}

// markSendersBehind tells the siblings that b has sent something, which must come before
// whatever they send next.
func (w *cachedWriter) markSendersBehind() {
	if len(w.senders) == 0 || w.run == 0 || w.announcedRun == w.run {
		return
	}
	for s := range w.senders {
		s.w.behind.Store(true)
	}
	w.announcedRun = w.run
	w.queue.epoch.Add(1)
}

// syncOrder starts a new run after that of the elder box, if that has sent anything.
func (w *laneWriter) syncOrder() {
	if !w.behind.Load() {
		return
	}
	w.endRun()
	b := w.parent
	b.lock()
	defer b.unlock()
	w.behind.Store(false)
	b.endRun()
}

func (p *writerCache) checkOpen() error {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if p.closed {
		return errs.Closed
	}
	return nil
}

// ReleaseLane gives up the Program's lane to an address to which it will not send again.
func (p *Program) ReleaseLane(to msg.Addr) {
	if w, closed := p.writers.lock(to); closed == nil {
		w.release()
		w.unlock()
	}
}

// endRuns puts all that has been sent ahead of every run that starts later.
func (p *writerCache) endRuns() {
	p.mu.RLock()
	boxes := slices.Collect(maps.Values(p.byAddr))
	p.mu.RUnlock()
	for _, w := range boxes {
		w.lock()
		w.endRun()
		w.unlock()
	}
}
