package queue

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// observer is the slot of an attachment that has none.
const observer = -1

// An Attachment is one process's hold on a system. It is safe for concurrent use.
type Attachment struct {
	View
	segment *shm.Segment
	slot    int
	self    *slot

	// life is held shared by every call that touches the segment outside a Program, and
	// exclusively to set closed. closing makes a second Close wait for the first.
	life        sync.RWMutex
	closed      bool
	closing     sync.Mutex
	closedEvent Event // Signalled once closed is set.

	mu       sync.Mutex // Guards the two sets. No other lock is taken under it.
	programs map[*Program]struct{}
	writers  map[*laneWriter]struct{} // Those that have a lane.

	keeping sync.Mutex // Guards kept, and the slot's keeping word.
	kept    map[*Kept]struct{}

	systemWriters writerCache   // For responses, events and timer ticks.
	drafts        atomic.Uint32 // Numbers the blocks that the process fills before it passes them on.
	updating      sync.Mutex    // Held inside the table lock, which the race detector cannot see.
	tableRover    alloc.Rover   // Guarded by updating.
	storeRover    alloc.Rover   // Belongs to the goroutine that calls Store.
	ringRover     lockedRover   // For small rings.
	changedTables atomic.Bool   // It has changed something that the data folder keeps.
	lastHeartbeat heartbeat
	lastTrouble   atomic.Pointer[errs.Shortage] // What the scribe last said of the disk.
	sleepers      sleepers
	janitor       janitor
	reaper        reaper
}

// newAttachment returns an Attachment to the segment in mem that has no slot yet.
func (y Assembly) newAttachment(at Location, mem []byte) (*Attachment, error) {
	a := &Attachment{View: View{Location: at}, slot: observer, programs: map[*Program]struct{}{}, writers: map[*laneWriter]struct{}{}}
	a.systemWriters.a, a.kept = a, map[*Kept]struct{}{}
	if err := a.open(y, mem); err != nil {
		return nil, err
	}
	a.wiring = y.Wire(a)
	return a, nil
}

func (y Assembly) open(at Location, writable bool) (*Attachment, error) {
	segment, err := shm.Open(at.Path, writable)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, at.notRunning()
	} else if err != nil {
		return nil, errs.Unavailable.Wrap(err)
	}
	a, err := y.newAttachment(at, segment.Bytes())
	if err == nil {
		a.segment = segment
		if label := string(a.Tables.Header().HLABEL[:]); label != tables.LabelRunning {
			err = fmt.Errorf("its label is %q, not %s", label, tables.LabelRunning)
		}
	}
	switch {
	case err == nil:
		return a, nil
	case errors.Is(err, tables.ErrRevision):
		err = errs.Revision.Errorf("%s: %w", at.Path, err)
	default:
		err = errs.Damagef("%s: %w", at.Path, err)
	}
	return nil, errors.Join(err, segment.Close())
}

// Attach joins a running system, and recovers any dead process that it finds.
func (y Assembly) Attach(at Location) (*Attachment, error) {
	a, err := y.open(at, true)
	if err != nil {
		return nil, err
	}
	if err := a.join(); err != nil {
		return nil, errors.Join(err, a.segment.Close())
	}
	a.startJanitor()
	if _, saving := a.saver(); !saving && a.confirmRunning() != nil { // This cancels any stop that counted the attachments before we came.
		return nil, errors.Join(a.notRunning(), a.Close())
	}
	a.recoverAll() // So that a successor's messages come after all of its predecessor's.
	a.upkeep()
	return a, nil
}

// AttachOrMake is Attach, but first calls create if the system is absent.
func (y Assembly) AttachOrMake(at Location, create func() error) (a *Attachment, created bool, err error) {
	// Each retry means that another process made or removed the system meanwhile.
	for range 100 {
		if a, err = y.Attach(at); !errors.Is(err, errs.SystemDown) {
			return a, created, err
		}
		if err := y.removeStopped(at); err != nil {
			return nil, false, err
		}
		err := create()
		if created = err == nil; !created && !errors.Is(err, errs.Exists) {
			return nil, false, err
		}
	}
	return nil, false, err
}

// Observe looks at a running system without joining it. It cannot write.
func (y Assembly) Observe(at Location) (*Attachment, error) {
	a, err := y.open(at, false)
	if err == nil && a.Down() {
		return nil, errors.Join(a.notRunning(), a.Close())
	}
	return a, err
}

func (at Location) startCommand() string {
	if at.System != "default" {
		return "zmon start --system " + at.System
	}
	return "zmon start"
}

func (at Location) notRunning() error {
	return errs.SystemDown.Wrap(errs.NotFound.Errorf(
		"system %q is not running (looked for %s); start it with %q, or attach with zcom.Create()", at.System, at.Path, at.startCommand()))
}

