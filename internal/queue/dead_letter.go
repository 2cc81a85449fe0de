package queue

import (
	"errors"
	"fmt"
	"math"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// A DeadLetter says where a queue's messages go once they have failed so many times. The zero DeadLetter says nowhere.
type DeadLetter struct {
	Queue    string
	Failures int
}

// A deadLetterRule is failures<<48 | the address of a local queue, less its node; or 0.
type deadLetterRule uint64

func newDeadLetterRule(to msg.Addr, failures uint16) deadLetterRule {
	return deadLetterRule(to.On(failures))
}

func (v *View) deadLetterOf(q int) (to msg.Addr, failures uint16) {
	if rule := msg.Addr(v.queues[q].deadLetter.Load()); rule != 0 {
		return rule.On(v.Node), rule.Node()
	}
	return 0, 0
}

// deadLetterQueue returns where a message of q goes that has failed so often, or 0 if it stays. It also
// stays, rather than be lost, if the dead-letter queue has been deleted.
func (v *View) deadLetterQueue(q int, failures uint16) msg.Addr {
	if to, most := v.deadLetterOf(q); to != 0 && failures >= most {
		if _, err := v.resolve(to); err == nil {
			return to
		}
	}
	return 0
}

// leadsTo reports whether a message for an address can come to queue q, by mappings and as a dead letter.
func (v *View) leadsTo(from msg.Addr, q int) bool { return v.follows(from, q, true) }

// mapsTo is leadsTo by mappings alone.
func (v *View) mapsTo(from msg.Addr, q int) bool { return v.follows(from, q, false) }

func (v *View) follows(from msg.Addr, to int, deadLetters bool) bool {
	for range len(v.zlus) {
		q, state, err := v.queueAt(from)
		switch {
		case err != nil:
			return false
		case q == to:
			return true
		case state.is(queueMapped):
			from = msg.Addr(v.queues[q].mapTo.Load())
		case deadLetters:
			from, _ = v.deadLetterOf(q)
		default:
			return false
		}
	}
	return false
}

// findDeadLetterQueue checks a rule for queue q, which has or is to have a name. It returns the queue that the
// rule names, or a free one to make that in. It needs the table lock, and changes nothing.
func (a *Attachment) findDeadLetterQueue(name string, q int, rule *DeadLetter) (int, error) {
	if rule == nil || *rule == (DeadLetter{}) {
		return nobody, nil
	}
	if err := errors.Join(checkName(rule.Queue), a.wiring.CheckName(rule.Queue)); err != nil {
		return nobody, fmt.Errorf("the dead-letter queue: %w", err)
	}
	found, state := a.findName(rule.Queue)
	switch {
	case rule.Queue == "":
		return nobody, errs.Invalid.New("a dead-letter queue needs a name; give no name and 0 failures to have none")
	case rule.Failures < 1 || rule.Failures > math.MaxUint16:
		return nobody, errs.Invalid.Errorf("a message cannot be a dead letter after %d failures; use 1 to %d", rule.Failures, math.MaxUint16)
	case rule.Queue == name || found != nobody && a.leadsTo(a.addrOf(found, state), q):
		return nobody, errs.Invalid.Errorf("dead letters for %q would come back to %q in a loop; choose another dead-letter queue", rule.Queue, name)
	case state.is(queueTopic):
		return nobody, errs.Invalid.Errorf("%q is a topic, which would not keep dead letters; give the name of a queue", rule.Queue)
	case found != nobody:
		return found, nil
	}
	if found = a.freeQueue(q); found == nobody {
		return nobody, errs.Full.Errorf("all %d program ZLUs are in use, so there is none for the dead-letter queue; delete some queues", len(a.zlus))
	}
	return found, nil
}

// setDeadLetter gives q a rule for which findDeadLetterQueue has returned target.
func (a *Attachment) setDeadLetter(q, target int, rule *DeadLetter) {
	if rule == nil {
		return
	} else if target == nobody {
		a.queues[q].deadLetter.Store(0)
		return
	}
	if slot := &a.readerSlots[target].state; a.queueState(target).free() { // The reader slot leads recovery to a half-made queue.
		slot.Store(uint64(newReaderState(a.slot, target, false)))
		var kind queueState
		if d := a.durabilityOf(q); d != 0 { // Or an accepted message could be lost by failing.
			a.durabilities[target].Store(int64(d))
			kind = queueDurable
		}
		a.createQueue(target, rule.Queue, kind, a.Tables.Header().HPQLIM)
		slot.Store(0)
	}
	shm.CrashPoint("dead.ruling")
	a.queues[q].deadLetter.Store(uint64(newDeadLetterRule(a.queueAddr(target), uint16(rule.Failures))))
}

// SetDeadLetter changes the queue's rule, and makes the dead-letter queue if there is none of that name.
func (p *Program) SetDeadLetter(rule DeadLetter) error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	a := p.a
	return a.withTableLock(func() (int, error) {
		if !a.Alive(p.addr) {
			return nobody, errs.StaleAddr(p.addr)
		}
		target, err := a.findDeadLetterQueue(a.QueueName(p.addr), p.queue, &rule)
		if err == nil {
			a.setDeadLetter(p.queue, target, &rule)
			a.changedTables.Store(true)
		}
		return nobody, err
	})
}

