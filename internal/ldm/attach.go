package ldm

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// observer is the slot of an attachment that has none.
const observer = -1

// An Attachment is one process's hold on a system. It is safe for concurrent use.
type Attachment struct {
	view
	Location
	segment *shm.Segment
	pool    *alloc.Pool
	slot    int
	self    *slot

	maxMessage int
	maxPut     int   // The longest data that may go in a record.
	share      int64 // Most pool bytes for one queue, or for one process's loans.
	maxRing    int

	// life is held shared by every call that touches the segment outside a
	// Program, and exclusively to set closed. closing makes Close wait for Close.
	life    sync.RWMutex
	closed  bool
	closing sync.Mutex
	stir    event // Signalled once closed is set.

	mu       sync.Mutex // Guards the two sets, and nothing is taken under it.
	programs map[*Program]struct{}
	outlets  map[*outlet]struct{} // Those that have a lane.

	timeouts []atomic.Int64 // For each peer; see SetNodeTimeout.

	notices  post // For responses and timer ticks.
	drafts   atomic.Uint32
	updating sync.Mutex  // Held inside the table lock, which the race detector cannot see.
	keeping  alloc.Rover // Goes with that.
	logins   sync.Mutex  // See amendLogin.
	pulse    pulse
	sleepers sleepers
	janitor  janitor
	reaper   reaper
}

// Attach joins a running system, and recovers any dead process that it finds.
func Attach(at Location) (*Attachment, error) {
	a, err := open(at, true)
	if err != nil {
		return nil, err
	}
	if err := a.join(); err != nil {
		return nil, errors.Join(err, a.segment.Close())
	}
	a.startJanitor()
	if _, saving := a.saver(); !saving && a.running() != nil { // Objects to a stop that has not counted us.
		return nil, errors.Join(a.notRunning(), a.Close())
	}
	a.recoverAll() // So that a successor's messages come after all of its predecessor's.
	a.watchDaemon()
	return a, nil
}

// AttachOrCreate is Attach, but first makes the system from config if it is absent.
func AttachOrCreate(at Location, config func() *tables.Block, group int) (a *Attachment, created bool, err error) {
	return AttachOrMake(at, func() error { return Create(at, config(), group) })
}

// AttachOrMake is Attach, but first calls create if the system is absent.
func AttachOrMake(at Location, create func() error) (a *Attachment, created bool, err error) {
	// Each lap means that somebody else made or removed the system meanwhile.
	for range 100 {
		if a, err = Attach(at); !errors.Is(err, ErrSystemDown) {
			return a, created, err
		}
		if err := removeStopped(at); err != nil {
			return nil, false, err
		}
		err := create()
		if created = err == nil; !created && !errors.Is(err, ErrExists) {
			return nil, false, err
		}
	}
	return nil, false, err
}

// Observe looks at a running system without joining it. It cannot write.
func Observe(at Location) (*Attachment, error) {
	a, err := open(at, false)
	if err == nil && a.down() {
		return nil, errors.Join(a.notRunning(), a.Close())
	}
	return a, err
}

func open(at Location, writable bool) (*Attachment, error) {
	a := &Attachment{Location: at, slot: observer, programs: map[*Program]struct{}{}, outlets: map[*outlet]struct{}{}}
	var err error
	if a.segment, err = shm.Open(at.Path, writable); errors.Is(err, fs.ErrNotExist) {
		return nil, a.notRunning()
	} else if err != nil {
		return nil, ErrUnavailable.because(err)
	}
	if err := a.survey(); err != nil {
		if errors.Is(err, tables.ErrRevision) {
			err = ErrRevision.because(fmt.Errorf("%s: %w", at.Path, err))
		} else {
			err = damaged(fmt.Errorf("%s: %w", at.Path, err))
		}
		return nil, errors.Join(err, a.segment.Close())
	}
	return a, nil
}

// survey checks the segment's tables.
func (a *Attachment) survey() (err error) {
	if a.view, err = newView(a.segment.Bytes()); err != nil {
		return err
	}
	if label := string(a.block.Header().HLABEL[:]); label != tables.LabelRunning {
		return fmt.Errorf("its label is %q, not %s", label, tables.LabelRunning)
	}
	return a.measure()
}

// measure opens the pool, and works out the limits that follow from the tables.
func (a *Attachment) measure() (err error) {
	if a.pool, err = a.openPool(0); err != nil {
		return err
	}
	settings, capacity := a.block.Settings(), a.pool.Capacity()
	a.maxMessage = min(int(settings.MaxMessage), a.pool.Largest())
	a.maxPut = min(a.layout.inline, a.maxMessage)
	a.share = int64(capacity) * int64(min(settings.PoolShare, 100)) / 100
	a.maxRing = ringCeiling(capacity)
	a.timeouts = make([]atomic.Int64, len(a.peers))
	return nil
}

