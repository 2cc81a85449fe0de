package gateway

import (
	"context"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	wall "github.com/zcomrt/zcom/internal/util/clock"
)

// Output is checked for expiry when it is dispatched, and again when it joins a batch. A batch is the driver's, which may
// have written part of it, so nothing in one expires. So that a terminal which is down or deaf does not keep
// expired output in the pool, one goroutine sweeps the spool. It sleeps while no spooled output has a TTL.

const (
	minSweepRest   = 20 * time.Millisecond // Between two sweeps,
	sweepRestRatio = 30                    // or so many times as long as the last took.
	maxSweepWait   = time.Second           // The wall clock may be set during a wait.
)

// expireBy has t's waiting output swept at a time on the wall clock, unless that is 0. g.mu must be held.
func (g *Gateway) expireBy(t *servedTerminal, at int64) {
	if at == 0 {
		return
	}
	if t.expires = msg.Sooner(t.expires, at); g.expires == 0 || at < g.expires {
		g.expires = at
		select {
		case g.sooner <- struct{}{}:
		default:
		}
	}
}

// expireOutput completes waiting output as it expires, until ctx ends or the system stops.
func (g *Gateway) expireOutput(ctx context.Context) {
	for g.x.AwaitThaw(ctx) == nil {
		next, took := g.sweep()
		select {
		case <-time.After(max(minSweepRest, sweepRestRatio*took)):
		case <-ctx.Done():
			return
		}
		var due <-chan time.Time
		if next != 0 {
			due = time.After(min(time.Duration(next-wall.WallNow()), maxSweepWait))
		}
		select {
		case <-due:
		case <-g.sooner:
		case <-ctx.Done():
			return
		}
	}
}

// sweep completes all waiting output that has expired. It returns when more may expire, or 0, and how long it held g.mu.
func (g *Gateway) sweep() (next int64, took time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !msg.HasCome(g.expires) {
		return g.expires, 0
	}
	start, now := clock(), wall.WallNow()
	for i := range g.terminals {
		t := &g.terminals[i]
		if t.expires != 0 && t.expires <= now {
			g.sweepTerminal(t, now)
		}
		next = msg.Sooner(next, t.expires)
	}
	g.expires = next
	return next, clock() - start
}

func (g *Gateway) sweepTerminal(t *servedTerminal, now int64) {
	t.expires = 0
	for _, priority := range byUrgency {
		t.waiting[priority] = slices.DeleteFunc(t.waiting[priority], func(p terminal.Spooled) bool {
			if at := p.Expires(); at == 0 || at > now {
				t.expires = msg.Sooner(t.expires, at)
				return false
			}
			g.x.Settle(p, msg.StatusExpired)
			return true
		})
	}
	if s := t.live(); s != nil {
		s.startWriter() // The port's limit may admit what is first now.
	}
}
