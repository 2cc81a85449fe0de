package top

import (
	"cmp"
	"slices"
	"strings"

	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/queue"
)

func processState(p *diagnose.Process) string {
	return cmp.Or(when(!p.Alive, "dead"), when(p.Stopped, "stopped"), when(p.Updating, "has lock"),
		when(p.Recovering, "recovers"), when(p.Hoarding, "hoards"), "running")
}

func (s *scene) processSheet() sheet {
	p, reads, unread := s.Processes, map[int][]*diagnose.Queue{}, map[int]int{}
	for i := range s.Queues {
		for _, reader := range s.Queues[i].ReadBy {
			reads[reader.Slot], unread[reader.Slot] = append(reads[reader.Slot], &s.Queues[i]), unread[reader.Slot]+s.Queues[i].Queued
		}
	}
	awaited := func(i int) string {
		if w := s.WaitOf(p[i].Slot); w != nil {
			return w.For
		}
		return ""
	}
	return sheet{
		rows: len(p), empty: "No process is attached.",
		columns: []column{
			keyColumn("PID", 7, func(i int) int { return p[i].PID }),
			wordColumn("COMMAND", 11, 1, func(i int) string { return p[i].Command }),
			wordColumn("STATE", 8, 0, func(i int) string { return processState(&p[i]) }),
			wordColumn("READS", 14, 2, func(i int) string {
				queues := reads[p[i].Slot]
				return cmp.Or(list(len(queues), func(k int) string { return cmp.Or(queues[k].Name, whole(queues[k].ZLU)) }),
					when(p[i].Monitor, "(monitor)"), when(p[i].Daemon, "(node daemon)"))
			}),
			countColumn("UNREAD", func(i int) int { return unread[p[i].Slot] }),
			figureColumn("LOANS", 10, bytes, func(i int) float64 { return float64(p[i].Loaned) }),
			wordColumn("WAITS FOR", 16, 2, awaited),
		},
		id: func(i int) uint64 { return uint64(p[i].Slot)<<32 | uint64(uint32(p[i].PID)) },
		tone: func(i int) tone {
			if !p[i].Alive || p[i].Stopped || p[i].Hoarding {
				return bad
			} else if awaited(i) != "" {
				return notable
			}
			return plain
		},
		detail: func(i int) []entry { return s.processDetail(&p[i], reads[p[i].Slot]) },
	}
}

func (s *scene) waitSheet() sheet {
	w := s.Waits
	return sheet{
		rows: len(w), empty: "Nobody is waiting for room.",
		columns: []column{
			keyColumn("PID", 7, func(i int) int { return w[i].PID }),
			wordColumn("COMMAND", 9, 1, func(i int) string { return w[i].Command }),
			wordColumn("WAITS FOR", 17, 2, func(i int) string { return w[i].For }),
			wordColumn("REASON", 12, 0, func(i int) string { return w[i].Reason }),
			figureColumn("TIME", 6, age, func(i int) float64 { return float64(w[i].Age) }),
			wordColumn("CULPRIT", 23, 2, func(i int) string { return w[i].Culprit }),
		},
		id: func(i int) uint64 { return hash(whole(w[i].Slot) + w[i].For + w[i].Reason) },
		detail: func(i int) []entry {
			return slices.Concat([]entry{{"", "Wait"}, s.chain(&w[i])}, s.problemsOf(w[i].Culprit))
		},
	}
}

func (s *scene) poolSheet() sheet {
	h := s.Holders
	part := func(i int) float64 { return float64(h[i].Bytes) / float64(s.Pool.Size) }
	return sheet{
		rows: len(h), empty: "Nothing is in the pool.",
		columns: []column{
			wordColumn("HOLDER", 30, 1, func(i int) string { return h[i].Name }),
			figureColumn("BYTES", 10, bytes, func(i int) float64 { return float64(h[i].Bytes) }),
			figureColumn("PART", 5, percent, part),
			s.barColumn("OF THE POOL", 14, part),
			s.trendColumn(12, func(i int) *trend { return s.history.held[h[i].Name] }),
		},
		id: func(i int) uint64 { return hash(h[i].Name) },
		detail: func(i int) []entry {
			if h[i].Queue != nil {
				return s.queueDetail(h[i].Queue)
			}
			return fields("Pool", s.Pool)
		},
	}
}

