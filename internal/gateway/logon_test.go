package gateway_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// The log processor's replies, as the documentation gives them.
const (
	loggedIn     = "LOGI COMPLETE"
	loggedOut    = "LOGO COMPLETE"
	badFormat    = "INVALID FORMAT"
	unknown      = "INVALID APPLICATION"
	unavailable  = "APPLICATION NOT AVAILABLE"
	atLimit      = "APPLICATION AT LOGIN LIMIT - TRY LATER"
	unauthorized = "TERMINAL NOT AUTHORIZED FOR APPLICATION"
	permanent    = "TERMINAL PERMANENTLY LOGGED"
	idle         = "NOT LOGGED TO APPL"
	help         = "NOT LOGGED TO APPL - ENTER LOGI AND AN APPLICATION NAME"
	pending      = "UMSG PENDING - ENTER LOGU"
	nonePending  = "NO UMSG PENDING"
)

// A bank is a site whose port 0:0 has Logon. It has at least CRED, with sign-in, and ECHO.
type bank struct {
	*site
	cred, echo *zcom.Program
}

// found makes a bank that has no monitor yet. It has three terminals unless p says otherwise.
func found(t *testing.T, p plan) *bank {
	t.Helper()
	p.options, p.terminals = p.options+" Logon", max(p.terminals, 3)
	p.applications = "Application CRED CREDIT Sign-In\nApplication ECHO ECHO\n" + p.applications
	s := build(t, p)
	return &bank{s, s.Open("CREDIT"), s.Open("ECHO")}
}

func openBank(t *testing.T, p plan) *bank {
	t.Helper()
	t.Parallel()
	b := found(t, p)
	b.start()
	return b
}

// enter says something, and expects these lines.
func (p *peer) enter(text string, replies ...string) {
	p.t.Helper()
	p.say(text)
	p.hear(replies...)
}

// drop hangs up, and returns once the terminal can take another caller.
func (s *site) drop(zlu int, p *peer) {
	s.t.Helper()
	s.leave(zlu, p)
	s.until("the terminal is vacant", func() bool { return s.gateway.Vacant(uint16(zlu)) })
}

// arrival reads from an application's program that a terminal has logged in.
func (s *site) arrival(app *zcom.Program, zlu int, name string) zcom.Login {
	s.t.Helper()
	m := s.expect(app, notice{zcom.TypeStatus, s.addr(zlu), 0, ""})
	rig.Equal(s.t, "the request", m.Request(), zcom.RequestLogin)
	rig.Equal(s.t, "the application", m.Login().Application(), name)
	rig.Equal(s.t, "the terminal", m.Login().Terminal(), s.addr(zlu))
	return m.Login()
}

func (s *site) logIn(p *peer, zlu int, name string, app *zcom.Program) zcom.Login {
	s.t.Helper()
	p.enter("LOGI "+name, loggedIn)
	return s.arrival(app, zlu, name)
}

// routed and departure read an application's next message, which must be that.
func (s *site) routed(app *zcom.Program, l zcom.Login, text string) *zcom.Message {
	s.t.Helper()
	m := s.expect(app, notice{zcom.TypeInput, l.Terminal(), 0, text})
	rig.Equal(s.t, "the login", m.Login(), l)
	return m
}

func (s *site) departure(app *zcom.Program, l zcom.Login, status int) {
	s.t.Helper()
	m := s.expect(app, notice{zcom.TypeStatus, l.Terminal(), status, ""})
	rig.Equal(s.t, "the request", m.Request(), zcom.RequestLogout)
	rig.Equal(s.t, "the login", m.Login(), l)
}

// reaches has text go to an application, and the answer come back with nothing before it.
func (s *site) reaches(p *peer, app *zcom.Program, l zcom.Login, text string) {
	s.t.Helper()
	p.say(text)
	rig.OK(s.t, app.Reply(s.Ctx, s.routed(app, l, text), []byte("answer")))
	p.hear("answer")
}

func (s *site) standing(zlu int) zcom.LoginState {
	s.t.Helper()
	state, err := s.Sys.LoginState(s.addr(zlu))
	rig.OK(s.t, err)
	return state
}

func (s *site) logins(application string) []zcom.LoginState {
	s.t.Helper()
	list, err := s.Sys.Logins(application)
	rig.OK(s.t, err)
	return list
}

