package terminal

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// This is HP's dynamic system configuration (DSC). A request runs under the table lock, so HCSTATE is 1
// while one runs, 0 between requests, and -1 while they are forbidden. HCSWAIT is the number of waiting
// requests. It is summed afresh from the slots at each change, so that a death cannot leave it wrong.

// dscWord is HCSTATE and HCSWAIT, which change together.
type dscWord struct {
	state   int16
	waiting uint16
}

func (ts *Terminals) alterDSC(change func(*dscWord)) {
	word := (*uint32)(unsafe.Pointer(&ts.core.Tables.Header().HCSTATE))
	for {
		old := atomic.LoadUint32(word)
		changed := old
		change((*dscWord)(unsafe.Pointer(&changed)))
		if atomic.CompareAndSwapUint32(word, old, changed) {
			return
		}
	}
}

// setRequests records how many requests are under way, unless they are forbidden.
func (ts *Terminals) setRequests(n int16) {
	ts.alterDSC(func(w *dscWord) {
		if w.state >= 0 {
			w.state = n
		}
	})
}

func (ts *Terminals) recountDeferred() {
	ts.core.SumOverSlots(func(slot int) int32 { return ts.control.slots[slot].deferred.Load() }, func(sum uint16) {
		ts.alterDSC(func(w *dscWord) { w.waiting = sum })
	})
}

// countDeferred adds n to the attachment's part of HCSWAIT. The caller must have entered the attachment.
func (ts *Terminals) countDeferred(n int32) {
	ts.ownSlot().deferred.Add(n)
	shm.CrashPoint("dsc.deferring")
	ts.recountDeferred()
}

// Deferred reports whether the attachment in slot waits for reconfiguration to be allowed.
func (ts *Terminals) Deferred(slot int) bool { return ts.control.slots[slot].deferred.Load() > 0 }

// monitorPatience bounds the wait for a monitor, which may be stopped, to take up a change.
const monitorPatience = 2 * time.Second

var errForbidden = errs.Busy.New("reconfiguration is off; allow it there with zmon dsc on").WithCode(errs.CodeDSCLock)

// request makes one change to the configuration, waiting while changes are forbidden, and then announces it.
func (ts *Terminals) request(ctx context.Context, change func(Edit) (Event, error)) error {
	var event Event
	var version uint64
	control, deferred := ts.control, false
	attempt := func(e *queue.Edit) (err error) {
		h := ts.core.Tables.Header()
		if h.HCSTATE < 0 {
			return errForbidden
		}
		ts.setRequests(1)
		atomic.AddUint32(&h.HCTOTAL, 1)
		shm.CrashPoint("dsc.begun")
		version = control.configVersion + 1
		event, err = change(ts.edit(e))
		queue.Set(e, &control.configVersion, version)
		return err
	}
	err := ts.core.Await(ctx, 0, func() (bool, error) {
		if deferred {
			deferred = false
			ts.countDeferred(-1)
		}
		err := ctx.Err()
		if version = 0; err == nil {
			err = ts.core.Change(attempt, func() {
				if version != 0 {
					ts.Wake()
					ts.setRequests(0)
				}
			})
		}
		// The node daemon acts for another node, so it reports the refusal rather than wait.
		if deferred = errors.Is(err, errForbidden) && !ts.core.Has(queue.NodeDaemon); deferred {
			ts.countDeferred(1)
			return false, nil
		}
		return true, err
	}, &control.reconfigured)
	if deferred && ts.core.Enter(true) == nil { // After Close, Release has undone the count.
		ts.countDeferred(-1)
		ts.core.Leave()
	}
	if err != nil {
		return err
	}
	// Wait for the monitor, so that the caller finds a new port listening. The change stands even if this fails.
	ctx, cancel := context.WithTimeout(ctx, monitorPatience)
	defer cancel()
	_ = ts.core.Await(ctx, 0, func() (bool, error) {
		return ts.core.Holder(queue.Monitor) < 0 || control.servedVersion.Load() >= version, nil
	}, &control.reconfigured)
	_ = ts.announce(event, false)
	return nil
}

