// Package watch tells queues when another gains its first reader, or loses its last.
//
// Each queue counts the times that it has gained a first reader. From that count, and whether it has a reader now, anybody
// can tell how many events are due. A second word counts those that have been announced, and moves in the commit that
// sends each. So every event is sent once and in order, whichever process dies, and however quickly readers follow each other.
package watch

import (
	"encoding/binary"
	"fmt"
	"slices"
	"structs"
	"sync/atomic"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// maxWatches is the most that a system can have.
const maxWatches = 4096

// maxOwed is the most events about one queue that are made up for. Only a stopped announcer, or damage, leaves more.
const maxOwed = 4096

// control is the feature's part of the segment.
type control struct {
	_    structs.HostLayout
	list uint64 // The offset of the watches, each a watcher's address and a queue's. It changes through the journal.
}

// A state is the feature's part of one queue. The counts run on from one queue to the next that has its ZLU.
type state struct {
	_         structs.HostLayout
	announced atomic.Uint64 // Events, in its low half. It is odd after one that says that there is a reader.
	gains     atomic.Uint32
	announcer atomic.Uint32 // The slot, plus one, that is sending events. The others leave theirs to it.
}

const (
	controlArea = "Watches"
	stateArea   = "Readers' comings and goings"
)

// Areas lists the run-time areas that watches need.
func Areas(b *tables.Block) []tables.Area {
	return []tables.Area{queue.NewArea[control](controlArea, 1), queue.NewArea[state](stateArea, int(b.Header().HSPZLU))}
}

// Watches is one attachment's hold on the watches. It is a queue.Feature.
type Watches struct {
	queue.NoHooks
	core    *queue.Attachment
	control *control
	states  []state
}

// New returns the watches of an attachment.
func New(core *queue.Attachment) *Watches {
	return &Watches{core: core, control: &queue.Area[control](&core.View, controlArea)[0], states: queue.Area[state](&core.View, stateArea)}
}

// A Watch asks for events about a Queue.
type Watch struct{ Watcher, Queue msg.Addr }

// all lists the watches, those of queues that have gone too.
func (w *Watches) all(s queue.Snapshot) (list []Watch, err error) {
	b, err := s.Blob(&w.control.list)
	for ; len(b) >= 16; b = b[16:] {
		list = append(list, Watch{msg.Addr(binary.NativeEndian.Uint64(b)), msg.Addr(binary.NativeEndian.Uint64(b[8:]))})
	}
	return list, err
}

// List returns the watches.
func (w *Watches) List(s queue.Snapshot) ([]Watch, error) {
	list, err := w.all(s)
	return slices.DeleteFunc(list, func(its Watch) bool { return !s.Alive(its.Watcher) || !s.Alive(its.Queue) }), err
}

// set replaces the list with those of it that are not doomed, and any more.
func (w *Watches) set(edit *queue.Edit, doomed func(Watch) bool, more ...Watch) error {
	list, err := w.all(edit.Snapshot)
	if err != nil {
		return err
	}
	list = append(slices.DeleteFunc(list, func(its Watch) bool { return doomed(its) || w.spent(its) }), more...)
	if len(list) > maxWatches {
		return errs.Full.Errorf("the system has its most watches, %d; end some with Unwatch, or delete their queues", maxWatches)
	}
	var b []byte
	for _, its := range list {
		b = binary.NativeEndian.AppendUint64(binary.NativeEndian.AppendUint64(b, uint64(its.Watcher)), uint64(its.Queue))
	}
	return edit.SetBlob(&w.control.list, b)
}

// spent reports whether a watch will bring no more events. A queue that has ended may have its last yet to be sent.
func (w *Watches) spent(its Watch) bool {
	q := w.core.Index(its.Queue)
	return q < 0 || !w.core.Alive(its.Watcher) || w.core.LastAddrAt(q) != its.Queue || !w.core.Alive(its.Queue) && !w.owes(q)
}

// Watch has a watcher told of the readers of the local queue at addr. Watching again is no error.
func (w *Watches) Watch(addr, watcher msg.Addr) error {
	return w.core.Amend(func(edit *queue.Edit) error {
		w.core.NoticeDeaths()
		if at, err := edit.Resolve(addr); err != nil && !edit.Alive(addr) {
			return err
		} else if edit.Index(addr) < 0 || edit.IsTopic(addr) || at.Routed && at.Addr == addr {
			return errs.Invalid.Errorf("%s is no program's queue, so it has no reader to watch; a terminal's subscribers get its status", edit.NameOf(addr))
		} else if !edit.Alive(watcher) {
			return errs.StaleAddr(watcher)
		}
		return w.set(edit, func(its Watch) bool { return its == Watch{watcher, addr} }, Watch{watcher, addr})
	})
}

// Unwatch ends a watch, if there is one.
func (w *Watches) Unwatch(addr, watcher msg.Addr) error {
	return w.core.Amend(func(edit *queue.Edit) error {
		return w.set(edit, func(its Watch) bool { return its == Watch{watcher, addr} })
	})
}

// QueueChanged announces what has become of a queue's readers.
func (w *Watches) QueueChanged(addr msg.Addr, change queue.QueueChange) {
	q := w.core.Index(addr)
	switch change {
	case queue.FirstReader:
		w.states[q].gains.Add(1)
		shm.CrashPoint("watch.gained")
		if list, _ := w.all(queue.Snapshot{View: &w.core.View}); slices.ContainsFunc(list, func(its Watch) bool { return its.Watcher == addr }) {
			w.core.NoticeDeaths() // It has resumed a queue that watches.
		}
	case queue.Ending:
		if atomic.LoadUint64(&w.control.list) != 0 {
			w.core.SweepBy(clock.WallNow())
		}
	default:
	}
	w.announce(q)
}

// owes reports whether queue q has events that have not been announced.
func (w *Watches) owes(q int) bool { return w.owed(q) > 0 }

func (w *Watches) owed(q int) int32 {
	due := 2 * w.states[q].gains.Load() // It is read first, since it is raised after the reader has come.
	if w.core.Readers(w.core.AddrAt(q)) > 0 {
		due--
	}
	return int32(due - uint32(w.states[q].announced.Load()))
}

// announce sends the events that queue q owes, unless another process is doing so.
func (w *Watches) announce(q int) {
	s := &w.states[q]
	for w.owes(q) && s.announcer.CompareAndSwap(0, uint32(w.core.Slot()+1)) {
		shm.CrashPoint("watch.announcing")
		if owed := w.owed(q); owed > maxOwed+1 {
			excess := (owed - maxOwed) &^ 1 // In pairs, so that the events still alternate.
			s.announced.Add(uint64(excess))
			w.core.Count(queue.CountMissed, int(excess))
		} else if owed > 0 {
			w.announceNext(q)
		}
		shm.CrashPoint("watch.announced")
		s.announcer.Store(0)
	}
}

func (w *Watches) announceNext(q int) {
	core, word := w.core, &w.states[q].announced
	addr, before := core.LastAddrAt(q), word.Load()
	var watchers []queue.Subscriber
	_ = core.Inspect(func(s queue.Snapshot) error { // The audit reports damage.
		list, err := w.all(s)
		watchers = watchers[:0]
		for _, its := range list {
			if its.Queue == addr && s.Alive(its.Watcher) {
				watchers = append(watchers, queue.Subscriber{Addr: its.Watcher})
			}
		}
		return err
	})
	if len(watchers) > 0 {
		r := eventRecord{setype: eventQueue, senode: core.Node, setime: clock.Seconds(), hasReader: uint32(before+1) & 1}
		h := msg.Outgoing{Envelope: msg.Envelope{Type: msg.TypeEvent}, From: addr}
		_ = core.Announce(watchers, h, shm.Bytes(&r), new(core.WordEntry(word, before, before+1))) // It fails only if the system has stopped.
	}
	word.CompareAndSwap(before, before+1)
}

// eventRecord starts as HP's zevent_type does. The queue is the message's sender.
type eventRecord struct {
	setype    uint8
	_         uint8
	senode    uint16
	setime    uint32
	hasReader uint32
}

const eventQueue = 16 // Ours.

// ParseEvent reads the data of a message of TypeEvent.
func ParseEvent(data []byte) (hasReader, ok bool) {
	var r eventRecord
	whole := copy(shm.Bytes(&r), data) == int(unsafe.Sizeof(r))
	return r.hasReader != 0, whole && r.setype == eventQueue
}

// Release sends the events that the process in slot has left unsent, if it has died.
func (w *Watches) Release(slot int) {
	if slot == w.core.Slot() {
		return
	}
	for q := range w.states {
		s := &w.states[q]
		if s.announcer.CompareAndSwap(uint32(slot+1), 0); 2*s.gains.Load() != uint32(s.announced.Load()) {
			w.announce(q)
		}
	}
}

// Sweep takes the watches of queues that have ended out of the tables.
func (w *Watches) Sweep() int64 {
	var list []Watch
	if w.core.Query(func(s queue.Snapshot) (err error) { list, err = w.all(s); return err }) == nil && slices.ContainsFunc(list, w.spent) {
		_ = w.Unwatch(0, 0) // If that fails, the next change to the list does it.
	}
	return 0
}

// References yields the list.
func (w *Watches) References(yield func(queue.Reference) bool) {
	yield(queue.Reference{Blob: &w.control.list, Name: func() string { return "the list of watches" }})
}

// Audit checks that whoever is sending events has a slot, and that no more have been sent than were due.
func (w *Watches) Audit(auditor *queue.Auditor) {
	for q := range w.states {
		s, zlu := &w.states[q], int(w.core.FirstProgram)+q
		if announcer := s.announcer.Load(); announcer != 0 {
			auditor.CheckHolder(fmt.Sprint("the announcing of events about ZLU ", zlu), int(announcer)-1, func() bool { return s.announcer.Load() == announcer })
		}
		if announced := uint32(s.announced.Load()); int32(2*s.gains.Load()-announced) < 0 {
			auditor.Fault(queue.FaultCount, "more events have been announced about the readers of ZLU %d than there were", zlu)
		}
	}
}

// SaveState adds the watches. The saver has the table lock.
func (w *Watches) SaveState(state *saved.State) {
	list, _ := w.List(queue.Snapshot{View: &w.core.View}) // The audit reports damage.
	for _, its := range list {
		state.Watches = append(state.Watches, saved.Watch{Watcher: uint64(its.Watcher), Queue: uint64(its.Queue)})
	}
}

// Restore puts them back.
func (w *Watches) Restore(r *queue.Restoring) error {
	var list []Watch
	for _, its := range r.State.Watches {
		list = append(list, Watch{msg.Addr(its.Watcher), msg.Addr(its.Queue)})
	}
	return r.Amend(func(edit *queue.Edit) error { return w.set(edit, func(Watch) bool { return false }, list...) })
}
