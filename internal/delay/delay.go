// Package delay holds messages until they are due, as openUTM's DPUT does, and keeps time for the whole system.
//
// A delayed message is a stored message, which the commit that sends it makes. The owner words of their blocks
// are the only lasting record. Whoever needs an index, by time or by key, builds one from the pool, and keeps it up
// with the log of new messages (index.go).
//
// To send a message or to withdraw it, a process first claims it, with one swap of its owner word. So exactly one of
// those happens. One commit then frees the block and does all the rest. Recovery takes a dead process's claims back.
//
//	ID          slot+1 of any claimant<<45 | forSending | a serial number, which keeps messages with one time in order
//	Note.Long   when it is due, on the wall clock
//	Note.Short  flags<<16 | the Slave of its OutputOptions
package delay

import (
	"cmp"
	"errors"
	"fmt"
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
	if d.Durable {
		note.Short |= queue.Logged
	}
	return note
}

func delayOf(note queue.Note) saved.Delay {
	return saved.Delay{
		Due: int64(note.Long), Relative: note.Short&flagRelative != 0, Direct: note.Short&flagDirect != 0, Slave: uint16(note.Short),
		Durable: note.Short&queue.Logged != 0,
	}
}

var errDelayed = &errs.Shortage{Want: errs.WantDelay, Err: errs.Full.New("messages that are not yet due have three quarters of the buffer pool, or all that other backlogs leave; " +
	"wait for some to be sent, or raise Buffer-Pool")}

// control is the feature's part of the segment.
type control struct {
	_      structs.HostLayout
	serial atomic.Uint64 // The last that was given.
	log    log
	keeper atomic.Uint32 // The slot, plus one, that keeps time while there is no monitor; see keeper.go.
	alarm  shm.Bell      // The timetable sleeps on a bell of its own, so as not to slow the terminals' wake-ups.

	// Times on the wall clock, or 0 for never.
	wanted  atomic.Int64 // The earliest that has been asked for since the timetable last looked.
	planned atomic.Int64 // When the timetable will look again.
}

const controlArea = "Delayed messages"

// Areas lists the run-time areas that delayed messages need.
func Areas() []tables.Area { return []tables.Area{queue.NewArea[control](controlArea, 1)} }

// Delays is one attachment's hold on the delayed messages. It is a queue.Feature.
type Delays struct {
	queue.NoHooks
	core      *queue.Attachment
	control   *control
	orderedBy func(msg.Addr) msg.Addr
	deputy    deputy
	keys      keyIndex
	claimed   atomic.Bool // The attachment has withdrawn messages, and so may have claims.
}

// New returns the delayed messages of an attachment. They keep their order if orderedBy maps their destinations to one address.
func New(core *queue.Attachment, orderedBy func(msg.Addr) msg.Addr) *Delays {
	return &Delays{core: core, control: &queue.Area[control](&core.View, controlArea)[0], orderedBy: orderedBy}
}

// Bytes returns the pool bytes of the delayed messages.
func (d *Delays) Bytes() int64 { return d.core.StoredBytes(queue.Delayed) }

// Wake makes the timetable look for work, or finds it a successor if the monitor has gone.
func (d *Delays) Wake() {
	d.control.alarm.Ring()
	d.passOn()
}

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
func (r *Router) Add(plan *queue.Plan, it *queue.Item, o msg.OutputOptions) error {
	if r.bytes == 0 {
		r.now = time.Now()
	}
	due, relative := it.When.At, it.When.After >= 0
	if relative {
		due = r.now.Add(it.When.After)
	}
	durability := plan.DurabilityAt(it.To)
	note := noteOf(saved.Delay{Due: clock.Wall(due), Relative: relative, Direct: o.Direct, Slave: o.Slave, Durable: durability != 0})
	h := it.Header
	if h.Queue == 0 {
		if h.To, h.Priority, h.Session = it.To, o.Priority, o.Session; h.Expires != 0 { // Its TTL counts from when it is due.
			h.Expires = clock.WallAfter(h.Expires, max(0, due.Sub(r.now)))
		}
	} else if h.Expires != 0 { // A retry that would be too late goes back as it expires, to be dropped.
		note.Long = min(note.Long, uint64(h.Expires))
	}
	r.bytes += plan.CostOf(&h.Envelope, len(it.Data))
	if durability != 0 {
		return r.d.storeDurably(plan, durability, note, &h, it.Data)
	}
	plan.Store(queue.Delayed, 0, note, &h, it.Data)
	return nil
}

