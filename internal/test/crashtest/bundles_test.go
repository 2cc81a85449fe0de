package crashtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/ttgen"
)

// No partner can connect, so the slaves keep their output.
const siteStatements = `LTERM BANK
LTERM BANK1,BUNDLE=BANK
LTERM BANK2,BUNDLE=BANK
LTERM POST
LTERM POST1,BUNDLE=POST
LTERM PAY,GROUP=BANK
LTERM REFUND,GROUP=BANK
PTERM B1,LTERM=BANK1,PTYPE=SOCKET,PRONAM=localhost
PTERM B2,LTERM=BANK2,PTYPE=SOCKET,PRONAM=localhost
PTERM P1,LTERM=POST1,PTYPE=SOCKET,PRONAM=localhost
`

// withBundles is onSite for a site that has groups and bundles too.
func withBundles(play func(*site, fill)) func(*world, fill) {
	return func(w *world, f fill) {
		dir := w.t.TempDir()
		answers, statements := filepath.Join(dir, "site.answ"), filepath.Join(dir, "site.def")
		w.must(errors.Join(os.WriteFile(answers, []byte(siteAnswers), 0o600), os.WriteFile(statements, []byte(siteStatements), 0o600)))
		config, _, err := ttgen.Load(answers, statements)
		w.must(err)
		s := newSite(w, config)
		s.whileStopped = append(s.whileStopped, func() { s.commit(dealOf(parts("PAY", small, large))) })
		s.afterwards = append(s.afterwards, s.checkSlaves)
		play(s, f)
	}
}

// checkSlaves takes the slaves' output as their driver would. Each deal's must all be on one.
func (s *site) checkSlaves() {
	core, err := ldm.Attach(s.core.Location)
	s.must(err)
	defer func() { s.must(core.Close()) }()
	carriers := map[message]int{}
	s.takeOutput(core, func(out terminal.Output) {
		m, err := parse(out.Data)
		s.must(err)
		s.arrive(fmt.Sprintf("circuit %d, stream ", out.PTT), m, false, false)
		s.note(m, func(r *record) { r.consumed = true })
		carriers[m] = out.PTT
	})
	for _, d := range s.deals {
		var used []int
		for _, p := range d.Parts {
			if slave, came := carriers[p.Message]; came && !slices.Contains(used, slave) {
				used = append(used, slave)
			}
		}
		if len(used) > 1 {
			s.t.Errorf("one transaction's output has gone to circuits %v", used)
		}
	}
	for _, name := range []string{"BANK1", "BANK2", "POST1"} {
		if t, err := s.sys.Terminal(s.lookup(name)); err != nil || t.Queued != 0 {
			s.t.Errorf("%s counts %d messages when it has none (%v)", name, t.Queued, err)
		}
	}
}

func (s *site) takeOutput(core *ldm.Attachment, use func(terminal.Output)) {
	s.must(core.Assume(queue.Monitor))
	x, parcels, err := core.ServeTerminals()
	s.must(err)
	x.Survey()
	for _, p := range parcels {
		use(x.Output(p))
		x.Settle(p, 0)
	}
	impatient, cancel := context.WithCancel(s.ctx)
	cancel()
	for {
		switch out, err := x.Next(impatient); {
		case errors.Is(err, context.Canceled):
			return
		case errors.Is(err, errs.Empty):
			x.Recount()
		case errors.Is(err, terminal.ErrReconfigured):
			x.Survey()
			x.Obeyed()
		default:
			s.must(err)
			use(out)
			x.Finish(0)
		}
	}
}

// committingToBundle has the victim commit to both aliases of a master, and to a queue.
func committingToBundle(s *site, f fill) {
	s.addMarket().warm(f, dealOf(parts("PAY", tiny)))
	s.victim.arm(s.trial)
	s.victim.commit(dealOf(parts("PAY", tiny), parts("OUT", small), parts("REFUND", large), parts("BANK", tiny)))
}

var bundleScenarios = []scenario{
	{"commit to a bundle", []fill{empty, full}, withBundles(committingToBundle)},
	{"keep the timetable for a bundle", once, withBundles(func(s *site, _ fill) {
		m := s.addMarket()
		m.addTimetable(false)
		s.commit(dealOf(later("PAY", small), later("REFUND", large)))
		s.victim.arm(s.trial)
		s.victim.do(do("timetable"))
	})},
	{"swap bundles", once, withBundles(changingSite("swap bundles"))},
	{"move an alias", once, withBundles(changingSite("move an alias"))},
	{"recover a swapper", once, withBundles(recoveringChange("swap bundles", "journal.applying", 3, true))},
}
