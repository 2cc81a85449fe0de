package main

import (
	"fmt"
	"slices"
	"strings"

	"charm.land/lipgloss/v2"
	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/util/usertext"
)

// A screen is what status has to fit.
type screen struct {
	width, height int
	terminal      bool // If not, lines are left whole, for grep.
}

// stdoutScreen takes anything but a terminal, and a very small one, to be 80 by 24.
func stdoutScreen() screen {
	s := screen{80, 24, false}
	if size, err := unix.IoctlGetWinsize(unix.Stdout, unix.TIOCGWINSZ); err == nil {
		if s.terminal = true; size.Col >= 40 && size.Row >= 10 {
			s.width, s.height = int(size.Col), int(size.Row)
		}
	}
	return s
}

// A fact is a line of the summary.
type fact struct {
	label, text string
	spare       bool // It says little, and gives way to a problem.
}

const labelWidth = len("Applications  ")

// statusScreen shows as many problems as leave a line for the prompt, but at least one.
func statusScreen(r *diagnose.Report, s screen, all bool) string {
	whole := summary(r)
	brief := slices.DeleteFunc(slices.Clone(whole), func(f fact) bool { return f.spare })
	if all {
		return s.render(slices.Concat(diagnosis(r, len(r.Problems)), whole))
	}
	for n := min(len(r.Problems), s.height); ; n-- {
		head := diagnosis(r, n)
		if facts := slices.Concat(head, whole); s.fits(facts) {
			return s.render(facts)
		}
		if facts := slices.Concat(head, brief); s.fits(facts) || n <= 1 {
			return s.render(facts)
		}
	}
}

func (s screen) fits(facts []fact) bool {
	s.terminal = true
	return strings.Count(s.render(facts), "\n") < s.height
}

func (s screen) render(facts []fact) string {
	var out strings.Builder
	for _, f := range facts {
		text := usertext.Escape(f.text)
		if s.terminal {
			text = lipgloss.Wrap(text, s.width-labelWidth, "")
		}
		fmt.Fprintf(&out, "%-*s%s\n", labelWidth, f.label, strings.ReplaceAll(text, "\n", "\n"+strings.Repeat(" ", labelWidth)))
	}
	return out.String()
}

// diagnosis is the verdict and n of the problems.
func diagnosis(r *diagnose.Report, n int) []fact {
	facts := []fact{{label: "Health", text: r.Verdict()}}
	problems, rest := diagnose.MostImportant(r.Problems, n)
	for _, p := range problems {
		label := "Note"
		if p.Fault {
			label = "Warning"
		}
		facts = append(facts, fact{label: label, text: p.String()})
	}
	if rest != "" {
		facts = append(facts, fact{label: "More", text: rest + "; --all lists them"})
	}
	return facts
}

func summary(r *diagnose.Report) (facts []fact) {
	add := func(label string, spare bool, format string, args ...any) {
		facts = append(facts, fact{label, fmt.Sprintf(format, args...), spare})
	}
	name, served, alive := r.System, "none; programs work without one", 0
	if r.Title != "" {
		name += fmt.Sprintf(" (%q)", r.Title)
	}
	if r.Data != nil && r.Data.Queues+len(r.Archives) > 0 {
		served = "none; durable queues and archives need one"
	}
	for _, p := range r.Processes {
		if p.Alive {
			alive++
		}
		if p.Alive && p.Monitor {
			served = fmt.Sprintf("pid %d", p.PID)
		}
	}
	c, forPrograms := r.Counters, 0
	for _, p := range r.Programs {
		forPrograms += p.Queued
	}
	add("System", false, "%s", name)
	add("Segment", true, "%s, %s, revision %s", r.Path, size(r.Size), r.Revision)
	add("Monitor", false, "%s", served)
	if d := r.Data; d != nil {
		add("Data", false, "%s, %s, lag %v; %s, with %s", d.Folder, monitor.Size(d.Bytes), monitor.RoundLag(d.Lag),
			monitor.Count(d.Queues, "durable queue"), monitor.Count(d.Queued, "message"))
	}
	add("Processes", false, "%d attached", alive)
	add("Programs", false, "%d, with %s queued", len(r.Programs), monitor.Count(forPrograms, "message"))
	if r.Terminals+r.Ports > 0 {
		add("Terminals", false, "%d, with %d up and %s queued or held", r.Terminals, r.TerminalsUp, monitor.Count(r.TerminalsQueued, "message"))
		add("Ports", false, "%d, with %d up", r.Ports, r.PortsUp)
	}
	if r.Associations > 0 {
		add("Associations", r.AssociationsUp == 0, "%d up, of at most %d", r.AssociationsUp, r.Associations)
	}
	if r.Applications > 0 {
		add("Applications", false, "%d, with %d started and %s", r.Applications, r.ApplicationsActive, monitor.Count(r.Logins, "login"))
	}
	if r.Nodes > 0 {
		add("Nodes", false, "%d remote, with %d up and %s queued", r.Nodes, r.NodesUp, monitor.Count(r.NodesQueued, "message"))
	}
	add("Delayed", r.Delayed == 0, "%s put off until later", monitor.Count(r.Delayed, "message"))
	add("Pool", false, "%s free of %s; %s in use%s", size(r.Pool.Free), size(r.Pool.Size), monitor.Count(r.Pool.Buffers, "buffer"),
		when(r.Pool.Retained > 0, "; "+monitor.Size(r.Pool.Retained)+" retained"))
	add("Repairs", c.Recoveries+c.Redelivered == 0, "dead processes %d, reclaimed buffers %d, redelivered %d", c.Recoveries, c.Reclaimed, c.Redelivered)
	none := diagnose.Drops(c)+c.DeadLetters == 0
	add("Drops", none, "discarded %d, late replies %d, lost responses %d, skipped ticks %d", c.Discarded, c.LateReplies, c.LostResponses, c.SkippedTicks)
	add("", none, "unheard input %d, missed %d, failed output %d, undeliverable %d", c.Unheard, c.Missed, c.FailedOutput, c.Undeliverable)
	add("", c.Expired+c.DeadLetters == 0, "expired %d, dead letters %d", c.Expired, c.DeadLetters)
	return facts
}
