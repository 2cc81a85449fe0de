package diagnose

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/zcomrt/zcom/internal/archive"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/terminal"
)

// This file looks for whatever blocks senders. Waiting is how a fast sender keeps to its reader's pace, so a
// wait is a fault only if nothing moves.

// longWait is how long a wait must last to be a fault, when the progress of what it waits for cannot be
// watched.
const longWait = 2 * time.Second

// waitsBy groups the waits by key, with the longest first in each group. It leaves out waits whose key is the
// zero value.
func waitsBy[K comparable](s *Survey, key func(*Wait) K) map[K][]*Wait {
	groups := map[K][]*Wait{}
	for i := range s.Waits {
		if k := key(&s.Waits[i]); k != *new(K) {
			groups[k] = append(groups[k], &s.Waits[i])
		}
	}
	return groups
}

// holdingUp returns a clause that names the waiting processes, or "" if there are none.
func (s *Survey) holdingUp(waits []*Wait) string {
	if len(waits) == 0 {
		return ""
	}
	text := ", holding up " + monitor.FirstFew(len(waits), func(i int) string {
		if p := s.bySlot[waits[i].Slot]; !p.Monitor {
			return p.String()
		}
		if s.Terminals == 0 { // Those are all else that the monitor sends.
			return "messages for later"
		}
		return "terminals' input"
	})
	if age := waits[0].Age.Truncate(time.Second); age > 0 {
		text += " for " + age.String()
	}
	return text
}

func (s *Survey) examineQueues() {
	waits := waitsBy(s, func(w *Wait) int { return w.raw.Queue })
	for i := range s.Queues {
		q := &s.Queues[i]
		if !q.Full {
			continue
		}
		var t waitChain
		s.followQueue(&t, q)
		p := Problem{Kind: kindQueue, Fault: q.Stuck, Culprit: t.culprit, Text: s.describeFull(q, waits[q.ZLU]) + s.holdingUp(waits[q.ZLU])}
		switch reader := s.readerOf(q); {
		case strings.HasPrefix(q.Name, archive.QueuePrefix):
			p.Remedy, p.distance = "it waits for the monitor and the disk; see to those, or add the archive again with --lossy or a narrower pattern", 1
		case reader == nil:
			p.Text += ", and has no reader"
			p.Remedy = "start its program, or drop the backlog with " + s.command("delete "+monitor.ShellWord(q.Name))
		case reader.halted():
			p.Remedy, p.distance = fmt.Sprintf("see to its reader, %v, which is not running", reader), 1
		case !q.Stuck:
			p.Remedy = fmt.Sprintf("its reader, %v, is at work; speed that up, or add shared readers", reader)
		case t.cycle == q:
			p.Kind, p.Culprit = kindDeadlock, reader.String()
			p.Text += fmt.Sprintf(", and its reader, %v, waits in a circle that leads back to it", reader)
			p.Remedy = "raise a limit, or restart that reader"
		case s.waitOf[reader.Slot] != nil:
			p.Text += fmt.Sprintf(", and its reader, %v, itself waits for %s", reader, s.waitOf[reader.Slot].For)
			p.Remedy, p.distance = "see to "+t.culprit, len(t.links)
		default:
			p.Text += fmt.Sprintf(", and its reader, %v, is slow or stuck", reader)
			p.Remedy = "see what that is doing, or restart it"
		}
		s.add(p)
	}
}

func (s *Survey) describeFull(q *Queue, waits []*Wait) string {
	name := q.String()
	if q.Name != "" {
		name += fmt.Sprintf(" (ZLU %d)", q.ZLU)
	}
	allWant := func(want errs.Want) bool {
		return len(waits) > 0 && !slices.ContainsFunc(waits, func(w *Wait) bool { return w.raw.Want != want })
	}
	switch {
	case q.Queued >= q.Limit, allWant(errs.WantLimit):
		return fmt.Sprintf("%s is at its limit of %s", name, monitor.Count(q.Limit, "message"))
	case allWant(errs.WantReading):
		return fmt.Sprintf("%s is %s behind", name, monitor.Count(q.Queued, "message"))
	}
	return fmt.Sprintf("%s has its Pool-Share, with %s in %s", name, monitor.Count(q.Queued, "message"), monitor.Size(q.Bytes))
}

