package gateway_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables/tpf"
)

func (s *site) rcb(app *zcom.Program, l zcom.Login) string {
	s.t.Helper()
	work, err := app.RCB(l)
	rig.OK(s.t, err)
	rig.Equal(s.t, "the RCB's size", len(work), 448)
	return string(bytes.TrimRight(work, "\x00"))
}

// refused has each call that speaks for a login fail.
func (s *site) refused(app *zcom.Program, l zcom.Login, kind error) {
	s.t.Helper()
	_, reading := app.RCB(l)
	for _, err := range []error{app.SignIn(l), app.SignOut(l), reading, app.UpdateRCB(l, 0, []byte("x"))} {
		rig.Fails(s.t, err, kind)
	}
}

func TestSignedInInputAllGoesToTheApplication(t *testing.T) {
	for name, sign := range map[string]func(b *bank, l zcom.Login, verb string) error{
		"by call": func(b *bank, l zcom.Login, verb string) error {
			return map[string]func(zcom.Login) error{"SIGNIN": b.cred.SignIn, "SIGNOUT": b.cred.SignOut}[verb](l)
		},
		"by message": func(b *bank, _ zcom.Login, verb string) error {
			return b.cred.Send(b.Ctx, b.Lookup("LOGI"), []byte(verb+" 000001"))
		},
		"by numbered message": func(b *bank, l zcom.Login, verb string) error {
			return b.cred.TrySend(b.Lookup("LOGI"), fmt.Appendf(nil, "%s %X %d", strings.ToLower(verb), l.LNIATA(), l.Number()))
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := openBank(t, plan{})
			p := b.call(1)
			l := b.logIn(p, 1, "CRED", b.cred)
			rig.OK(t, sign(b, l, "SIGNIN"))
			for _, text := range []string{"LOGO", "logi echo", "LOGU", "LOGP", "LOGBOOK", "other"} {
				b.reaches(p, b.cred, l, text)
			}
			rig.Equal(t, "signed in", b.logins("CRED")[0].SignedIn, true)
			rig.OK(t, sign(b, l, "SIGNOUT"))
			b.reaches(p, b.cred, l, "other")
			p.enter("LOGO", loggedOut)
			b.departure(b.cred, l, down)
			rig.Fails(t, sign(b, l, "SIGNIN"), zcom.ErrStale)
		})
	}
}

func TestOnlyItsApplicationSpeaksForATerminal(t *testing.T) {
	b := openBank(t, plan{})
	p, logi := b.call(1), b.Lookup("LOGI")
	earlier := b.logIn(p, 1, "CRED", b.cred)
	p.enter("LOGO", loggedOut)
	b.departure(b.cred, earlier, down)
	l, plain := b.logIn(p, 1, "CRED", b.cred), b.logIn(b.call(2), 2, "ECHO", b.echo)

	b.refused(b.echo, l, zcom.ErrInvalid)
	b.refused(b.app, l, zcom.ErrInvalid)
	b.refused(b.cred, earlier, zcom.ErrStale)
	b.refused(b.cred, zcom.Login{}, zcom.ErrInvalid)
	rig.Fails(t, b.echo.SignIn(plain), zcom.ErrInvalid, "Sign-In")
	for _, c := range []struct {
		from *zcom.Program
		text string
		want error
	}{
		{b.echo, "SIGNIN 000001", zcom.ErrInvalid},
		{b.cred, "SIGNIN 000002", zcom.ErrInvalid},
		{b.cred, "SIGNIN 000003", zcom.ErrStale},
		{b.cred, "SIGNIN 000004", zcom.ErrNotFound},
		{b.cred, "SIGNIN 00FFFF", zcom.ErrNotFound},
		{b.cred, "SIGNIN 010001", zcom.ErrNotFound},
		{b.cred, fmt.Sprint("SIGNIN 000001 ", earlier.Number()), zcom.ErrStale},
		{b.cred, "SIGNIN 1", zcom.ErrInvalid},
		{b.cred, "SIGNON 000001", zcom.ErrInvalid},
		{b.cred, "", zcom.ErrInvalid},
	} {
		rig.Fails(t, c.from.Send(b.Ctx, logi, []byte(c.text)), c.want)
	}
	rig.Fails(t, b.echo.Send(b.Ctx, logi, []byte("SIGNIN 000001"), zcom.From(b.cred.Addr())), zcom.ErrInvalid)
	tx := b.cred.Begin()
	rig.Fails(t, errors.Join(tx.Put(logi, []byte("SIGNIN 000001")), tx.Commit(b.Ctx)), zcom.ErrInvalid)
	rig.Equal(t, "the RCB", b.rcb(b.cred, l), "")
	p.enter("LOGO", loggedOut)
}

func TestTheRCBIsTheTerminalsOwn(t *testing.T) {
	b := openBank(t, plan{})
	p := b.call(1)
	l, neighbour := b.logIn(p, 1, "CRED", b.cred), b.logIn(b.call(2), 2, "CRED", b.cred)
	full := text(1, zcom.RCBSize)
	rig.OK(t, b.cred.UpdateRCB(l, 0, []byte(full)))
	rig.OK(t, b.cred.UpdateRCB(l, zcom.RCBSize-3, []byte("end")))
	for _, offset := range []int{-1, zcom.RCBSize - 2, zcom.RCBSize + 1} {
		rig.Fails(t, b.cred.UpdateRCB(l, offset, []byte("out")), zcom.ErrInvalid)
	}
	rig.Equal(t, "its neighbour's", b.rcb(b.cred, neighbour), "")
	rig.Equal(t, "after another login", b.rcb(b.echo, b.logIn(p, 1, "ECHO", b.echo)), full[:zcom.RCBSize-3]+"end")
}

