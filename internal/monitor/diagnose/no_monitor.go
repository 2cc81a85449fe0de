package diagnose

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/procfs"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/queue"
)

// RequireMonitor returns an error unless a monitor is running. Call it before sending a request that only a
// monitor can carry out.
func RequireMonitor(core *ldm.Attachment) error {
	v, err := show.Look(core)
	if err == nil && !v.MonitorRunning {
		return fmt.Errorf("no monitor is running to carry that out, so it was not sent; run %s first", monitor.Command(core.Location, "start"))
	}
	return err
}

const (
	noMonitor   = "no monitor is running, so "
	delayedStay = "no monitor or program is running, so messages put off until later stay where they are"
)

func (s *Survey) examineMonitor() {
	if s.view.MonitorRunning {
		return
	}
	add := func(needed bool, text string) {
		if needed {
			s.add(Problem{Kind: kindMonitor, Fault: true, Culprit: theMonitor, Text: text, Remedy: "run " + s.command("start")})
		}
	}
	add(s.Terminals > 0, noMonitor+"every terminal is down")
	add(s.Nodes > 0, noMonitor+"nothing goes to other nodes")
	add(len(s.Archives) > 0, noMonitor+"nothing is archived")
	add(s.Delayed > 0 && timekeepers(s.Status.Processes, s.local) == 0, delayedStay)
}

// timekeepers counts the attachments that could send delayed messages. Any that runs can.
func timekeepers(processes []queue.ProcessStatus, local map[int]procfs.Process) (n int) {
	for _, p := range processes {
		if p.Alive && !local[p.Slot].Stopped {
			n++
		}
	}
	return n
}

// DelayWarning is for a command that is attached, and is about to end. It returns a warning if there are delayed
// messages and no other process to send them, and otherwise "".
func DelayWarning(v *show.View) string {
	if v.MonitorRunning || v.Status.Delayed == 0 || timekeepers(v.Status.Processes, procfs.Find(v.Status.Path, v.Status.Processes)) > 1 {
		return ""
	}
	return delayedStay + "; " + monitor.Command(v.Core.Location, "start") + ", or any program that attaches, sends them when they are due"
}
