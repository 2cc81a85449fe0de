package ldm

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A terminal's login is in its WGTA entry, its RVT entry or both, and in its RCB. It
// changes only through the journal, together with the RCAT's count.

// RCBSize is the bytes in the application's part of a routing control block.
const RCBSize = len(rcb{}.work)

// A Login is one stay of one terminal with one application.
type Login struct {
	Terminal Addr
	stamp    loginStamp
}

// A loginStamp is name<<32 | serial<<4 | flags. Input and status carry it where a
// call carries its number.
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

// Login returns the login that input or status belongs to, or the zero Login.
func (m *Message) Login() Login {
	if m.Type != TypeInput && m.Type != TypeStatus || m.call == 0 {
		return Login{}
	}
	return Login{m.From, loginStamp(m.call)}
}

// LNIATA returns a terminal's line, interchange and terminal address.
func LNIATA(terminal Addr) [3]byte {
	return [3]byte{0, byte(terminal.ZLU() >> 8), byte(terminal.ZLU())}
}

// A standing is what the tables say of a terminal's login.
type standing struct {
	terminal
	routed    bool // By the log processor.
	sna       bool
	ant       uint16 // 0 while it is idle.
	permanent uint16
	signedIn  bool
	session   uint32 // The connection that all this belongs to.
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
	editor  Addr // 0 if its queue has been deleted.
}

func (s snapshot) application(ant uint16) (application, error) {
	names, rcats := s.block.ANT(), s.block.RCAT()
	if ant == 0 || int(ant) > len(names) {
		return application{}, damaged(fmt.Errorf("a terminal is logged in to entry %d of the ANT, which has %d", ant, len(names)))
	}
	entry := get(s, &names[ant-1])
	if entry.RCAT == 0 || int(entry.RCAT) > len(rcats) {
		return application{}, damaged(fmt.Errorf("entry %d of the ANT leads to none of the RCAT", ant))
	}
	r := &rcats[entry.RCAT-1]
	app := application{r, entry.Name, entry.Active, r.Flags, r.RecordSize, s.expand(get(s, &r.Editor))}
	if app.editor == 0 { // It may have been made again.
		if q, id := s.findName(tables.Text(r.EditorName[:])); q >= 0 && !id.is(identTopic) {
			app.editor = s.addrOf(q, id)
		}
	}
	return app, nil
}

// findApplication returns the ANT index of a name in any letter case, or 0.
func (v *view) findApplication(name string) uint16 {
	for i, names := 0, v.block.ANT(); i < len(names); i++ {
		if its := tables.Text(names[i].Name[:]); len(its) == len(name) && strings.EqualFold(its, name) {
			return uint16(i + 1)
		}
	}
	return 0
}

// applicationOf returns the first application whose program is at addr, or 0.
func (s snapshot) applicationOf(addr Addr) uint16 {
	for i := range s.block.ANT() {
		if app, err := s.application(uint16(i + 1)); err == nil && app.editor == addr {
			return uint16(i + 1)
		}
	}
	return 0
}

func (s snapshot) standing(t terminal) (st standing, err error) {
	st.terminal = t
	ports, port := s.block.Ports(), int(get(s, &t.ptt.Port))
	if t.index >= len(s.rcbs) || port >= len(ports) {
		return st, nil
	}
	w, r := get(s, &s.block.WGTA()[t.index]), get(s, &s.block.RVT()[t.index])
	st.routed = w.Logon || w.Permanent != 0 || get(s, &ports[port].Flags)&tables.PortLogon != 0
	st.sna = get(s, &ports[port].Framing) == tables.FramingRFC1006
	st.permanent, st.session = w.Permanent, get(s, &s.rcbs[t.index].session)
	if st.ant, st.signedIn = r.ANT, r.SignedIn; st.ant == 0 {
		st.ant, st.signedIn = w.ANT, w.SignedIn
	}
	if st.ant == 0 {
		return st, nil
	}
	st.app, err = s.application(st.ant)
	stamp := loginStamp(native.Uint32(st.app.name[:]))<<32 | loginStamp(get(s, &s.rcbs[t.index].serial)&serialMask)<<4 | stampValid
	if r.ANT != 0 {
		stamp |= stampSNA
	}
	if st.app.flags&tables.RCATEBCDIC != 0 {
		stamp |= stampEBCDIC
	}
	st.login = Login{t.addr, stamp}
	return st, err
}

func (s snapshot) standingOf(addr Addr) (standing, error) {
	t, err := s.terminal(addr)
	if err != nil {
		return standing{}, err
	}
	return s.standing(t)
}

// enrol ends st's login, if it has one, and begins one with the application at ant, unless that is 0.
func (e *edit) enrol(st *standing, ant uint16) (err error) {
	var inWGTA, inRVT uint16
	if st.ant != 0 {
		set(e, &st.app.rcat.Logins, get(e.snapshot, &st.app.rcat.Logins)-1)
	}
	if ant != 0 {
		app, err := e.application(ant)
		if err != nil {
			return err
		}
		set(e, &app.rcat.Logins, get(e.snapshot, &app.rcat.Logins)+1)
		if app.editor != 0 {
			set(e, &app.rcat.Editor, tables.Addr{ZLU: app.editor.ZLU(), ZCS: uint16(app.editor.generation())})
		}
		if st.sna {
			inRVT = ant
		}
		if !st.sna || app.flags&tables.RCATSNA == 0 {
			inWGTA = ant
		}
	}
	alter(e, &e.block.WGTA()[st.index], func(w *tables.WGTA) { w.ANT, w.SignedIn = inWGTA, false })
	alter(e, &e.block.RVT()[st.index], func(r *tables.RVT) { r.ANT, r.SignedIn = inRVT, false })
	alter(e, &e.rcbs[st.index].serial, func(serial *uint32) { *serial++ })
	*st, err = e.standing(st.terminal)
	return err
}

