package queue

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// Some messages come before all that wait their turn: those that a shared reader has left in its claim slot,
// and those in a front lane. A front lane is written in one go and then orphaned, and the newest is read first. It takes a
// new subscriber's first messages (Preface), or those that a sweep has moved out of the way of expired ones.
//
// Readers look for either kind only after an alert, so they cost the others nothing.

// alert makes q's readers look for what comes first.
func (v *View) alert(q int) {
	if q < len(v.queues) {
		v.queues[q].alerts.Add(1)
		v.wakeReader(q)
	}
}

// findFirst fills e with a message that comes before those of ordinary lanes.
func (r *reader) findFirst(e *Entry) (bool, error) {
	if r.inlet == nil {
		r.inlet = r.a.inletOf(r.q)
	}
	if found, err := r.findOrphan(e); found || err != nil {
		return found, err
	}
	for i := r.a.frontLane(r.q, 0); i != nobody; i = r.a.frontLane(r.q, 0) {
		if found, err := r.peekLane(i, e); isEmpty(err) && r.mayPass(e) { // There is an alert when it is admitted.
			break
		} else if found || err != nil {
			r.lane, r.quota = i, minQuota
			return found, err
		}
	}
	return false, nil
}

// frontLane returns the newest of q's front lanes that has a message, for one address or with 0 for any; or -1.
func (v *View) frontLane(q int, to msg.Addr) int {
	first, newest := nobody, uint64(0)
	for i := range v.busyLanesOf(q) {
		l := &v.lanes[i]
		if front := l.front.Load(); front > newest && v.hasMessage(i) && (to == 0 || msg.Addr(l.to.Load()) == to) {
			first, newest = i, front
		}
	}
	return first
}

// frontWriter returns a locked writer that has a new front lane to an address. finishFront must follow.
func (a *Attachment) frontWriter(to msg.Addr) (*cachedWriter, error) {
	t, err := a.resolve(to)
	if err != nil {
		return nil, err
	}
	i, err := a.newLane(t)
	if err != nil {
		return nil, err
	}
	a.lanes[i].front.Store(a.control.arrivals.Add(1))
	shm.CrashPoint("front.taken")
	w := &cachedWriter{laneWriter: laneWriter{a: a, to: to}}
	w.Lock()
	if err := w.useLane(i, t); err != nil {
		w.Unlock()
		return nil, err
	}
	return w, nil
}

func (w *cachedWriter) finishFront() {
	w.rollBack()
	w.release()
	w.Unlock()
	w.a.alert(w.target.queue)
}

// Pause keeps the readers of the queue that an address leads to from finding any message that is sent from now on,
// until Resume. It first gives note the token for that. The caller must have the table lock, and resume for a dead holder of it.
func (a *Attachment) Pause(to msg.Addr, note func(token uint32)) {
	t, err := a.resolve(to)
	if err != nil {
		return
	}
	note(uint32(t.queue + 1))
	a.queues[t.queue].paused.Store(1)
	shm.CrashPoint("front.paused")
	a.queues[t.queue].alerts.Add(1)
	for i := range a.lanesOf(t.queue) {
		a.invalidateLane(i)
	}
}

// Resume undoes Pause. It does nothing with a token of 0.
func (a *Attachment) Resume(token uint32) {
	q := int(token) - 1
	if q < 0 || q >= len(a.queues) {
		return
	}
	a.queues[q].paused.Store(0)
	shm.CrashPoint("front.resumed")
	for i := range a.busyLanesOf(q) { // The reader of RemoteQueue goes by these bits alone.
		a.queues[q].ready.add(i)
	}
	a.alert(q)
}

// A Preface puts messages ahead of all others in a queue that is paused, and past its limit.
type Preface struct {
	a  *Attachment
	to msg.Addr
	w  *cachedWriter
}

// Preface returns one for the queue that an address leads to. Close must follow.
func (a *Attachment) Preface(to msg.Addr) *Preface { return &Preface{a: a, to: to} }

// Add queues messages, after those that it has added before, and consumes source in the same step. If the
// pool has no room for them all it queues none, counts them as missed, and consumes source all the same.
func (p *Preface) Add(messages []*Waiting, source Entry) {
	if len(messages) > 0 && p.stage(messages) == nil {
		_ = commitTogether([]*cachedWriter{p.w}, &source, 0) // It fails only if the system has stopped.
		return
	}
	if p.w != nil {
		p.w.rollBack()
	}
	p.a.CountMissed(p.to, uint64(len(messages)))
	p.a.remove(&source)
}

func (p *Preface) stage(messages []*Waiting) (err error) {
	if p.w == nil {
		if p.w, err = p.a.frontWriter(p.to); err != nil {
			return err
		}
	}
	err = p.w.allow(0, nil)
	for i := 0; i < len(messages) && err == nil; i++ {
		m := messages[i]
		var body []byte
		if body, err = p.w.reserve(&outHeader{Outgoing: msg.Outgoing{Envelope: m.Envelope, From: m.From, Exempt: true}, size: len(m.Data)}); err == nil {
			copy(body, m.Data)
			p.w.addToBatch()
		}
	}
	return err
}

// Close ends the Preface.
func (p *Preface) Close() {
	if p.w != nil {
		p.w.finishFront()
	}
}
