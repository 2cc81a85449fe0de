package terminal

import (
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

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

// announce never waits: a subscriber that is full misses the event, as HP's did.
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
