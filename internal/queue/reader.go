package queue

import (
	"cmp"
	"context"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/biased"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/shm"
)

// What a reader has in hand.
const (
	holdsNothing = iota
	holdsSimple  // A message that one store to the cursor consumes.
	holdsClaimed // A message that one store to the claim slot consumes.
	holdsEntry   // The message in reader.held, which needs Attachment.Consume.
)

var errHeld = errs.Busy.New("this Program's Receiver holds the first message; Ack it first")

// A reader is the reading end of a queue. A queue has one, or any number that are all
// shared. Its methods need its lock, unless they say otherwise.
type reader struct {
	biased.Mutex
	fastPath bool // See fast_path.go.
	holds    int
	row      row
	state    *atomic.Uint64
	seen     laneState
	queue    *queueHeader

	trail trail
	schedule
	a          *Attachment
	p          *Program // Nil for a sweep's own reader.
	q          int
	shared     bool
	held       Entry
	claimSlot  int          // Its own, or -1,
	own        *claimSlot   // and while it has one, that slot
	ownBody    []byte       // and its room for a record's body.
	alertsSeen uint32       // queue.alerts when it last found nothing that comes first.
	inlet      Inlet        // Nil unless its queue has one.
	inletTaken uint32       // Numbers its messages, for Tx.Ack.
	sleepers   atomic.Int32 // Goroutines between arm and disarm, which rely on its lanes being parked.
	also       *Event       // Something else that ends its waits.
	seat       *seat        // Nil unless it allows stand-ins.
	hadSession atomic.Bool  // Some message has had a session.
	closed     bool
}

func (p *Program) newReader(q int, shared bool) *reader {
	header := &p.a.queues[q]
	return &reader{
		queue: header, a: p.a, p: p, q: q, shared: shared,
		claimSlot: -1, alertsSeen: header.alerts.Load() - 1,
	}
}

func (r *reader) usable() error {
	switch {
	case r.closed:
		return errs.Closed
	case r.a.Down():
		return errs.SystemDown
	}
	return nil
}

// first fills r.held with the message that is next in turn.
func (r *reader) first() error {
	if err := r.usable(); err != nil {
		return err
	}
	if r.holds != holdsNothing {
		return errHeld
	} else if r.a.checkFreeze() != nil {
		return errs.Empty
	}
	for e := &r.held; ; {
		found, err := r.find(e)
		if !found {
			return cmp.Or(err, error(errs.Empty))
		}
		fate := r.a.fateOf(r.q, e)
		if fate == deliverable {
			if e.place.kind() == inLane {
				r.a.lanes[e.lane].forgetMark()
			}
			return nil
		} else if err := r.dispose(e, fate); err != nil {
			return err
		}
	}
}

// next takes the next message into r.held.
func (r *reader) next() error {
	for {
		if err := r.first(); err != nil {
			return err
		}
		if won, err := r.take(); won || err != nil {
			return err
		}
	}
}

// take makes r.held, which first has just filled, the reader's own. It reports
// false if another reader was quicker.
func (r *reader) take() (won bool, err error) {
	e := &r.held
	r.holds = holdsEntry
	switch {
	case r.shared || e.place.kind() != inLane:
		won, err = r.compete(e)
	default:
		won = true
		r.hold(e)
	}
	if !won {
		r.holds = holdsNothing
		return false, err
	}
	r.quota--
	if e.Redelivered {
		r.a.count(CountRedelivered, 1)
	}
	if e.Session != 0 && !r.shared {
		r.hadSession.Store(true)
		r.p.extension.Taken(&e.Message)
	}
	return true, nil
}

// compete takes a message that another reader could take too.
func (r *reader) compete(e *Entry) (won bool, err error) {
	switch e.place.kind() {
	case inClaimSlot:
		return r.adopt(e), nil
	case inWord:
		return r.takeFromInlet(e), nil
	}
	return r.claim(e)
}

// hold marks e as handed out, so that it is redelivered if the reader dies. It starts the fast path if it can.
func (r *reader) hold(e *Entry) {
	l := &r.a.lanes[e.lane]
	if e.before&cursorHeld != 0 {
		l.setHandling(e.count, l.handlingOf(e.count)&^left)
	}
	e.before |= cursorHeld
	shm.StoreRelease(&l.cursor, e.before)
	shm.CrashPoint("read.held")
	if e.block.Size != 0 {
		r.a.pool.Expect(e.block.Offset)
	}
	if e.block.Size != 0 || e.record.HandedOver || e.Mode != 0 || r.durable() {
		return
	}
	if e.state.phase() == laneOrphan { // Acknowledging an orphaned lane's last message also frees the lane, so that message takes the slow path.
		if r.quota = min(r.quota, r.a.backlogOf(l)-1); r.quota <= 0 {
			return
		}
	}
	r.holds = holdsSimple
	r.startRow(e)
}

