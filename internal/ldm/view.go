package ldm

import (
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"unsafe"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// The run-time areas, in memory order. They follow the configuration tables.
const (
	areaSeats = iota
	areaQueues
	areaControl
	areaJournal
	areaCircuits
	areaRCBs
	areaNodes
	areaTallies
	areaSlots
	areaIdents
	areaDirectory
	areaLanes
	areaTrays
	areaTrayBodies
	areaPoolTables
	areaPool
	areaCount
)

// systemQueues are the node daemon's two, for queries and HRDATAQ, and the monitor's,
// for the timetable and the exchange.
const systemQueues = 4

// A layout places the run-time areas. It follows from the tables' counts alone.
type layout struct {
	areas  [areaCount]tables.Area
	starts [areaCount]uint64
	size   uint64
	inline int // The longest data in a record.
}

func plan(b *tables.Block) (layout, error) {
	h := b.Header()
	programs := int(h.HSPZLU)
	seats := min(programs+spareSeats, math.MaxUint16+1-systemQueues) // A reply address has 16 bits for it.
	queues := programs + seats + systemQueues
	// Four lanes for each program, but no more than the pool has rings for.
	lanes := min(max(4*programs, 4096), 32768, int(h.HBPSIZE)/minRing)
	area := func(name string, count int, each uintptr) tables.Area {
		return tables.Area{Name: name, Count: count, Bytes: int64(count) * int64(each)}
	}
	inline, nodes := maxInline, len(nodesInUse(b))
	if h.HBPSIZE >= streamPool {
		inline = maxStreamed
	}
	l := layout{inline: inline, areas: [areaCount]tables.Area{
		areaSeats:      area("Response records", seats, unsafe.Sizeof(seat{})),
		areaQueues:     area("Queue headers", queues, unsafe.Sizeof(queue{})),
		areaControl:    area("Control block", 1, unsafe.Sizeof(control{})),
		areaJournal:    area("Journal", 1, unsafe.Sizeof(journal{})),
		areaCircuits:   area("Circuits", len(b.PTTs()), unsafe.Sizeof(circuit{})),
		areaRCBs:       area("Routing control blocks", len(b.WGTA()), unsafe.Sizeof(rcb{})),
		areaNodes:      area("Node states", nodes, unsafe.Sizeof(nodeState{})),
		areaTallies:    area("Other nodes' tallies", (nodes-1)*remoteLanes, unsafe.Sizeof(tally{})),
		areaSlots:      area("Process slots", maxSlots, unsafe.Sizeof(slot{})),
		areaIdents:     area("Queue identities", queues, 8),
		areaDirectory:  area("Lane directory", lanes, 8),
		areaLanes:      area("Lanes", lanes, unsafe.Sizeof(lane{})),
		areaTrays:      area("Shared readers' trays", maxTrays, unsafe.Sizeof(tray{})),
		areaTrayBodies: area("Trays' messages", maxTrays, trayBodySize(inline)),
		areaPoolTables: area("Pool tables", 1, uintptr(alloc.TableSize(h.HBPSIZE))),
		areaPool:       area("Buffer pool", 1, uintptr(h.HBPSIZE)),
	}}
	l.size = uint64(len(b.Bytes())) // A multiple of 64, which is all that seats need.
	for i := range l.areas {
		l.starts[i] = l.size
		l.size += uint64(l.areas[i].Bytes)
		switch i {
		case areaPoolTables:
			l.size = roundUp(l.size, 4096)
		case areaPool:
		default:
			l.size = roundUp(l.size, linePair)
		}
		l.areas[i].Bytes = int64(l.size - l.starts[i])
	}
	if l.size > math.MaxUint32 {
		return l, fmt.Errorf("the segment would take %d bytes, and must stay below 4 GiB; "+
			"make Buffer-Pool at least %d bytes smaller", l.size, l.size-math.MaxUint32)
	}
	return l, nil
}

func trayBodySize(inline int) uintptr { return uintptr(roundUp(uint64(envelopeSize+inline), 64)) }

func (v *view) trayBody(n int) []byte {
	size := uint64(trayBodySize(v.layout.inline))
	return v.mem[v.layout.starts[areaTrayBodies]+uint64(n)*size:][:size]
}

func roundUp(n, to uint64) uint64 { return (n + to - 1) / to * to }

// Plan places the run-time areas after b's tables, records that in its header,
// and returns them in memory order.
func Plan(b *tables.Block) ([]tables.Area, error) {
	l, err := plan(b)
	if err != nil {
		return nil, err
	}
	h := b.Header()
	h.HPRESP, h.HPQUES, h.HPBFFR = l.starts[areaSeats], l.starts[areaQueues], l.starts[areaPool]
	h.HSSSIZE = uint32(l.size)
	return l.areas[:], nil
}

// A view is a process's way into a segment. Every slice in it has been checked
// against the mapping, and the sizes are copies that damage cannot change.
type view struct {
	mem       []byte
	block     *tables.Block
	control   *control
	journal   *journal
	circuits  []circuit // One for each PTT.
	rcbs      []rcb     // One for each LTT, or none.
	peers     []peer
	numbered  map[uint16]*peer
	tallies   []tally // remoteLanes for each peer but the first.
	slots     []slot
	seats     []seat
	queues    []queue // The programs', the seats' reply queues, and last the system's.
	idents    []atomic.Uint64
	directory []atomic.Uint64
	lanes     []lane
	trays     []tray
	zlus      []tables.ZLU // The programs' only: index n is queue n's.
	layout    layout
	node      uint16
	firstZLU  uint16
}

func areaOf[T any](v *view, area int, failed *error) []T {
	s, err := shm.Slice[T](v.mem, v.layout.starts[area], uint64(v.layout.areas[area].Count))
	*failed = errors.Join(*failed, err)
	return s
}

func newView(mem []byte) (v view, err error) {
	v.mem = mem
	if v.block, err = tables.View(mem); err != nil {
		return v, err
	}
	if v.layout, err = plan(v.block); err != nil {
		return v, err
	}
	h, starts, zlus := v.block.Header(), v.layout.starts, v.block.ZLUs()
	v.node, v.firstZLU = h.HLCLND, h.HSPZL1
	if v.layout.size != uint64(len(mem)) || uint64(h.HSSSIZE) != v.layout.size || h.HPRESP != starts[areaSeats] ||
		h.HPQUES != starts[areaQueues] || h.HPBFFR != starts[areaPool] {
		return v, fmt.Errorf("its header's sizes and offsets do not add up to its %d bytes", len(mem))
	}
	programs := v.layout.areas[areaQueues].Count - v.layout.areas[areaSeats].Count - systemQueues
	if v.node == 0 || v.firstZLU == 0 || int(v.firstZLU)-1+programs != len(zlus) {
		return v, errors.New("its header's node and ZLU numbers are impossible")
	}
	v.zlus = zlus[v.firstZLU-1:]
	v.seats = areaOf[seat](&v, areaSeats, &err)
	v.queues = areaOf[queue](&v, areaQueues, &err)
	v.slots = areaOf[slot](&v, areaSlots, &err)
	v.idents = areaOf[atomic.Uint64](&v, areaIdents, &err)
	v.directory = areaOf[atomic.Uint64](&v, areaDirectory, &err)
	v.lanes = areaOf[lane](&v, areaLanes, &err)
	v.trays = areaOf[tray](&v, areaTrays, &err)
	v.circuits = areaOf[circuit](&v, areaCircuits, &err)
	v.rcbs = areaOf[rcb](&v, areaRCBs, &err)
	v.tallies = areaOf[tally](&v, areaTallies, &err)
	if states := areaOf[nodeState](&v, areaNodes, &err); err == nil {
		v.listPeers(states)
	}
	if controls, journals := areaOf[control](&v, areaControl, &err), areaOf[journal](&v, areaJournal, &err); err == nil {
		v.control, v.journal = &controls[0], &journals[0]
	}
	return v, err
}

func (v *view) openPool(user int) (*alloc.Pool, error) {
	l := &v.layout
	return alloc.Open(v.mem, l.starts[areaPoolTables], uint32(l.starts[areaPool]), uint32(l.areas[areaPool].Bytes), uint16(user))
}

// stubAt returns the position of lane i's stub, with count messages before it.
func (v *view) stubAt(i int, count uint32) ring.Position {
	offset := v.layout.starts[areaLanes] + uint64(i)*uint64(unsafe.Sizeof(lane{})) + uint64(unsafe.Offsetof(lane{}.stub))
	return ring.At(count, uint32(offset))
}

func (v *view) slotsUsed() int { return min(int(v.control.slotsUsed.Load()), len(v.slots)) }
func (v *view) lanesUsed() int { return min(int(v.control.lanesUsed.Load()), len(v.lanes)) }
func (v *view) traysUsed() int { return min(int(v.control.traysUsed.Load()), len(v.trays)) }

// raise makes mark at least n.
func raise(mark *atomic.Uint32, n int) {
	for old := mark.Load(); old < uint32(n) && !mark.CompareAndSwap(old, uint32(n)); {
		old = mark.Load()
	}
}
