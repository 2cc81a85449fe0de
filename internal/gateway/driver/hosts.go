package driver

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/util/connect"
)

// A lookup takes as long as the resolver needs. Callers wait only for its first seconds.
const (
	// firstWait is how long a name's first lookup holds up all callers, since any may be that host.
	firstWait = 2 * time.Second
	// strangerWait is how long a lookup holds up callers that match no known address. It outlasts
	// the 5 s for which a resolver waits on a dead nameserver, and is within handshakeTime.
	strangerWait = 7 * time.Second
	freshTime    = 10 * time.Second // How long a result is used before the name is looked up again.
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
	known   <-chan struct{} // Closed when the first lookup has ended, or has run for firstWait.
	addrs   []netip.Addr
	asked   time.Time
	pending <-chan struct{} // Closed when the lookup under way ends, or has run for strangerWait; nil if there is none.
}

func (hs *hosts) add(name string) *host {
	if i := slices.IndexFunc(hs.all, func(h *host) bool { return h.name == name }); i >= 0 {
		return hs.all[i]
	}
	h := &host{name: name}
	hs.all = append(hs.all, h)
	return h
}

// refresh looks up those of some that are due, and returns what to wait on for their lookups under way.
func (hs *hosts) refresh(ctx context.Context, some []*host) (pending []<-chan struct{}) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	for _, h := range some {
		if h.pending == nil && (h.asked.IsZero() || time.Since(h.asked) > freshTime) {
			hs.start(ctx, h)
		}
		if h.pending != nil {
			pending = append(pending, h.pending)
		}
	}
	return pending
}

// start begins a lookup. The caller holds mu.
func (hs *hosts) start(ctx context.Context, h *host) {
	pending, releaseStrangers := context.WithTimeout(ctx, strangerWait)
	known, releaseAll := context.WithTimeout(ctx, firstWait)
	if h.pending = pending.Done(); h.known == nil {
		h.known = known.Done()
	}
	hs.lookups.Go(func() {
		defer releaseStrangers()
		defer releaseAll()
		hs.lookUp(ctx, h)
	})
}

// lookUp keeps the old addresses if the name service does not answer.
func (hs *hosts) lookUp(ctx context.Context, h *host) {
	addrs, err := connect.Lookup(ctx, h.name)
	hs.mu.Lock()
	defer hs.mu.Unlock()
	if failure, _ := errors.AsType[*net.DNSError](err); err == nil || failure != nil && failure.IsNotFound {
		h.addrs = addrs
	}
	h.asked, h.pending = time.Now(), nil
}

// has reports whether addr is one of h's. It waits briefly for h's first lookup, which refresh must have begun.
func (hs *hosts) has(h *host, addr netip.Addr) bool {
	<-h.known
	hs.mu.Lock()
	defer hs.mu.Unlock()
	return slices.ContainsFunc(h.addrs, func(a netip.Addr) bool { return a.WithZone("") == addr })
}