func TestTheNextCallerInheritsNothing(t *testing.T) {
	for name, end := range map[string]func(*bank, *peer){
		"reset":       func(_ *bank, p *peer) { p.reset() },
		"closed":      func(_ *bank, p *peer) { p.closeWrite() },
		"zmon ending": func(b *bank, _ *peer) { b.stop(); b.start() },
	} {
		t.Run(name, func(t *testing.T) {
			b := openBank(t, plan{})
			p := b.call(1)
			l := b.logIn(p, 1, "CRED", b.cred)
			rig.OK(t, errors.Join(b.cred.SignIn(l), b.cred.UpdateRCB(l, 0, []byte("secret")), b.cred.SendUnsolicited(b.addr(1), []byte("private"))))
			p.enter("question", pending)
			question := b.routed(b.cred, l, "question")
			end(b, p)
			status := b.next(b.app).Status
			rig.Equal(t, "it is told from a logout", zcom.StatusText(status) != zcom.StatusText(down), true)
			b.until("the terminal is vacant", func() bool { return b.gateway.Vacant(1) })
			b.refused(b.cred, l, zcom.ErrStale)

			next := b.call(1)
			next.enter("hello", help)
			next.enter("LOGU", nonePending)
			next.enter("LOGI CRED", loggedIn)
			rig.Fails(t, b.cred.Send(b.Ctx, b.Lookup("LOGI"), []byte("SIGNIN 000001")), zcom.ErrStale) // It has yet to read that the last has left.
			b.departure(b.cred, l, status)
			rig.OK(t, b.cred.Reply(b.Ctx, question, []byte("late")))
			b.refused(b.cred, l, zcom.ErrStale)
			l = b.arrival(b.cred, 1, "CRED")
			rig.Equal(t, "the RCB", b.rcb(b.cred, l), "")
			b.reaches(next, b.cred, l, "mine")
			next.enter("LOGO", loggedOut)
		})
	}
}

func TestAKilledMonitorLeavesNoLogin(t *testing.T) {
	b := found(t, plan{})
	monitor := b.spawn()
	l := b.logIn(b.call(1), 1, "CRED", b.cred)
	rig.OK(t, b.cred.SignIn(l))
	monitor.Kill()
	b.start()
	b.status(1, down+driverEnded)
	b.departure(b.cred, l, down+driverEnded)
	b.until("the terminal is vacant", func() bool { return b.gateway.Vacant(1) })
	b.call(1).enter("LOGO", idle)
}

func TestADeletedTerminalLeavesItsApplication(t *testing.T) {
	b := openBank(t, plan{})
	p := b.call(1)
	l := b.logIn(p, 1, "CRED", b.cred)
	rig.OK(t, b.cred.SendUnsolicited(b.addr(1), []byte("unread")))
	p.hear(pending)
	rig.OK(t, b.Sys.DeleteTerminal(b.Ctx, b.addr(1)))
	p.ended()
	b.departure(b.cred, l, down+deleted)
	b.refused(b.cred, l, zcom.ErrStale)
	rig.Equal(t, "logins", len(b.logins("CRED")), 0)
}

// It runs alone, since it starts a process.
func TestARestartedApplicationCarriesOn(t *testing.T) {
	b := found(t, plan{applications: "Application WORK WORKER Sign-In"})
	b.start()
	first, second := b.call(1), b.call(2)
	first.enter("LOGI WORK", loggedIn) // Its program has never run.
	worker := b.Open("WORKER")
	l := b.arrival(worker, 1, "WORK")
	rig.OK(t, errors.Join(worker.SignIn(l), worker.UpdateRCB(l, 0, []byte("state")), worker.Close()))

	victim := b.Puppet("WORKER")
	first.say("in hand")
	rig.Mentions(t, victim.Do("next"), "in hand")
	victim.Kill()
	first.say("LOGO")
	b.until("it is queued", func() bool { return b.Stat(b.Lookup("WORKER")).Queued == 2 })
	second.enter("LOGI WORK\nwaiting", loggedIn)

	worker = b.Open("WORKER")
	list := b.logins("WORK")
	rig.Equal(t, "the logins", len(list) == 2 && list[0].Login == l && list[0].SignedIn && !list[1].SignedIn, true)
	rig.Equal(t, "the RCB", b.rcb(worker, list[0].Login), "state")
	m := b.routed(worker, l, "in hand")
	rig.Equal(t, "redelivered", m.Redelivered && m.RCPL().Control[0] == tpf.Redelivered, true)
	rig.OK(t, worker.Reply(b.Ctx, m, []byte("done")))
	first.hear("done")
	b.routed(worker, l, "LOGO")
	b.routed(worker, b.arrival(worker, 2, "WORK"), "waiting")
	rig.OK(t, worker.SignOut(l))
	first.enter("LOGO", loggedOut)
}

func TestATerminalCanLeaveAFullApplication(t *testing.T) {
	b := openBank(t, plan{})
	p := b.call(1)
	rig.OK(t, b.cred.SetLimit(1))
	p.enter("LOGI CRED", loggedIn)
	b.reaches(p, b.echo, b.logIn(p, 1, "ECHO", b.echo), "free")
	b.departure(b.cred, b.arrival(b.cred, 1, "CRED"), down)
}
