package show

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/logon"
	"github.com/zcomrt/zcom/tables"
)

// An ANTEntry is a row of the application name table. Its indexes count from 1.
type ANTEntry struct {
	Index  int    `json:"index"`
	Name   string `json:"name"`
	Active bool   `json:"active"`
	RCAT   uint16 `json:"rcat"`
}

// ApplicationSettings are what the RCAT says of an application.
type ApplicationSettings struct {
	Name       string     `json:"name"`
	Program    string     `json:"program"`
	ProgramZLU uint16     `json:"program_zlu"` // 0 while its queue does not exist.
	SignIn     bool       `json:"sign_in"`
	AM0SG      bool       `json:"am0sg"`
	EBCDIC     bool       `json:"ebcdic"`
	RecordSize uint16     `json:"record_size"` // 0 without AM0SG.
	SNA        bool       `json:"sna"`
	Logins     uint32     `json:"logins"`
	MaxLogins  uint32     `json:"max_logins"`
	Terminals  []ZLURange `json:"terminals"` // The terminals that may log in; any, if this is empty.
}

// A ZLURange includes both its ends.
type ZLURange struct {
	First uint16 `json:"first"`
	Last  uint16 `json:"last"`
}

// An RCATEntry is a row of the routing control application table.
type RCATEntry struct {
	Index int `json:"index"`
	ApplicationSettings
}

// An Application joins an application's entries with the state of its program's queue.
type Application struct {
	ApplicationSettings
	Active  bool `json:"active"`
	Running bool `json:"running"` // Its queue has a reader.
	Queued  int  `json:"queued"`  // In that queue, for all of the program's applications.
}

func applicationRows[Row any](v *View, row func(index int, a *logon.Application) Row) ([]Row, error) {
	all, err := v.Core.Logons.Applications()
	rows := make([]Row, len(all))
	for i := range all {
		rows[i] = row(i+1, &all[i])
	}
	return rows, err
}

// ANT lists the application name table.
func (v *View) ANT() ([]ANTEntry, error) {
	return applicationRows(v, func(index int, a *logon.Application) ANTEntry {
		return ANTEntry{index, tables.Text(a.ANT.Name[:]), a.ANT.Active, a.ANT.RCAT}
	})
}

// RCAT lists the routing control application table.
func (v *View) RCAT() ([]RCATEntry, error) {
	return applicationRows(v, func(_ int, a *logon.Application) RCATEntry { return RCATEntry{int(a.ANT.RCAT), settingsOf(a)} })
}

// Applications lists the applications, in the order of the ANT.
func (v *View) Applications() ([]Application, error) {
	return applicationRows(v, func(_ int, a *logon.Application) Application {
		row := Application{ApplicationSettings: settingsOf(a), Active: a.ANT.Active}
		for _, p := range v.Status.Programs {
			if p.ZLU == int(row.ProgramZLU) {
				row.Running, row.Queued = len(p.Readers) > 0, p.Queued
			}
		}
		return row
	})
}

func settingsOf(a *logon.Application) ApplicationSettings {
	r := &a.RCAT
	s := ApplicationSettings{
		Name: tables.Text(r.Name[:]), Program: tables.Text(r.EditorName[:]), ProgramZLU: a.Program.ZLU(),
		SignIn: r.Flags&tables.RCATSignIn != 0, AM0SG: r.Flags&tables.RCATAM0SG != 0, EBCDIC: r.Flags&tables.RCATEBCDIC != 0,
		SNA: r.Flags&tables.RCATSNA != 0, RecordSize: r.RecordSize, Logins: r.Logins, MaxLogins: r.MaxLogins, Terminals: []ZLURange{},
	}
	if s.MaxLogins == 0 {
		s.MaxLogins = tables.NoLimit
	}
	for _, span := range r.Terminals {
		if span[0] != 0 {
			s.Terminals = append(s.Terminals, ZLURange{span[0], span[1]})
		}
	}
	return s
}

