package queue

import (
	"github.com/zcomrt/zcom/shm"
)

// Express is the shortest way to put a message (put.go). It serves a stream whose records have no envelope, to queues
// with no limit, and it watches one word for all of a broadcast's lanes. Its steps are small enough to be inlined
// into Sender.Send, Sender.Commit and Program.SendPlain, since a call would cost as much as several of them.

// allowExpress lets the next messages go by express, if the writer's stream is of that kind.
func (w *laneWriter) allowExpress() {
	if w.fastLimit = 0; w.mark == 0 || !w.unfenced || w.envelope != nil && !w.implied {
		return
	}
	if w.alarm, w.quiet = &w.queue.epoch, w.epoch; len(w.mirrors) > 0 {
		w.alarm = &w.a.control.broadcasts
		w.quiet = w.alarm.Load()
		for its := range w.lanes {
			if its.needsWakeup() != 0 {
				return
			}
		}
	}
	w.fastLimit = w.a.maxPut + 1
}

// calm reports whether nothing has happened since allowExpress that could have made it wrong.
func (w *laneWriter) calm() bool { return w.alarm.Load() == w.quiet }

// expressUnheard returns 0 unless announce must follow a commit; see needsWakeup.
func (w *laneWriter) expressUnheard() uint64 {
	return (w.state.Load()&laneModes ^ uint64(laneHot)) | (w.alarm.Load() ^ w.quiet)
}

// moveTail does all that announce would, if expressUnheard has returned 0.
func (w *laneWriter) moveTail() { shm.StoreRelease(&w.lane.tail, uint64(w.ring.Tail())) }

// aheadBytes is how far writeAhead reaches into the next record's body.
const aheadBytes = 176

// writeAhead zeroes a free word a little way on, after a short message. That dirties its cache line, so that
// the record that goes there need not first win the line from the reader. A prefetch does not do as well.
func (w *laneWriter) writeAhead(n, ahead int) {
	if n < 192 && w.ring.Fits(ahead+8) {
		shm.StoreRelease(shm.Word(w.ring.Body(ahead + 8)[ahead:]), 0)
	}
}

// inlined has a method compiled into its caller. A method whose body is only a call of this is short
// enough for the compiler, which then also inlines the function literal, since that is called only once.
func inlined(body func() error) error { return body() }

// inlinedLoan is inlined for Loan.
func inlinedLoan(body func() ([]byte, error)) ([]byte, error) { return body() }
