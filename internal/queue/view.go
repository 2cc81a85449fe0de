package queue

import (
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"unsafe"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/tables"
)

// A View is a process's way into a segment. What it exports only reads. Every slice in it
// has been checked against the mapping, and the sizes are copies that damage cannot change.
type View struct {
	Location
	Tables       *tables.Block // The configuration. Read what the journal changes through a Snapshot.
	Node         uint16        // This node's number.
	FirstProgram uint16        // The first ZLU that is a program's. Those below it are devices.
	MaxMessage   int           // The most bytes of data in a message.
	PoolSize     int
	Share        int64 // The most pool bytes for one queue, or for one process's loans.

	wiring       Wiring
	mem          []byte
	layout       layout
	pool         *countedPool
	control      *control
	journal      *journal
	slots        []slot
	readerSlots  []readerSlot
	queues       []queueHeader // The programs', the reader slots' reply queues, and last the system's.
	queueStates  []atomic.Uint64
	directory    []atomic.Uint64 // A laneState for each lane.
	lanes        []lane
	claimSlots   []claimSlot
	waiters      []waiter
	lines        []line // Two for each queue, and then one for each key.
	lineKeys     []lineKey
	zlus         []tables.ZLU // The programs' only: index n is queue n's.
	disk         *diskState
	durabilities []atomic.Int64 // The programs' only. One counts only if its queue is marked as durable.
	peers        []*Peer
	numbered     map[uint16]*Peer
	maxPut       int // The longest data that may go in a record.
	maxRing      int
}

// open checks that mem is laid out as its header says, and finds the areas in it.
func (v *View) open(y Assembly, mem []byte) (err error) {
	v.mem = mem
	if v.Tables, err = tables.View(mem); err != nil {
		return err
	}
	if v.layout, err = y.layOut(v.Tables); err != nil {
		return err
	}
	h, starts, zlus := v.Tables.Header(), v.layout.starts, v.Tables.ZLUs()
	v.Node, v.FirstProgram = h.HLCLND, h.HSPZL1
	if v.layout.size != uint64(len(mem)) || uint64(h.HSSSIZE) != v.layout.size || h.HPRESP != starts[areaReaderSlots] ||
		h.HPQUES != starts[areaQueues] || h.HPBFFR != starts[areaPool] {
		return fmt.Errorf("its header's sizes and offsets do not add up to its %d bytes", len(mem))
	}
	programs := v.layout.areas[areaQueues].Count - v.layout.areas[areaReaderSlots].Count - int(systemQueues)
	if v.Node == 0 || v.FirstProgram == 0 || int(v.FirstProgram)-1+programs != len(zlus) {
		return errors.New("its header's node and ZLU numbers are impossible")
	}
	v.zlus = zlus[v.FirstProgram-1:]
	v.control, v.journal = &areaAt[control](v, areaControl)[0], &areaAt[journal](v, areaJournal)[0]
	v.slots, v.readerSlots, v.claimSlots = areaAt[slot](v, areaSlots), areaAt[readerSlot](v, areaReaderSlots), areaAt[claimSlot](v, areaClaimSlots)
	v.queues, v.queueStates = areaAt[queueHeader](v, areaQueues), areaAt[atomic.Uint64](v, areaQueueStates)
	v.lanes, v.directory = areaAt[lane](v, areaLanes), areaAt[atomic.Uint64](v, areaDirectory)
	v.waiters, v.lines, v.lineKeys = areaAt[waiter](v, areaWaiters), areaAt[line](v, areaLines), areaAt[lineKey](v, areaLineKeys)
	v.disk, v.durabilities = &areaAt[diskState](v, areaDisk)[0], areaAt[atomic.Int64](v, areaDurabilities)
	v.listPeers()
	if v.pool, err = v.openPool(0); err != nil {
		return err
	}
	settings := v.Tables.Settings()
	v.PoolSize, v.MaxMessage = v.pool.Capacity(), min(int(settings.MaxMessage), v.pool.Largest())
	v.Share = int64(v.PoolSize) * int64(min(settings.PoolShare, 100)) / 100
	v.maxPut, v.maxRing = min(v.layout.inline, v.MaxMessage), ringCeiling(v.PoolSize)
	return nil
}

func (v *View) claimBody(n int) []byte {
	return v.mem[v.layout.starts[areaClaimBodies]+uint64(n)*maxBody:][:maxBody]
}

func (v *View) openPool(user int) (*countedPool, error) {
	l := &v.layout
	pool, err := alloc.Open(v.mem, l.starts[areaPoolTables], uint32(l.starts[areaPool]), uint32(l.areas[areaPool].Bytes), uint16(user))
	return &countedPool{Pool: pool, usage: &v.control.usage}, err
}

// stubAt returns the position of lane i's stub, with count messages before it.
func (v *View) stubAt(i int, count uint32) ring.Position {
	offset := v.layout.starts[areaLanes] + uint64(i)*uint64(unsafe.Sizeof(lane{})) + uint64(unsafe.Offsetof(lane{}.stub))
	return ring.At(count, uint32(offset))
}

func (v *View) slotsUsed() int { return min(int(v.control.slotsUsed.Load()), len(v.slots)) }
func (v *View) lanesUsed() int { return min(int(v.control.lanesUsed.Load()), len(v.lanes)) }
func (v *View) claimSlotsUsed() int {
	return min(int(v.control.claimSlotsUsed.Load()), len(v.claimSlots))
}

// raise makes mark at least n.
func raise(mark *atomic.Uint32, n int) {
	for old := mark.Load(); old < uint32(n) && !mark.CompareAndSwap(old, uint32(n)); {
		old = mark.Load()
	}
}
func (v *View) slotState(i int) slotState { return slotState(v.slots[i].state.Load()) }

func (v *View) queueState(q int) queueState { return queueState(v.queueStates[q].Load()) }

func (v *View) laneState(i int) laneState { return laneState(v.directory[i].Load()) }

// inUse reports whether slot i belongs to a process, be it alive or dead.
func (v *View) inUse(i int) bool {
	return i >= 0 && i < len(v.slots) && v.slotState(i).phase() != slotFree
}

// describeSlot names the process in slot i, for a message.
func (v *View) describeSlot(i int) string {
	if !v.inUse(i) {
		return fmt.Sprintf("empty slot %d", i)
	}
	s := &v.slots[i]
	return fmt.Sprintf("pid %d (%q)", s.pid.Load(), tables.Text(s.command[:]))
}

// Slots yields the slots that are in use.
func (v *View) Slots(yield func(int) bool) {
	for i := range v.slotsUsed() {
		if v.inUse(i) && !yield(i) {
			return
		}
	}
}

// PID returns the process ID of the attachment in slot, or 0 if there is no such slot. It is only for display.
func (v *View) PID(slot int) int32 {
	if slot < 0 || slot >= len(v.slots) {
		return 0
	}
	return v.slots[slot].pid.Load()
}

// SumOverSlots gives store the sum of a count that each slot has. It does so until the sum has
// not changed meanwhile, so that of several callers the last to store is right.
func (v *View) SumOverSlots(count func(slot int) int32, store func(uint16)) {
	for sum, last := 0, -1; ; sum, last = 0, sum {
		for i := range v.Slots {
			sum += int(max(count(i), 0))
		}
		if sum == last {
			return
		}
		store(uint16(min(sum, math.MaxUint16)))
	}
}
