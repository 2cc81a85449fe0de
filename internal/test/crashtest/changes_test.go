package crashtest

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
)

// A changer is the victim, or the test, as it changes the tables.
type changer struct {
	ctx context.Context
	sys *zcom.System
	p   *zcom.Program
}

func (c changer) at(name string) zcom.Addr {
	addr, _ := c.sys.Lookup(c.ctx, name) // The call that gets the zero Addr fails.
	return addr
}

func second[T any](_ T, err error) error { return err }

// changes are the calls that alter the tables, by name.
var changes = map[string]struct {
	request bool // It counts in HCTOTAL.
	make    func(c changer) error
}{
	"publish to a full queue": {false, publishRefused},

	"make a topic":   {false, func(c changer) error { return second(c.sys.Topic("FRESH")) }},
	"end that topic": {false, func(c changer) error { return c.sys.DeleteTopic("FRESH") }},
	"subscribe":      {false, func(c changer) error { return c.p.Subscribe(c.at("OLD")) }},
	"unsubscribe":    {false, func(c changer) error { return c.p.Unsubscribe(c.at("OLD")) }},
	"delete a topic": {false, func(c changer) error { return c.sys.DeleteTopic("OLD") }},
	"claim":          {false, func(c changer) error { return c.p.Subscribe(c.at("2"), zcom.Primary()) }},

	"update an LTT": {false, func(c changer) error { return c.sys.UpdateLogical(c.at("2"), 390, bytes.Repeat([]byte{7}, 74)) }},
	"label storage": {false, func(c changer) error { return second(c.sys.StorageLabel(1, "TOTALS", 16)) }},
	"label a queue": {false, func(c changer) error { return second(c.sys.QueueLabel(1, "LATER")) }},
	"set a limit":   {false, func(c changer) error { return c.sys.SetTerminalLimit(c.at("2"), zcom.QueueLow, 3) }},
	"reset counts":  {false, resetCounters},
	"hold":          {false, func(c changer) error { return c.sys.PutHeld(c.at("2"), 1, message{1, 1, small}.bytes()) }},
	"hold more":     {false, func(c changer) error { return c.sys.PutHeld(c.at("2"), 1, message{1, 2, 600}.bytes()) }},
	"take":          {false, func(c changer) error { return second(c.sys.GetHeld(c.at("2"), 1)) }},

	"add": {true, func(c changer) error { return second(c.sys.AddTerminal(c.ctx, zcom.TerminalConfig{Name: "New"})) }},
	"add to a group": {true, func(c changer) error {
		return second(c.sys.AddTerminal(c.ctx, zcom.TerminalConfig{Beside: c.at("3"), Address: []byte{5}}))
	}},
	"move":     {true, func(c changer) error { return c.sys.MoveTerminal(c.ctx, c.at("3"), 0, 0) }},
	"regroup":  {true, func(c changer) error { return c.sys.Regroup(c.ctx, c.at("3"), c.at("2")) }},
	"delete":   {true, func(c changer) error { return c.sys.DeleteTerminal(c.ctx, c.at("2")) }},
	"add port": {true, func(c changer) error { return c.sys.SetPort(c.ctx, zcom.PortConfig{Number: 2, Limit: 999}) }},
	"defaults": {true, func(c changer) error { return c.sys.SetDefaults(c.ctx, zcom.Defaults{Title: "New", UnackLimit: 77}) }},
	"forbid":   {true, func(c changer) error { return c.sys.AllowReconfiguration(false) }},
	"allow":    {true, func(c changer) error { return c.sys.AllowReconfiguration(true) }},

	"swap bundles":  {true, func(c changer) error { return c.sys.SwapBundles(c.ctx, c.at("BANK"), c.at("POST")) }},
	"move an alias": {true, func(c changer) error { return c.sys.MoveAlias(c.ctx, c.at("PAY"), c.at("POST")) }},

	"sign in":             {false, onLogin(func(c changer, l zcom.Login) error { return c.p.SignIn(l) })},
	"sign out by message": {false, onLogin(signOutByMessage)},
	"fill the RCB":        {false, onLogin(func(c changer, l zcom.Login) error { return c.p.UpdateRCB(l, 0, []byte(work)) })},
	"notify":              {false, func(c changer) error { return c.p.SendUnsolicited(c.at("1"), []byte(notices[0])) }},
	"broadcast":           {false, func(c changer) error { return second(c.p.BroadcastUnsolicited([]byte(notices[1]))) }},
}

