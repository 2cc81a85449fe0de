package monitor

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/ldm"
)

func needMonitor(core *ldm.Attachment) error {
	v, err := Look(core)
	if err == nil && !v.served {
		return fmt.Errorf("no monitor is running to carry that out, so it was not sent; run %s first", command(core.Location, "start"))
	}
	return err
}

// The status report and DelayWarning share these words.
const (
	noMonitor   = "no monitor is running, so "
	delayedStay = "messages put off until later stay where they are"
)

func (s *Survey) examineMonitor() {
	if s.view.served {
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

// delayWarning is empty unless messages for later have nobody to send them.
func delayWarning(v *View) string {
	if v.served || v.status.Delayed == 0 {
		return ""
	}
	return noMonitor + delayedStay + "; " + command(v.core.Location, "start") + " sends them when they are due"
}
