package show

import (
	"encoding/hex"
	"net/netip"

	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// A Terminal is a row of the logical terminal table. Its receivers and multiplexers are given by name, or else
// by address, and are empty if there is none.
type Terminal struct {
	ZLU         uint16 `json:"zlu"`
	Name        string `json:"name"`
	Kind        string `json:"kind"` // Its kind of LTERM, if KDCDEF defines it.
	Interface   uint16 `json:"interface"`
	Port        uint8  `json:"port"`
	Number      uint16 `json:"number"` // On its port.
	Device      uint16 `json:"device_type"`
	Application uint16 `json:"application"`
	Enabled     bool   `json:"enabled"`
	Activated   bool   `json:"activated"`
	Up          bool   `json:"up"`
	Receiver    string `json:"receiver"` // The primary one.
	Sent        uint32 `json:"sent"`
	Received    uint32 `json:"received"`
	Errors      uint32 `json:"errors"`

	Queued          int          `json:"queued"`   // Output not yet completed, for its whole group.
	Held            int          `json:"held"`     // Items in its holding queues.
	Peer            string       `json:"peer"`     // The other end of its connection.
	KeptFor         string       `json:"kept_for"` // The callers that its Peer statement names.
	SharedReceivers []Subscriber `json:"shared_receivers"`

	Multiplexing *Multiplexing `json:"multiplexing,omitempty"`
}

// Multiplexing describes a terminal that has either direction multiplexed.
type Multiplexing struct {
	Group               uint16 `json:"group"`   // PTZLU.
	Address             string `json:"address"` // LTADDR, in hexadecimal.
	Inbound             bool   `json:"inbound"`
	Outbound            bool   `json:"outbound"`
	InboundMultiplexer  string `json:"inbound_multiplexer"`
	OutboundMultiplexer string `json:"outbound_multiplexer"`
}

// A terminalInfo joins a terminal's LTT and PTT with its LTERM record.
type terminalInfo struct {
	terminal.Terminal
	lterm terminal.LTERM
}

func (v *View) terminal(addr msg.Addr) (t terminalInfo, err error) {
	if t.Terminal, err = v.Core.Terminal(addr); err != nil {
		return t, err
	}
	if !v.MonitorRunning {
		t.Up, t.Peer = false, netip.AddrPort{}
	}
	t.lterm, err = v.Core.Terminals.LTERM(addr)
	return t, err
}

func (t *terminalInfo) isAssociation() bool { return t.lterm.Record.Kind == tables.LTERMAssociation }

// isSpareAssociation reports whether t is an unused terminal that an access point keeps for a future
// association.
func (t *terminalInfo) isSpareAssociation() bool {
	return t.isAssociation() && !t.Up && t.Enabled && t.Activated && t.Queued+heldItems(&t.LTT) == 0
}

// eachTerminal visits the terminals by ZLU, and skips any that is deleted meanwhile.
func (v *View) eachTerminal(visit func(*terminalInfo) error) error {
	addrs, err := v.Core.Terminals.List()
	if err != nil {
		return err
	}
	var t terminalInfo
	for _, addr := range addrs {
		if t, err = v.terminal(addr); err == nil {
			err = visit(&t)
		}
		if err != nil && !monitor.IsGone(err) {
			return err
		}
	}
	return nil
}

// Terminals lists the terminals, by ZLU. Unless all is set, it leaves out the spare terminals that access
// points keep for future associations.
func (v *View) Terminals(all bool) ([]Terminal, error) {
	rows := []Terminal{}
	err := v.eachTerminal(func(t *terminalInfo) (err error) {
		if !all && t.isSpareAssociation() {
			return nil
		}
		row := terminalRow(t)
		if row.Receiver, row.SharedReceivers, err = v.subscribers(t.Addr, terminal.RoleNormal); err != nil {
			return err
		}
		if m := row.Multiplexing; m != nil && m.Inbound {
			m.InboundMultiplexer, _, err = v.subscribers(t.Addr, terminal.RoleInbound)
		}
		if m := row.Multiplexing; m != nil && m.Outbound && err == nil {
			m.OutboundMultiplexer, _, err = v.subscribers(t.Addr, terminal.RoleOutbound)
		}
		rows = append(rows, row)
		return err
	})
	return rows, err
}

// terminalRow takes each direction's counters from where they are kept: the LTT
// if that direction is multiplexed, and otherwise the PTT.
func terminalRow(t *terminalInfo) Terminal {
	ltt, ptt := &t.LTT, &t.PTT
	row := Terminal{
		ZLU: ltt.LTZLU, Name: t.Name, Kind: kindOf(&t.lterm), Interface: ltt.LTMUX, Port: ltt.LTPORT, Number: ptt.PTMX_TERM,
		Device: ltt.LTDEVC, Application: ltt.LTAPNO, Enabled: t.Enabled, Activated: t.Activated, Up: t.Up,
		Sent: ptt.PTTXCT, Received: ptt.PTRXCT, Errors: ptt.PTERCT,
		Queued: t.Queued, Held: heldItems(ltt), KeptFor: tables.Text(ptt.Peer[:]),
	}
	if t.Peer.IsValid() {
		row.Peer = t.Peer.String()
	}
	in, out := ltt.LTFLAG&tables.LTFlagIMX != 0, ltt.LTFLAG&tables.LTFlagOMX != 0
	if in {
		row.Received, row.Errors = ltt.LTRXCT, ltt.LTERCT+ptt.PTERCT
	}
	if out { // The multiplexer counts the connection's failures too.
		row.Sent, row.Errors = ltt.LTTXCT, ltt.LTERCT
	}
	if in || out {
		row.Multiplexing = &Multiplexing{Group: ptt.PTZLU, Address: hex.EncodeToString(ltt.LTADDR[:]), Inbound: in, Outbound: out}
	}
	return row
}

func heldItems(ltt *tables.LTT) int {
	items := int(ltt.LTHLDQ.QNMSG)
	for i := range ltt.LTHDQN {
		items += int(ltt.LTHDQN[i].QNMSG)
	}
	return items
}
