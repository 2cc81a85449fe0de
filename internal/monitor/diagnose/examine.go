package diagnose

import (
	"cmp"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/tables"
)

// This file looks for the problems that can be read from a single table. Problems that involve waits are in
// blockage.go.

func (s *Survey) command(args string) string { return monitor.Command(s.view.Core.Location, args) }

func (s *Survey) examineProcesses() {
	reads := map[*Process][]*Queue{}
	for i := range s.Queues {
		for _, p := range s.Queues[i].ReadBy {
			reads[p] = append(reads[p], &s.Queues[i])
		}
	}
	for i := range s.Processes {
		p := &s.Processes[i]
		add := func(kind string, fault bool, text, remedy string) {
			s.add(Problem{Kind: kind, Fault: fault, Culprit: p.String(), Text: p.String() + " " + text, Remedy: remedy})
		}
		if !p.Alive { // A fault only without a monitor, which would recover the process within moments.
			add(kindDead, !s.view.MonitorRunning, "is dead and not yet recovered", s.command("check")+" recovers it, as does the next process to attach")
		}
		if p.Stopped { // The /proc directory is named for the PID in our namespace, which kill needs.
			add(kindStopped, true, "is stopped"+describeRoles(p, reads[p]), fmt.Sprintf(`continue it with "kill -CONT %s", or end it`, filepath.Base(s.local[p.Slot].Dir)))
		}
		if p.Updating {
			add(kindLock, s.lockStuck, "holds the table lock, so opening, deleting, mapping and reconfiguring wait", "if that lasts, continue it or end it")
		}
		if p.Recovering {
			add(kindRecovering, p.Stopped, "is recovering a dead process", "if that lasts, continue it or end it")
		}
		if p.Hoarding {
			add(kindHoarder, true, fmt.Sprintf("is hoarding loans: it has %s of the %s that one process may borrow", monitor.Size(p.Loaned), monitor.Size(s.Pool.Share)),
				"have it commit or abort them, or end it")
		}
	}
}

// describeRoles returns a clause that says what work a stopped process leaves undone.
func describeRoles(p *Process, reads []*Queue) string {
	var roles []string
	if p.Monitor {
		roles = append(roles, "is the monitor")
	}
	if p.Daemon {
		roles = append(roles, "is the node daemon")
	}
	if len(reads) > 0 {
		roles = append(roles, "reads "+monitor.FirstFew(len(reads), func(i int) string { return reads[i].String() }))
	}
	if len(roles) == 0 {
		return ", and keeps all that it holds"
	}
	return ", and " + strings.Join(roles, " and ")
}

func (s *Survey) examinePorts() {
	for _, p := range s.ports {
		if p.State != tables.PortDown.String() {
			continue
		}
		name, remedy := cmp.Or(p.Listener, "port "+p.Name()), "free its address, or mend its settings"
		if p.Kind == tables.PortConnect.String() {
			remedy = "see to the host at " + p.Address
		}
		s.add(Problem{Kind: kindPort, Fault: true, Culprit: name, Text: name + " is down: " + p.Problem, Remedy: remedy + "; the monitor keeps trying"})
	}
}

func (s *Survey) examineNodes() {
	for _, n := range s.NodeRows {
		switch name := fmt.Sprint("node ", n.Number); {
		case n.Local:
		case n.State == "up" && n.Stalled > 0:
			s.add(Problem{
				Kind: kindSlowNode, Fault: true, Culprit: name, Remedy: `run "zmon status" there`,
				Text: fmt.Sprintf("%s is holding up %s: a queue there is full, or it is slow to answer", name, monitor.Count(n.Stalled, "message")),
			})
		case n.State == "down" && s.view.MonitorRunning:
			s.add(Problem{
				Kind: kindNode, Fault: true, Culprit: name, Remedy: "start zmon there, or check the links in " + s.command("show nodes"),
				Text: fmt.Sprintf("%s is down, with %s waiting for it", name, monitor.Count(n.Queued, "message")),
			})
		}
	}
}

func (s *Survey) examineApplications() {
	for _, a := range s.applications {
		if a.Active && a.ProgramZLU == 0 {
			s.add(Problem{
				Kind: kindApplication, Fault: true, Culprit: "application " + a.Name, Remedy: "start its program, or make the queue with zmon open",
				Text: fmt.Sprintf("application %s is not available, since its queue %q has been deleted", a.Name, a.Program),
			})
		}
	}
}

func (s *Survey) examineDeadLetters() {
	named := map[string]bool{}
	for _, p := range s.Programs {
		named[p.DeadLetter] = true
	}
	for i := range s.Queues {
		if q := &s.Queues[i]; q.Queued > 0 && q.Name != "" && named[q.Name] {
			s.add(Problem{
				Kind: kindDeadLetters, Culprit: q.String(), Text: fmt.Sprintf("%s takes dead letters, and holds %s", q, monitor.Count(q.Queued, "message")),
				Remedy: s.command("peek "+strconv.Itoa(q.ZLU)) + " says why, and " + s.command("requeue "+strconv.Itoa(q.ZLU)) + " puts them back",
			})
		}
	}
}

func (s *Survey) examineArchives() {
	for _, a := range s.Archives {
		name := fmt.Sprintf("archive %q", a.Name)
		if a.Trouble != "" && s.view.MonitorRunning {
			s.add(Problem{
				Kind: kindArchive, Fault: true, Culprit: name, Remedy: "the monitor keeps trying",
				Text: fmt.Sprintf("%s cannot be written, with %s waiting: %s", name, monitor.Count(a.Queued, "message"), a.Trouble),
			})
		}
		if a.Missed > 0 {
			s.add(Problem{
				Kind: kindArchive, Culprit: name, Remedy: "its readers are told where; to miss none, add it again without --lossy",
				Text: fmt.Sprintf("%s has missed %s", name, monitor.Count(int(a.Missed), "message")),
			})
		}
	}
}

func (s *Survey) examineDSC() {
	if h := &s.view.Tables.Header; h.HCSTATE < 0 {
		s.add(Problem{
			Kind: kindDSC, Fault: h.HCSWAIT > 0, Culprit: theDSC, Remedy: s.command("dsc on") + " allows it",
			Text: fmt.Sprintf("reconfiguration is forbidden, with %s waiting", monitor.Count(int(h.HCSWAIT), "request")),
		})
	}
}