// AllowReconfiguration allows requests or, once any under way is done, forbids them.
func (ts *Terminals) AllowReconfiguration(allow bool) error {
	if err := ts.core.Enter(true); err != nil {
		return err
	}
	defer ts.core.Leave()
	h := ts.core.Tables.Header()
	if h.HCSTATE > 0 {
		ts.countDeferred(1)
		defer ts.countDeferred(-1)
	}
	return ts.core.Change(func(*queue.Edit) error {
		atomic.AddUint32(&h.HCTOTAL, 1)
		ts.alterDSC(func(w *dscWord) {
			if w.state = -1; allow {
				w.state = 0
			}
		})
		shm.CrashPoint("dsc.switched")
		ts.Wake()
		return nil
	}, nil)
}

// Defaults are the limits that new queues, terminals and ports get. 0 changes nothing.
type Defaults struct {
	Title         string
	QueueLimit    int
	TransmitLimit int
	UnackLimit    int
	PortLimit     int
}

// SetDefaults stores d in the tables' header.
func (ts *Terminals) SetDefaults(ctx context.Context, d Defaults) error {
	return ts.request(ctx, func(e Edit) (Event, error) {
		h := ts.core.Tables.Header()
		if most := len(h.HSNAME) - 1; len(d.Title) > most {
			return Event{}, errs.Invalid.Errorf("the title has %d bytes; use at most %d", len(d.Title), most)
		}
		for field, limit := range map[*uint32]int{&h.HPQLIM: d.QueueLimit, &h.HMAXTX: d.TransmitLimit, &h.HUNACK: d.UnackLimit, &h.HIPLIM: d.PortLimit} {
			if err := queue.CheckLimit(limit); err != nil {
				return Event{}, err
			} else if limit != 0 {
				set(e, field, uint32(limit))
			}
		}
		if d.Title != "" {
			alter(e, &h.HSNAME, func(name *[80]byte) { tables.SetText(name[:], d.Title) })
		}
		return Event{Class: ClassSystem}, nil
	})
}

// The classes of reconfiguration event that the system itself raises.
const (
	ClassTerminal = 2 // Info is the ZLU, negated if it was deleted.
	ClassPort     = 3 // Info is the interface<<8 | the port.
	ClassSystem   = 4

	firstUserClass = 1000
)

// An Event says that the configuration has changed.
type Event struct {
	Class uint32
	Info  int32
}

// eventRecord is HP's zevent_type.
type eventRecord struct {
	setype uint8
	_      uint8 // seflag, which is unused.
	senode uint16
	setime uint32
	Event
}

const eventReconfig = 2

// ParseEvent reads the data of a message of TypeEvent.
func ParseEvent(data []byte) (Event, bool) {
	var r eventRecord
	whole := copy(shm.Bytes(&r), data) == int(unsafe.Sizeof(r))
	return r.Event, whole && r.setype == eventReconfig
}

// Announce sends the subscribers of msg.Events an event of the caller's own.
func (ts *Terminals) Announce(event Event) error {
	if event.Class < firstUserClass {
		return errs.Invalid.Errorf("class %d is reserved; use one from %d up", event.Class, firstUserClass)
	}
	return ts.announce(event, true)
}

// announce never waits: a subscriber whose queue is full misses the event, as in HP's ZCOM.
func (ts *Terminals) announce(event Event, mayFail bool) error {
	r := eventRecord{setype: eventReconfig, senode: ts.core.Node, setime: clock.Seconds(), Event: event}
	return ts.core.Notify(func(s queue.Snapshot, list []queue.Subscriber) ([]queue.Subscriber, error) {
		return s.Members(list, ts.EventAudience())
	}, &msg.Outgoing{Envelope: msg.Envelope{Type: msg.TypeEvent}}, shm.Bytes(&r), mayFail)
}

// EventAudience returns where the subscribers of msg.Events are kept.
func (ts *Terminals) EventAudience() queue.Audience {
	return queue.Audience{Shared: &ts.core.Tables.Header().DSC_ercvrs}
}
