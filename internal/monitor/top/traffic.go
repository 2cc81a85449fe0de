package top

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// A scene is what sheets are made from.
type scene struct {
	*diagnose.Survey
	*theme
	history history
	core    *ldm.Attachment
}

func (s *scene) flowColumns(of func(int) *flow) []column {
	return []column{
		figureColumn("IN/S", 6, compact, func(i int) float64 { return of(i).in }),
		figureColumn("OUT/S", 6, compact, func(i int) float64 { return of(i).out }),
		s.trendColumn(8, func(i int) *trend { return of(i).trend }),
	}
}

func (s *scene) programSheet() sheet {
	q := s.Queues
	return sheet{
		rows: len(q), empty: "No program has a queue.",
		columns: slices.Concat([]column{
			keyColumn("ZLU", 5, func(i int) int { return q[i].ZLU }),
			wordColumn("NAME", 12, 1, func(i int) string { return cmp.Or(q[i].Name, "(anonymous)") }),
		}, s.flowColumns(func(i int) *flow { return s.history.zlu(q[i].ZLU) }), []column{
			countColumn("QUEUED", func(i int) int { return q[i].Queued }),
			figureColumn("LIMIT", 6, limit, func(i int) float64 { return float64(q[i].Limit) }),
			s.barColumn("FILL", 6, func(i int) float64 { return s.fill(&q[i]) }),
			wordColumn("STATE", 15, 1, func(i int) string { state, _ := s.queueState(&q[i]); return state }),
		}),
		id:     func(i int) uint64 { return uint64(q[i].ZLU) },
		tone:   func(i int) tone { _, how := s.queueState(&q[i]); return how },
		detail: func(i int) []entry { return s.queueDetail(&q[i]) },
	}
}

// fill says how near a queue is to its limit or its Pool-Share, whichever is nearer.
func (s *scene) fill(q *diagnose.Queue) float64 {
	return max(float64(q.Queued)/float64(max(q.Limit, 1)), float64(q.Bytes)/float64(max(s.Pool.Share, 1)))
}

func (s *scene) queueState(q *diagnose.Queue) (string, tone) {
	running := slices.ContainsFunc(q.ReadBy, func(p *diagnose.Process) bool { return p.Alive && !p.Stopped })
	switch {
	case q.Topic:
		return "topic", plain
	case q.MappedTo != "":
		return "mapped to " + q.MappedTo, plain
	case len(q.ReadBy) == 0 && q.Full:
		return "full, no reader", bad
	case len(q.ReadBy) == 0:
		return "no reader", plain
	case !running:
		return "reader " + processState(q.ReadBy[0]), bad
	case q.Stuck:
		return "full, stuck", bad
	case q.Full:
		return "full, moving", notable
	case len(q.ReadBy) > 1:
		return monitor.Count(len(q.ReadBy), "reader"), plain
	case s.history.zlu(q.ZLU).out > 0:
		return "reading", plain
	case q.Queued > 0:
		return "not reading", plain
	}
	return "idle", plain
}

func (s *scene) terminalSheet() sheet {
	// An access point keeps a terminal for each association to come, and those are left out.
	t, spare := s.Gauges, func(t terminal.TerminalGauge) bool {
		return t.Association && !t.Up && t.Enabled && t.Activated && t.Queued+t.Held == 0
	}
	if s.Associations > 0 {
		t = slices.DeleteFunc(slices.Clone(t), spare)
	}
	return sheet{
		rows: len(t), empty: "The system has no terminals.",
		columns: slices.Concat([]column{
			keyColumn("ZLU", 5, func(i int) int { return int(t[i].Addr.ZLU()) }),
			wordColumn("NAME", 10, 2, func(i int) string { return tables.Text(t[i].Name[:]) }),
			{
				title: "PORT", width: 5, text: func(i int) string { return whole(int(t[i].Interface)) + ":" + whole(int(t[i].Port)) },
				value: func(i int) float64 { return float64(t[i].Interface)*256 + float64(t[i].Port) },
			},
		}, s.flowColumns(func(i int) *flow { return s.history.zlu(int(t[i].Addr.ZLU())) }), []column{
			countColumn("QUEUED", func(i int) int { return int(t[i].Queued) }),
			countColumn("ERR", func(i int) int { return int(t[i].Errors) }),
			wordColumn("RECEIVER", 9, 1, func(i int) string { return s.receiverName(&t[i]) }),
			wordColumn("STATE", 8, 1, func(i int) string { state, _ := s.terminalState(&t[i]); return state }),
		}),
		id:     func(i int) uint64 { return uint64(t[i].Addr) },
		tone:   func(i int) tone { _, how := s.terminalState(&t[i]); return how },
		detail: func(i int) []entry { return s.terminalDetail(&t[i]) },
	}
}

func (s *scene) receiverName(t *terminal.TerminalGauge) string {
	if t.Receiver == 0 {
		return ""
	} else if q := s.Queue(int(t.Receiver)); q != nil && q.Name != "" {
		return q.Name
	}
	return whole(int(t.Receiver))
}

func (s *scene) terminalState(t *terminal.TerminalGauge) (string, tone) {
	switch {
	case !t.Enabled:
		return "disabled", quiet
	case t.Full && !t.Up:
		return "dn, full", bad
	case t.Full:
		return "full", notable
	case !t.Up:
		return "down", quiet
	case !t.Activated:
		return "inactive", quiet
	}
	if q := s.Queue(int(t.Receiver)); q != nil && q.Stuck {
		return "held up", bad
	}
	return "up", plain
}

func (s *scene) nodeSheet() sheet {
	n := slices.DeleteFunc(slices.Clone(s.NodeRows), func(n show.Node) bool { return n.Local })
	return sheet{
		rows: len(n), empty: "The system has no remote nodes.",
		columns: slices.Concat([]column{
			keyColumn("NODE", 5, func(i int) int { return int(n[i].Number) }),
			wordColumn("STATE", 7, 0, func(i int) string { return n[i].State }),
		}, s.flowColumns(func(i int) *flow { return s.history.nodes[n[i].Number] }), []column{
			countColumn("QUEUED", func(i int) int { return n[i].Queued }),
			countColumn("STALLED", func(i int) int { return n[i].Stalled }),
			wordColumn("LINKS", 20, 1, func(i int) string {
				return list(len(n[i].Links), func(k int) string {
					return cmp.Or(n[i].Links[k].Address, "cluster") + when(!n[i].Links[k].Up, " (down)")
				})
			}),
		}),
		id: func(i int) uint64 { return uint64(n[i].Number) },
		tone: func(i int) tone {
			if n[i].State == "down" || n[i].Stalled > 0 {
				return bad
			}
			return plain
		},
		detail: func(i int) []entry {
			name := fmt.Sprint("node ", n[i].Number)
			return slices.Concat(s.problemsOf(name), s.waitersFor(name), fields("Node", n[i]))
		},
	}
}