// A WGTAEntry is a row of the terminal address table. Its index is its LTT's, and counts from 0.
type WGTAEntry struct {
	Index     uint16 `json:"index"`
	LNIATA    string `json:"lniata"` // In hexadecimal.
	ZLU       uint16 `json:"zlu"`
	ANT       uint16 `json:"ant"` // 0 for none, here and in Permanent.
	SignedIn  bool   `json:"signed_in"`
	Permanent uint16 `json:"permanent_ant"`
	Logon     bool   `json:"logon"` // The log processor routes its input, whatever its port says.
	RCB       uint32 `json:"rcb_offset"`
}

// An RVTEntry is a row of the resource vector table, which is indexed like the WGTA.
type RVTEntry struct {
	Index    uint16 `json:"index"`
	Resource uint16 `json:"resource"` // Its ZLU.
	ANT      uint16 `json:"ant"`
	SignedIn bool   `json:"signed_in"`
}

// A Login is one terminal's login state.
type Login struct {
	ZLU         uint16 `json:"zlu"`
	Name        string `json:"name"`
	LNIATA      string `json:"lniata"`
	Up          bool   `json:"up"`
	Peer        string `json:"peer"`
	Application string `json:"application"` // Empty unless it is logged in.
	SignedIn    bool   `json:"signed_in"`
	Permanent   bool   `json:"permanent"`
	Unsolicited int    `json:"unsolicited"` // Messages waiting for LOGU.
}

// eachLogon visits the log processor's terminals by ZLU. Unless all is set, it skips the spare terminals that
// access points keep for future associations.
func (v *View) eachLogon(all bool, visit func(index uint16, t *terminalInfo, l *logon.Logon)) error {
	block := v.Core.Tables()
	if len(block.WGTA()) == 0 {
		return nil
	}
	return v.eachTerminal(func(t *terminalInfo) error {
		l, err := v.Core.Logons.Logon(t.Addr)
		if err == nil && (l.Routed || l.Login != logon.Login{}) && (all || !t.isSpareAssociation() || l.Unsolicited > 0) {
			visit(block.ZLUs()[t.Addr.ZLU()-1].ZPOINT, t, &l)
		}
		return err
	})
}

// WGTA lists the entries of the log processor's terminals, by ZLU. all is as for Terminals.
func (v *View) WGTA(all bool) ([]WGTAEntry, error) {
	rows := []WGTAEntry{}
	err := v.eachLogon(all, func(index uint16, t *terminalInfo, l *logon.Logon) {
		w := &l.WGTA
		rows = append(rows, WGTAEntry{index, fmt.Sprintf("%X", w.LNIATA), t.Addr.ZLU(), w.ANT, w.SignedIn, w.Permanent, w.Logon, w.RCB})
	})
	return rows, err
}

// RVT lists the entries of the log processor's terminals that use the RVT, by ZLU. all is as for Terminals.
func (v *View) RVT(all bool) ([]RVTEntry, error) {
	rows := []RVTEntry{}
	err := v.eachLogon(all, func(index uint16, _ *terminalInfo, l *logon.Logon) {
		if l.SNA || l.RVT.ANT != 0 {
			rows = append(rows, RVTEntry{index, l.RVT.Resource, l.RVT.ANT, l.RVT.SignedIn})
		}
	})
	return rows, err
}

// Logins lists the terminals that are logged in or have unsolicited messages, by ZLU. With all it lists every
// terminal that the log processor serves.
func (v *View) Logins(all bool) ([]Login, error) {
	rows := []Login{}
	err := v.eachLogon(all, func(_ uint16, t *terminalInfo, l *logon.Logon) {
		row := Login{
			ZLU: t.Addr.ZLU(), Name: t.Name, LNIATA: fmt.Sprintf("%X", l.WGTA.LNIATA), Up: t.Up,
			Application: l.Login.Application(), SignedIn: l.SignedIn, Permanent: l.Permanent, Unsolicited: l.Unsolicited,
		}
		if t.Peer.IsValid() {
			row.Peer = t.Peer.String()
		}
		if all || row.Application != "" || row.Unsolicited > 0 {
			rows = append(rows, row)
		}
	})
	return rows, err
}
