package crashtest

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
)

// A step is something that the operator or the application does, and all that must come of it.
type step struct {
	start  bool   // The monitor starts, and calls.
	enter  string // The operator types this,
	hangUp bool   // or leaves.
	change string // The application makes one of changes.

	after       standing
	told, shown []string // To the application, and the operator.
	showsFirst  bool     // The operator may see it before the tables change.
}

var (
	notices = []string{"first", strings.Repeat("second", 100)}
	work    = strings.Repeat("w", zcom.RCBSize)
)

// onLogin makes a change to the login of terminal 1.
func onLogin(change func(changer, zcom.Login) error) func(changer) error {
	return func(c changer) error {
		state, err := c.sys.LoginState(c.at("1"))
		return errors.Join(err, change(c, state.Login))
	}
}

func signOutByMessage(c changer, l zcom.Login) error {
	return c.p.Send(c.ctx, c.at("LOGI"), fmt.Appendf(nil, "SIGNOUT %X %d", l.LNIATA(), l.Number()))
}

func lines(list ...string) []string { return list }

// Each of these follows only where its standing says.
var (
	start     = step{start: true}
	logIn     = step{enter: "LOGI CRED", after: standing{Application: "CRED"}, told: lines("login CRED"), shown: lines("LOGI COMPLETE")}
	greet     = step{enter: "hello", after: logIn.after, told: lines("CRED: hello")}
	goOver    = step{enter: "LOGI BOOK", after: standing{Application: "BOOK"}, told: lines("logout CRED", "login BOOK"), shown: logIn.shown}
	logOut    = step{enter: "LOGO", told: lines("logout CRED"), shown: lines("LOGO COMPLETE")}
	signIn    = step{change: "sign in", after: standing{"CRED", true, 0, ""}}
	keepWork  = step{change: "fill the RCB", after: standing{"CRED", true, 0, work}}
	signOut   = step{change: "sign out by message", after: standing{"CRED", false, 0, work}}
	notify    = step{change: "notify", after: standing{"CRED", true, 1, work}, shown: lines(pending)}
	broadcast = step{change: "broadcast", after: standing{"CRED", true, 2, work}, shown: lines(pending)}
	hangUp    = step{hangUp: true, told: lines("logout CRED")}

	// busy leaves all that a caller can.
	busy = []step{start, logIn, greet, signIn, keepWork, notify, broadcast}

	notified = []step{
		start,
		{enter: "LOGU", shown: lines(noNotices)},
		{change: "notify", after: standing{Notices: 1}, shown: lines(pending)},
		{change: "broadcast", after: standing{Notices: 2}, shown: lines(pending)},
	}
	readNotice = step{enter: "LOGU", after: standing{Notices: 1}, shown: notices[:1], showsFirst: true}
	purge      = step{enter: "LOGP", shown: lines("LOGP COMPLETE - 002 PURGED")}

	startLoggedIn = step{start: true, after: logIn.after, told: logIn.told}
	// The monitor calls again at once.
	hangUpLoggedIn = step{hangUp: true, after: logIn.after, told: lines("logout CRED", "login CRED")}
)

// take carries out steps. The monitor is zmon, and the application is app. Either is us if it is nil.
// Wherever one halts, the terminal must stand as it did before that step, or does after.
func (d *desk) take(zmon, app *puppet, steps ...step) {
	for _, s := range steps {
		d.cut = s
		done := &cue{s.after, len(d.told) + len(s.told), len(d.shown) + len(s.shown), s.start}
		if d.launch(zmon, app, s); zmon != nil {
			zmon.do(order{Do: "await", Cue: done})
		}
		if d.victim.dead {
			d.look(d.now, s.after)
			return
		}
		child.Until(d.t, "the step is done", func() bool {
			met, err := done.met(d.core)
			d.must(err)
			return met
		})
		if s.start {
			d.answer()
		}
		d.look(s.after)
		d.now, d.told, d.shown, d.cut = s.after, append(d.told, s.told...), append(d.shown, s.shown...), step{}
	}
}

func (d *desk) launch(zmon, app *puppet, s step) {
	switch {
	case s.start && zmon == nil:
		d.serveTerminals()
	case s.start:
		zmon.do(do("monitor"))
	case s.enter != "":
		d.enter(s.enter)
	case s.hangUp:
		d.must(d.conn.Close())
		d.conn = nil
	case app != nil:
		app.do(with("change", s.change))
	default:
		d.must(changes[s.change].make(changer{d.ctx, d.sys, d.app}))
	}
}

// atDesk has the victim be the monitor through the steps before, and then be struck in the rest.
func atDesk(kind deskKind, before []step, rest ...step) func(*world, fill) {
	return func(w *world, _ fill) {
		d := newDesk(w, kind)
		d.whileStopped = append(d.whileStopped, func() { d.look(d.now, d.cut.after) })
		d.take(d.victim, nil, before...)
		d.victim.arm(d.trial)
		d.take(d.victim, nil, rest...)
	}
}

// succeeding has the victim clear up after a monitor that was killed with a busy caller.
func succeeding(w *world, _ fill) {
	d := newDesk(w, ordinary)
	d.whileStopped = append(d.whileStopped, func() { d.look(d.now, standing{}) })
	predecessor := d.newPuppet(fromCorpse)
	d.take(predecessor, nil, busy...)
	predecessor.retire()
	d.checkScreen()
	d.conn = nil
	d.victim.arm(d.trial)
	d.take(d.victim, nil, step{start: true, told: hangUp.told})
	d.conn = nil
}

// applying has the victim be the application, while we are the monitor. Input must
// reach the application's queue while it is stopped, even with the table lock.
func applying(before []step, rest ...step) func(*world, fill) {
	return func(w *world, _ fill) {
		d := newDesk(w, ordinary)
		d.whileStopped = append(d.whileStopped, func() {
			d.look(d.now, d.cut.after)
			d.enter("meanwhile")
			d.told = append(d.told, "CRED: meanwhile")
			child.Until(d.t, "the input is queued", func() bool { return int(d.status("CREDIT").Total) == len(d.told) })
		})
		d.take(nil, nil, before...)
		d.victim.each(do("attach"), order{Do: "open", Name: "CREDIT", Shared: true})
		d.victim.arm(d.trial)
		d.take(nil, d.victim, rest...)
	}
}

var logonScenarios = []scenario{
	{"log in", once, atDesk(ordinary, nil, start, logIn, greet)},
	{"log in to another", once, atDesk(ordinary, []step{start, logIn, greet}, goOver)},
	{"log out", once, atDesk(ordinary, []step{start, logIn, greet}, logOut)},
	{"lose a caller", once, atDesk(ordinary, busy, hangUp)},
	{"connect logged in", once, atDesk(permanent, nil, startLoggedIn, greet)},
	{"lose a caller who is always logged in", once, atDesk(permanent, slices.Concat([]step{startLoggedIn}, busy[2:]), hangUpLoggedIn)},
	{"succeed a monitor that had a caller", once, succeeding},
	{"show an unsolicited message", once, atDesk(keeping, notified, readNotice)},
	{"purge unsolicited messages", once, atDesk(keeping, notified, purge)},

	{"sign in and out", once, applying([]step{start, logIn, greet}, signIn, keepWork, signOut)},
	{"send unsolicited messages", once, applying(busy[:5], notify, broadcast)},
}
