package show

import (
	"fmt"
	"strings"

	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// An Interface is a row of the interface table.
type Interface struct {
	Number    uint16 `json:"number"`
	Type      string `json:"type"`
	State     string `json:"state"`
	Terminals uint32 `json:"terminals"`
	Hardware  string `json:"hardware"`
	Firmware  string `json:"firmware"`
}

// Interfaces lists the interfaces.
func (v *View) Interfaces() []Interface {
	rows := []Interface{}
	for _, ift := range v.Tables.Interfaces {
		if ift.State == tables.InterfaceRunning && !v.MonitorRunning {
			ift.State = tables.InterfaceNotStarted
		}
		if ift.Type != tables.InterfaceUndefined {
			rows = append(rows, Interface{
				Number: ift.Number, Type: ift.Type.String(), State: ift.State.String(), Terminals: ift.Terminals,
				Hardware: tables.Text(ift.Hardware[:]), Firmware: tables.Text(ift.Firmware[:]),
			})
		}
	}
	return rows
}

// The values of a port's On-Drop.
const (
	OnDropKeep    = "keep"
	OnDropDiscard = "discard"
)

// A Port is a port of an interface, or a subchannel of a port.
type Port struct {
	Interface  uint16 `json:"interface"`
	Port       uint8  `json:"port"`
	Subchannel uint8  `json:"subchannel"`
	Kind       string `json:"kind"`
	Address    string `json:"address"`
	Framing    string `json:"framing"`
	Logon      bool   `json:"logon"`
	Terminals  uint32 `json:"terminals"`
	Limit      uint32 `json:"limit_bytes"`
	Listener   string `json:"-"` // The listener's name in messages, if the port is a listener.

	Enabled     bool   `json:"enabled"`
	OnDrop      string `json:"on_drop"` // Empty, like Framing, unless it is a TCP port.
	Timeout     uint32 `json:"timeout_seconds"`
	TLS         bool   `json:"tls"`
	Certificate string `json:"certificate"`
	Key         string `json:"key"` // A file's path, as are Certificate and Authority.
	Authority   string `json:"authority"`

	State          string `json:"state"`
	Problem        string `json:"problem"`
	Connected      uint32 `json:"connected"`
	Connections    uint32 `json:"connections"`
	Refused        uint32 `json:"refused"`
	Faults         uint32 `json:"faults"`
	Unacknowledged uint32 `json:"unacknowledged_bytes"`
}

// Name returns I:P, or I:P:S for a subchannel.
func (p Port) Name() string {
	if p.Subchannel != 0 {
		return fmt.Sprintf("%d:%d:%d", p.Interface, p.Port, p.Subchannel)
	}
	return fmt.Sprintf("%d:%d", p.Interface, p.Port)
}

// Ports lists the ports and subchannels.
func (v *View) Ports() []Port {
	rows := []Port{}
	for i := range v.Tables.Ports {
		if v.Tables.Ports[i].Kind != 0 {
			rows = append(rows, v.port(i))
		}
	}
	return rows
}

func (v *View) port(index int) Port {
	p := v.Tables.Ports[index]
	if !v.MonitorRunning {
		p.State, p.Connected, p.Unacknowledged = tables.PortStopped, 0, 0
	}
	row := portRow(&p)
	switch p.Kind {
	case tables.PortListener:
		row.Listener = terminal.ListenerName(int(p.ListenerID), p.Framing == tables.FramingUSP)
		row.Address, row.Framing = strings.Join(v.addressesOf(index), ","), p.Framing.String()
	case tables.PortLogical: // It has no driver, so it is never stopped.
		row.State = ""
	}
	return row
}

func portRow(p *tables.Port) Port {
	c := terminal.ConfigOf(p)
	row := Port{
		Interface: p.Interface, Port: p.Number, Subchannel: p.Subchannel, Kind: p.Kind.String(),
		Address: tables.Text(p.Address[:]), Framing: c.Framing, Logon: c.Logon,
		Terminals: p.Terminals, Limit: p.Limit, Enabled: !c.Disabled, Timeout: p.Timeout,
		TLS: c.TLS, Certificate: c.Certificate, Key: c.Key, Authority: c.Authority,
		State: p.State.String(), Connected: p.Connected, Connections: p.Connections,
		Refused: p.Refused, Faults: p.Faults, Unacknowledged: p.Unacknowledged,
	}
	if p.State == tables.PortDown {
		row.Problem = tables.Text(p.Problem[:])
	}
	switch {
	case c.Listen+c.Connect == "":
	case p.Flags&tables.PortKeep != 0:
		row.OnDrop = OnDropKeep
	default:
		row.OnDrop = OnDropDiscard
	}
	return row
}