// addTables gives the changes something to work on, and clears up after them.
func (s *site) addTables() {
	old, err := s.sys.Topic("OLD")
	s.must(err)
	s.subscribe("OUT", old)
	s.subscribe("OUT", s.lookup("2"))
	events := s.open("EVENTS")
	s.must(events.Subscribe(zcom.Events()))
	s.afterwards = append(s.afterwards, func() {
		s.must(errors.Join(s.sys.DeleteTopic("OLD"), s.sys.DeleteTopic("FRESH"), events.Unsubscribe(zcom.Events()), events.Delete()))
		if two, err := s.sys.Lookup(s.ctx, "2"); err == nil {
			s.emptyHolding(two)
			out := s.open("OUT")
			s.must(errors.Join(out.Unsubscribe(two), out.Close()))
		}
	})
	s.addEcho()
}

// emptyHolding checks that the items that a terminal counts come out whole and in order.
func (s *site) emptyHolding(addr zcom.Addr) {
	t, err := s.sys.Terminal(addr)
	s.must(err)
	q := t.LTT.LTHDQN[0]
	for left := q.QNMSG; left > 0; left-- {
		item, err := s.sys.GetHeld(addr, 1)
		s.must(err)
		if m, err := parse(item); err != nil || m.Number != int(q.QTMSG-left+1) {
			s.t.Errorf("with %d of %d items left, the head is %v (%v)", left, q.QTMSG, m, err)
		}
	}
}

// expectRequests checks the header once the dead are recovered, and lifts any ban.
func (s *site) expectRequests(forbidden func() bool, least, most *uint32) {
	s.afterwards = append(s.afterwards, func() {
		h, state := s.header(), int16(0)
		if forbidden() {
			state = -1
		}
		if h.HCSTATE != state || h.HCSWAIT != 0 || h.HCTOTAL < *least || h.HCTOTAL > *most {
			s.t.Errorf("HCSTATE %d, HCSWAIT %d, HCTOTAL %d; want %d, 0, %d to %d", h.HCSTATE, h.HCSWAIT, h.HCTOTAL, state, *least, *most)
		}
		s.must(s.sys.AllowReconfiguration(true))
	})
}

// changing has the victim make the named changes while we are the monitor. Wherever it
// halts, the tables must look as they did, in the first play, before or after that change.
func changing(names ...string) func(*world, fill) { return onSite(changingSite(names...)) }

func changingSite(names ...string) func(*site, fill) {
	var history []string
	return func(s *site, _ fill) {
		s.addTables()
		s.serveTerminals()
		v := s.victim
		v.each(do("attach"), with("open", "MINE"))
		if s.point == "" {
			history = []string{s.picture()}
		}
		var step int
		var seen string
		var begun, done uint32
		look := func(allowed ...string) {
			if seen = s.picture(); !slices.Contains(allowed, seen) {
				s.t.Errorf("in or after %q the tables are\n%s\nwant one of\n%s", names[step], seen, strings.Join(allowed, "\n\n"))
			}
		}
		s.whileStopped = append(s.whileStopped, func() {
			look(history[step : step+2]...)
			if state := s.header().HCSTATE; s.point == "dsc.begun" && state != 1 {
				s.t.Errorf("HCSTATE = %d during a request", state)
			}
		})
		s.expectRequests(func() bool { return strings.HasPrefix(seen, "forbidden true") }, &done, &begun)
		s.afterwards = append(s.afterwards, func() {
			if names[step] == "end that topic" { // A name is found until its deletion has been applied.
				look(seen, history[step+1])
			} else {
				look(seen) // Recovery changes nothing that shows.
			}
		})
		v.arm(s.trial)
		for step = range names {
			if changes[names[step]].request {
				begun++
			}
			if v.do(with("change", names[step])); v.dead {
				look(history[step : step+2]...)
				return
			}
			if done = begun; s.point == "" {
				if history = append(history, s.picture()); history[step] == history[step+1] {
					s.t.Fatalf("%q has changed nothing that shows", names[step])
				}
			}
			look(history[step+1])
		}
	}
}