func TestLogMessagesInAnyCase(t *testing.T) {
	b := openBank(t, plan{applications: "Application 7 SEVEN\nApplication LATE ECHO Stopped\nApplication OWN ECHO Terminals=2"})
	p := b.call(1)
	for _, spell := range []func(string) string{
		strings.ToUpper, strings.ToLower, func(s string) string { return strings.ToLower(s[:len(s)/2]) + s[len(s)/2:] },
	} {
		for _, c := range []struct{ input, reply, then string }{
			{"HELLO", help, ""}, {"", help, ""}, {"LO", help, ""}, {"LOGO", idle, ""},
			{"LOGI NONE", unknown, ""}, {"LOGI LOGI", unknown, ""}, {"LOGI SMPA", unknown, ""},
			{"LOGI 7", loggedIn, "7"}, {"LOGI \t CRED ", loggedIn, "CRED"}, {"LOGI CRED", loggedIn, "CRED"},
			{"LOGI CRE", unknown, "CRED"}, {"LOGI LATE", unavailable, "CRED"}, {"LOGI OWN", unauthorized, "CRED"},
			{"LOG", badFormat, "CRED"}, {"LOGI", badFormat, "CRED"}, {"LOGICRED", badFormat, "CRED"}, {"LOGIN ECHO", badFormat, "CRED"},
			{"LOGI CREDIT", badFormat, "CRED"}, {"LOGI ECHO NOW", badFormat, "CRED"}, {"LOGI E*O", badFormat, "CRED"},
			{"LOGO CRED", badFormat, "CRED"}, {"LOGU A B", badFormat, "CRED"}, {"LOGO" + strings.Repeat(" ", 300) + "X", badFormat, "CRED"},
			{"LOGU", nonePending, "CRED"}, {"LOGU MENU", nonePending, "CRED"}, {"LOGU ECHO", nonePending, "CRED"}, {"LOGP", nonePending, "CRED"},
			{"LOGO", loggedOut, ""}, {"LOGO", idle, ""}, {"LOGU", nonePending, ""},
		} {
			p.enter(spell(c.input), c.reply)
			rig.Equal(t, "the application after "+c.input, b.standing(1).Login.Application(), c.then)
		}
	}
	p.enter("LOGO\r", idle+"\r") // A line is answered in kind.
	b.Drain(b.echo)
	b.Drain(b.app)
}

func TestInputInTheSamePacketFollowsEachLogin(t *testing.T) {
	b := openBank(t, plan{applications: "Application TWIN ECHO"})
	p := b.call(1)
	p.say("early", "LOGI CRED", "one", "LOGI ECHO", "two", " LOGO", "LOGI TWIN", "three", "LOGO", "late")
	p.hear(help, loggedIn, loggedIn, loggedIn, loggedOut, help)
	numbers := map[int]bool{}
	for _, c := range []struct {
		app   *zcom.Program
		name  string
		input []string
	}{{b.cred, "CRED", []string{"one"}}, {b.echo, "ECHO", []string{"two", " LOGO"}}, {b.echo, "TWIN", []string{"three"}}} {
		l := b.arrival(c.app, 1, c.name)
		for _, text := range c.input {
			b.routed(c.app, l, text)
		}
		b.departure(c.app, l, down)
		numbers[l.Number()] = true
	}
	rig.Equal(t, "different numbers", len(numbers), 3)
	b.Drain(b.cred)
	b.Drain(b.echo)
}

func TestAStoppedApplication(t *testing.T) {
	b := openBank(t, plan{applications: "Application LATE ECHO Stopped"})
	p, other := b.call(1), b.call(2)
	l := b.logIn(p, 1, "CRED", b.cred)
	rig.OK(t, b.cred.SignIn(l))
	rig.OK(t, b.Sys.StopApplication("cred"))
	other.enter("LOGI CRED", unavailable)
	p.enter("dropped", unavailable)
	rig.Equal(t, "input dropped", b.Status().Counters.Unheard, 1)
	rig.OK(t, b.Sys.StartApplication("CRED"))
	b.reaches(p, b.cred, l, "LOGO")

	rig.OK(t, b.Sys.StopApplication("CRED"))
	p.enter("LOGO", loggedOut)
	b.departure(b.cred, l, down)
	p.enter("LOGI LATE", unavailable)
	rig.OK(t, b.Sys.StartApplication("LATE"))
	l = b.logIn(p, 1, "LATE", b.echo)
	rig.Fails(t, b.Sys.StartApplication("NONE"), zcom.ErrNotFound)

	// One whose queue has gone is as good as stopped, until that is made again.
	rig.OK(t, b.echo.Delete())
	p.enter("dropped", unavailable)
	other.enter("LOGI ECHO", unavailable)
	b.reaches(p, b.Open("ECHO"), l, "again")
}