func (a *Attachment) notRunning() error {
	start := "zmon start"
	if a.System != "default" {
		start += " --system " + a.System
	}
	return ErrSystemDown.because(ErrNotFound.because(fmt.Errorf(
		"system %q is not running (looked for %s); start it with %q, or attach with zcom.Create()", a.System, a.Path, start)))
}

// join takes a slot.
func (a *Attachment) join() (err error) {
	if a.down() {
		return a.notRunning()
	}
	// The last slot is for when the dead hold all the others, so that somebody
	// can come in and recover them.
	vacant := func(i int) bool { return a.slotState(i).phase() == slotFree }
	some := func(is func(int) bool) bool {
		for i := range maxSlots - 1 {
			if is(i) {
				return true
			}
		}
		return false
	}
	places := maxSlots - 1
	if !some(vacant) && some(func(i int) bool { return !a.segment.Alive(i) }) {
		places = maxSlots
	}
	if a.slot, err = a.segment.Join(places, vacant); errors.Is(err, shm.ErrNoPlace) {
		return ErrFull.because(fmt.Errorf("system %q has its most attachments, %d; close some", a.System, maxSlots-1))
	} else if err != nil {
		return ErrUnavailable.because(err)
	}
	if a.pool, err = a.openPool(a.slot); err != nil {
		return damaged(err)
	}
	a.self = &a.slots[a.slot]
	a.notices.a = a
	raise(&a.control.slotsUsed, a.slot+1)
	a.self.pid.Store(int32(os.Getpid()))
	command, _ := os.Executable() // It is only for display.
	tables.SetText(a.self.command[:], filepath.Base(command))
	a.self.loaned.Store(0)
	a.self.freeing.Store(0)
	a.self.admitting.Store(0)
	a.self.deferred.Store(0)
	a.self.suspended.Store(0)
	for i := range a.self.waits {
		a.self.waits[i].Store(0)
	}
	a.startReaper()
	shm.CrashPoint("attach.locked")
	a.self.state.Store(uint64(a.slotState(a.slot).become(slotAttached, 0)))
	shm.CrashPoint("attach.joined")
	if !a.self.exited.Armed() {
		a.control.exits.Wake(maxSlots) // The watchers have to poll from now on.
	}
	return nil
}

// Close closes every Program and leaves the system. A second Close does nothing.
func (a *Attachment) Close() error {
	a.closing.Lock()
	defer a.closing.Unlock()
	a.life.Lock()
	again := a.closed
	a.closed = true
	a.life.Unlock()
	if again {
		return nil
	}
	if a.slot != observer {
		a.leave()
	}
	return a.segment.Close()
}

func (a *Attachment) leave() {
	a.signal(&a.stir)
	a.stopJanitor()
	for _, p := range keys(a, a.programs) {
		p.Close()
	}
	a.notices.close()
	a.resign(a.slot)
	a.uncount(a.slot)

	// What is left has a loan out, which its borrower may be writing even now.
	// Such a slot is left as if we had died, to be recovered after the overlay.
	lent := false
	for _, o := range keys(a, a.outlets) {
		o.lock()
		lent = lent || o.lane != nil
		o.detached = true
		o.unlock()
	}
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
	list := make([]K, 0, len(set))
	for k := range set {
		list = append(list, k)
	}
	return list
}

// enter keeps the attachment open until a.life.RUnlock, if it returns nil.
func (a *Attachment) enter(writes bool) error {
	a.life.RLock()
	var err error
	switch {
	case a.closed:
		err = ErrClosed
	case writes && a.slot == observer:
		err = Invalid("this attachment is read-only; attach without ReadOnly to open programs")
	case a.down():
		err = ErrSystemDown
	default:
		return nil
	}
	a.life.RUnlock()
	return err
}

// Tables returns the configuration tables, which are valid until Close.
func (a *Attachment) Tables() *tables.Block {
	a.segment.Lend()
	return a.block
}

// Named reports whether the system can still be found by its name.
func (a *Attachment) Named() bool { return a.segment.Named() }

func (v *view) slotState(i int) slotState { return slotState(v.slots[i].state.Load()) }
func (v *view) ident(q int) ident         { return ident(v.idents[q].Load()) }
func (v *view) laneState(i int) laneState { return laneState(v.directory[i].Load()) }

// present reports whether slot i belongs to a process, be it alive or dead.
func (v *view) present(i int) bool {
	return i >= 0 && i < len(v.slots) && v.slotState(i).phase() != slotFree
}

// describe names the process in slot i, for a message.
func (v *view) describe(i int) string {
	if !v.present(i) {
		return fmt.Sprintf("empty slot %d", i)
	}
	s := &v.slots[i]
	return fmt.Sprintf("pid %d (%q)", s.pid.Load(), tables.Text(s.command[:]))
}
