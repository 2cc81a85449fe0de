package queue

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
)

// A goroutine that has to sleep for room writes in its slot what it waits for. Only onlookers such as zmon
// status read that. A slot has three words for it, and a wait that finds none free is not shown.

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

func (w waitWord) at() msg.Addr     { return msg.Addr(w >> 32 << 32) }
func (w waitWord) want() errs.Want  { return errs.Want(uint32(w) >> tickBits) }
func (w waitWord) object() waitWord { return w >> tickBits << tickBits }

// age is 0 if the clock has been set back.
func (w waitWord) age(now uint32) time.Duration {
	return time.Duration(max(int32((now-uint32(w))<<(32-tickBits))>>(32-tickBits), 0)) * waitTick
}

// A Waiter is one goroutine's wait. The zero Waiter has shown nothing yet.
type Waiter struct {
	said waitWord
	word *atomic.Uint64 // Where it is shown, if it found a free word.
}

// ShowWait shows that w lacks want at an address. Of several goroutines that wait for the same
// thing only one has a word, so each must show its wait again whenever it wakes.
func (a *Attachment) ShowWait(w *Waiter, want errs.Want, at msg.Addr) {
	t, _ := a.resolve(at) // Even with an error, it is as far as the mappings lead.
	object := waitWord(t.addr)>>32<<32 | waitWord(want)<<tickBits
	if w.said.object() != object {
		since := w.said - w.said.object()
		if w.said == 0 {
			since = waitWord(ticksNow())
		}
		a.EndWait(w)
		w.said = object | since
	}
	if w.word != nil || a.Enter(true) != nil {
		return
	}
	defer a.Leave()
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

// publishShortage is ShowWait for a send to to, which has found no room.
func (a *Attachment) publishShortage(w *Waiter, to msg.Addr, err error) {
	if shortage, ok := errors.AsType[*errs.Shortage](err); ok && shortage.Want != 0 {
		a.ShowWait(w, shortage.Want, blockedAt(to, err))
	}
}

// EndWait removes what w has shown.
func (a *Attachment) EndWait(w *Waiter) {
	if w.word != nil && a.Enter(true) == nil { // After Close the slot may be another's.
		w.word.Store(0)
		a.Leave()
	}
	*w = Waiter{}
}

// A Wait is something that an attachment is held up by.
type Wait struct {
	Slot int
	Want errs.Want
	Age  time.Duration // 0 if it is not known.

	// At most one of these says where.
	Queue, Device int // A ZLU.
	Node          uint16
	Server        int // The slot, plus one, that reads a reply queue or one of the system's.
}

// ticksNow dates a wait by the wall clock, since onlookers may be in another time namespace. No wait ends by it.
func ticksNow() uint32 { return uint32(clock.Wall(time.Now())/int64(waitTick)) % (1 << tickBits) }

// Waits lists what attachments have said that they wait for, the dead ones too.
func (a *Attachment) Waits() (list []Wait, err error) {
	if err := a.Enter(false); err != nil {
		return nil, err
	}
	defer a.Leave()
	for i := range a.Slots {
		for k := range a.slots[i].waits {
			if word := waitWord(a.slots[i].waits[k].Load()); word.want() != 0 && word.want() < errs.WantDSC {
				list = append(list, a.describeWait(i, word))
			}
		}
	}
	return list, nil
}

func (v *View) describeWait(slot int, word waitWord) Wait {
	w, at := Wait{Slot: slot, Want: word.want(), Age: word.age(ticksNow())}, word.at()
	switch zlu := int(at.ZLU()); {
	case w.Want > errs.WantFlow, at == 0 && w.Want == errs.WantTransmit: // A transaction does not say which device.
	case v.Remote(at):
		w.Node = at.Node()
	case at.Node() == 0 && zlu < len(v.readerSlots):
		w.Server = v.readerState(zlu).slot() + 1
	case at.Node() == 0:
		w.Server = v.Holder(Monitor) + 1
	case zlu < int(v.FirstProgram):
		w.Device = zlu
	default:
		w.Queue = zlu
	}
	return w
}
