package show

import (
	"testing"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

func TestZmntrStatesOfPortsAndOutput(t *testing.T) {
	for _, c := range []struct {
		want            string
		port            tables.Port
		up              bool
		queued, writing int
	}{
		{"Unavailable", tables.Port{Kind: tables.PortListen, State: tables.PortDown}, false, 0, 0},
		{"Unavailable", tables.Port{Kind: tables.PortConnect, Flags: tables.PortDisabled}, false, 0, 0},
		{"Down", tables.Port{Kind: tables.PortConnect, State: tables.PortDown}, false, 0, 0},
		{"Up,Sending", tables.Port{State: tables.PortUp}, true, 2, 1},
		{"Up,SendSusp", tables.Port{State: tables.PortUp}, true, 2, 0},
	} {
		v := View{MonitorRunning: true, Tables: ldm.Tables{Interfaces: make([]tables.IFT, 1), Ports: []tables.Port{c.port}}}
		term := terminalInfo{Terminal: terminal.Terminal{Enabled: true, Activated: true, Up: c.up, Queued: c.queued}}
		term.PTT.PTTXQC.QNMSG = uint32(c.writing)
		if got := v.zmntrState(&term); got != c.want {
			t.Errorf("state = %s, want %s", got, c.want)
		}
	}
}
