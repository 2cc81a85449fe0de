package monitor

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

// A Process is an attachment, with what can be learnt of it from outside.
type Process struct {
	ldm.ProcessStatus
	Stopped  bool `json:"stopped"`  // By a signal or a debugger, as far as /proc shows.
	Hoarding bool `json:"hoarding"` // Its loans take at least half of what one process may borrow.
}

// A Report is a system's status, and what in it needs attention.
type Report struct {
	Healthy bool `json:"healthy"` // Nothing needs an operator.
	ldm.Status
	Processes   []Process `json:"processes"`
	Terminals   int       `json:"terminals"`
	TerminalsUp int       `json:"terminals_up"`
	// The terminals of associations are counted here, and not above.
	Associations   int `json:"associations"`
	AssociationsUp int `json:"associations_up"`
	// TerminalsQueued is the waiting output of both, and the items in their holding queues.
	TerminalsQueued    int      `json:"terminals_queued"`
	Ports              int      `json:"ports"`
	PortsUp            int      `json:"ports_up"`
	Applications       int      `json:"applications"`
	ApplicationsActive int      `json:"applications_active"`
	Logins             int      `json:"logins"` // With the permanent ones, connected or not.
	Nodes              int      `json:"nodes"`  // Remote ones.
	NodesUp            int      `json:"nodes_up"`
	NodesQueued        int      `json:"nodes_queued"`
	Warnings           []string `json:"warnings"`
}

// Report sums the system up.
func (v *View) Report() (Report, error) {
	status := v.status
	r := Report{Status: status, Processes: []Process{}, Warnings: []string{}}
	local := findLocal(status.Path, status.Processes)
	for _, p := range status.Processes {
		process := Process{p, local[p.Slot].stopped, p.Loaned > 0 && p.Loaned >= status.Pool.Share/2}
		r.Processes = append(r.Processes, process)
		r.Warnings = append(r.Warnings, process.warnings(status.Pool)...)
	}
	for _, p := range status.Programs {
		if p.Queued > 0 && p.Queued >= p.Limit {
			r.Warnings = append(r.Warnings, fmt.Sprintf("queue %q (ZLU %d) is at its limit of %s, so its senders wait",
				p.Name, p.ZLU, Count(p.Limit, "message")))
		}
	}
	if h := &v.tables.Header; h.HCSTATE < 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("reconfiguration is forbidden, with %s waiting; %s allows it",
			Count(int(h.HCSWAIT), "request"), command(v.core.Location, "dsc on")))
	}
	if warning := v.delayWarning(); warning != "" {
		r.Warnings = append(r.Warnings, warning)
	}
	v.reportPorts(&r)
	err := errors.Join(v.reportTerminals(&r), v.reportApplications(&r), v.reportNodes(&r))
	r.Healthy = len(r.Warnings) == 0
	return r, err
}

// delayWarning is empty unless messages for later have nobody to send them.
func (v *View) delayWarning() string {
	if v.served || v.status.Delayed == 0 {
		return ""
	}
	return "no monitor is running, so messages put off until later stay where they are; " + command(v.core.Location, "start") + " sends them when they are due"
}

func (v *View) reportPorts(r *Report) {
	for _, p := range v.Ports() {
		switch p.State {
		case "": // Nothing is served there.
			continue
		case tables.PortUp.String():
			r.PortsUp++
		case tables.PortDown.String():
			r.Warnings = append(r.Warnings, fmt.Sprintf("%s is down: %s", cmp.Or(p.Listener, "port "+p.Name()), p.Problem))
		}
		r.Ports++
	}
}

func (v *View) reportTerminals(r *Report) error {
	err := v.eachTerminal(func(t *terminal) error {
		all, up := &r.Terminals, &r.TerminalsUp
		if t.isAssociation() {
			all, up = &r.Associations, &r.AssociationsUp
		}
		if *all++; t.Up {
			*up++
		}
		if r.TerminalsQueued += held(&t.LTT); t.LTT.LTZLU == t.PTT.PTZLU { // Once for a group.
			r.TerminalsQueued += t.Queued
		}
		return nil
	})
	if r.Terminals > 0 && !v.served {
		r.Warnings = append(r.Warnings, "no monitor is running, so every terminal is down; "+command(v.core.Location, "start")+" serves them")
	}
	return err
}

func (p Process) warnings(pool ldm.PoolStatus) (list []string) {
	warn := func(applies bool, text string) {
		if applies {
			list = append(list, describe(p.ProcessStatus)+" "+text)
		}
	}
	warn(!p.Alive, "is dead and not yet recovered; zmon check recovers it, as does the next process to attach")
	warn(p.Stopped, "is stopped, and keeps all that it holds until it is continued or killed")
	warn(p.Updating, "holds the table lock; opening, deleting, mapping and reconfiguring wait for it")
	warn(p.Recovering, "is recovering a dead process")
	warn(p.Hoarding, fmt.Sprintf("is hoarding loans: it has %s of the %s that one process may borrow",
		Size(p.Loaned), Size(pool.Share)))
	return list
}

func describe(p ldm.ProcessStatus) string { return fmt.Sprintf("pid %d (%q)", p.PID, p.Command) }

// Check recovers dead processes and then audits the system. A segment too
// damaged to attach is a fault, not an error.
func Check(at ldm.Location) (ldm.Audit, error) {
	audit, err := check(at)
	if errors.Is(err, ldm.ErrDamaged) {
		return ldm.Audit{Faults: []ldm.Fault{{Kind: ldm.FaultTable, Detail: rootCause(err).Error()}}}, nil
	}
	return audit, err
}

func check(at ldm.Location) (audit ldm.Audit, err error) {
	// Attaching recovers the dead, so they must be counted first.
	observer, err := ldm.Observe(at)
	if err != nil {
		return audit, err
	}
	before, err := observer.Status()
	if err = errors.Join(err, observer.Close()); err != nil {
		return audit, err
	}
	dead := 0
	for _, p := range before.Processes {
		if !p.Alive {
			dead++
		}
	}

	core, err := ldm.Attach(at)
	if err != nil {
		return audit, err
	}
	audit, err = core.Check()
	audit.Recovered = max(audit.Recovered, dead)
	return audit, errors.Join(err, core.Close())
}

// rootCause strips an error of the advice around it.
func rootCause(err error) error {
	if coded, ok := errors.AsType[*ldm.Error](err); ok {
		err = coded
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}