// A counter is one of the system's counts of repairs and drops.
type counter struct {
	kind, name, meaning string
	of                  func(*queue.Counters) uint64
}

var counters = [...]counter{
	{"repair", "recoveries", "dead processes", func(c *queue.Counters) uint64 { return c.Recoveries }},
	{"repair", "reclaimed", "buffers that the dead left", func(c *queue.Counters) uint64 { return c.Reclaimed }},
	{"repair", "redelivered", "given to a second reader", func(c *queue.Counters) uint64 { return c.Redelivered }},
	{"drop", "discarded", "purged, or went with a queue", func(c *queue.Counters) uint64 { return c.Discarded }},
	{"drop", "late replies", "nobody was waiting", func(c *queue.Counters) uint64 { return c.LateReplies }},
	{"drop", "lost responses", "no room, even in the reserve", func(c *queue.Counters) uint64 { return c.LostResponses }},
	{"drop", "skipped ticks", "the timer's queue was behind", func(c *queue.Counters) uint64 { return c.SkippedTicks }},
	{"drop", "unheard input", "the terminal had no receiver", func(c *queue.Counters) uint64 { return c.Unheard }},
	{"drop", "missed", "a lossy subscriber was full", func(c *queue.Counters) uint64 { return c.Missed }},
	{"drop", "failed output", "the terminal did not take it", func(c *queue.Counters) uint64 { return c.FailedOutput }},
	{"drop", "undeliverable", "refused when due, or on arrival", func(c *queue.Counters) uint64 { return c.Undeliverable }},
	{"drop", "expired", "the time to live ran out", func(c *queue.Counters) uint64 { return c.Expired }},
	{"move", "dead letters", "set aside after failures", func(c *queue.Counters) uint64 { return c.DeadLetters }},
}

func (s *scene) counterSheet() sheet {
	flows := &s.history.counters
	return sheet{
		rows: len(counters),
		columns: []column{
			wordColumn("KIND", 6, 0, func(i int) string { return counters[i].kind }),
			wordColumn("COUNTER", 14, 0, func(i int) string { return counters[i].name }),
			countColumn("TOTAL", func(i int) int { return int(flows[i].counts[0]) }),
			figureColumn("RATE", 6, compact, func(i int) float64 { return flows[i].in }),
			s.trendColumn(8, func(i int) *trend { return flows[i].trend }),
			wordColumn("MEANING", 31, 1, func(i int) string { return counters[i].meaning }),
		},
		id: func(i int) uint64 { return uint64(i) },
		tone: func(i int) tone {
			if flows[i].trend.sum() > 0 {
				return notable
			}
			return plain
		},
		detail: func(int) []entry { return fields("Counters", s.Counters) },
	}
}

func (s *scene) problemSheet() sheet {
	p := s.Problems
	return sheet{
		rows: len(p), empty: "Nothing is wrong.",
		columns: []column{
			wordColumn("LEVEL", 6, 0, func(i int) string { return level(p[i]) }),
			wordColumn("PROBLEM", 60, 1, func(i int) string { return p[i].Text }),
			countColumn("HOLDS UP", func(i int) int { return p[i].HeldUp }),
		},
		id: func(i int) uint64 { // What follows the first comma changes as time passes.
			subject, _, _ := strings.Cut(p[i].Text, ",")
			return hash(subject)
		},
		tone: func(i int) tone {
			if p[i].Fault {
				return bad
			}
			return notable
		},
		detail: func(i int) []entry { return slices.Concat(problemDetail(p[i]), s.heldUpBy(p[i].Culprit)) },
	}
}

func level(p diagnose.Problem) string { return cmp.Or(when(p.Fault, "fault"), "note") }
