package queue

import (
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
)

// A goroutine that has to sleep for room writes in its entry what it waits for. Onlookers such as zmon status read that.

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

	inBurst waitWord = 1 // It wants nothing, and keeps its place for a burst.
)

func (w waitWord) at() msg.Addr     { return msg.Addr(w >> 32 << 32) }
func (w waitWord) want() errs.Want  { return errs.Want(uint32(w) >> tickBits) }
func (w waitWord) object() waitWord { return w >> tickBits << tickBits }

// age is 0 if the clock has been set back.
func (w waitWord) age(now uint32) time.Duration {
	return time.Duration(max(int32((now-uint32(w))<<(32-tickBits))>>(32-tickBits), 0)) * waitTick
}

// ShowWait shows that w, which waits outside the core, lacks want at an address. EndWait must follow.
func (a *Attachment) ShowWait(w *Waiter, want errs.Want, at msg.Addr) {
	if a.Enter(true) != nil {
		return
	}
	defer a.Leave()
	id, _ := a.keyedLine(want, uint32(a.slot), true)
	if a.moveTo(w, lack{at: at, line: id}); w.place != 0 {
		a.show(w, want, at)
	}
}

// show needs w to have a place.
func (a *Attachment) show(w *Waiter, want errs.Want, at msg.Addr) {
	since := w.shown - w.shown.object()
	if w.shown == 0 {
		since = waitWord(ticksNow())
	}
	t, _ := a.resolve(at) // Even with an error, it is as far as the mappings lead.
	w.shown = waitWord(t.addr)>>32<<32 | waitWord(want)<<tickBits | since
	if e := a.entryOf(w.place); waiterState(e.state.Load()).same(w.place) {
		e.shown.Store(uint64(w.shown))
	}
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
	type shown struct {
		slot   int
		object waitWord
	}
	listed := map[shown]int{} // Of several goroutines that wait for the same thing, only the oldest is listed.
	for i := range a.waiters {
		state, word := waiterState(a.waiters[i].state.Load()), waitWord(a.waiters[i].shown.Load())
		slot := state.slot()
		if !state.is(waiterListed) || !a.inUse(slot) || word.want() == 0 || word.want() >= errs.WantDSC {
			continue
		}
		wait := a.describeWait(slot, word)
		if n, ok := listed[shown{slot, word.object()}]; ok {
			list[n].Age = max(list[n].Age, wait.Age)
		} else {
			listed[shown{slot, word.object()}], list = len(list), append(list, wait)
		}
	}
	slices.SortStableFunc(list, func(v, w Wait) int { return v.Slot - w.Slot })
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
