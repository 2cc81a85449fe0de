package crashtest

import (
	"errors"
	"time"

	"github.com/zcomrt/zcom"
)

func keyed(key string, after time.Duration) []part {
	return []part{{To: "OUT", Message: message{Size: large}, After: after, Key: key}}
}

// puttingKeyed has the player acknowledge a message, send one, and put one off under a key. That
// one never falls due. It must be there to withdraw, once, from the moment that the other can be read.
func puttingKeyed(s *site, p *puppet, arm func()) {
	m := s.addMarket()
	s.send(large, zcom.Never)
	p.each(openQ, next)
	tx, to := s.peer.Begin(), m.out.Addr()
	s.whileStopped = append(s.whileStopped, func() {
		sent := s.count(func(m message, r *record) bool { return m == s.deals[0].Parts[0].Message && r.consumed }) > 0
		// It is busy from the moment of the decision, which may be before anything can be read.
		if _, err := tx.Withdraw(to, "k"); !errors.Is(err, zcom.ErrBusy) && (sent && err != nil || !sent && !errors.Is(err, zcom.ErrNotFound)) {
			s.t.Errorf("the transaction has been seen: %v, but Withdraw = %v", sent, err)
		}
		tx.Rollback()
	})
	s.finally(func() {
		for {
			data, err := tx.Withdraw(to, "k")
			if errors.Is(err, zcom.ErrNotFound) {
				return
			}
			s.must(errors.Join(err, tx.TryCommit()))
			got, err := parse(data)
			s.must(err)
			s.note(got, func(r *record) { r.due = time.Time{} })
			s.arrive("withdrawn", got, false, false)
			s.note(got, func(r *record) { r.consumed = true })
		}
	})
	arm()
	p.commit(dealOf(parts("OUT", small), keyed("k", time.Hour)).acking())
}

// withdrawing has the player withdraw a message that is due, and then commit or roll back. If
// the player is the victim, a clerk meets its claim, and must hear with no help that it has been given back.
func withdrawing(commits bool) story {
	return func(s *site, p *puppet, arm func()) {
		m := s.addMarket()
		d := dealOf(parts("OUT", small, large)).acking()
		// In a stream of its own, since those that are put off later may pass it.
		put := s.enter(dealOf(keyed("k", time.Nanosecond)), dealProbe, fromCorpse)
		s.commitEntered(put)
		d.withdrawn = put.Parts[0].Message
		s.send(large, zcom.Never)
		p.each(openQ, next)
		arm()
		p.do(with("withdraw", "k"))
		if m.addTimetable(p == s.victim); commits {
			p.commit(d)
		} else {
			p.do(do("rollBack"))
		}
	}
}

var keyScenarios = []scenario{
	{"put off by key", once, played(puttingKeyed)},
	{"withdraw", once, played(withdrawing(true))},
	{"withdraw and roll back", once, played(withdrawing(false))},

	{"recover a key that was committed", once, recovered(puttingKeyed, "send.committed")},
	{"recover a key that was stored", once, recovered(puttingKeyed, "effect.adopted")},
	{"recover an undecided withdrawal", once, recovered(withdrawing(true), "move.intended")},
	{"recover a decided withdrawal", once, recovered(withdrawing(true), "send.committed")},
}
