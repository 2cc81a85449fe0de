package driver

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	lookupTime = 2 * time.Second  // For one name.
	freshTime  = 10 * time.Second // How long its result is used before it is looked up again.
)

// hosts knows the addresses of one listener's partners. However many call, a name
// has one lookup at a time, and all names are looked up at once.
type hosts struct {
	all     []*host // Fixed before the first refresh.
	lookups sync.WaitGroup
	mu      sync.Mutex // Guards each host's addrs, asked and pending.
}

type host struct {
	name    string
	known   chan struct{} // Closed when the first lookup has ended.
	addrs   []netip.Addr
	asked   time.Time
	pending chan struct{} // Closed when the lookup under way ends; nil if there is none.
}

func (hs *hosts) add(name string) *host {
	if i := slices.IndexFunc(hs.all, func(h *host) bool { return h.name == name }); i >= 0 {
		return hs.all[i]
	}
	h := &host{name: name, known: make(chan struct{})}
	hs.all = append(hs.all, h)
	return h
}

// refresh looks up those of some that are due, and returns their lookups under way.
func (hs *hosts) refresh(ctx context.Context, some []*host) (pending []chan struct{}) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	for _, h := range some {
		if h.pending == nil && (h.asked.IsZero() || time.Since(h.asked) > freshTime) {
			h.pending = make(chan struct{})
			hs.lookups.Go(func() { hs.lookUp(ctx, h) })
		}
		if h.pending != nil {
			pending = append(pending, h.pending)
		}
	}
	return pending
}

// lookUp keeps the old addresses if the name service does not answer.
func (hs *hosts) lookUp(ctx context.Context, h *host) {
	ctx, cancel := context.WithTimeout(ctx, lookupTime)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", h.name)
	hs.mu.Lock()
	defer hs.mu.Unlock()
	if failure, _ := errors.AsType[*net.DNSError](err); err == nil || failure != nil && failure.IsNotFound {
		h.addrs = addrs
	}
	if h.asked.IsZero() {
		close(h.known)
	}
	close(h.pending)
	h.asked, h.pending = time.Now(), nil
}

// has reports whether addr is one of h's, once h has been looked up at all.
func (hs *hosts) has(h *host, addr netip.Addr) bool {
	<-h.known
	hs.mu.Lock()
	defer hs.mu.Unlock()
	return slices.ContainsFunc(h.addrs, func(a netip.Addr) bool { return a.Unmap().WithZone("") == addr })
}