// durable reports whether the queue is. It then has no fast path, since that does not ask whether a message is withheld.
func (r *reader) durable() bool { return r.a.queueState(r.q).is(queueDurable) }

// ack consumes the message in hand, if there is one.
func (r *reader) ack() {
	switch r.holds {
	case holdsNothing:
		return
	case holdsSimple:
		shm.StoreRelease(&r.row.lane.cursor, uint64(r.row.at))
		shm.CrashPoint("read.acked")
	case holdsClaimed:
		shm.StoreRelease(&r.own.content, 0)
		shm.CrashPoint("share.acked")
	default:
		r.a.Consume(&r.held, 0)
	}
	if r.holds = holdsNothing; r.queue.room.awaited() {
		r.a.ringWaiters(&r.queue.room)
	}
}

// requeue leaves the message in hand, marked as redelivered, for whoever reads next. During a panic that counts as a failure.
func (r *reader) requeue() {
	failed := r.holds != holdsNothing && panicking()
	if r.claimSlot >= 0 {
		r.a.releaseClaimSlot(r.claimSlot, failed)
	}
	if r.holds == holdsSimple || r.holds == holdsEntry && r.held.place.kind() == inLane {
		r.a.lanes[r.lane].leave(failed)
	}
	r.endRow()
	r.claimSlot, r.holds, r.schedule = -1, holdsNothing, schedule{}
}

// close takes the lock itself.
func (r *reader) close() {
	r.Lock()
	defer r.Unlock()
	if r.closed {
		return
	}
	r.closed = true
	r.requeue()
	for i := range r.a.lanesOf(r.q) {
		r.a.freeIfDrained(i)
	}
}

// read consumes the next message, showing it to use first. With linger it may wait for a moment; see
// reader.linger. It takes the lock itself.
func (r *reader) read(use func(*msg.Message), linger, eager bool) (err error) {
	r.Lock()
	defer r.Unlock()
	m := &r.held.Message
	if !r.fastPath || r.holds != holdsNothing || r.a.Down() || !r.step(m, unlike, linger, eager) {
		if err := r.next(); err != nil {
			return err
		}
	}
	use(m)
	r.ack()
	return nil
}

// peek shows use the next message, and leaves it. If another reader takes it meanwhile, use
// is called again. It takes the lock itself.
func (r *reader) peek(use func(*msg.Message)) error {
	r.Lock()
	defer r.Unlock()
	for e := &r.held; ; {
		if err := r.first(); err != nil {
			return err
		}
		use(&e.Message)
		fence.Loads()
		if r.a.consumeWord(e.place).Load() == e.before {
			return nil
		}
	}
}

// wait calls try until it returns something other than errs.Empty: first in a spin, and then with sleeps in between.
// It runs without the lock; owner says whether the caller is the lock's owner, and takes whether try takes the message.
func (r *reader) wait(ctx context.Context, s *spinner, owner, takes bool, try func() error) (err error) {
	a := r.a
	settled := func() bool {
		if err = try(); isEmpty(err) && ctx.Err() != nil {
			err = ctx.Err()
		}
		return !isEmpty(err)
	}
	s.yields = a.lines[senderLine(r.q)].span() != 0 // Senders that take turns are often woken on the reader's CPU.
	s.keen = r.hadSession.Load()
	if takes && r.sharesQueue() {
		if r.waitShared(ctx, s, settled) {
			return err
		}
	} else if s.spin(settled, a.reaper.watch) {
		return err
	}
	for {
		watches := append(make([]watch, 0, 3), a.listen(&r.queue.arrived), a.listen(&r.p.closedEvent))
		if r.also != nil {
			watches = append(watches, a.listen(r.also))
		}
		pending := r.arm(owner)
		done := settled()
		if !done && !pending {
			r.sleep(ctx, watches)
		}
		r.disarm()
		if done || settled() {
			return err
		}
	}
}

func isEmpty(err error) bool {
	return err == errs.Empty //nolint:errorlint // It is never wrapped, and this is a hot loop.
}

// arm parks the reader's lanes, so that the next message signals the queue's arrived event. It reports whether
// there is something to read already, or an error to meet. It takes the lock itself, and disarm must follow.
func (r *reader) arm(owner bool) (pending bool) {
	if owner {
		r.LockAsOwner()
		defer r.UnlockAsOwner()
	} else {
		r.Lock()
		defer r.Unlock()
	}
	defer r.sleepers.Add(1)
	if r.pending() {
		return true
	}
	if !r.shared {
		r.park(r.active)
		r.active = r.active[:0]
	}
	return r.pending()
}

func (r *reader) disarm() { r.sleepers.Add(-1) }

func (r *reader) pending() bool { return !isEmpty(r.first()) }
