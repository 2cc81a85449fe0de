package ldm

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"sync"
	"time"

	"github.com/zcomrt/zcom/shm"
)

// A save must hold all that was accepted, and nothing that was acknowledged. So the saver takes
// the table lock and freezes the system: senders find no room, and readers no message. Calls that
// were under way finish, and the saver writes only a state that stays the same while it does so.
// A send that commits too late to be seen marks control.state as disturbed, which makes the saver
// start again, or finds the system gone, and fails.
//
// A freeze lasts only while its saver keeps a beat going. Whoever waits on a saver that has been
// stopped thaws the system.

const (
	beatEvery  = 100 * time.Millisecond
	maxWrites  = 50 // And one for each reader, whose message in hand can spoil it.
	stillAfter = 2 * time.Millisecond
)

var errSaving = ErrFull.because(errors.New("the system is being saved, and will then be stopped; send again once it has been restored"))

// A pulse is an attachment's last sight of a saver's beat.
type pulse struct {
	mu   sync.Mutex
	beat uint32
	at   time.Duration
}

func (a *Attachment) frozen() bool { return a.control.state.Load() >= systemFrozen && a.saverBeats() }

func (a *Attachment) saverBeats() bool {
	p := &a.pulse
	p.mu.Lock()
	defer p.mu.Unlock()
	if beat := a.control.beat.Load(); beat != p.beat {
		p.beat, p.at = beat, clock()
	} else if slot, saving := a.saver(); saving && clock()-p.at >= lockPatience {
		a.thaw(slot)
		return false
	}
	return true
}

// patience bounds a reader's sleep while the system is frozen, so that it can watch the beat.
func (v *view) patience() time.Duration {
	if v.control.state.Load() >= systemFrozen {
		return lockPatience / 2
	}
	return 0
}

// saver returns the slot that has frozen the system, if any has.
func (v *view) saver() (slot int, saving bool) {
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

// AwaitThaw holds a driver's writer back while a save is made. It fails if the system is gone
// or ctx ends, and then nothing more may be written.
func (x *Exchange) AwaitThaw(ctx context.Context) error { return x.a.awaitThaw(ctx) }

func (a *Attachment) awaitThaw(ctx context.Context) error {
	for !a.down() {
		if !a.frozen() {
			return nil
		} else if err := ctx.Err(); err != nil {
			return err
		}
		a.sleep(ctx, beatEvery)
	}
	return ErrSystemDown
}

// StopAndSave calls write until that has saved a state that has not changed since, and then ends
// the system and removes its segment. If it fails, the system runs on as it was.
func (a *Attachment) StopAndSave(ctx context.Context, write func(*Saving) error) (*Saving, error) {
	if err := a.enter(true); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	s := &Saving{a: a, ctx: ctx}
	if err := a.update(func() (int, error) { return nobody, a.saveFrozen(s, write) }); err != nil {
		return nil, err
	}
	a.unsettle()
	return s, a.finishStop()
}

func (a *Attachment) saveFrozen(s *Saving, write func(*Saving) error) error {
	var beating sync.WaitGroup
	ctx, cancel := context.WithCancel(s.ctx)
	beating.Go(func() {
		for ticks := time.Tick(beatEvery); ctx.Err() == nil; {
			select {
			case <-ticks:
				a.control.beat.Add(1)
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
	return errRestless
}

// readers returns at least how many messages can be in hand.
func (v *view) readers() int {
	n := v.traysUsed()
	for seat := range v.seats {
		if v.holder(seat) != 0 {
			n++
		}
	}
	return n
}

func (s *Saving) spoiled() bool {
	now, _ := s.a.fingerprint()
	return now != s.fingerprint
}

var errRestless = ErrBusy.because(errors.New("the queues kept changing while they were being saved; stop the busiest programs, and try again"))

// freeze waits until nothing moves, and returns the fingerprint.
func (a *Attachment) freeze(ctx context.Context, mine uint32) (uint64, error) {
	var waited time.Duration
	for last := clock(); ctx.Err() == nil; last = clock() {
		a.recoverDead()
		a.control.beat.Add(1)
		state := a.control.state.Load()
		if state == systemGone {
			return 0, ErrSystemDown
		} else if !a.control.state.CompareAndSwap(state, mine) { // That objects to any other stop.
			continue
		}
		a.reroute()
		a.unsettle()
		barrier()
		before, _ := a.fingerprint()
		time.Sleep(stillAfter)
		after, busy := a.fingerprint()
		waited += min(clock()-last, lockPatience/10) // We may have been stopped ourselves.
		switch still := after == before && a.control.state.Load() == mine; {
		case still && busy == nobody:
			return after, nil
		case waited < 2*lockPatience:
		case busy == nobody:
			return 0, errRestless
		default:
			return 0, ErrBusy.because(fmt.Errorf("%s has stopped in the middle of a commit; continue it or kill it, and try again", a.describe(busy)))
		}
	}
	return 0, ctx.Err()
}

// unsettle ends every reader's streak, in which it would not look at control.state.
func (v *view) unsettle() {
	for i := range v.lanesUsed() {
		for s := v.laneState(i); s.feeds(s.queue()) && !v.swapLane(i, s, s.become(s.phase(), s.owner())); {
			s = v.laneState(i)
		}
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
		if s.feeds(s.queue()) && (l.backlog() > 0 || a.written(i)) {
			add(uint64(i), l.cursor.Load(), l.tail.Load())
		}
		if s.owned() && l.intent.source.Load()|l.pledge.leader.Load() != 0 {
			busy = s.owner()
		}
	}
	for n := range a.traysUsed() {
		add(uint64(a.trayContent(n)))
	}
	for _, owner := range a.pool.Held() {
		if kind := tag(owner).kind(); kind == tagParcel || kind == tagDelayed {
			add(owner)
		}
	}
	for q := range a.zlus {
		add(uint64(a.ident(q)), uint64(a.queues[q].limit.Load()), uint64(a.zlus[q].ZTIMER))
	}
	return h.Sum64(), busy
}