// recoveringChange has the victim recover a process that died the nth time that it
// came to point in a change, which must then be made or not.
func recoveringChange(name, point string, nth int, made bool) func(*site, fill) {
	return func(s *site, _ fill) {
		s.addTables()
		before, total := s.picture(), uint32(0)
		nthCorpse(s.world, point, nth, []order{do("attach"), with("open", "MINE")}, with("change", name))
		seen := s.picture()
		if (seen != before) != made {
			s.t.Errorf("the change shows: %v, want %v", !made, made)
		}
		look := func() {
			if now := s.picture(); now != seen {
				s.t.Errorf("recovery has turned the tables from\n%s\nto\n%s", seen, now)
			}
		}
		if changes[name].request {
			total++
		}
		s.expectRequests(func() bool { return false }, &total, &total)
		s.whileStopped, s.afterwards = append(s.whileStopped, look), append(s.afterwards, look)
		s.victim.arm(s.trial)
		s.victim.do(do("attach"))
	}
}

// deferring has the victim's request wait until we allow it.
func deferring(s *site, _ fill) {
	s.must(s.sys.AllowReconfiguration(false))
	s.victim.each(do("attach"), do("open"))
	s.victim.arm(s.trial)
	ctx, cancel := context.WithCancel(s.ctx)
	var allower sync.WaitGroup
	defer allower.Wait()
	defer cancel()
	allowed := false
	allower.Go(func() {
		for pace := time.Tick(200 * time.Microsecond); ctx.Err() == nil && !allowed; <-pace {
			if t, err := s.sys.Tables(); err == nil && t.Header.HCSWAIT == 1 {
				allowed = s.sys.AllowReconfiguration(true) == nil
			}
		}
	})
	least, most := uint32(1), uint32(3)
	s.expectRequests(func() bool { return !allowed }, &least, &most)
	if s.victim.do(with("change", "defaults")); !s.victim.dead {
		least = most
	}
}

// recoveringWaiter has the victim recover a requester that was killed in its sleep.
func recoveringWaiter(s *site, _ fill) {
	s.must(s.sys.AllowReconfiguration(false))
	waiter := s.newPuppet(fromCorpse)
	waiter.do(do("attach"))
	waiter.tell(with("change", "defaults"))
	child.Until(s.t, "the request waits", func() bool { return s.header().HCSWAIT == 1 })
	waiter.retire()
	total := uint32(1)
	s.expectRequests(func() bool { return true }, &total, &total)
	s.victim.arm(s.trial)
	s.victim.do(do("attach"))
}

var changeScenarios = []scenario{
	{"make and delete a topic", once, changing("make a topic", "end that topic", "delete a topic")},
	{"subscribe", once, changing("subscribe", "unsubscribe", "claim")},
	{"update and label", once, changing("update an LTT", "label storage", "label a queue", "set a limit")},
	{"hold", once, changing("hold", "hold more", "take", "take")},
	{"reset counters", once, onSite(resetting)},
	{"add a terminal", once, changing("add")},
	{"add to a group", once, changing("add to a group")},
	{"move a terminal", once, changing("move")},
	{"regroup", once, changing("regroup")},
	{"delete a terminal", once, changing("delete")},
	{"set a port and the defaults", once, changing("add port", "defaults")},
	{"forbid and allow", once, changing("forbid", "allow")},
	{"wait to be allowed", once, onSite(deferring)},

	{"recover an undecided change", once, onSite(recoveringChange("hold", "journal.written", 1, false))},
	{"recover a subscriber", once, onSite(recoveringChange("subscribe", "journal.decided", 1, true))},
	{"recover a requester", once, onSite(recoveringChange("delete", "journal.applying", 3, true))},
	{"recover a waiting requester", once, onSite(recoveringWaiter)},
}