func TestLoginLimitAndAdmission(t *testing.T) {
	b := openBank(t, plan{terminals: 4, applications: `Application FEW ECHO Max=2 Terminals="1-2,4"`})
	first, second, third, fourth := b.call(1), b.call(2), b.call(3), b.call(4)
	third.enter("LOGI FEW", unauthorized)
	first.enter("LOGI FEW", loggedIn)
	second.enter("LOGI FEW", loggedIn)
	l := b.logIn(fourth, 4, "CRED", b.cred)
	fourth.enter("LOGI FEW", atLimit)
	b.reaches(fourth, b.cred, l, "still here")
	second.enter("LOGI FEW", loggedIn) // It has a place already.

	first.enter("LOGO", loggedOut)
	fourth.enter("LOGI FEW", loggedIn)
	first.enter("LOGI FEW", atLimit)
	b.drop(2, second)
	first.enter("LOGI FEW", loggedIn)
	rig.Equal(t, "logins", len(b.logins("FEW")), 2)
}

func TestARushForTheLastPlaces(t *testing.T) {
	const callers, places = 40, 7
	b := openBank(t, plan{terminals: callers, applications: fmt.Sprint("Application FEW ECHO Max=", places)})
	var peers []*peer
	for zlu := range callers {
		peers = append(peers, b.call(zlu+1))
	}
	for _, p := range peers {
		p.say("LOGI FEW")
	}
	replies := map[string]int{}
	for _, p := range peers {
		reply, err := p.read()
		rig.OK(t, err)
		replies[reply]++
	}
	rig.Equal(t, "admitted and refused", [2]int{replies[loggedIn], replies[atLimit]}, [2]int{places, callers - places})
}

func TestAPermanentLogin(t *testing.T) {
	address := rig.FreeAddress(t)
	b := openBank(t, plan{
		ports: fmt.Sprintf("Port 0:1 Listen %q", address), more: term(50, "0:1") + "Logged-In KSK\n",
		applications: "Application KSK CREDIT Sign-In Max=1",
	})
	b.call(1).enter("LOGI KSK", atLimit)
	var last zcom.Login
	for range 2 {
		p := dial(t, address)
		b.status(50, up)
		l := b.arrival(b.cred, 50, "KSK")
		rig.Fails(t, b.cred.SignIn(last), map[bool]error{true: zcom.ErrInvalid, false: zcom.ErrStale}[last == zcom.Login{}])
		p.enter("LOGO", permanent)
		p.enter("LOGI ECHO", permanent)
		p.enter("LOGU", nonePending)
		b.reaches(p, b.cred, l, "hello")
		rig.OK(t, b.cred.SignIn(l))
		b.reaches(p, b.cred, l, "LOGO")
		b.drop(50, p)
		b.departure(b.cred, l, down+disconnected)
		state := b.standing(50)
		rig.Equal(t, "still logged in, but not signed in", state.Permanent && state.Login.Application() == "KSK" && !state.SignedIn, true)
		last = l
	}
	b.Drain(b.cred)
}

func TestReceiversOfARoutedTerminal(t *testing.T) {
	b := openBank(t, plan{})
	watcher := b.Open("WATCH")
	p := b.call(1)
	rig.OK(t, watcher.Subscribe(b.addr(1)))
	p.enter("idle", help)
	l := b.logIn(p, 1, "ECHO", b.echo)
	b.reaches(p, b.echo, l, "hello")
	b.routed(watcher, l, "hello")

	rig.OK(t, b.echo.Subscribe(b.addr(1))) // It gets no second copy.
	b.reaches(p, b.echo, l, "once")
	b.routed(watcher, l, "once")
	b.Drain(b.echo)
	b.drop(1, p) // That is the primary receiver's first message since the call.
	b.expect(watcher, notice{zcom.TypeStatus, b.addr(1), down + disconnected, ""})
}

func TestALoopbackTerminalLogsInWithoutReplies(t *testing.T) {
	b := openBank(t, plan{ports: "Port 1:1 Logon", more: term(60, "1:1")})
	for _, text := range []string{"idle", "LOGI ECHO", "hello", "LOGO"} {
		b.send(60, text)
	}
	l := b.arrival(b.echo, 60, "ECHO")
	b.routed(b.echo, l, "hello")
	b.departure(b.echo, l, down)
	b.settle()
	rig.Equal(t, "messages that came back", b.terminal(60).PTT.PTRXCT, 4)
}

