package logon

import (
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// A tableAudit checks the log processor's tables at one version.
type tableAudit struct {
	view
	report *queue.TableAudit
}

// AuditTables checks the ANT, RCAT, WGTA and RVT.
func (lp *Logons) AuditTables(report *queue.TableAudit) {
	t := tableAudit{lp.view(report.Snapshot), report}
	logins := map[*tables.RCAT]uint32{}
	for i := range t.rcbs {
		if st, ok := t.checkLogin(i); ok && st.ant != 0 {
			logins[st.app.rcat]++
		}
	}
	for i := range t.Tables.ANT() {
		switch app, err := t.application(uint16(i + 1)); {
		case err != nil || app.rcat.Name != app.name:
			t.report.Fault(queue.FaultLink, "entry %d of the ANT does not lead to its entry in the RCAT", i+1)
		case app.rcat.Logins != logins[app.rcat]:
			t.report.Fault(queue.FaultCount, "application %q has %d logins, and counts %d", tables.Text(app.name[:]), logins[app.rcat], app.rcat.Logins)
		}
	}
}

// checkLogin audits the entries at index i, and returns their terminal's loginState if there is one.
func (t tableAudit) checkLogin(i int) (loginState, bool) {
	w, r, zlu := &t.Tables.WGTA()[i], &t.Tables.RVT()[i], t.Tables.LTT(i).LTZLU
	term, err := t.At(zlu)
	if err != nil || term.Addr == 0 {
		if w.ANT != 0 || r.ANT != 0 {
			t.report.Fault(queue.FaultTable, "entry %d of the WGTA or RVT is logged in, and has no terminal", i)
		}
		if t.rcbs[i].unsolicited.QNMSG != 0 {
			t.report.Fault(queue.FaultTable, "RCB %d has unsolicited messages, and no terminal", i)
		}
		return loginState{}, false
	}
	st, err := t.loginState(term)
	var problem string
	switch both := r.ANT != 0 && st.app.flags&tables.RCATSNA == 0; {
	case err != nil:
		t.report.Fault(queue.FaultLink, "the login of terminal %d leads to no application", zlu)
		return st, false
	case w.LNIATA != LNIATA(term.Addr) || r.Resource != zlu || int(w.RCB) != t.rcbOffset(i):
		problem = "has addresses in the WGTA or RVT that are not its own"
	case both && (w.ANT != r.ANT || w.SignedIn != r.SignedIn), !both && r.ANT != 0 && w.ANT != 0:
		problem = "has entries in the WGTA and RVT that disagree"
	case w.SignedIn && w.ANT == 0, r.SignedIn && r.ANT == 0, st.signedIn && st.app.flags&tables.RCATSignIn == 0:
		problem = "is signed in, where there is no sign-in"
	case st.permanent != 0 && st.ant != st.permanent:
		problem = "has left its permanent application"
	}
	if problem != "" {
		t.report.Fault(queue.FaultTable, "terminal %d %s", zlu, problem)
	}
	return st, true
}