func (v *view) rcbOffset(i int) int { return v.offsetOf(shm.Bytes(&v.rcbs[i])) }

// furnish gives a terminal that has just been made its addresses.
func (e *edit) furnish(t terminal) {
	if t.index < len(e.rcbs) {
		alter(e, &e.block.WGTA()[t.index], func(w *tables.WGTA) { w.LNIATA, w.RCB = LNIATA(t.addr), uint32(e.rcbOffset(t.index)) })
		set(e, &e.block.RVT()[t.index].Resource, t.addr.ZLU())
	}
}

// loadLogins completes the log processor's tables. Nobody else can see the segment yet.
func (v *view) loadLogins() {
	for i := range v.block.RCAT() {
		v.complete(&v.block.RCAT()[i].Editor)
	}
	a := &Attachment{view: *v}
	for zlu := uint16(1); zlu < v.firstZLU && len(v.rcbs) > 0; zlu++ {
		e := edit{snapshot: snapshot{Attachment: a}}
		t, err := e.terminalAt(zlu)
		if err != nil || t.addr == 0 {
			continue // The audit reports a broken link.
		}
		e.furnish(t)
		if st, err := e.standing(t); err == nil && st.permanent != 0 {
			_ = e.enrol(&st, st.permanent) // Likewise.
		}
		eachStep(e.pending, func(at int, data []byte) { copy(v.mem[at:], data) }, nil)
	}
}

// strip takes everything from a terminal that is being deleted.
func (e *edit) strip(t terminal) (was standing, err error) {
	if was, err = e.standing(t); err != nil || t.index >= len(e.rcbs) {
		return was, err
	}
	st := was
	err = errors.Join(e.enrol(&st, 0), e.forget(t, 0, true))
	set(e, &e.block.WGTA()[t.index], tables.WGTA{})
	set(e, &e.block.RVT()[t.index], tables.RVT{})
	return was, err
}

// forget makes a terminal's RCB ready for another connection.
func (e *edit) forget(t terminal, session uint32, unsolicited bool) (err error) {
	r := &e.rcbs[t.index]
	set(e, &r.session, session)
	alter(e, &r.work, func(work *[RCBSize]byte) { clear(work[:]) })
	if unsolicited {
		_, err = e.purge(t, func(notice) bool { return true })
	}
	return err
}

// amendLogin is amend for the log processor. It lines up the process's own goroutines,
// of which there may be thousands, and waits out a process that has stopped with the lock.
func (a *Attachment) amendLogin(ctx context.Context, addr Addr, change func(*edit, *standing) error) (st standing, err error) {
	for {
		a.logins.Lock()
		if err = ctx.Err(); err == nil {
			err = a.amend(func(e *edit) (err error) {
				if st, err = e.standingOf(addr); err != nil {
					return err
				}
				return change(e, &st)
			})
		}
		a.logins.Unlock()
		if !errors.Is(err, ErrBusy) {
			return st, err
		}
	}
}

// own returns the standing of a login that is still going on, and is with p.
func (p *Program) own(s snapshot, l Login) (standing, error) {
	if l == (Login{}) {
		return standing{}, Invalid("there is no login; take one from a message that the log processor has routed")
	}
	st, err := s.standingOf(l.Terminal)
	switch {
	case err != nil:
		return st, err
	case st.login != l:
		return st, ErrStale.because(fmt.Errorf("terminal %s has logged out of %s or lost its connection since; forget that login",
			s.nameOf(l.Terminal), l.Application()))
	case st.app.editor != p.addr:
		return st, ErrInvalid.because(fmt.Errorf("terminal %s is logged in to %s, so only the program %q can speak for it",
			s.nameOf(l.Terminal), l.Application(), tables.Text(st.app.rcat.EditorName[:])))
	}
	return st, nil
}

// SignIn records that a terminal has signed in to p's application, or out of it.
func (p *Program) SignIn(l Login, in bool) error {
	if p.post.isClosed() {
		return ErrClosed
	}
	return p.a.amend(func(e *edit) error { return p.sign(e, l, in) })
}

func (p *Program) sign(e *edit, l Login, in bool) error {
	st, err := p.own(e.snapshot, l)
	if err != nil {
		return err
	}
	if st.app.flags&tables.RCATSignIn == 0 {
		return ErrInvalid.because(fmt.Errorf("application %s has no sign-in; add Sign-In to its Application line", l.Application()))
	}
	alter(e, &e.block.WGTA()[st.index], func(w *tables.WGTA) { w.SignedIn = in && w.ANT != 0 })
	alter(e, &e.block.RVT()[st.index], func(r *tables.RVT) { r.SignedIn = in && r.ANT != 0 })
	return nil
}

// RCB returns a copy of the work area of a terminal that is logged in to p's application.
func (p *Program) RCB(l Login) (work []byte, err error) {
	err = p.a.query(func(s snapshot) error {
		st, err := p.own(s, l)
		if err == nil {
			work = new(get(s, &s.rcbs[st.index].work))[:]
		}
		return err
	})
	return work, err
}

// UpdateRCB writes data at an offset in that.
func (p *Program) UpdateRCB(l Login, offset int, data []byte) error {
	if offset < 0 || offset > RCBSize || len(data) > RCBSize-offset {
		return ErrInvalid.because(fmt.Errorf("%d bytes at offset %d are not all in an RCB's work area, which has %d", len(data), offset, RCBSize))
	}
	if p.post.isClosed() {
		return ErrClosed
	}
	return p.a.amend(func(e *edit) error {
		st, err := p.own(e.snapshot, l)
		if err == nil {
			e.write(e.rcbs[st.index].work[offset:], data)
		}
		return err
	})
}
