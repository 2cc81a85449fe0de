package queue

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"unsafe"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// The core's run-time areas, in memory order. They follow the configuration tables, and
// the features' areas lie between the journal and the slots.
const (
	areaReaderSlots = iota
	areaQueues
	areaControl
	areaJournal
	areaPeers
	areaSlots
	areaQueueStates
	areaDirectory
	areaLanes
	areaClaimSlots
	areaClaimBodies
	areaWaiters
	areaLines
	areaLineKeys
	areaDisk
	areaDurabilities
	areaPoolTables
	areaPool
	coreAreas
)

// A layout places the run-time areas. It follows from the tables' counts alone.
type layout struct {
	areas  []tables.Area // The core's, and then the features'.
	starts []uint64
	order  []int // Indexes in areas, in memory order.
	size   uint64
	inline int // The longest data in a record.
}

// NewArea describes an area that holds count values of type T.
func NewArea[T any](name string, count int) tables.Area {
	return tables.Area{Name: name, Count: count, Bytes: int64(count) * int64(unsafe.Sizeof(*new(T)))}
}

func (y Assembly) layOut(b *tables.Block) (layout, error) {
	h := b.Header()
	programs := int(h.HSPZLU)
	readers := min(programs+spareReaderSlots, math.MaxUint16+1-int(systemQueues)) // A reply address has 16 bits for it.
	queues := programs + readers + int(systemQueues)
	// Four lanes for each program, but no more than the pool has rings for.
	lanes := min(max(4*programs, 4096), 32768, int(h.HBPSIZE)/minRing)
	waiters := min(maxWaiters, 2<<bits.Len(uint(max(lanes, 256)-1))) // A power of two.
	keyedLines := waiters / 8
	if h.HTMZLU == 0 && NodeCount(b) == 1 { // Most of those are for devices and for other nodes' queues.
		keyedLines = min(keyedLines, 512)
	}
	l := layout{inline: maxInline}
	if h.HBPSIZE >= streamPool {
		l.inline = maxStreamed
	}
	l.areas = append([]tables.Area{
		areaReaderSlots:  NewArea[readerSlot]("Response records", readers),
		areaQueues:       NewArea[queueHeader]("Queue headers", queues),
		areaControl:      NewArea[control]("Control block", 1),
		areaJournal:      NewArea[journal]("Journal", 1),
		areaPeers:        NewArea[peerState]("Node states", NodeCount(b)),
		areaSlots:        NewArea[slot]("Process slots", MaxSlots),
		areaQueueStates:  NewArea[queueState]("Queue identities", queues),
		areaDirectory:    NewArea[laneState]("Lane directory", lanes),
		areaLanes:        NewArea[lane]("Lanes", lanes),
		areaClaimSlots:   NewArea[claimSlot]("Shared readers' slots", maxClaimSlots),
		areaClaimBodies:  {Name: "Claimed messages", Count: maxClaimSlots, Bytes: maxClaimSlots * maxBody},
		areaWaiters:      NewArea[waiter]("Waiters", waiters),
		areaLines:        NewArea[line]("Lines", 2*queues+keyedLines),
		areaLineKeys:     NewArea[lineKey]("Line keys", keyedLines),
		areaDisk:         NewArea[diskState]("Data folder", 1),
		areaDurabilities: NewArea[Durability]("Durabilities", programs),
		areaPoolTables:   {Name: "Pool tables", Count: 1, Bytes: int64(alloc.TableSize(h.HBPSIZE))},
		areaPool:         {Name: "Buffer pool", Count: 1, Bytes: int64(h.HBPSIZE)},
	}, y.Areas(b)...)
	for i := range l.areas {
		l.order = append(l.order, i)
	}
	l.order = slices.Concat(l.order[:areaSlots], l.order[coreAreas:], l.order[areaSlots:coreAreas])

	l.starts, l.size = make([]uint64, len(l.areas)), uint64(len(b.Bytes())) // A multiple of 64, which is all that reader slots need.
	for _, i := range l.order {
		l.starts[i] = l.size
		l.size += uint64(l.areas[i].Bytes)
		switch i {
		case areaPoolTables:
			l.size = roundUp(l.size, 4096)
		case areaPool:
		default:
			l.size = roundUp(l.size, cacheLinePair)
		}
		l.areas[i].Bytes = int64(l.size - l.starts[i])
	}
	if l.size > math.MaxUint32 {
		return l, fmt.Errorf("the segment would take %d bytes, and must stay below 4 GiB; "+
			"make the pool (Buffer-Pool, --pool or PoolSize) at least %d bytes smaller", l.size, l.size-math.MaxUint32)
	}
	return l, nil
}

func roundUp(n, to uint64) uint64 { return (n + to - 1) / to * to }

// Plan places the run-time areas after b's tables, records that in its header,
// and returns them in memory order.
func (y Assembly) Plan(b *tables.Block) (areas []tables.Area, err error) {
	l, err := y.layOut(b)
	if err != nil {
		return nil, err
	}
	h := b.Header()
	h.HPRESP, h.HPQUES, h.HPBFFR = l.starts[areaReaderSlots], l.starts[areaQueues], l.starts[areaPool]
	h.HSSSIZE = uint32(l.size)
	for _, i := range l.order {
		areas = append(areas, l.areas[i])
	}
	return areas, nil
}

// Area returns the contents of an area that NewArea[T] described by that name.
func Area[T any](v *View, name string) []T {
	return areaAt[T](v, slices.IndexFunc(v.layout.areas, func(a tables.Area) bool { return a.Name == name }))
}

func areaAt[T any](v *View, i int) []T {
	s, err := shm.Slice[T](v.mem, v.layout.starts[i], uint64(v.layout.areas[i].Count))
	if err != nil { // The layout has been checked against the mapping, so T must be the wrong type.
		panic(err)
	}
	return s
}