func TestLogicalTerminalsLogInByThemselves(t *testing.T) {
	address := rig.FreeAddress(t)
	b := openBank(t, plan{ports: fmt.Sprintf("Port 0:1 Listen %q Logon", address), more: `Pterm 0:1 TCP.TERM 0 0
Lterm 71 TCP.TERM 41 1000 0 0 0 0 "A"
Lterm 72 TCP.TERM 42 1000 0 0 0 0 "B"
`})
	mux, out, first, second := b.Open("MUX"), b.Open(""), b.addr(71), b.addr(72)
	ctx, cancel := context.WithCancel(b.Ctx)
	run := rig.Go(t, func() error {
		return zcom.Multiplexer{
			Wrap:   func(address [10]byte, data []byte) []byte { return append(address[:1:1], data...) },
			Unwrap: func(m []byte) (address, data []byte, more bool, err error) { return m[:1], m[1:], false, nil },
		}.Run(ctx, mux, out, first)
	})
	t.Cleanup(func() { cancel(); rig.Fails(t, run.Wait(), context.Canceled) })
	b.until("the multiplexer has subscribed", func() bool {
		in, _ := b.Sys.Subscribers(first, zcom.RoleInbound) // After an error there are none.
		out, _ := b.Sys.Subscribers(second, zcom.RoleOutbound)
		return len(in) > 0 && len(out) > 0
	})

	p := dial(t, address)
	p.enter("ALOGI CRED", "A"+loggedIn)
	p.enter("Bhello", "B"+help)
	p.enter("BLOGI ECHO", "B"+loggedIn)
	credit, echo := b.arrival(b.cred, 71, "CRED"), b.arrival(b.echo, 72, "ECHO")
	p.say("Aone", "Btwo")
	b.routed(b.cred, credit, "one")
	rig.OK(t, b.echo.Reply(b.Ctx, b.routed(b.echo, echo, "two"), []byte("answer")))
	p.hear("Banswer")
	rig.OK(t, b.echo.SendUnsolicited(first, []byte("news")))
	p.hear("A" + pending)
	p.enter("ALOGU", "Anews")
	p.reset()
	b.departure(b.cred, credit, down+disconnected)
	b.departure(b.echo, echo, down+disconnected)
	b.until("both are idle", func() bool { return len(b.logins("CRED"))+len(b.logins("ECHO")) == 0 })
}

func TestWhichTableHoldsALogin(t *testing.T) {
	const echo, sna = 2, 3 // In the ANT.
	address := rig.FreeAddress(t)
	b := openBank(t, plan{
		ports: fmt.Sprintf("Port 0:1 Listen %q Framing=rfc1006 Logon", address), more: term(300, "0:1"),
		applications: "Application SNA CREDIT SNA Sign-In",
	})
	line, session := b.call(1), dial(t, address).transport("", "")
	b.status(300, up)
	for _, c := range []struct {
		input, reply        string
		lineWGTA, wgta, rvt uint16
	}{
		{"LOGI ECHO", loggedIn, echo, echo, echo},
		{"LOGI SNA", loggedIn, sna, 0, sna},
		{"LOGI ECHO", loggedIn, echo, echo, echo},
		{"LOGO", loggedOut, 0, 0, 0},
	} {
		line.enter(c.input, c.reply)
		session.say(c.input)
		session.hear(c.reply)
		plain, iso := b.standing(1), b.standing(300)
		rig.Equal(t, "who uses the RVT", [2]bool{plain.UsesRVT, iso.UsesRVT}, [2]bool{false, true})
		rig.Equal(t, "the indexes after "+c.input,
			[4]uint16{plain.WGTA.ANT, plain.RVT.ANT, iso.WGTA.ANT, iso.RVT.ANT}, [4]uint16{c.lineWGTA, 0, c.wgta, c.rvt})
		b.Audit()
	}
	rig.Equal(t, "the LNIATA", b.standing(300).WGTA.LNIATA, [3]byte{0x00, 0x01, 0x2C})

	session.say("LOGI SNA")
	session.hear(loggedIn)
	rig.OK(t, b.cred.SignIn(b.standing(300).Login))
	state := b.standing(300)
	rig.Equal(t, "signed in", [2]bool{state.WGTA.SignedIn, state.RVT.SignedIn}, [2]bool{false, true})
	all, err := b.Sys.Applications()
	rig.OK(t, err)
	rcat := all[all[state.RVT.ANT-1].ANT.RCAT-1].RCAT
	rig.Equal(t, "where the indexes lead", tables.Text(rcat.EditorName[:]), "CREDIT")
}

