package telemetry

import (
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/monitor/show"
)

// A sample is one look at the system. It does not change, and is a prometheus.Collector.
type sample struct {
	diagnose.Report
	ports   []show.Port
	nodes   []show.Node
	traffic traffic // Of all terminals.
}

// A sampler takes one sample at a time, however many callers ask.
type sampler struct {
	mu     sync.Mutex
	core   *ldm.Attachment
	latest *sample
	begun  time.Time // Of latest.
	tally  tally
}

// take returns a sample that was begun after the call. Those who wait together share one.
func (s *sampler) take() (*sample, error) {
	asked := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.begun.After(asked) {
		begun := time.Now()
		now, err := s.look()
		if err != nil {
			return nil, err
		}
		s.latest, s.begun = now, begun
	}
	return s.latest, nil
}

func (s *sampler) look() (*sample, error) {
	v, err := show.Look(s.core)
	if err != nil {
		return nil, err
	}
	now := &sample{ports: v.Ports()}
	if now.Report, err = diagnose.NewReport(v); err != nil {
		return nil, err
	}
	if now.nodes, err = v.Nodes(); err != nil {
		return nil, err
	}
	terminals, err := v.Terminals(true)
	if err != nil {
		return nil, err
	}
	now.traffic = s.tally.add(terminals)
	return now, nil
}

func (s *sampler) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.core.Close()
}

// traffic counts messages and faults.
type traffic struct{ sent, received, errors uint64 }

// A tally sums the terminals' counters. A plain sum would fall when one terminal is
// reset or deleted, and Prometheus would take all the rest for new traffic.
type tally struct {
	total traffic
	last  map[uint16]traffic // By ZLU.
}

func (t *tally) add(terminals []show.Terminal) traffic {
	seen := make(map[uint16]traffic, len(terminals))
	for i := range terminals {
		zlu, now := terminals[i].ZLU, ownTraffic(&terminals[i])
		last := t.last[zlu]
		t.total.sent += growth(last.sent, now.sent)
		t.total.received += growth(last.received, now.received)
		t.total.errors += growth(last.errors, now.errors)
		seen[zlu] = now
	}
	t.last = seen
	return t.total
}

// ownTraffic leaves out what a group's members all show of their one connection,
// except from the member that the group is named after.
func ownTraffic(t *show.Terminal) traffic {
	own := traffic{uint64(t.Sent), uint64(t.Received), uint64(t.Errors)}
	if m := t.Multiplexing; m != nil && m.Group != t.ZLU {
		if !m.Outbound {
			own.sent, own.errors = 0, 0
		}
		if !m.Inbound {
			own.received = 0
		}
	}
	return own
}

// growth takes a counter that has fallen to have started again from 0.
func growth(before, now uint64) uint64 {
	if now < before {
		return now
	}
	return now - before
}