// deadLetter moves e, which only the caller can consume, from q to its dead-letter queue. The same commit tells
// e's caller, or a sender that asked. That ends their part, and the dead letter neither expires nor is answered.
func (a *Attachment) deadLetter(q int, e *Entry, failures uint16, cause string) error {
	to, _ := a.deadLetterOf(q)
	h := outHeader{Outgoing: msg.Outgoing{Envelope: e.Envelope, From: e.From}}
	h.Mode, h.Call, h.ReplyTo, h.Deadline, h.Expires, h.Again, h.Failures = 0, 0, 0, 0, 0, false, failures
	h.Headers = h.Headers.With(msg.NewHeader(msg.HeaderQueue, a.nameOfQueue(q)) +
		msg.NewHeader(msg.HeaderReason, fmt.Sprintf("failure %d: %s", failures, cause)))
	if t, err := a.resolve(to); err == nil { // It only changes queues, so no limit need stop it, until dead letters alone fill a share.
		h.Exempt = a.loadOf(t.queue).bytes < a.Share
	}

	cache := &a.systemWriters
	cache.multiLock.Lock()
	defer cache.multiLock.Unlock()
	c := commit{cache: cache, plan: Plan{a: a}}
	defer c.unlock()
	w, err := cache.lock(to)
	if err != nil {
		return err
	}
	c.writers = append(c.writers, w)
	if err := w.stageFrom(e, &h, true); NoRoom(err) {
		return blockage{to, a.QueueName(to), fmt.Errorf("it has no room for a dead letter: %w", err)}
	} else if err != nil {
		return err
	}
	w.addToBatch()
	if e.WantsResponse(msg.StatusDeadLetter) {
		c.stageResponse(e, msg.StatusDeadLetter)
	}
	a.count(CountDeadLetters, 1)
	_ = commitTogether(c.writers, e, h.moved.Offset) // It fails only if the system has stopped.
	return nil
}

// stageResponse adds e's response to a commit that has one writer, or counts it as lost.
func (c *commit) stageResponse(e *Entry, status int16) {
	a, first := c.cache.a, c.writers[0]
	h, to := a.responseTo(e, status)
	d := c.plan.add(to, &h, e.responseData(), SkipIfFull)
	if to == first.to {
		d.skipped = c.stageDelivery(first, d)
	} else {
		d.skipped = c.stageBatch(c.plan.deliveries)
	}
	if d.skipped != nil {
		a.countSkipped(d)
	}
}