// examineTerminals reports one problem for each terminal that blocks a sender, and a single one for all other
// full terminals.
func (s *Survey) examineTerminals() {
	waits := waitsBy(s, func(w *Wait) int { return w.raw.Device })
	for _, zlu := range slices.Sorted(maps.Keys(waits)) {
		t, w := s.gauge(zlu), waits[zlu][0]
		if t == nil {
			continue
		}
		state, remedy := "is not taking its output", "see to its far end, or raise Transmit-Limit"
		if !t.Up {
			state, remedy = "is down", "connect it, or disable it so that sends fail"
		}
		distance := 0
		if w.Culprit != w.For {
			remedy, distance = "see to "+w.Culprit, 1
		}
		s.add(Problem{
			Kind: kindTerminal, Fault: !t.Up || w.Age >= longWait, Culprit: w.Culprit, Remedy: remedy, distance: distance,
			Text: fmt.Sprintf("%s %s, with %s queued%s", w.For, state, monitor.Count(int(t.Queued), "message"), s.holdingUp(waits[zlu])),
		})
	}
	var full []*terminal.TerminalGauge
	for i := range s.Gauges {
		if t := &s.Gauges[i]; t.Full && t.Leader && waits[int(t.Addr.ZLU())] == nil {
			full = append(full, t)
		}
	}
	if len(full) > 0 {
		s.add(Problem{
			Kind: kindTerminal, Culprit: DescribeTerminal(full[0]), Remedy: "the next send there waits; see to the far end, or raise Transmit-Limit",
			Text: "output is at its limit for " + monitor.FirstFew(len(full), func(i int) string { return DescribeTerminal(full[i]) }),
		})
	}
}

// examineShortages reports the waits that are not for a queue or a terminal of this node.
func (s *Survey) examineShortages() {
	waits := waitsBy(s, func(w *Wait) string {
		if w.ZLU != 0 || w.raw.Want == errs.WantDSC || w.raw.Want == errs.WantLoans || w.raw.Want == errs.WantDisk { // Other checks report these.
			return ""
		}
		return w.For
	})
	for _, what := range slices.Sorted(maps.Keys(waits)) {
		w := waits[what][0]
		p := Problem{
			Kind: kindShortage, Fault: w.Age >= longWait, Culprit: w.Culprit, distance: len(w.Chain),
			Text: "there is no room to send to " + what, Remedy: "see to " + w.Culprit,
		}
		switch w.raw.Want {
		case errs.WantPool:
			p.Text, p.Remedy = s.poolText("has no room"), p.Remedy+", or raise Buffer-Pool"
		case errs.WantPieces:
			p.Text = s.poolText(fmt.Sprintf("has %s free, but in pieces of at most %s", monitor.Size(int64(s.Pool.Free)), monitor.Size(int64(s.Pool.LargestFree))))
			p.Remedy += ", send smaller messages, or raise Buffer-Pool"
		case errs.WantLanes:
			p.Text, p.distance = fmt.Sprintf("all %d lanes are in use", s.Pool.Lanes), 0
			p.Remedy = "read what is queued, or raise Program-ZLU (MaxQueues, --queues), which sets their number"
		case errs.WantDelay:
			p.Text, p.Remedy = "messages for later have three quarters of the pool, or all that is left for them", "wait until some are due, or raise Buffer-Pool"
		}
		p.Text += s.holdingUp(waits[what])
		s.add(p)
	}
	if waits[thePool] == nil && s.Pool.Free < s.Pool.Size/10 && len(s.Holders) > 0 {
		s.add(Problem{
			Kind: kindShortage, Culprit: s.Holders[0].Name, Text: s.poolText("is nearly full"),
			Remedy: "read what is queued, or raise Buffer-Pool",
		})
	}
}

func (s *Survey) poolText(state string) string {
	if len(s.Holders) == 0 {
		return thePool + " " + state
	}
	return fmt.Sprintf("%s %s, with %s of its %s in %s", thePool, state, monitor.Size(s.Holders[0].Bytes), monitor.Size(int64(s.Pool.Size)), s.Holders[0].Name)
}
