package ldm

import (
	"errors"
	"sync/atomic"
	"time"
)

// A goroutine that has to sleep for room says in its slot what it waits for. That is
// only for onlookers: nothing else reads it, and a wait that finds no word goes unsaid.

// A Want is what a waiter lacks.
type Want uint8

// The wants.
const (
	WantLimit    Want = iota + 1 // Room under a queue's limit,
	WantShare                    // or under its Pool-Share.
	WantReading                  // A receiver to catch up with a terminal's input.
	WantTransmit                 // Room in a terminal's output.
	WantFlow                     // The traffic for other nodes to fall.
	WantPool
	WantLanes
	WantLoans
	WantDelay // Room among the messages for later.
	WantDSC   // Reconfiguration to be allowed.
)

// wantErrors are the errors of the wants that a send can meet.
var wantErrors = [...]*Error{
	WantLimit: errLimit, WantShare: errShare, WantTransmit: errTransmit, WantFlow: errFlow,
	WantPool: errPool, WantLanes: errLanes, WantLoans: errLoans, WantDelay: errDelayed,
}

// A waitWord is 0, or says what is awaited, and since when on the wall clock.
//
//	63   48 47   32 31    28 27     0
//	+------+-------+--------+-------+
//	| node |  ZLU  |  want  | ticks |
//	+------+-------+--------+-------+
type waitWord uint64

const (
	tickBits = 28
	waitTick = 100 * time.Millisecond
)

func (w waitWord) at() Addr         { return Addr(w >> 32 << 32) }
func (w waitWord) want() Want       { return Want(uint32(w) >> tickBits) }
func (w waitWord) object() waitWord { return w >> tickBits << tickBits }

// age is 0 if the clock has been set back.
func (w waitWord) age(now uint32) time.Duration {
	return time.Duration(max(int32((now-uint32(w))<<(32-tickBits))>>(32-tickBits), 0)) * waitTick
}

// A Waiter is one goroutine's wait. The zero Waiter has said nothing yet.
type Waiter struct {
	said waitWord
	word *atomic.Uint64 // Where, if it found a place.
}

// note says that w lacks want at an address. Of several that wait for the same thing only
// one has a word, so each must note its wait again whenever it wakes.
func (a *Attachment) note(w *Waiter, want Want, at Addr) {
	object := waitWord(at)>>32<<32 | waitWord(want)<<tickBits
	if w.said.object() != object {
		since := w.said - w.said.object()
		if w.said == 0 {
			since = waitWord(ticksNow())
		}
		a.EndWait(w)
		w.said = object | since
	}
	if w.word != nil || a.enter(true) != nil {
		return
	}
	defer a.life.RUnlock()
	words := &a.self.waits
	for i := range words {
		if waitWord(words[i].Load()).object() == object {
			return
		}
	}
	for i := range words {
		if words[i].CompareAndSwap(0, uint64(w.said)) {
			w.word = &words[i]
			return
		}
	}
}

// noteRefusal is note for a send to to, which has found no room.
func (a *Attachment) noteRefusal(w *Waiter, to Addr, refusal error) {
	for want, err := range wantErrors {
		if err != nil && errors.Is(refusal, err) {
			t, _ := a.resolve(blockedAt(to, refusal)) // Even with an error, it is as far as the mappings lead.
			a.note(w, Want(want), t.addr)
			return
		}
	}
}

// NoteBehind says that w holds a terminal's input back until receiver has caught up.
func (a *Attachment) NoteBehind(w *Waiter, receiver Addr) {
	t, _ := a.resolve(receiver) // As above.
	a.note(w, WantReading, t.addr)
}

// EndWait takes back what w has said.
func (a *Attachment) EndWait(w *Waiter) {
	if w.word != nil && a.enter(true) == nil { // After Close the slot may be another's.
		w.word.Store(0)
		a.life.RUnlock()
	}
	*w = Waiter{}
}

// A Wait is something that an attachment is held up by.
type Wait struct {
	Slot int
	Want Want
	Age  time.Duration // 0 if it is not known.

	// At most one of these says where.
	Queue, Terminal int // A ZLU.
	Node            uint16
	Server          int // The slot, plus one, that reads a reply queue or one of the system's.
}

// Waits lists what attachments have said that they wait for, the dead ones too.
func (a *Attachment) Waits() (list []Wait, err error) {
	if err := a.enter(false); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	for i := range a.slotsUsed() {
		if !a.present(i) {
			continue
		}
		for k := range a.slots[i].waits {
			if word := waitWord(a.slots[i].waits[k].Load()); word.want() != 0 && word.want() < WantDSC {
				list = append(list, a.describeWait(i, word))
			}
		}
		if a.slots[i].deferred.Load() > 0 {
			list = append(list, Wait{Slot: i, Want: WantDSC})
		}
	}
	return list, nil
}

func (v *view) describeWait(slot int, word waitWord) Wait {
	w, at := Wait{Slot: slot, Want: word.want(), Age: word.age(ticksNow())}, word.at()
	switch zlu := int(at.ZLU()); {
	case w.Want > WantFlow, at == 0 && w.Want == WantTransmit: // A transaction does not say which terminal.
	case v.remote(at):
		w.Node = at.Node()
	case at.Node() == 0 && zlu < len(v.seats):
		w.Server = v.holder(zlu).slot() + 1
	case at.Node() == 0:
		w.Server = int(v.control.monitor.Load())
	case zlu < int(v.firstZLU):
		w.Terminal = zlu
	default:
		w.Queue = zlu
	}
	return w
}
