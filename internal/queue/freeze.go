package queue

import (
	"context"
	"hash/maphash"
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue/biased"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// A save must hold all that was accepted, and nothing that was acknowledged. So the saver takes
// the table lock and freezes the system: senders find no room, and readers no message. Calls that
// were under way finish, and the saver writes only a state that stays the same while it does so.
// A send that commits too late to be seen marks control.state as disturbed, which makes the saver
// start again, or finds the system gone, and fails.
//
// A freeze lasts only while its saver keeps a heartbeat going. Whoever waits on a saver that
// has been stopped thaws the system.

const (
	heartbeatEvery = 100 * time.Millisecond
	maxWrites      = 50 // Tries at writing, plus one for each reader, which can spoil a try by acknowledging a message.
	stillAfter     = 2 * time.Millisecond
)

var errSaving = &errs.Shortage{Err: errs.Full.New("the system is being saved, and will then be stopped; send again once it has been restored")}

// checkFreeze returns errSaving while a saver has the system frozen. All traffic asks here.
func (a *Attachment) checkFreeze() error {
	if _, saving := a.saver(); saving && a.saverIsAlive() {
		return errSaving
	}
	return nil
}

// AwaitThaw holds back a caller that would pass messages out of the system while a save is
// made. It fails if the system is gone or ctx ends, and then nothing more may be passed out.
func (a *Attachment) AwaitThaw(ctx context.Context) error {
	if a.control.state.Load() == systemRunning {
		return nil
	}
	return a.Await(ctx, heartbeatEvery, func() (bool, error) { return a.checkFreeze() == nil, nil })
}

// A heartbeat is an attachment's last sight of control.heartbeat.
type heartbeat struct {
	mu    sync.Mutex
	count uint32
	at    time.Duration
}

func (a *Attachment) saverIsAlive() bool {
	last := &a.lastHeartbeat
	last.mu.Lock()
	defer last.mu.Unlock()
	if beat := a.control.heartbeat.Load(); beat != last.count {
		last.count, last.at = beat, clock.Now()
	} else if slot, saving := a.saver(); saving && clock.Now()-last.at >= lockPatience {
		a.thaw(slot)
		return false
	}
	return true
}

// saver returns the slot that has frozen the system, if any has.
func (v *View) saver() (slot int, saving bool) {
	state := v.control.state.Load()
	return int(uint16(state)), state >= systemFrozen
}

// thaw ends any freeze by slot.
func (a *Attachment) thaw(slot int) {
	for {
		state := a.control.state.Load()
		if state&^systemDisturbed != systemFrozen|uint32(slot) {
			return
		} else if a.control.state.CompareAndSwap(state, systemRunning) {
			a.wakeEverybody()
			return
		}
	}
}

// StopAndSave calls write until that has saved a state that has not changed since, and then ends
// the system and removes its segment. If it fails, the system runs on as it was.
func (a *Attachment) StopAndSave(ctx context.Context, write func(*Saving) error) (*Saving, error) {
	if err := a.Enter(true); err != nil {
		return nil, err
	}
	defer a.Leave()
	s := &Saving{a: a, ctx: ctx}
	if err := a.withTableLock(func() (int, error) { return nobody, a.saveFrozen(s, write) }); err != nil {
		return nil, err
	}
	return s, a.finishStop()
}

func (a *Attachment) saveFrozen(s *Saving, write func(*Saving) error) error {
	var beating sync.WaitGroup
	ctx, cancel := context.WithCancel(s.ctx)
	beating.Go(func() {
		for ticks := time.Tick(heartbeatEvery); ctx.Err() == nil; {
			select {
			case <-ticks:
				a.control.heartbeat.Add(1)
			case <-ctx.Done():
			}
		}
	})
	defer beating.Wait()
	defer cancel()
	defer a.thaw(a.slot)

	mine := systemFrozen | uint32(a.slot)
	for range maxWrites + a.readers() {
		var err error
		if s.fingerprint, err = a.freeze(ctx, mine); err != nil {
			return err
		}
		shm.CrashPoint("save.frozen")
		err = write(s)
		shm.CrashPoint("save.written")
		if s.spoiled() {
			continue // Even an error may have come of reading what was moving.
		} else if err != nil || a.control.state.CompareAndSwap(mine, systemGone) { // The commit.
			return err
		}
	}
	return errKeptChanging
}

// readers returns an upper bound on the messages that readers have in hand.
func (v *View) readers() int {
	n := v.claimSlotsUsed()
	for rs := range v.readerSlots {
		if v.readerState(rs) != 0 {
			n++
		}
	}
	return n
}

func (s *Saving) spoiled() bool {
	now, _ := s.a.fingerprint()
	return now != s.fingerprint
}

var errKeptChanging = errs.Busy.New("the queues kept changing while they were being saved; stop the busiest programs, and try again")

// freeze waits until nothing moves, and returns the fingerprint.
func (a *Attachment) freeze(ctx context.Context, mine uint32) (uint64, error) {
	var waited time.Duration
	for last := clock.Now(); ctx.Err() == nil; last = clock.Now() {
		a.recoverDead()
		a.control.heartbeat.Add(1)
		state := a.control.state.Load()
		if state == systemGone {
			return 0, errs.SystemDown
		} else if !a.control.state.CompareAndSwap(state, mine) { // The swap also cancels any stop under way.
			continue
		}
		a.invalidateRoutes()
		a.invalidateLanes()
		biased.Barrier()
		before, _ := a.fingerprint()
		time.Sleep(stillAfter)
		after, busy := a.fingerprint()
		waited += min(clock.Now()-last, lockPatience/10) // We may have been stopped ourselves.
		switch still := after == before && a.control.state.Load() == mine; {
		case still && busy == nobody:
			return after, nil
		case waited < 2*lockPatience:
		case busy == nobody:
			return 0, errKeptChanging
		default:
			return 0, errs.Busy.Errorf("%s has stopped in the middle of a commit; continue it or kill it, and try again", a.describeSlot(busy))
		}
	}
	return 0, ctx.Err()
}

// invalidateLanes forces every reader off its fast path, which does not look at control.state.
func (v *View) invalidateLanes() {
	for i := range v.lanesUsed() {
		v.invalidateLane(i)
	}
}

func (v *View) invalidateLane(i int) {
	for s := v.laneState(i); s.feeds(s.queue()) && !v.swapLane(i, s, s.become(s.phase(), s.owner())); {
		s = v.laneState(i)
	}
}

var fingerprintSeed = maphash.MakeSeed()

// fingerprint sums up what can change in a frozen system, and would be saved. It also returns
// a slot that is half way through a change to several queues, or nobody.
func (a *Attachment) fingerprint() (sum uint64, busy int) {
	var h maphash.Hash
	h.SetSeed(fingerprintSeed)
	add := func(words ...uint64) {
		for _, w := range words {
			maphash.WriteComparable(&h, w)
		}
	}
	busy = nobody
	for i := range a.lanesUsed() {
		l, s := &a.lanes[i], a.laneState(i)
		if s.feeds(s.queue()) && (a.backlogOf(l) > 0 || a.hasMessage(i)) {
			add(uint64(i), l.cursor.Load(), uint64(a.tailOf(l)))
		}
		if s.owned() && l.intent.source.Load()|l.prepared.leader.Load() != 0 || s.feeds(a.effectQueue()) && a.hasMessage(i) {
			busy = s.owner()
		}
	}
	for n := range a.claimSlotsUsed() {
		add(uint64(a.claimContent(n)))
	}
	for _, owner := range a.pool.Held() {
		if blockOwner(owner).stored() {
			add(owner)
		}
	}
	for q := range a.zlus {
		add(uint64(a.queueState(q)), uint64(a.queues[q].limit.Load()), uint64(a.zlus[q].ZTIMER))
		if a.queues[q].hasInlet.Load() != 0 && a.queueState(q).is(queueOpen) {
			add(uint64(a.stat(q).Queued))
		}
	}
	return h.Sum64(), busy
}
