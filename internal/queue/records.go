package queue

import (
	"cmp"
	"fmt"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// The run-time areas are not laid out as HP's were. This file gives onlookers what they
// hold under HP's field names, with ours beside them. While traffic flows the numbers are estimates.

// A QueueRecord is a queue header that is in use.
type QueueRecord struct {
	Queue   int // From 1, since HP's first is the free queue.
	ZLU     int // 0 for one of the system's.
	Name    string
	QNMSG   uint32
	QBYTES  uint32
	QLIMIT  uint32
	QMMAX   uint32
	QTMSG   uint64
	QWAITER uint16 // 1 if a reader has gone to sleep on it since the last message.
	Lanes   int
}

// QueueRecords lists the headers of the programs' queues, and then of the system's.
func (a *Attachment) QueueRecords() (list []QueueRecord, err error) {
	if err := a.Enter(false); err != nil {
		return nil, err
	}
	defer a.Leave()
	for q := range a.queues {
		if a.queueState(q).is(queueOpen) && q < len(a.zlus) || q >= a.indexOf(0) {
			list = append(list, a.queueRecord(q))
		}
	}
	return list, nil
}

func (a *Attachment) queueRecord(q int) QueueRecord {
	s := a.stat(q)
	r := QueueRecord{
		Queue: q + 1, Name: a.nameOfQueue(q), QNMSG: uint32(s.Queued), QBYTES: uint32(s.Bytes), QLIMIT: uint32(s.Limit),
		QMMAX: uint32(s.Peak), QTMSG: s.Total,
	}
	for range a.lanesOf(q) {
		r.Lanes++
	}
	if q < len(a.zlus) {
		r.ZLU = int(a.FirstProgram) + q
	}
	if a.readerAsleep(q) {
		r.QWAITER = 1
	}
	return r
}

// nameOfQueue is empty for an anonymous queue.
func (v *View) nameOfQueue(q int) string {
	if first := v.indexOf(0); q >= first {
		return systemQueueNames[q-first]
	} else if q >= len(v.zlus) {
		return fmt.Sprint("response:", q-len(v.zlus))
	}
	return tables.Text(v.zlus[q].ZLNAME[:])
}

// A ResponseRecord is a reader slot that is in use.
type ResponseRecord struct {
	Record int
	ZLU    int // Of the queue that its holder reads.
	Name   string
	PID    int
	Shared bool
	RPADDR uint64             // The offset of the word by which its holder's calls are woken.
	RPBUFQ tables.QueueHeader // Their replies.
}

// ResponseRecords lists the response records that are in use.
func (a *Attachment) ResponseRecords() (list []ResponseRecord, err error) {
	if err := a.Enter(false); err != nil {
		return nil, err
	}
	defer a.Leave()
	for rs := range a.readerSlots {
		h, q := a.readerState(rs), len(a.zlus)+rs
		if h.slot() < 0 || h.slot() >= len(a.slots) || h.queue() >= len(a.zlus) {
			continue
		}
		replies := a.queueRecord(q)
		list = append(list, ResponseRecord{
			Record: rs, ZLU: int(a.FirstProgram) + h.queue(), Name: a.nameOfQueue(h.queue()), PID: int(a.slots[h.slot()].pid.Load()), Shared: h.shared(),
			RPADDR: uint64(a.OffsetOf(shm.Bytes(&a.queues[q].arrived))),
			RPBUFQ: tables.QueueHeader{
				QNMSG: replies.QNMSG, QLIMIT: replies.QLIMIT, QMMAX: replies.QMMAX, QTMSG: uint32(replies.QTMSG),
				QBYTES: replies.QBYTES, QWAITER: replies.QWAITER,
			},
		})
	}
	return list, nil
}

// A BufferRecord is a block of the pool that is in use.
type BufferRecord struct {
	Offset uint32
	BFLEN  uint32
	Use    string
	For    string // A queue, a device or a process, if its owner word leads to one.
}

// BufferRecords lists the blocks in use, in memory order. usedFor says what a stored message is for.
func (a *Attachment) BufferRecords(usedFor func(Stored) string) (list []BufferRecord, err error) {
	if err := a.Enter(false); err != nil {
		return nil, err
	}
	defer a.Leave()
	for block, owner := range a.pool.Held() {
		if block.Size != 0 {
			list = append(list, a.bufferRecord(block, blockOwner(owner), usedFor))
		}
	}
	return list, nil
}

var bufferUses = map[blockOwner]string{
	ownedByMessage: "message", ownedByRing: "ring", ownedByMany: "shared", ownedByProcess: "draft", ownedByTable: "table",
	blockOwner(Spooled): "output", blockOwner(Delayed): "later", blockOwner(Retained): "retained",
}

// ZLUEntry copies a ZLU's entry, be that in use or not, and says whether a reader is asleep on it.
// The ZLU must be in the table.
func (a *Attachment) ZLUEntry(zlu uint16) (entry tables.ZLU, waiting bool, err error) {
	err = a.Query(func(s Snapshot) error {
		entry = Get(s, &a.Tables.ZLUs()[zlu-1])
		waiting = zlu >= a.FirstProgram && a.readerAsleep(int(zlu-a.FirstProgram))
		return nil
	})
	return entry, waiting, err
}

func (a *Attachment) bufferRecord(block alloc.Block, t blockOwner, usedFor func(Stored) string) BufferRecord {
	r := BufferRecord{Offset: block.Offset, BFLEN: block.Size, Use: cmp.Or(bufferUses[t.kind()], "unknown")}
	switch i := t.lane(); {
	case (t.kind() == ownedByMessage || t.kind() == ownedByRing) && i < len(a.lanes):
		if q := a.laneState(i).queue(); q < len(a.queues) {
			r.For = cmp.Or(a.nameOfQueue(q), msg.Addr(a.lanes[i].to.Load()).String())
		}
	case t.kind() == ownedByProcess && i < len(a.slots):
		r.For = fmt.Sprint("pid ", a.slots[i].pid.Load())
	case t.stored():
		r.For = usedFor(storedIn(block, uint64(t)))
	}
	return r
}
