package crashtest

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/ttgen"
)

// deskAnswers takes what else there is to say of the terminal. One program serves both
// applications, so that all they are told is in one order. With Max=1, a login that
// is left in a count keeps the next caller out.
const deskAnswers = `TTGEN
Configuration
Buffer-Pool 1M
Program-ZLU 16
Interface-Definition
TCP 0
Port-Definition
Port 0:0 Connect "%v" Logon On-Drop=%s
Terminal-Definition
Term 1 0:0 TCP.TERM 0 0 1 0 0 0 0 "Desk"
%s
Application-Definition
Application CRED CREDIT Sign-In Max=1
Application BOOK CREDIT Max=1
End$
`

const (
	pending   = "UMSG PENDING - ENTER LOGU"
	noNotices = "NO UMSG PENDING"
)

// A standing is what the tables say of the terminal.
type standing struct {
	Application string
	SignedIn    bool
	Notices     int
	work        string // In its RCB. Only the application can see it, and only during a login.
}

// A cue is how the monitor can tell that it has done all that a step calls for.
type cue struct {
	standing
	Told, Shown int  // Messages ever queued for the application, and written to the terminal.
	Up          bool // It must have called.
}

func (c cue) met(core *ldm.Attachment) (bool, error) {
	addr, notFound := core.Lookup("1")
	t, unread := core.Terminal(addr)
	l, unknown := core.Logons.Logon(addr)
	status, err := core.Status()
	told := slices.ContainsFunc(status.Programs, func(p queue.ProgramStatus) bool { return p.Name == "CREDIT" && int(p.Total) >= c.Told })
	stands := l.Login.Application() == c.Application && l.SignedIn == c.SignedIn && l.Unsolicited == c.Notices
	return told && stands && int(t.PTT.PTTXCT) >= c.Shown && (t.Up || !c.Up), errors.Join(notFound, unread, unknown, err)
}

// A desk is a site with one terminal, which the log processor serves. We are its
// operator and, with the victim or without, its application.
type desk struct {
	*site
	deskKind
	terminal zcom.Addr
	app      *zcom.Program
	listener *net.TCPListener
	conn     net.Conn
	screen   *bufio.Reader

	now         standing // After the last step that was finished.
	told, shown []string // What those steps have led to.
	cut         step     // The step that a kill cut short.
	seen        standing // At the last look.
}

type deskKind struct {
	onDrop    string
	permanent bool // It is logged in to CRED.
}

var (
	ordinary  = deskKind{"discard", false}
	keeping   = deskKind{"keep", false}
	permanent = deskKind{"discard", true}
)

func newDesk(w *world, kind deskKind) *desk {
	d := &desk{deskKind: kind, listener: listen(w)}
	statement := ""
	if kind.permanent {
		statement, d.now.Application = "Logged-In CRED", "CRED"
	}
	config, _, err := ttgen.Compile("desk.answ", fmt.Appendf(nil, deskAnswers, d.listener.Addr(), kind.onDrop, statement))
	w.must(err)
	d.site = newSite(w, config)
	d.terminal, d.app = d.lookup("1"), d.open("CREDIT", zcom.Shared())
	d.afterwards = append(d.afterwards, d.finish)
	return d
}

func listen(w *world) *net.TCPListener {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	w.must(err)
	w.t.Cleanup(func() { w.must(listener.Close()) })
	w.must(listener.SetDeadline(time.Now().Add(child.Patience)))
	return listener
}

// answer takes the monitor's call.
func (d *desk) answer() {
	conn, err := d.listener.Accept()
	d.must(err)
	d.t.Cleanup(func() { _ = conn.Close() }) // A step may have.
	d.must(conn.SetDeadline(time.Now().Add(child.Patience)))
	d.conn, d.screen = conn, bufio.NewReader(conn)
}

func (d *desk) enter(text string) {
	_, err := d.conn.Write([]byte(text + "\n"))
	d.must(err)
}

func (d *desk) line() (string, error) {
	text, err := d.screen.ReadString('\n')
	return strings.TrimRight(text, "\r\n"), err
}

// ask enters text, and returns the next line.
func (d *desk) ask(text string) string {
	d.enter(text)
	reply, err := d.line()
	d.must(err)
	return reply
}

// look checks that the terminal stands in one of the ways allowed.
func (d *desk) look(allowed ...standing) {
	d.t.Helper()
	state, err := d.sys.LoginState(d.terminal)
	d.must(err)
	d.seen = standing{state.Login.Application(), state.SignedIn, state.Unsolicited, ""}
	if state.Login != (zcom.Login{}) {
		work, err := d.app.RCB(state.Login)
		d.must(err)
		d.seen.work = string(bytes.TrimRight(work, "\x00"))
	}
	if !slices.Contains(allowed, d.seen) {
		d.t.Errorf("the terminal stands as %+v, want one of %+v", d.seen, allowed)
	}
}

// finish runs once the victim is dead. It has a new monitor serve another caller.
func (d *desk) finish() {
	if d.struck && d.kill {
		d.look(d.seen) // Recovery changes nothing that shows.
	}
	d.resign()
	screen := d.checkScreen()
	d.listener = listen(d.world) // The old one may have a dead monitor's call in its backlog.
	port := zcom.PortConfig{Connect: d.listener.Addr().String(), Logon: true, OnDrop: d.onDrop}
	d.must(d.sys.SetPort(d.ctx, port))
	d.serveTerminals()
	d.answer()
	screen = append(screen, d.leftovers()...)
	if s := d.cut; s.showsFirst && d.seen == s.after && !slices.Contains(screen, s.shown[0]) {
		d.t.Errorf("%q is gone, and no caller has been shown it", s.shown[0])
	}
	d.readNotices()
	past := d.hearings()
	if d.permanent && len(past) > 0 {
		past = past[:len(past)-1] // It is the next caller's login.
	}
	d.checkHearings(past)
	d.serveNextCaller(past)

	port.Disabled = true
	d.must(d.sys.SetPort(d.ctx, port))
	last, err := d.app.Read(d.ctx)
	if d.must(err); describe(last) != "logout CRED" {
		d.t.Errorf("after the next caller has gone, the application is told %q", describe(last))
	}
	d.resign()
	d.must(d.app.Delete())
}

