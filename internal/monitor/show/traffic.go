package show

import "github.com/zcomrt/zcom/tables"

// A TrafficRow is a terminal as the TT command of HP's zmntr showed it.
type TrafficRow struct {
	ZLU        uint16 `json:"zlu"`
	Interface  uint16 `json:"interface"`
	Port       uint8  `json:"port"`
	Subchannel uint16 `json:"subchannel"`
	Name       string `json:"name"`
	Received   uint32 `json:"received"`
	Sent       uint32 `json:"sent"`
	Errors     uint32 `json:"errors"`
	State      string `json:"state"`
}

// TerminalTraffic lists the terminals, by ZLU. With all, it adds the spare terminals that access points keep
// for future associations, and the ZLUs that no terminal has.
func (v *View) TerminalTraffic(all bool) ([]TrafficRow, error) {
	rows, next := []TrafficRow{}, 1
	sparesBelow := func(zlu int) {
		for ; all && next < zlu; next++ {
			rows = append(rows, TrafficRow{ZLU: uint16(next), State: StateNotConfigured})
		}
		next = zlu + 1
	}
	err := v.eachTerminal(func(t *terminalInfo) error {
		sparesBelow(int(t.LTT.LTZLU))
		if r := terminalRow(t); all || !t.isSpareAssociation() {
			rows = append(rows, TrafficRow{r.ZLU, r.Interface, r.Port, t.PTT.SUBCH, r.Name, r.Received, r.Sent, r.Errors, v.zmntrState(t)})
		}
		return nil
	})
	sparesBelow(int(v.Tables.Header.HSPZL1))
	return rows, err
}

// StateNotConfigured is the State of a ZLU that no terminal has.
const StateNotConfigured = "Not init"

func (v *View) zmntrState(t *terminalInfo) string {
	switch {
	case !t.Up && v.unavailable(&t.PTT):
		return "Unavailable"
	case !t.Enabled:
		return "Disabled"
	case !t.Activated:
		return "Deactivated"
	case !t.Up && t.Queued == 0:
		return "Down"
	case !t.Up:
		return "Dn,Sending"
	case t.Queued == 0:
		return "Up"
	case t.PTT.PTTXQC.QNMSG > 0:
		return "Up,Sending"
	}
	return "Up,SendSusp"
}

// unavailable reports whether a terminal's card has no driver, or its port can take no
// calls. A partner that does not answer is only a line that is down.
func (v *View) unavailable(ptt *tables.PTT) bool {
	if int(ptt.PTMUX) >= len(v.Tables.Interfaces) || int(ptt.Port) >= len(v.Tables.Ports) {
		return true
	}
	port := &v.Tables.Ports[ptt.Port]
	return v.Tables.Interfaces[ptt.PTMUX].State == tables.InterfaceUnavailable || port.Flags&tables.PortDisabled != 0 ||
		v.MonitorRunning && port.State == tables.PortDown && port.Kind != tables.PortConnect
}
