package ldm

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// Dynamic system configuration. A request runs under the table lock, so HCSTATE is
// 1 while one does, 0 between them, and -1 while they are forbidden. HCSWAIT is
// the sum of the slots' waiting requests, worked out afresh at each change and
// after each death.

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

// dscWord is HCSTATE and HCSWAIT, which change together.
type dscWord struct {
	state   int16
	waiting uint16
}

func (v *view) alterDSC(change func(*dscWord)) {
	word := (*uint32)(unsafe.Pointer(&v.block.Header().HCSTATE))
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
func (v *view) setRequests(n int16) {
	v.alterDSC(func(w *dscWord) {
		if w.state >= 0 {
			w.state = n
		}
	})
}

func (v *view) recountDeferred() {
	v.recount(func(s *slot) int32 { return s.deferred.Load() }, func(sum uint16) {
		v.alterDSC(func(w *dscWord) { w.waiting = sum })
	})
}

// waiting runs wait, counted in HCSWAIT.
func (a *Attachment) waiting(wait func()) {
	count := func(n int32) {
		if a.enter(true) == nil { // Close has seen to it otherwise.
			a.self.deferred.Add(n)
			shm.CrashPoint("dsc.deferring")
			a.recountDeferred()
			a.life.RUnlock()
		}
	}
	count(1)
	wait()
	count(-1)
}

var errForbidden = errors.New("reconfiguration is forbidden")

// request makes one change, waiting while that is forbidden, and then announces it.
func (a *Attachment) request(ctx context.Context, change func(*edit) (Event, error)) error {
	var event Event
	var shape uint64
	attempt := func() (int, error) {
		h := a.block.Header()
		if h.HCSTATE < 0 && a.isDaemon() { // The request is another node's.
			return nobody, ErrBusy.because(errors.New("reconfiguration is off; allow it there with zmon dsc on")).coded(codeDSCLock)
		} else if h.HCSTATE < 0 {
			return nobody, errForbidden
		}
		a.setRequests(1)
		defer a.setRequests(0)
		atomic.AddUint32(&h.HCTOTAL, 1)
		shm.CrashPoint("dsc.begun")
		defer a.signal(&a.control.reshaped)
		return nobody, a.record(func(e *edit) (err error) {
			shape = a.control.shape + 1
			event, err = change(e)
			set(e, &a.control.shape, shape)
			return err
		})
	}
	err := a.awaitDSC(ctx, 0, true, func() error { return a.update(attempt) })
	if err != nil {
		return err
	}
	// So that the caller finds a new port listening. A stopped monitor is not waited for long.
	_ = a.awaitDSC(ctx, lockPatience, false, func() error { // The change is made, whatever happens here.
		if a.control.monitor.Load() != 0 && a.control.obeyed.Load() < shape {
			return errForbidden
		}
		return nil
	})
	_ = a.announce(event)
	return nil
}

// awaitDSC calls try, inside the attachment, until that returns something other
// than errForbidden. A patience of 0 has no end.
func (a *Attachment) awaitDSC(ctx context.Context, patience time.Duration, counted bool, try func() error) error {
	defer a.keepMapped()
	for start := clock(); ; {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := a.enter(true); err != nil {
			return err
		}
		reshaped, stir := a.listen(&a.control.reshaped), a.listen(&a.stir)
		err := try()
		a.life.RUnlock()
		if !errors.Is(err, errForbidden) || patience > 0 && clock()-start >= patience {
			return err
		}
		if sleep := func() { a.sleep(ctx, patience, reshaped, stir) }; counted {
			a.waiting(sleep)
		} else {
			sleep()
		}
	}
}

// AllowReconfiguration allows requests or, once any under way is done, forbids them.
func (a *Attachment) AllowReconfiguration(allow bool) (err error) {
	change := func() {
		err = a.amend(func(*edit) error {
			atomic.AddUint32(&a.block.Header().HCTOTAL, 1)
			a.alterDSC(func(w *dscWord) {
				if w.state = -1; allow {
					w.state = 0
				}
			})
			shm.CrashPoint("dsc.switched")
			a.signal(&a.control.reshaped)
			return nil
		})
	}
	if a.slot != observer && a.block.Header().HCSTATE > 0 {
		a.waiting(change)
	} else {
		change()
	}
	a.keepMapped()
	return err
}

// Announce sends the subscribers of Events an event of the caller's own.
func (a *Attachment) Announce(event Event) error {
	defer a.keepMapped()
	if a.slot != observer && a.frozen() {
		return errSaving
	}
	if event.Class < firstUserClass {
		return ErrInvalid.because(fmt.Errorf("class %d is reserved; use one from %d up", event.Class, firstUserClass))
	}
	return a.announce(event)
}

func (a *Attachment) announce(event Event) error {
	if err := a.enter(true); err != nil {
		return err
	}
	defer a.life.RUnlock()
	r := eventRecord{setype: eventReconfig, senode: a.node, setime: eventTime(), Event: event}
	return a.tell(audience{shared: &a.block.Header().DSC_ercvrs}, shm.Bytes(&r))
}

// tell sends an event, and never waits: a subscriber that is full misses it, as HP's did.
func (a *Attachment) tell(of audience, record []byte) error {
	var list []Subscriber
	err := a.inspect(func(s snapshot) (err error) {
		list, err = s.members(nil, of)
		return err
	})
	if err != nil {
		return err
	}
	for i := range list {
		list[i].Lossy = true
	}
	_, err = a.notices.fanOut(list, letter{Envelope: Envelope{Type: TypeEvent}}, record, nil)
	return err
}

// Defaults are the limits that new queues, terminals and ports get. 0 changes nothing.
type Defaults struct {
	Title         string
	QueueLimit    int
	TransmitLimit int
	UnackLimit    int
	PortLimit     int
}

// SetDefaults changes the header.
func (a *Attachment) SetDefaults(ctx context.Context, d Defaults) error {
	return a.request(ctx, func(e *edit) (Event, error) {
		h := a.block.Header()
		if most := len(h.HSNAME) - 1; len(d.Title) > most {
			return Event{}, ErrInvalid.because(fmt.Errorf("the title has %d bytes; use at most %d", len(d.Title), most))
		}
		for field, limit := range map[*uint32]int{&h.HPQLIM: d.QueueLimit, &h.HMAXTX: d.TransmitLimit, &h.HUNACK: d.UnackLimit, &h.HIPLIM: d.PortLimit} {
			if err := checkLimit(limit); err != nil {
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