func TestAnAssociationLogsIn(t *testing.T) {
	t.Parallel()
	u := define(t, 0, "ACCESS-POINT AP,T-SEL=C'SHOP',TSEL-FORMAT=A,$A,RECEIVER=APP,CONNECTIONS=2,LOGON=YES",
		"Application-Definition", "Application ECHO ECHO Terminals=AP")
	u.start()
	echo, zlu := u.Open("ECHO"), u.zlu["AP/1"]
	w := dial(t, u.at["A"]).associate("SHOP", address("", "", 0))
	u.status(zlu, up)
	w.say("LOGI ECHO", "question")
	l := u.arrival(echo, zlu, "ECHO")
	rig.OK(t, echo.Reply(u.Ctx, u.routed(echo, l, "question"), []byte("answer")))
	w.hear(loggedIn, "answer")
	state := u.standing(zlu)
	rig.Equal(t, "in the RVT and the WGTA", state.UsesRVT && state.RVT.ANT == 1 && state.WGTA.ANT == 1, true)
	u.hangUp("AP/1", w.peer)
	u.departure(echo, l, down+disconnected)
}

// A host that echoes can take no more output until its input is read, so the reader must not wait to reply.
func TestInputGoesOnWhenOutputHasNoRoomForAReply(t *testing.T) {
	b := openBank(t, plan{})
	p := b.call(1)
	sent := b.stall(1)
	rig.OK(t, b.Sys.SetTerminalLimit(b.addr(1), zcom.QueueHigh, 1))
	p.say("LOGI ECHO")
	l := b.arrival(b.echo, 1, "ECHO")
	p.say("hello")
	b.routed(b.echo, l, "hello")
	p.hear(append(sent, loggedIn)...)
}

// callHost returns a host that we have called, which is logged in to ECHO and is given no more output.
func callHost(t *testing.T, pool string) (*bank, *peer, zcom.Login) {
	t.Helper()
	t.Parallel()
	s := build(t, plan{settings: "Buffer-Pool " + pool, connect: true, options: "Logon", applications: "Application ECHO ECHO"})
	b, listener := &bank{site: s, echo: s.Open("ECHO")}, listen(t, s.address)
	b.start()
	p := accept(t, listener)
	l := b.logIn(p, 1, "ECHO", b.echo)
	b.until("the output has gone", func() bool { return b.terminal(1).Queued == 0 })
	rig.OK(t, b.Sys.SetTerminalLimit(b.addr(1), zcom.QueueUnacknowledged, 0))
	return b, p, l
}

func TestCommandsAreAnsweredThoughOutputIsAtItsLimit(t *testing.T) {
	const commands = 300
	b, p, l := callHost(t, "2M")
	sent := b.fillOutput(1, 900)
	for range commands {
		p.say("LOGU")
		sent = append(sent, nonePending)
	}
	p.say("not held up")
	b.routed(b.echo, l, "not held up")
	rig.OK(t, b.Sys.SetTerminalLimit(b.addr(1), zcom.QueueUnacknowledged, 8192))
	p.hear(sent...)
}

func TestRepliesBeyondTheirLimitAreDroppedAndCounted(t *testing.T) {
	const commands = 600
	b, p, l := callHost(t, "200000")
	for range commands {
		p.say("LOGU")
	}
	p.say("not held up")
	b.routed(b.echo, l, "not held up")
	kept := b.terminal(1).Queued
	rig.Equal(t, "replies kept and failed", kept+int(b.Status().Counters.FailedOutput), commands)
	rig.Equal(t, "kept within two thirds of the share", kept*256 <= int(b.Status().Pool.Share)*2/3+256, true)

	rig.OK(t, b.app.SendUnsolicited(b.addr(1), []byte("news")))
	p.say("LOGU", "again")
	b.routed(b.echo, l, "again")
	rig.OK(t, b.Sys.SetTerminalLimit(b.addr(1), zcom.QueueUnacknowledged, 8192))
	for range kept {
		p.hear(nonePending)
	}
	p.enter("LOGU", "news") // It was kept, since it could not be shown.
}
