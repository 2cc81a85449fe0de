package top

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// list joins n items.
func list(n int, item func(int) string) string {
	items := make([]string, n)
	for i := range items {
		items[i] = item(i)
	}
	return strings.Join(items, ", ")
}

// section puts a heading over entries, if there are any.
func section(title string, entries []entry) []entry {
	if len(entries) == 0 {
		return nil
	}
	return slices.Concat([]entry{{"", title}}, entries)
}

// fields spells a record as "zmon show" does.
func fields[Record any](title string, record Record) []entry {
	var entries []entry
	for _, f := range show.EntryOf(record).Flat() {
		entries = append(entries, entry{f.Name, f.Text()})
	}
	return section(title, entries)
}

func problemDetail(p diagnose.Problem) []entry {
	return []entry{{"", "Problem"}, {level(p), p.Text}, {"culprit", p.Culprit}, {"remedy", p.Remedy}}
}

// problemsOf gives the first problem that is about something or, if none is, that it is to blame for.
func (s *scene) problemsOf(name string) []entry {
	i := slices.IndexFunc(s.Problems, func(p diagnose.Problem) bool { return strings.HasPrefix(p.Text, name+" ") })
	if i < 0 {
		i = slices.IndexFunc(s.Problems, func(p diagnose.Problem) bool { return p.Culprit == name })
	}
	if i < 0 {
		return nil
	}
	return problemDetail(s.Problems[i])
}

// chain shows a wait from the waiter to the culprit.
func (s *scene) chain(w *diagnose.Wait) entry {
	links := slices.Concat([]string{s.Process(w.Slot).String()}, w.Chain)
	if !slices.Contains(w.Chain, w.Culprit) {
		links = append(links, w.Culprit)
	}
	return entry{age(float64(w.Age)) + ", " + w.Reason, strings.Join(links, s.arrow)}
}

func (s *scene) waits(title string, wanted func(*diagnose.Wait) bool) []entry {
	var entries []entry
	for i := range s.Waits {
		if wanted(&s.Waits[i]) {
			entries = append(entries, s.chain(&s.Waits[i]))
		}
	}
	return section(title, entries)
}

func (s *scene) waitersFor(name string) []entry {
	return s.waits("Waiting for it", func(w *diagnose.Wait) bool { return w.For == name })
}

func (s *scene) heldUpBy(culprit string) []entry {
	return s.waits("Held up", func(w *diagnose.Wait) bool { return w.Culprit == culprit })
}

func (s *scene) rates(f *flow) entry {
	return entry{"traffic", fmt.Sprintf("%s/s in, %s/s out %s", compact(f.in), compact(f.out), s.spark(f.trend, len(trend{})))}
}

func (s *scene) queueDetail(q *diagnose.Queue) []entry {
	state, _ := s.queueState(q)
	about := []entry{{"state", state}, s.rates(s.history.zlu(q.ZLU))}
	for _, p := range q.ReadBy {
		about = append(about, entry{"read by", p.String() + ", " + processState(p)})
	}
	for _, feed := range slices.SortedStableFunc(slices.Values(q.Feeds), func(a, b queue.Feed) int { return b.Queued - a.Queued }) {
		sender := "a sender that has gone"
		if p := s.Process(feed.Slot); p != nil {
			sender = p.String()
		}
		about = append(about, entry{"fed by", fmt.Sprintf("%s, with %s queued", sender, monitor.Count(feed.Queued, "message"))})
	}
	return slices.Concat(s.problemsOf(q.String()), s.waitersFor(q.String()), section(q.String(), about), fields("Program", q.ProgramStatus))
}

func (s *scene) processDetail(p *diagnose.Process, reads []*diagnose.Queue) []entry {
	about := []entry{{"state", processState(p)}}
	for _, q := range reads {
		about = append(about, entry{"reads", fmt.Sprintf("%v, with %s queued", q, monitor.Count(q.Queued, "message"))})
	}
	for i := range s.Queues {
		for _, feed := range s.Queues[i].Feeds {
			if feed.Slot == p.Slot {
				about = append(about, entry{"feeds", fmt.Sprintf("%v, with %d of its own queued", &s.Queues[i], feed.Queued)})
			}
		}
	}
	return slices.Concat(s.problemsOf(p.String()), s.waits("It waits", func(w *diagnose.Wait) bool { return w.Slot == p.Slot }),
		s.heldUpBy(p.String()), section(p.String(), about), fields("Process", *p))
}

func (s *scene) terminalDetail(g *terminal.TerminalGauge) []entry {
	name := diagnose.DescribeTerminal(g)
	t, err := s.core.Terminal(g.Addr)
	if err != nil {
		return []entry{{"", name}, {"error", err.Error()}}
	}
	state, _ := s.terminalState(g)
	about := []entry{
		{"state", state + when(g.Up && t.Peer.IsValid(), ", with "+t.Peer.String())}, s.rates(s.history.zlu(int(g.Addr.ZLU()))),
		{"receiver", cmp.Or(s.receiverName(g), "none here")},
		{"output", monitor.Count(int(g.Queued), "message") + " queued" + when(g.Queued > 0 && g.Limit != tables.NoLimit, ", of at most "+whole(int(g.Limit)))},
	}
	return slices.Concat(s.problemsOf(name), s.waitersFor(name), section(name, about), fields("LTT", t.LTT), fields("PTT", t.PTT))
}
