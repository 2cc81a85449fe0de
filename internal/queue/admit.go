package queue

import (
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/shm"
)

// A durable queue's new messages are withheld from readers until the scribe admits them. They keep their place in the order,
// so a reader may have to wait for one. While the disk is out it passes them instead, since reading the backlog may be the
// only way to make room there. That breaks no promise of order, because
//
//   - an inventory that has a message of a run has all of every run that ended before that began (laneWriter.startRun), and
//   - a reader passes nothing while an inventory is only partly admitted (diskState.admissions).

// Admit lets readers have the messages of inv, which the caller has written. Those of Synced queues stay withheld unless synced.
func (s *Scribe) Admit(inv *Inventory, synced bool) {
	a, admissions := s.a, &s.a.disk.admissions
	s.admitted = s.admitted[:0]
	for _, front := range [...]bool{true, false} {
		for n := range inv.Lanes {
			stock := &inv.Lanes[n]
			if stock.Admitted == stock.End || front != (stock.Front != 0) || !synced && stock.Durability == Synced {
				continue
			}
			admissions.Or(1)
			if a.lanes[stock.Lane].admitted.CompareAndSwap(stock.Admitted, stock.End) { // Unless the lane has been given to another queue.
				stock.Admitted, s.admitted = stock.End, append(s.admitted, stock)
				shm.CrashPoint("scribe.admitted")
			}
		}
	}
	if admissions.Load()&1 != 0 { // A killed scribe may have left it so.
		admissions.Add(1)
		shm.CrashPoint("scribe.admittedAll")
	}
	for _, stock := range s.admitted {
		if q := a.laneState(stock.Lane).queue(); q < len(a.zlus) {
			if a.queues[q].markWritten(stock.Lane); stock.Front != 0 {
				a.alert(q)
			}
			a.wakeReader(q)
		}
	}
}

// withheld reports whether message number count of lane i, which feeds queue q, has yet to be admitted.
func (v *View) withheld(q, i int, count uint32) bool {
	return v.queueState(q).is(queueDurable) && int32(count-v.lanes[i].admitted.Load()) >= 0
}

// readable reports whether lane i, which feeds queue q, seems to have a message for a reader.
func (v *View) readable(q, i int) bool {
	return v.hasMessage(i) && !v.withheld(q, i, v.lanes[i].cursorAt().Count())
}

func (v *View) anyReadable(q int) bool {
	for i := range v.busyLanesOf(q) {
		if v.readable(q, i) {
			return true
		}
	}
	return false
}

// wakeDurableReaders makes up for a scribe that has gone or failed between admitting messages and saying so. It also
// wakes the readers that are waiting for a withheld message, and may now pass it.
func (v *View) wakeDurableReaders() {
	for i := range v.lanesUsed() {
		if s := v.laneState(i); s.feeds(s.queue()) && s.queue() < len(v.zlus) && v.queueState(s.queue()).is(queueDurable) && v.readable(s.queue(), i) {
			v.queues[s.queue()].markWritten(i)
			v.alert(s.queue())
		}
	}
}

// errWithheld says that the message whose turn it is has yet to be admitted. The scribe wakes the readers when it is.
var errWithheld error = errs.Empty

// mayPass reports whether a reader is to go on to later messages, rather than wait for e, which is in a front lane.
func (r *reader) mayPass(e *Entry) bool {
	return r.a.withheld(r.q, e.lane, e.count) && r.a.diskShortage() != nil
}

// passWithheld is firstInOrder for a run that has to wait for a withheld message. If the disk is out, it leaves out the
// lanes whose first message is withheld. Otherwise it returns nobody.
func (r *reader) passWithheld(own endedRun) int {
	for admissions := &r.a.disk.admissions; ; {
		before, first := admissions.Load(), own
		if before&1 != 0 || r.a.diskShortage() == nil {
			return nobody
		}
		for i := range r.a.busyLanesOf(r.q) {
			if run, found := r.endedHead(i); found && run.seq < first.seq && r.a.readable(r.q, i) {
				first = run
			}
		}
		if admissions.Load() == before {
			return r.markInOrder(first)
		}
	}
}
