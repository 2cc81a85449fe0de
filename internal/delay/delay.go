// Package delay holds messages until they are due, as openUTM's DPUT does.
//
// A delayed message is written to a pool block laid out as a stored message, and committed
// to queue.DelayQueue. The monitor reads that queue, and keeps each block by changing its
// owner word. The owner words are the only lasting record, so a new monitor rebuilds its
// timetable from the pool. When a message is due, one commit sends it and frees its block.
//
//	ID          a serial number, which keeps messages with one time in order
//	Note.Long   when it is due, on the wall clock
//	Note.Short  flags<<16 | the Slave of its OutputOptions
package delay

import (
	"cmp"
	"errors"
	"slices"
	"structs"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// The flags in Note.Short.
const (
	flagRelative = 1 << (16 + iota) // It was delayed by a length of time, not until a time of day.
	flagDirect
)

// openUTM's DPUTLIMIT1 and DPUTLIMIT2.
const (
	maxAhead  = 360 * 24 * time.Hour
	maxBehind = 24 * time.Hour
)

func noteOf(d saved.Delay) queue.Note {
	note := queue.Note{Long: uint64(d.Due), Short: uint32(d.Slave)}
	if d.Relative {
		note.Short |= flagRelative
	}
	if d.Direct {
		note.Short |= flagDirect
	}
	return note
}

func delayOf(note queue.Note) saved.Delay {
	return saved.Delay{Due: int64(note.Long), Relative: note.Short&flagRelative != 0, Direct: note.Short&flagDirect != 0, Slave: uint16(note.Short)}
}

var errDelayed = &errs.Shortage{Want: errs.WantDelay, Err: errs.Full.New("messages that are not yet due have three quarters of the buffer pool, or all that other backlogs leave; " +
	"wait for some to be sent, which needs zmon, or raise Buffer-Pool")}

// control is the feature's part of the segment.
type control struct {
	_     structs.HostLayout
	bytes atomic.Int64 // Pool bytes of the messages in the timetable. The monitor keeps the count.
	alarm shm.Bell     // The timetable sleeps on a bell of its own, so as not to slow the terminals' wake-ups.
}

const controlArea = "Delayed messages"

// Areas lists the run-time areas that delayed messages need.
func Areas() []tables.Area { return []tables.Area{queue.NewArea[control](controlArea, 1)} }

// Delays is one attachment's hold on the delayed messages. It is a queue.Feature.
type Delays struct {
	queue.NoHooks
	core    *queue.Attachment
	control *control
}

// New returns the delayed messages of an attachment.
func New(core *queue.Attachment) *Delays {
	return &Delays{core: core, control: &queue.Area[control](&core.View, controlArea)[0]}
}

// Bytes returns the pool bytes of the messages in the timetable.
func (d *Delays) Bytes() int64 { return d.control.bytes.Load() }

// Wake makes the timetable look at its queue.
func (d *Delays) Wake() { d.control.alarm.Ring() }

// Vet refuses a delayed message whose time or size is out of bounds.
func (d *Delays) Vet(when msg.When, size int) error {
	ahead := when.After
	if ahead < 0 {
		ahead = time.Until(when.At)
	}
	switch most := d.core.PoolSize / 8; {
	case ahead > maxAhead:
		return errs.Invalid.New("the message would be due more than 360 days from now; give an earlier time")
	case ahead < -maxBehind:
		return errs.Invalid.New("the message would have been due more than a day ago; give a later time")
	case size > most:
		return errs.TooLarge.Errorf("a message for later may have an eighth of the buffer pool, %d bytes, and this has %d; "+
			"split it, or raise Buffer-Pool", most, size)
	}
	return nil
}

// A Router plans the delayed messages of one commit at a time.
type Router struct {
	d     *Delays
	now   time.Time // Read once for each plan, so that equal delays keep their order.
	bytes int64
}

// NewRouter returns a Router.
func (d *Delays) NewRouter() Router { return Router{d: d} }

// Begin starts a plan.
func (r *Router) Begin() { r.bytes = 0 }

// Add plans a delayed item. o applies if the item is for a terminal.
func (r *Router) Add(plan *queue.Plan, it *queue.Item, o msg.OutputOptions) {
	if r.bytes == 0 {
		r.now = time.Now()
	}
	due, relative := it.When.At, it.When.After >= 0
	if relative {
		due = r.now.Add(it.When.After)
	}
	note := noteOf(saved.Delay{Due: clock.Wall(due), Relative: relative, Direct: o.Direct, Slave: o.Slave})
	h := it.Header
	h.To, h.Priority, h.Session = it.To, o.Priority, o.Session
	plan.DeliverStored(plan.SystemAddr(queue.DelayQueue), &h, note, it.Data)
	r.bytes += plan.Cost(len(it.Data))
}

// Check fails if delayed messages would take over three quarters of the pool. The rest is
// for other traffic, and for the copy that is made of each message when it is sent.
func (r *Router) Check(plan *queue.Plan) error {
	if r.bytes == 0 {
		return nil
	}
	core := r.d.core
	queued, err := core.Stat(core.SystemAddr(queue.DelayQueue))
	if err != nil {
		return err
	}
	if core.Admit(int64(core.PoolSize)/4*3, queued.Bytes+r.d.Bytes(), r.bytes, errDelayed) != nil || plan.MustLineUp(errs.WantDelay, 0) {
		return errDelayed
	}
	return nil
}

// Finish wakes the timetable after a commit that had delayed messages.
func (r *Router) Finish() {
	if r.bytes != 0 {
		r.d.Wake()
	}
}

// load fills e with a delayed message.
func (d *Delays) load(s queue.Stored, e *queue.Entry) error {
	err := d.core.Load(s, e)
	if err == nil && (e.Type != 0 || e.To == 0) {
		return errors.New("it has no destination")
	}
	return err
}

// mustLoad is load, with an error that says that the segment is damaged.
func (d *Delays) mustLoad(s queue.Stored, e *queue.Entry) error {
	if err := d.load(s, e); err != nil {
		return errs.Damagef("the message for later at offset %d: %w", s.Offset, err)
	}
	return nil
}

// Audit accounts for the timetable.
func (d *Delays) Audit(auditor *queue.Auditor) {
	auditor.CheckStored(queue.Delayed, "a message that is not yet due", d.load)
}

// SaveMessages writes the timetable, and then what the monitor has yet to enter in it.
func (d *Delays) SaveMessages(s *queue.Saving) error {
	put := func(stored queue.Stored) error {
		var e queue.Entry
		if err := d.mustLoad(stored, &e); err != nil {
			return err
		}
		return s.Put(saved.Place{Kind: saved.InTimetable}, &e, new(delayOf(d.core.Note(stored))))
	}
	list := d.core.StoredMessages(queue.Delayed)
	slices.SortFunc(list, func(s, t queue.Stored) int { return cmp.Compare(s.ID, t.ID) })
	for _, stored := range list {
		if err := put(stored); err != nil {
			return err
		}
	}
	return s.EachQueued(queue.DelayQueue, func(e *queue.Entry) error {
		if stored, entered := d.core.AsStored(e); !entered {
			return put(stored)
		}
		return nil
	})
}

// Restore puts every saved delayed message straight in the timetable.
func (d *Delays) Restore(r *queue.Restoring) error {
	var serial uint64
	r.Handle(saved.InTimetable, func(m *saved.Message) error {
		restored := m.Restored()
		if m.Delay == nil || restored.Type != 0 || restored.To == 0 {
			return saved.ErrNowhere
		}
		serial++
		stored, err := d.core.Store(queue.Delayed, serial, noteOf(*m.Delay), restored)
		d.control.bytes.Add(int64(stored.Size))
		return err
	})
	return nil
}
