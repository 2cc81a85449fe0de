package show

import (
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// An LTERM is a destination that KDCDEF defines. Primary and Master name other LTERMs, and are empty if there
// is none.
type LTERM struct {
	Name    string   `json:"name"`
	ZLU     uint16   `json:"zlu"`
	Kind    string   `json:"kind"`
	Primary string   `json:"primary"` // An alias's.
	Master  string   `json:"master"`  // A slave's.
	Aliases int      `json:"aliases"`
	Partner *Partner `json:"partner,omitempty"`

	// For an alias, these three are the primary's settings.
	Restart bool   `json:"restart"`
	QAMSG   bool   `json:"qamsg"`
	QLEV    uint32 `json:"qlev"`

	Enabled   bool `json:"enabled"`
	Activated bool `json:"activated"`
	Up        bool `json:"up"` // Its output would find a connection.
	Queued    int  `json:"queued"`
}

// A Partner is what an LTERM's PTERM says.
type Partner struct {
	Name string `json:"name"`
	Host string `json:"host"`
	Port uint16 `json:"port"` // 0 if it is never called.
}

// kindOf names an LTERM's kind. It returns "" for a terminal that the answer file defines, which is no LTERM.
func kindOf(l *terminal.LTERM) string {
	switch kind := l.Record.Kind; {
	case kind == 0:
		return ""
	case kind != tables.LTERMPlain:
		return kind.String()
	case l.Master != 0:
		return "slave"
	}
	return "plain"
}

// LTERMs lists the LTERMs, by ZLU.
func (v *View) LTERMs() ([]LTERM, error) {
	addrs, err := v.Core.Terminals.LTERMs()
	if err != nil {
		return nil, err
	}
	rows := []LTERM{}
	for _, addr := range addrs {
		t, err := v.terminal(addr)
		if err != nil {
			return nil, err
		}
		if t.lterm.Record.Kind == tables.LTERMAccessPoint {
			continue
		}
		row, err := v.ltermRow(&t)
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, nil
}

func (v *View) ltermRow(t *terminalInfo) (row LTERM, err error) {
	r := &t.lterm.Record
	row = LTERM{
		Name: t.Name, ZLU: t.LTT.LTZLU, Kind: kindOf(&t.lterm), Aliases: int(r.Aliases),
		Enabled: t.Enabled, Activated: t.Activated, Up: t.Up, Queued: t.Queued,
	}
	if name := tables.Text(r.Partner[:]); name != "" {
		row.Partner = &Partner{name, tables.Text(r.Host[:]), r.PartnerPort}
	}
	governing := *t
	if t.lterm.Primary != 0 {
		governing, err = v.terminal(t.lterm.Primary)
		row.Primary = governing.Name
	} else if t.lterm.Master != 0 {
		var master terminalInfo
		master, err = v.terminal(t.lterm.Master)
		row.Master = master.Name
	}
	flags := governing.lterm.Record.Flags
	row.Restart, row.QAMSG, row.QLEV = flags&tables.LTERMRestart != 0, flags&tables.LTERMQueue != 0, governing.PTT.PTTXQA.QLIMIT
	return row, err
}
