package queue

import (
	"github.com/zcomrt/zcom/internal/msg"
)

// An Inlet brings a queue's reader messages that a feature keeps, and that are in none of the queue's lanes. The
// reader lets it take turns with those. Each reader has an Inlet of its own, and uses it under the reader's lock.
type Inlet interface {
	// Pending reports, quickly, whether Next may find a message.
	Pending() bool
	// Next fills e with a message, made by WordEntry, or reports false. Its Data must last until the next call.
	Next(e *Entry) bool
	// Take makes the message that Next has just found the reader's own, or reports false if it is no longer to be had.
	Take(e *Entry, shared bool) bool

	// Count returns how many messages wait, and how many have been missed that CountMissed has yet to be told of.
	Count() (waiting int, missed uint64)
	// Purge drops those that wait, and returns how many they were.
	Purge() int
}

// OpenInlet has the readers of a local queue use the Inlets that Wiring gives, for as long as the queue lasts.
func (a *Attachment) OpenInlet(queue msg.Addr) {
	q := a.Index(queue)
	a.queues[q].hasInlet.Store(1)
	a.alert(q)
}

// WakeReader says that the Inlet of the queue that has an index has a message. The caller has fenced.
func (v *View) WakeReader(q int) { v.wakeReader(q) }

// CountMissed adds to the messages that the queue at addr has missed.
func (a *Attachment) CountMissed(addr msg.Addr, n uint64) {
	if q := a.Index(addr); q >= 0 {
		a.queues[q].missed.Add(n)
	}
	a.control.counters[CountMissed].Add(n)
}

func (v *View) inletOf(q int) Inlet {
	if v.queues[q].hasInlet.Load() == 0 || q >= len(v.zlus) || v.queueState(q)&(queueOpen|queueMapped) != queueOpen {
		return nil
	}
	return v.wiring.Inlet(v.queueAddr(q))
}

func (r *reader) findInInlet(e *Entry) bool {
	return r.inlet.Pending() && !r.a.queueState(r.q).is(queueMapped) && r.inlet.Next(e)
}

// noLane is the lane of an inlet's message, which no lane has.
const noLane = 1<<24 - 1

func (r *reader) takeFromInlet(e *Entry) bool {
	if !r.inlet.Take(e, r.shared) {
		return false
	}
	r.inletTaken++
	e.lane, e.count, r.quota, r.inletWasLast = noLane, r.inletTaken, 1, true
	if !e.Redelivered {
		r.queue.total.Add(1)
	}
	return true
}

// Rebase says which change of its word consumes an Entry that WordEntry made.
func (e *Entry) Rebase(before, after uint64) { e.before, e.after = before, after }
