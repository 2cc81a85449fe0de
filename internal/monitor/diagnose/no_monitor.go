package diagnose

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/show"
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

// The status report and DelayWarning share these words.
const (
	noMonitor   = "no monitor is running, so "
	delayedStay = "messages put off until later stay where they are"
)

func (s *Survey) examineMonitor() {
	if s.view.MonitorRunning {
		return
	}
	add := func(needed bool, effect string) {
		if needed {
			s.add(Problem{Kind: kindMonitor, Fault: true, Culprit: theMonitor, Text: noMonitor + effect, Remedy: "run " + s.command("start")})
		}
	}
	add(s.Terminals > 0, "every terminal is down")
	add(s.Nodes > 0, "nothing goes to other nodes")
	add(s.Delayed > 0, delayedStay)
}

// DelayWarning returns a warning if there are delayed messages and no monitor to send them, and otherwise "".
func DelayWarning(v *show.View) string {
	if v.MonitorRunning || v.Status.Delayed == 0 {
		return ""
	}
	return noMonitor + delayedStay + "; " + monitor.Command(v.Core.Location, "start") + " sends them when they are due"
}
