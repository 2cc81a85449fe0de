package top

import (
	"hash/maphash"
	"time"

	"github.com/zcomrt/zcom/internal/monitor/diagnose"
)

// A trend is the latest values of something, the newest last. A nil one is all zeros.
type trend [16]float32

// pushed returns t with one more value. What has always been 0 takes no memory.
func (t *trend) pushed(value float64) *trend {
	if t == nil && value == 0 {
		return nil
	} else if t == nil {
		t = new(trend)
	}
	copy(t[:], t[1:])
	t[len(t)-1] = float32(value)
	return t
}

func (t *trend) sum() (sum float64) {
	if t != nil {
		for _, value := range t {
			sum += float64(value)
		}
	}
	return sum
}

// A flow turns two counters into rates a second.
type flow struct {
	identity uint64 // Of what it measures, since a ZLU is used again.
	round    int    // When it was last brought up.
	counts   [2]uint64
	in, out  float64
	trend    *trend // Of the greater.
}

// A history is what the surveys so far have shown.
type history struct {
	round   int
	at      time.Time
	seconds float64 // Between the last two.

	zlus     []flow
	nodes    map[uint16]*flow
	counters [len(counters)]flow

	rate    float64 // Messages queued for programs, or written to terminals.
	traffic *trend
	held    map[string]*trend // Bytes of the pool, by holder.
}

var seed = maphash.MakeSeed()

func hash(text string) uint64 { return maphash.String(seed, text) }

// measure brings f up. A counter that has gone back was reset, or is an estimate, and counts as still.
func (h *history) measure(f *flow, identity, in, out uint64) {
	if f.identity != identity || f.round != h.round-1 || f.round == 0 {
		*f = flow{identity: identity, counts: [2]uint64{in, out}}
	}
	f.in, f.out = float64(in-min(in, f.counts[0]))/h.seconds, float64(out-min(out, f.counts[1]))/h.seconds
	f.round, f.counts, f.trend = h.round, [2]uint64{in, out}, f.trend.pushed(max(f.in, f.out))
}

func (h *history) zlu(n int) *flow {
	if n >= len(h.zlus) {
		h.zlus = append(h.zlus, make([]flow, n+1-len(h.zlus))...)
	}
	return &h.zlus[n]
}

func (h *history) add(s *diagnose.Survey) {
	h.round, h.at, h.seconds, h.rate = h.round+1, s.At, max(s.At.Sub(h.at), time.Microsecond).Seconds(), 0
	for i := range s.Queues {
		q := &s.Queues[i]
		f := h.zlu(q.ZLU)
		h.measure(f, hash(q.Name), q.Total, q.Total-min(q.Total, uint64(q.Queued)))
		h.rate += f.in
	}
	for i := range s.Gauges {
		t := &s.Gauges[i]
		f := h.zlu(int(t.Addr.ZLU()))
		h.measure(f, uint64(t.Addr), uint64(t.Received), uint64(t.Sent))
		h.rate += f.out
	}
	h.traffic = h.traffic.pushed(h.rate)

	if h.nodes == nil {
		h.nodes = map[uint16]*flow{}
	}
	for _, n := range s.NodeRows {
		if h.nodes[n.Number] == nil {
			h.nodes[n.Number] = new(flow)
		}
		h.measure(h.nodes[n.Number], 0, n.Received, n.Sent)
	}
	for i, c := range counters {
		h.measure(&h.counters[i], 0, c.of(&s.Counters), 0)
	}
	held := map[string]*trend{}
	for _, holder := range s.Holders {
		held[holder.Name] = h.held[holder.Name].pushed(float64(holder.Bytes))
	}
	h.held = held
}
