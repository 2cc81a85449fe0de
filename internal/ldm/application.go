package ldm

import (
	"fmt"

	"github.com/zcomrt/zcom/tables"
)

func (a *Attachment) needApplication(name string) (uint16, error) {
	if ant := a.findApplication(name); ant != 0 {
		return ant, nil
	}
	return 0, ErrNotFound.because(fmt.Errorf("system %q has no application %q; zmon show applications lists them", a.System, name))
}

// SetActive starts or stops an application.
func (a *Attachment) SetActive(name string, active bool) error {
	return a.amend(func(e *edit) error {
		ant, err := a.needApplication(name)
		if err == nil {
			set(e, &a.block.ANT()[ant-1].Active, active)
		}
		return err
	})
}

// An Application is a copy of an ANT entry and its RCAT entry.
type Application struct {
	ANT     tables.ANT
	RCAT    tables.RCAT
	Program Addr // 0 if its queue has been deleted.
}

// Applications lists them in the order of the ANT.
func (a *Attachment) Applications() (list []Application, err error) {
	err = a.query(func(s snapshot) error {
		list = nil
		for i := range s.block.ANT() {
			app, err := s.application(uint16(i + 1))
			if err != nil {
				return err
			}
			list = append(list, Application{get(s, &s.block.ANT()[i]), get(s, app.rcat), app.editor})
		}
		return nil
	})
	return list, err
}

// A Logon is how a terminal stands with the log processor.
type Logon struct {
	Terminal    Addr
	Routed      bool
	Connected   bool
	SNA         bool  // It uses the RVT.
	Login       Login // Zero while it is idle.
	SignedIn    bool
	Permanent   bool
	Unsolicited int
	WGTA        tables.WGTA
	RVT         tables.RVT
}

func (s snapshot) describeLogon(t terminal) (Logon, error) {
	st, err := s.standing(t)
	d := Logon{Terminal: t.addr, Routed: st.routed, SNA: st.sna, Login: st.login, SignedIn: st.signedIn, Permanent: st.permanent != 0}
	if d.Connected = s.connection(t.circuit) != 0; t.index < len(s.rcbs) {
		d.Unsolicited = int(get(s, &s.rcbs[t.index].unsolicited.QNMSG))
		d.WGTA, d.RVT = get(s, &s.block.WGTA()[t.index]), get(s, &s.block.RVT()[t.index])
	}
	return d, err
}

// Logon describes one terminal.
func (a *Attachment) Logon(addr Addr) (d Logon, err error) {
	err = a.onTerminal(addr, func(s snapshot, t terminal) (err error) {
		d, err = s.describeLogon(t)
		return err
	})
	return d, err
}

// Logons describes, by ZLU, the terminals that are logged in to an application or, if
// name is empty, all that the log processor routes. Each is as of its own moment.
func (a *Attachment) Logons(name string) (list []Logon, err error) {
	if err := a.enter(false); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	var wanted uint16
	if name != "" {
		if wanted, err = a.needApplication(name); err != nil {
			return nil, err
		}
	}
	for zlu := uint16(1); zlu < a.firstZLU && len(a.rcbs) > 0 && err == nil; zlu++ {
		var d Logon
		err = a.inspect(func(s snapshot) error {
			t, err := s.terminalAt(zlu)
			if d = (Logon{}); err == nil && t.addr != 0 {
				d, err = s.describeLogon(t)
			}
			return err
		})
		if wanted == 0 && d.Routed || wanted != 0 && max(d.WGTA.ANT, d.RVT.ANT) == wanted {
			list = append(list, d)
		}
	}
	return list, err
}

// checkLogins audits the ANT, RCAT, WGTA and RVT.
func (t *tableAudit) checkLogins() {
	logins := map[*tables.RCAT]uint32{}
	for i := range t.rcbs {
		if st, ok := t.checkLogin(i); ok && st.ant != 0 {
			logins[st.app.rcat]++
		}
	}
	for i := range t.block.ANT() {
		switch app, err := t.application(uint16(i + 1)); {
		case err != nil || app.rcat.Name != app.name:
			t.fault(FaultLink, fmt.Sprintf("entry %d of the ANT does not lead to its entry in the RCAT", i+1))
		case app.rcat.Logins != logins[app.rcat]:
			t.fault(FaultCount, fmt.Sprintf("application %q has %d logins, and counts %d", tables.Text(app.name[:]), logins[app.rcat], app.rcat.Logins))
		}
	}
}

// checkLogin audits the entries at index i, and returns their terminal's standing if it has one.
func (t *tableAudit) checkLogin(i int) (standing, bool) {
	w, r, zlu := &t.block.WGTA()[i], &t.block.RVT()[i], t.block.LTT(i).LTZLU
	t.checkChain(&t.rcbs[i].unsolicited, func() string { return fmt.Sprint("the queue of unsolicited messages of terminal ", zlu) })
	term, err := t.terminalAt(zlu)
	if err != nil || term.addr == 0 {
		if w.ANT != 0 || r.ANT != 0 {
			t.fault(FaultTable, fmt.Sprintf("entry %d of the WGTA or RVT is logged in, and has no terminal", i))
		}
		if t.rcbs[i].unsolicited.QNMSG != 0 {
			t.fault(FaultTable, fmt.Sprintf("RCB %d has unsolicited messages, and no terminal", i))
		}
		return standing{}, false
	}
	st, err := t.standing(term)
	var problem string
	switch both := r.ANT != 0 && st.app.flags&tables.RCATSNA == 0; {
	case err != nil:
		t.fault(FaultLink, fmt.Sprintf("the login of terminal %d leads to no application", zlu))
		return st, false
	case w.LNIATA != LNIATA(term.addr) || r.Resource != zlu || int(w.RCB) != t.rcbOffset(i):
		problem = "has addresses in the WGTA or RVT that are not its own"
	case both && (w.ANT != r.ANT || w.SignedIn != r.SignedIn), !both && r.ANT != 0 && w.ANT != 0:
		problem = "has entries in the WGTA and RVT that disagree"
	case w.SignedIn && w.ANT == 0, r.SignedIn && r.ANT == 0, st.signedIn && st.app.flags&tables.RCATSignIn == 0:
		problem = "is signed in, where there is no sign-in"
	case st.permanent != 0 && st.ant != st.permanent:
		problem = "has left its permanent application"
	}
	if problem != "" {
		t.fault(FaultTable, fmt.Sprintf("terminal %d %s", zlu, problem))
	}
	return st, true
}