// join takes a slot.
func (a *Attachment) join() (err error) {
	if a.Down() {
		return a.notRunning()
	}
	// The last slot is for when the dead hold all the others, so that somebody
	// can come in and recover them.
	vacant := func(i int) bool { return !a.inUse(i) }
	some := func(is func(int) bool) bool {
		for i := range MaxSlots - 1 {
			if is(i) {
				return true
			}
		}
		return false
	}
	places := MaxSlots - 1
	if !some(vacant) && some(func(i int) bool { return !a.segment.Alive(i) }) {
		places = MaxSlots
	}
	if a.slot, err = a.segment.Join(places, vacant); errors.Is(err, shm.ErrNoPlace) {
		return errs.Full.Errorf("system %q has its most attachments, %d; close some", a.System, MaxSlots-1)
	} else if err != nil {
		return errs.Unavailable.Wrap(err)
	}
	if a.pool, err = a.openPool(a.slot); err != nil {
		return errs.Damagef("%w", err)
	}
	a.self = &a.slots[a.slot]
	raise(&a.control.slotsUsed, a.slot+1)
	a.self.pid.Store(int32(os.Getpid()))
	command, _ := os.Executable() // It is only for display.
	tables.SetText(a.self.command[:], filepath.Base(command))
	a.self.loaned.Store(0)
	a.self.freeing.Store(0)
	a.self.suspended.Store(0)
	a.startReaper()
	shm.CrashPoint("attach.locked")
	a.self.state.Store(uint64(a.slotState(a.slot).become(slotAttached, 0)))
	shm.CrashPoint("attach.joined")
	if !a.self.exited.Armed() {
		a.control.exits.Wake(MaxSlots) // The watchers have to poll from now on.
	}
	return nil
}

// Close closes every Program and leaves the system. A second Close does nothing.
func (a *Attachment) Close() error {
	a.closing.Lock()
	defer a.closing.Unlock()
	if a.closed {
		return nil
	}
	if a.slot != observer {
		a.settleChanges()
		a.stopJanitor() // First, so that a feature's Upkeep is never refused half way through.
		for _, f := range a.wiring.Features() {
			f.Stop()
		}
	}
	a.life.Lock()
	a.closed = true
	a.life.Unlock()
	if a.slot != observer {
		a.detach()
	}
	return a.segment.Close()
}

func (a *Attachment) detach() {
	a.signal(&a.closedEvent)
	for _, p := range keys(a, a.programs) {
		p.Close()
	}
	a.systemWriters.close()
	a.releaseKept()
	a.release(a.slot)

	// Bytes that are still lent, or a writer that still has a lane, mean a loan that may be being written even now.
	// In that case the slot is not freed. Others recover it as if we had died, once Close has
	// replaced our mapping with private memory.
	lent := false
	for _, w := range keys(a, a.writers) {
		owner := cmp.Or(w.leader, w)
		owner.Lock()
		lent = lent || w.lane != nil
		owner.detached = true
		owner.Unlock()
	}
	lent = lent || a.self.loaned.Load() != 0
	a.sleepers.mu.Lock()
	a.sleepers.detached = true
	a.sleepers.mu.Unlock()
	a.stopReaper()
	shm.CrashPoint("detach.emptied")
	if !lent {
		a.self.state.Store(uint64(a.slotState(a.slot).become(slotFree, 0)))
	}
}

// keys copies one of a's sets.
func keys[K comparable](a *Attachment, set map[K]struct{}) []K {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.AppendSeq(make([]K, 0, len(set)), maps.Keys(set))
}

// Enter keeps the attachment open until Leave, if it returns nil. It never waits, so it may be called under
// any lock. A call enters by itself unless its comment says that the caller must have.
func (a *Attachment) Enter(writes bool) error {
	if !a.life.TryRLock() { // Close is waiting for those who have entered, and they may be waiting for our caller.
		return errs.Closed
	}
	var err error
	switch {
	case a.closed:
		err = errs.Closed
	case writes && a.slot == observer:
		err = errs.Invalid.New("this attachment is read-only; attach without ReadOnly to open programs")
	case a.Down():
		err = errs.SystemDown
	default:
		return nil
	}
	a.Leave()
	return err
}

// Leave ends what Enter began.
func (a *Attachment) Leave() { a.life.RUnlock() }

// Wiring returns what Assembly.Wire made.
func (a *Attachment) Wiring() Wiring { return a.wiring }

// Slot returns the attachment's slot, or -1 if it is read-only.
func (a *Attachment) Slot() int { return a.slot }

// LendTables returns the configuration tables, which are valid until Close.
func (a *Attachment) LendTables() *tables.Block {
	a.segment.Lend()
	return a.Tables
}

// Named reports whether the system can still be found by its name.
func (a *Attachment) Named() bool { return a.segment.Named() }