// Check fails if delayed messages would take over three quarters of the pool. The rest is
// for other traffic, and for the copy that is made of each message when it is sent.
func (r *Router) Check(plan *queue.Plan) error {
	if r.bytes == 0 {
		return nil
	}
	core := r.d.core
	if core.Admit(int64(core.PoolSize)/4*3, r.d.Bytes(), r.bytes, errDelayed) != nil || plan.MustLineUp(errs.WantDelay, 0) {
		return errDelayed
	}
	return nil
}

// Apply stores a delayed message that has been committed, or frees one that has been withdrawn.
func (d *Delays) Apply(e queue.Effect) {
	if e.Kind != queue.Delayed {
		return
	} else if e.Remove {
		d.core.FreeStored(d.core.Subject(e))
		return
	}
	due := clock.WallNow() // If a dead process has adopted it, its block may have gone since.
	if s, drafted := d.core.Drafted(e); drafted {
		due = delayOf(d.core.Note(s)).Due
		if e.Serial == 0 {
			e.Serial = d.nextSerial()
		}
		d.core.Adopt(e, e.Serial)
	}
	d.announce(e.Offset, due)
}

func (d *Delays) nextSerial() uint64 { return d.control.serial.Add(1) & serialMask }

// announce tells the indexes of a message that has been stored, or whose claim has been taken back.
func (d *Delays) announce(offset uint32, due int64) {
	d.control.log.add(offset)
	shm.CrashPoint("delay.entered")
	d.Remind(due)
}

// destination returns where a delayed message is to go.
func destination(e *queue.Entry) msg.Addr { return cmp.Or(e.Queue, e.To) }

// load fills e with a delayed message.
func (d *Delays) load(s queue.Stored, e *queue.Entry) error {
	err := d.core.Load(s, e)
	if err == nil && !routable(&e.Envelope) {
		return errors.New("it has no destination")
	}
	return err
}

func routable(e *msg.Envelope) bool { return e.Queue != 0 || e.Type == 0 && e.To != 0 }

// mustLoad is load, with an error that says that the segment is damaged.
func (d *Delays) mustLoad(s queue.Stored, e *queue.Entry) error {
	if err := d.load(s, e); err != nil {
		return errs.Damagef("the message for later at offset %d: %w", s.Offset, err)
	}
	return nil
}

// Audit accounts for the delayed messages, and for those who have claimed any or keep time.
func (d *Delays) Audit(auditor *queue.Auditor) {
	auditor.CheckStored(queue.Delayed, "a message that is not yet due", func(s queue.Stored, e *queue.Entry) error {
		if slot := claimant(s); slot >= 0 {
			auditor.CheckHolder(fmt.Sprint("the claim on the message for later at offset ", s.Offset), slot, func() bool { return d.core.Holds(s) })
		}
		return d.load(s, e)
	})
	if keeper := d.control.keeper.Load(); keeper != 0 {
		auditor.CheckHolder("the job of keeping time", int(keeper)-1, func() bool { return d.control.keeper.Load() == keeper })
	}
}

// SaveMessages writes the delayed messages. A claim ends with its process, so those that are claimed are written too.
func (d *Delays) SaveMessages(s *queue.Saving) error {
	list := d.core.StoredMessages(queue.Delayed)
	slices.SortFunc(list, func(s, t queue.Stored) int { return cmp.Compare(s.ID&serialMask, t.ID&serialMask) })
	for _, stored := range list {
		var e queue.Entry
		if err := d.mustLoad(stored, &e); err != nil {
			return err
		} else if err := s.Put(saved.Place{Kind: saved.InTimetable}, &e, new(delayOf(d.core.Note(stored)))); err != nil {
			return err
		}
	}
	return nil
}

// Restore stores every saved delayed message.
func (d *Delays) Restore(r *queue.Restoring) error {
	r.Handle(saved.InTimetable, func(m *saved.Message) error {
		restored := m.Restored()
		if m.Delay == nil || !routable(&restored.Envelope) {
			return saved.ErrNowhere
		}
		queue.Lower(&d.control.wanted, m.Delay.Due)
		_, err := d.core.Store(queue.Delayed, d.control.serial.Add(1), noteOf(*m.Delay), restored)
		return err
	})
	return nil
}
