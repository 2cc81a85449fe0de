package lifecycle

import (
	"fmt"
	"strings"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// Live changes are changes made to the tables of a running system. No file has them, so they are lost when the
// system is removed without a save. Whoever removes the system warns of the loss.
//
// The header counts reconfiguration requests. Other changes leave no mark of their own, and are
// found by comparing the settings with an earlier copy, which only a monitor has.

// settings is a copy of what an operator can change without a reconfiguration request.
type settings struct {
	terminals    map[msg.Addr]terminalSettings
	applications map[string]bool // Whether each is started.
}

type terminalSettings struct {
	enabled, activated bool
	limits             [9]uint32
}

// readSettings skips whatever it cannot read, because a failure here must not keep a monitor from starting or
// ending.
func readSettings(core *ldm.Attachment) settings {
	s := settings{map[msg.Addr]terminalSettings{}, map[string]bool{}}
	addrs, _ := core.Terminals.List()
	for _, addr := range addrs {
		if t, err := core.Terminal(addr); err == nil {
			ptt, holding := &t.PTT, &t.LTT.LTHDQN
			s.terminals[addr] = terminalSettings{t.Enabled, t.Activated, [...]uint32{
				ptt.PTTXQX.QLIMIT, ptt.PTTXQA.QLIMIT, ptt.PTTXQB.QLIMIT, ptt.PTTXQC.QLIMIT,
				t.LTT.LTHLDQ.QLIMIT, holding[0].QLIMIT, holding[1].QLIMIT, holding[2].QLIMIT, holding[3].QLIMIT,
			}}
		}
	}
	applications, _ := core.Logons.Applications()
	for i := range applications {
		s.applications[tables.Text(applications[i].RCAT.Name[:])] = applications[i].ANT.Active
	}
	return s
}

// countChanged counts the keys that both maps have, with different values.
func countChanged[K, V comparable](before, after map[K]V) (n int) {
	for key, was := range before {
		if is, ok := after[key]; ok && is != was {
			n++
		}
	}
	return n
}

// liveChanges describes a system's live changes, or returns "" if it finds none. before is nil
// if there is no earlier copy of the settings.
func liveChanges(core *ldm.Attachment, before *settings) string {
	var found []string
	note := func(n int, noun, format string) {
		if n > 0 {
			found = append(found, fmt.Sprintf(format, monitor.Count(n, noun)))
		}
	}
	if t, err := core.ReadTables(); err == nil { // The stop that follows reports any error.
		note(int(t.Header.HCTOTAL), "reconfiguration request", "whatever %s changed")
	}
	if before != nil {
		now := readSettings(core)
		note(countChanged(before.terminals, now.terminals), "terminal", "the state or limits of %s")
		note(countChanged(before.applications, now.applications), "application", "the state of %s")
	}
	return strings.Join(found, ", and ")
}

// changesLost returns the warning for a system that was removed with live changes.
func changesLost(at queue.Location, changes string) string {
	return fmt.Sprintf("the live changes to system %q went with it: %s; to keep such changes, put them in the answer file, or stop with %s",
		at.System, changes, monitor.Command(at, "stop --save FILE"))
}
