package logon

import (
	"context"
	"errors"
	"strings"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A terminal's login is recorded in its RCB, and in its WGTA entry, its RVT entry or both. It
// changes only through the journal, so the application's count of logins in the RCAT always agrees.

// RCBSize is the bytes in the application's part of a routing control block.
const RCBSize = len(rcb{}.work)

// A Login identifies one period for which a terminal is logged in to an application.
type Login struct {
	Terminal msg.Addr
	stamp    loginStamp
}

// A loginStamp is name<<32 | serial<<4 | flags. Input and status carry it as their Login.
type loginStamp uint64

const (
	stampValid loginStamp = 1 << iota
	stampSNA              // The terminal uses the RVT.
	stampEBCDIC

	serialMask = 1<<28 - 1
)

// Application returns the application's name.
func (l Login) Application() string {
	return tables.Text(native.AppendUint32(nil, uint32(l.stamp>>32)))
}

// Serial tells a terminal's logins apart.
func (l Login) Serial() uint32 { return uint32(l.stamp) >> 4 }

// LoginOf returns the login that input or status belongs to, or the zero Login.
func LoginOf(m *msg.Message) Login {
	if m.Login == 0 {
		return Login{}
	}
	return Login{m.From, loginStamp(m.Login)}
}

// LNIATA returns a terminal's line, interchange and terminal address.
func LNIATA(addr msg.Addr) [3]byte {
	return [3]byte{0, byte(addr.ZLU() >> 8), byte(addr.ZLU())}
}

// A loginState is what the tables say of a terminal's login.
type loginState struct {
	terminal.Ref
	routed    bool // The log processor routes the terminal's input.
	sna       bool
	ant       uint16 // The application's ANT entry, from 1; 0 while the terminal is not logged in.
	permanent uint16
	signedIn  bool
	session   uint32 // The session that the login belongs to.
	login     Login
	app       application
}

// An application is what routing needs of an ANT entry and its RCAT entry.
type application struct {
	rcat    *tables.RCAT
	name    [4]byte
	active  bool
	flags   uint16
	records uint16
	editor  msg.Addr // 0 if its queue has been deleted.
}

func (s view) application(ant uint16) (application, error) {
	names, rcats := s.Tables.ANT(), s.Tables.RCAT()
	if ant == 0 || int(ant) > len(names) {
		return application{}, errs.Damagef("a terminal is logged in to entry %d of the ANT, which has %d", ant, len(names))
	}
	entry := get(s, &names[ant-1])
	if entry.RCAT == 0 || int(entry.RCAT) > len(rcats) {
		return application{}, errs.Damagef("entry %d of the ANT leads to none of the RCAT", ant)
	}
	r := &rcats[entry.RCAT-1]
	app := application{r, entry.Name, entry.Active, r.Flags, r.RecordSize, s.Expand(get(s, &r.Editor))}
	if app.editor == 0 { // The queue may have been deleted and made again, so look it up by name.
		if addr, _ := s.Snapshot.Find(tables.Text(r.EditorName[:])); !s.IsTopic(addr) { // addr is 0 if there is no such queue.
			app.editor = addr
		}
	}
	return app, nil
}

// findApplication returns the ANT index of a name in any letter case, or 0.
func findApplication(b *tables.Block, name string) uint16 {
	for i, names := 0, b.ANT(); i < len(names); i++ {
		if its := tables.Text(names[i].Name[:]); len(its) == len(name) && strings.EqualFold(its, name) {
			return uint16(i + 1)
		}
	}
	return 0
}

// applicationOf returns the first application whose program is at addr, or 0.
func (s view) applicationOf(addr msg.Addr) uint16 {
	for i := range s.Tables.ANT() {
		if app, err := s.application(uint16(i + 1)); err == nil && app.editor == addr {
			return uint16(i + 1)
		}
	}
	return 0
}

func (s view) loginState(t terminal.Ref) (st loginState, err error) {
	st.Ref = t
	ports, port := s.Tables.Ports(), int(get(s, &t.PTT.Port))
	if t.LTTIndex >= len(s.rcbs) || port >= len(ports) {
		return st, nil
	}
	w, r := get(s, &s.Tables.WGTA()[t.LTTIndex]), get(s, &s.Tables.RVT()[t.LTTIndex])
	st.routed = w.Logon || w.Permanent != 0 || get(s, &ports[port].Flags)&tables.PortLogon != 0
	st.sna = get(s, &ports[port].Framing) == tables.FramingRFC1006
	st.permanent, st.session = w.Permanent, get(s, &s.rcbs[t.LTTIndex].session)
	if st.ant, st.signedIn = r.ANT, r.SignedIn; st.ant == 0 {
		st.ant, st.signedIn = w.ANT, w.SignedIn
	}
	if st.ant == 0 {
		return st, nil
	}
	st.app, err = s.application(st.ant)
	stamp := loginStamp(native.Uint32(st.app.name[:]))<<32 | loginStamp(get(s, &s.rcbs[t.LTTIndex].serial)&serialMask)<<4 | stampValid
	if r.ANT != 0 {
		stamp |= stampSNA
	}
	if st.app.flags&tables.RCATEBCDIC != 0 {
		stamp |= stampEBCDIC
	}
	st.login = Login{t.Addr, stamp}
	return st, err
}

func (s view) loginStateOf(addr msg.Addr) (loginState, error) {
	t, err := s.Find(addr)
	if err != nil {
		return loginState{}, err
	}
	return s.loginState(t)
}

// setLogin ends any login in st and, unless ant is 0, logs the terminal in to the application at ant. It updates st.
func (e edit) setLogin(st *loginState, ant uint16) (err error) {
	var inWGTA, inRVT uint16
	if st.ant != 0 {
		set(e, &st.app.rcat.Logins, get(e.view, &st.app.rcat.Logins)-1)
	}
	if ant != 0 {
		app, err := e.application(ant)
		if err != nil {
			return err
		}
		set(e, &app.rcat.Logins, get(e.view, &app.rcat.Logins)+1)
		if app.editor != 0 {
			set(e, &app.rcat.Editor, tables.Addr{ZLU: app.editor.ZLU(), ZCS: uint16(app.editor.Generation())})
		}
		if st.sna {
			inRVT = ant
		}
		if !st.sna || app.flags&tables.RCATSNA == 0 {
			inWGTA = ant
		}
	}
	alter(e, &e.Tables.WGTA()[st.LTTIndex], func(w *tables.WGTA) { w.ANT, w.SignedIn = inWGTA, false })
	alter(e, &e.Tables.RVT()[st.LTTIndex], func(r *tables.RVT) { r.ANT, r.SignedIn = inRVT, false })
	alter(e, &e.rcbs[st.LTTIndex].serial, func(serial *uint32) { *serial++ })
	*st, err = e.loginState(st.Ref)
	return err
}

func (s view) rcbOffset(i int) int { return s.OffsetOf(shm.Bytes(&s.rcbs[i])) }

// initTerminal writes a new terminal's addresses in its WGTA and RVT entries.
func (e edit) initTerminal(t terminal.Ref) {
	if t.LTTIndex < len(e.rcbs) {
		alter(e, &e.Tables.WGTA()[t.LTTIndex], func(w *tables.WGTA) { w.LNIATA, w.RCB = LNIATA(t.Addr), uint32(e.rcbOffset(t.LTTIndex)) })
		set(e, &e.Tables.RVT()[t.LTTIndex].Resource, t.Addr.ZLU())
	}
}

// resetRCB makes a terminal's RCB ready for another connection.
func (e edit) resetRCB(t terminal.Ref, session uint32, unsolicited bool) (err error) {
	r := &e.rcbs[t.LTTIndex]
	set(e, &r.session, session)
	alter(e, &r.work, func(work *[RCBSize]byte) { clear(work[:]) })
	if unsolicited {
		_, err = e.purge(t, func(notice) bool { return true })
	}
	return err
}

// amendLogin changes a terminal's login, and returns the new state. The mutex queues this
// process's goroutines, of which there may be thousands, for the table lock. errs.Busy means
// that a stopped process has that lock, so it tries again.
func (lp *Logons) amendLogin(ctx context.Context, addr msg.Addr, change func(edit, *loginState) error) (st loginState, err error) {
	for {
		lp.amending.Lock()
		if err = ctx.Err(); err == nil {
			err = lp.amend(func(e edit) (err error) {
				if st, err = e.loginStateOf(addr); err != nil {
					return err
				}
				return change(e, &st)
			})
		}
		lp.amending.Unlock()
		if !errors.Is(err, errs.Busy) {
			return st, err
		}
	}
}

// ownLogin returns the state of l, provided that l has not ended and the Program serves its application.
func (c Client) ownLogin(s view, l Login) (loginState, error) {
	if l == (Login{}) {
		return loginState{}, errs.Invalid.New("there is no login; take one from a message that the log processor has routed")
	}
	st, err := s.loginStateOf(l.Terminal)
	switch {
	case err != nil:
		return st, err
	case st.login != l:
		return st, errs.Stale.Errorf("terminal %s has logged out of %s or lost its connection since; forget that login",
			s.NameOf(l.Terminal), l.Application())
	case st.app.editor != c.p.Addr():
		return st, errs.Invalid.Errorf("terminal %s is logged in to %s, so only the program %q can speak for it",
			s.NameOf(l.Terminal), l.Application(), tables.Text(st.app.rcat.EditorName[:]))
	}
	return st, nil
}

// SignIn records that a terminal has signed in to the Program's application, or out of it.
func (c Client) SignIn(l Login, in bool) error {
	if err := c.p.CheckOpen(); err != nil {
		return err
	}
	return c.lp.amend(func(e edit) error { return c.sign(e, l, in) })
}

func (c Client) sign(e edit, l Login, in bool) error {
	st, err := c.ownLogin(e.view, l)
	if err != nil {
		return err
	}
	if st.app.flags&tables.RCATSignIn == 0 {
		return errs.Invalid.Errorf("application %s has no sign-in; add Sign-In to its Application line", l.Application())
	}
	alter(e, &e.Tables.WGTA()[st.LTTIndex], func(w *tables.WGTA) { w.SignedIn = in && w.ANT != 0 })
	alter(e, &e.Tables.RVT()[st.LTTIndex], func(r *tables.RVT) { r.SignedIn = in && r.ANT != 0 })
	return nil
}

// RCB returns a copy of the work area of a terminal that is logged in to the Program's application.
func (c Client) RCB(l Login) (work []byte, err error) {
	err = c.lp.query(func(s view) error {
		st, err := c.ownLogin(s, l)
		if err == nil {
			work = new(get(s, &s.rcbs[st.LTTIndex].work))[:]
		}
		return err
	})
	return work, err
}

// UpdateRCB writes data at an offset in that terminal's work area.
func (c Client) UpdateRCB(l Login, offset int, data []byte) error {
	if offset < 0 || offset > RCBSize || len(data) > RCBSize-offset {
		return errs.Invalid.Errorf("%d bytes at offset %d are not all in an RCB's work area, which has %d", len(data), offset, RCBSize)
	}
	if err := c.p.CheckOpen(); err != nil {
		return err
	}
	return c.lp.amend(func(e edit) error {
		st, err := c.ownLogin(e.view, l)
		if err == nil {
			e.Change.Write(e.rcbs[st.LTTIndex].work[offset:], data)
		}
		return err
	})
}
