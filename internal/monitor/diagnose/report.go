package diagnose

import (
	"github.com/zcomrt/zcom/internal/archive"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/procfs"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// A Process is an attachment, with what can be learnt of it from outside.
type Process struct {
	queue.ProcessStatus
	Stopped  bool `json:"stopped"`  // By a signal or a debugger, as far as /proc shows.
	Hoarding bool `json:"hoarding"` // Its loans take at least half of what one process may borrow.
}

// A Report is a system's status, and what in it needs attention.
type Report struct {
	Healthy bool `json:"healthy"` // None of its problems is a fault.
	queue.Status
	Processes   []Process `json:"processes"`
	Terminals   int       `json:"terminals"`
	TerminalsUp int       `json:"terminals_up"`
	// Terminals of associations are counted here, and not in Terminals.
	Associations   int `json:"associations"`
	AssociationsUp int `json:"associations_up"`
	// TerminalsQueued counts the waiting output and holding-queue items of all terminals, those of
	// associations included.
	TerminalsQueued    int `json:"terminals_queued"`
	Ports              int `json:"ports"`
	PortsUp            int `json:"ports_up"`
	Applications       int `json:"applications"`
	ApplicationsActive int `json:"applications_active"`
	Logins             int `json:"logins"` // With the permanent ones, connected or not.
	Nodes              int `json:"nodes"`  // Remote ones.
	NodesUp            int `json:"nodes_up"`
	NodesQueued        int `json:"nodes_queued"`

	Archives []archive.Status `json:"archives"`

	Problems []Problem `json:"problems"` // Faults first, and causes before their effects.
	Warnings []string  `json:"warnings"` // Problems again, each as one line of text.
	Waits    []Wait    `json:"waits"`
}

// NewReport sums up the system's health. If a queue is full or the table lock is held, it watches for up to a
// tenth of a second, to tell busy from stuck.
func NewReport(v *show.View) (Report, error) {
	s, err := newSurvey(v, procfs.Find(v.Status.Path, v.Status.Processes))
	if err != nil {
		return Report{}, err
	}
	return s.Report, nil
}

func (s *Survey) countPorts() {
	for _, p := range s.ports {
		if p.State == tables.PortUp.String() {
			s.PortsUp++
		}
		if p.State != "" { // A port with no state has no driver.
			s.Ports++
		}
	}
}

func (s *Survey) countTerminals() {
	for i := range s.Gauges {
		t, all, up := &s.Gauges[i], &s.Terminals, &s.TerminalsUp
		if t.Association {
			all, up = &s.Associations, &s.AssociationsUp
		}
		*all++
		if t.Up = t.Up && s.view.MonitorRunning; t.Up {
			*up++
		}
		if s.TerminalsQueued += int(t.Held); t.Leader { // Once for a group.
			s.TerminalsQueued += int(t.Queued)
		}
	}
}

func (s *Survey) countApplications() {
	for _, a := range s.applications {
		s.Applications, s.Logins = s.Applications+1, s.Logins+int(a.Logins)
		if a.Active {
			s.ApplicationsActive++
		}
	}
}

func (s *Survey) countNodes() {
	for _, n := range s.NodeRows {
		if n.Local {
			continue
		}
		s.Nodes, s.NodesQueued = s.Nodes+1, s.NodesQueued+n.Queued
		if n.State == "up" {
			s.NodesUp++
		}
	}
}

func (p Process) String() string { return monitor.DescribeProcess(p.ProcessStatus) }

// halted reports whether p is stopped or dead, and so cannot help the processes that wait for it.
func (p Process) halted() bool { return p.Stopped || !p.Alive }

// Drops sums the counters of messages that were not delivered.
func Drops(c queue.Counters) uint64 {
	return c.Discarded + c.LateReplies + c.LostResponses + c.SkippedTicks + c.Unheard + c.Missed + c.FailedOutput + c.Undeliverable + c.Expired
}
