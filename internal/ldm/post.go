package ldm

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// A post keeps one outlet for each address, for use by any goroutine.
type post struct {
	a       *Attachment
	last    atomic.Pointer[box] // Most traffic goes where the last went.
	mu      sync.RWMutex
	boxes   map[Addr]*box
	pruneAt int
	closed  bool

	several   sync.Mutex // Held by whoever locks more than one box.
	sleepless bool       // For its outlets.
}

// A box is an outlet in a post. Its gate guards the rest.
type box struct {
	outlet
	pruned   bool
	nudged   uint32               // The run that every sibling knows of.
	siblings map[*Sender]struct{} // The Program's Senders to the same address.
}

// lock returns the box for to, locked.
func (p *post) lock(to Addr) (*box, error) {
	for b := p.last.Load(); ; b = nil {
		if b == nil || b.to != to {
			if b = p.find(to); b == nil {
				return nil, ErrClosed
			}
			p.last.Store(b)
		}
		if b.lock(); !b.pruned {
			return b, nil
		}
		b.unlock()
	}
}

// send sends once to a queue, and returns it.
func (p *post) send(to Addr, l *letter, data []byte) (target, error) {
	b, err := p.lock(to)
	if err != nil {
		return target{}, err
	}
	err = b.send(l, data)
	b.nudge()
	t := b.target
	b.unlock()
	return t, err
}

func (p *post) find(to Addr) *box {
	p.mu.RLock()
	b := p.boxes[to]
	p.mu.RUnlock()
	if b != nil {
		return b
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if b = p.boxes[to]; b != nil || p.closed {
		return b
	}
	if len(p.boxes) >= p.pruneAt {
		p.prune()
	}
	b = &box{outlet: outlet{a: p.a, to: to, pacer: pacer{sleepless: p.sleepless}}}
	p.boxes[to] = b
	return b
}

// prune forgets the boxes that hold nothing, so that a server does not remember
// every client that it ever had.
func (p *post) prune() {
	if p.boxes == nil {
		p.boxes = map[Addr]*box{}
	}
	maps.DeleteFunc(p.boxes, func(_ Addr, b *box) bool {
		if !b.tryLock() {
			return false
		}
		defer b.unlock()
		b.pruned = b.lane == nil && len(b.siblings) == 0
		return b.pruned
	})
	p.pruneAt = 2*len(p.boxes) + 64
}

// trim gives back the empty lanes to other nodes, but for those in use.
func (p *post) trim() {
	p.mu.RLock()
	boxes := slices.Collect(maps.Values(p.boxes))
	p.mu.RUnlock()
	for _, b := range boxes {
		if p.a.remote(b.to) {
			b.trim()
		}
	}
}

func (p *post) close() {
	p.mu.Lock()
	boxes := p.boxes
	p.boxes, p.closed = nil, true
	p.mu.Unlock()
	for _, b := range boxes {
		b.lock()
		b.closed = true
		b.release()
		b.unlock()
	}
}

// nudge tells the siblings that b has sent something, which must come before
// whatever they send next.
func (b *box) nudge() {
	if len(b.siblings) == 0 || b.run == 0 || b.nudged == b.run {
		return
	}
	for s := range b.siblings {
		s.out.behind.Store(true)
	}
	b.nudged = b.run
	b.queue.epoch.Add(1)
}

// fallIn starts a new run after that of the elder box, if that has sent anything.
func (o *outlet) fallIn() {
	if !o.behind.Load() {
		return
	}
	o.endRun()
	b := o.elder
	b.lock()
	defer b.unlock()
	o.behind.Store(false)
	b.endRun()
}
