package logon

import (
	"slices"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

func (s view) needApplication(name string) (uint16, error) {
	if ant := findApplication(s.Tables, name); ant != 0 {
		return ant, nil
	}
	return 0, errs.NotFound.Errorf("system %q has no application %q; zmon show applications lists them", s.System, name)
}

// SetActive starts or stops an application.
func (lp *Logons) SetActive(name string, active bool) error {
	return lp.amend(func(e edit) error {
		ant, err := e.needApplication(name)
		if err == nil {
			set(e, &lp.core.Tables.ANT()[ant-1].Active, active)
		}
		return err
	})
}

// An Application is a copy of an ANT entry and its RCAT entry.
type Application struct {
	ANT     tables.ANT
	RCAT    tables.RCAT
	Program msg.Addr // 0 if its queue has been deleted.
}

// Applications lists the applications in the order of the ANT.
func (lp *Logons) Applications() (list []Application, err error) {
	err = lp.query(func(s view) error {
		list = nil
		for i := range s.Tables.ANT() {
			app, err := s.application(uint16(i + 1))
			if err != nil {
				return err
			}
			list = append(list, Application{get(s, &s.Tables.ANT()[i]), get(s, app.rcat), app.editor})
		}
		return nil
	})
	return list, err
}

// A Logon is what the log processor knows of a terminal.
type Logon struct {
	Terminal    msg.Addr
	Routed      bool
	Connected   bool
	SNA         bool  // It uses the RVT.
	Login       Login // Zero while the terminal is not logged in.
	SignedIn    bool
	Permanent   bool
	Unsolicited int
	WGTA        tables.WGTA
	RVT         tables.RVT
}

func (lp *Logons) describeLogon(v terminal.View, t terminal.Ref) (Logon, error) {
	s := lp.view(v.Snapshot)
	st, err := s.loginState(t)
	d := Logon{Terminal: t.Addr, Routed: st.routed, SNA: st.sna, Login: st.login, SignedIn: st.signedIn, Permanent: st.permanent != 0}
	if d.Connected = s.Connection(t.PTTIndex) != 0; t.LTTIndex < len(s.rcbs) {
		d.Unsolicited = int(get(s, &s.rcbs[t.LTTIndex].unsolicited.QNMSG))
		d.WGTA, d.RVT = get(s, &s.Tables.WGTA()[t.LTTIndex]), get(s, &s.Tables.RVT()[t.LTTIndex])
	}
	return d, err
}

// Logon describes one terminal.
func (lp *Logons) Logon(addr msg.Addr) (d Logon, err error) {
	err = lp.terminals.QueryOne(addr, func(s terminal.View, t terminal.Ref) (err error) { d, err = lp.describeLogon(s, t); return err })
	return d, err
}

// List describes, by ZLU, the terminals that are logged in to the named application or, if
// name is empty, all that the log processor routes. They are not all read at one moment.
func (lp *Logons) List(name string) (list []Logon, err error) {
	var wanted uint16
	err = lp.query(func(s view) (err error) {
		if name != "" {
			wanted, err = s.needApplication(name)
		}
		return err
	})
	if err != nil || !lp.Present() {
		return nil, err
	}
	list, err = terminal.Collect(lp.terminals, lp.describeLogon)
	return slices.DeleteFunc(list, func(d Logon) bool {
		return wanted == 0 && !d.Routed || wanted != 0 && max(d.WGTA.ANT, d.RVT.ANT) != wanted
	}), err
}