// checkScreen returns what the operator saw, which must be what the steps call for.
func (d *desk) checkScreen() (lines []string) {
	if d.conn == nil {
		return nil
	}
	for text, err := d.line(); err == nil; text, err = d.line() {
		lines = append(lines, text)
	}
	all := slices.Concat(d.shown, d.cut.shown)
	if !startsWith(all, lines) || !startsWith(lines, d.shown) {
		d.t.Errorf("the operator has seen %q, want %q and perhaps %q", lines, d.shown, d.cut.shown)
	}
	if len(lines) > len(d.shown) && !d.cut.showsFirst && d.seen != d.cut.after {
		d.t.Errorf("the operator has seen %q, and the terminal stands as %+v", lines, d.seen)
	}
	return lines
}

// leftovers returns what the next caller is shown unasked. Only a port that keeps output has any.
func (d *desk) leftovers() (lines []string) {
	for d.enter("LOG"); ; {
		text, err := d.line()
		if d.must(err); text == "INVALID FORMAT" {
			return lines
		}
		if lines = append(lines, text); d.onDrop != "keep" || !slices.Contains(slices.Concat(d.shown, d.cut.shown), text) {
			d.t.Errorf("the next caller is shown %q", text)
		}
	}
}

func startsWith(list, start []string) bool {
	return len(list) >= len(start) && slices.Equal(list[:len(start)], start)
}

// readNotices has the next caller ask for unsolicited messages. It gets the last
// caller's only on a port that keeps output, and then whole and in order.
func (d *desk) readNotices() {
	var got, want []string
	for text := d.ask("LOGU"); text != noNotices; text = d.ask("LOGU") {
		got = append(got, text)
	}
	if d.onDrop == "keep" {
		want = notices[len(notices)-d.seen.Notices:]
	}
	if !slices.Equal(got, want) {
		d.t.Errorf("the next caller is shown %.20q, want %.20q", got, want)
	}
}

func describe(m *zcom.Message) string {
	switch name := m.Login().Application(); {
	case m.Type == zcom.TypeInput:
		return fmt.Sprintf("%s: %s", name, m.Data)
	case m.Type == zcom.TypeStatus && m.Request() == zcom.RequestLogin:
		return "login " + name
	case m.Type == zcom.TypeStatus && m.Request() == zcom.RequestLogout:
		return "logout " + name
	}
	return fmt.Sprintf("%+v", m)
}

// hearings returns all that has been waiting for the application.
func (d *desk) hearings() (list []*zcom.Message) {
	d.each(d.app, func(m *zcom.Message) { list = append(list, m) })
	return list
}

// checkHearings checks that the application has missed nothing of the finished steps,
// and has heard of the end of every login. Only a kill lets a logout come twice, or alone.
func (d *desk) checkHearings(list []*zcom.Message) {
	var heard []string
	ended, all, killed := map[zcom.Login]bool{}, slices.Concat(d.told, d.cut.told), d.struck && d.kill
	for i, m := range list {
		heard = append(heard, describe(m))
		over, known := ended[m.Login()]
		logout := m.Request() == zcom.RequestLogout
		switch ended[m.Login()] = logout; {
		case logout && (over || !known) && !killed,
			!logout && (over || known == (m.Request() == zcom.RequestLogin) || !startsWith(all, heard)):
			d.t.Errorf("message %d of the application's is out of place: %q", i, heard)
		}
	}
	if !startsWith(heard, d.told) {
		d.t.Errorf("the application has been told %q, want first %q", heard, d.told)
	}
	for login, over := range ended {
		if !over {
			d.t.Errorf("the application has not heard that a login to %s is over: %q", login.Application(), heard)
		}
	}
}

// serveNextCaller checks that it has inherited nothing, and that the past logins cannot touch it.
func (d *desk) serveNextCaller(past []*zcom.Message) {
	if !d.permanent {
		d.look(standing{})
		for _, name := range []string{"BOOK", "CRED"} {
			if reply := d.ask("LOGI " + name); reply != "LOGI COMPLETE" {
				d.t.Fatalf("the next caller's LOGI %s gets %q", name, reply)
			}
		}
	}
	for _, m := range past {
		if err := d.app.SignIn(m.Login()); !errors.Is(err, zcom.ErrStale) {
			d.t.Errorf("SignIn of a past login = %v, want ErrStale", err)
		}
		if m.Type == zcom.TypeInput && d.onDrop != "keep" {
			d.must(d.app.Reply(d.ctx, m, []byte("late")))
		}
	}
	d.look(standing{Application: "CRED"})
	for d.enter("anew"); ; {
		m, err := d.app.Read(d.ctx)
		if d.must(err); describe(m) == "CRED: anew" {
			d.must(d.app.Reply(d.ctx, m, []byte("welcome")))
			break
		}
	}
	if text, err := d.line(); text != "welcome" {
		d.t.Errorf("the next caller is shown %q (%v), want its own answer", text, err)
	}
}
