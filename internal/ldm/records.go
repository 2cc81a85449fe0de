package ldm

import (
	"cmp"
	"fmt"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// The run-time areas are not laid out as HP's were. This file gives onlookers what they
// hold under HP's field names, with ours beside them. While traffic flows the numbers are estimates.

// ZLUEntries copies the ZLU table. Entry n is that of ZLU n+1.
func (a *Attachment) ZLUEntries() (entries []tables.ZLU, err error) {
	zlus := a.block.ZLUs()
	for i := 0; i < len(zlus) && err == nil; i++ { // One by one, so that changes cannot keep it starting again.
		var entry tables.ZLU
		err = a.query(func(s snapshot) error { entry = get(s, &zlus[i]); return nil })
		entries = append(entries, entry)
	}
	return entries, err
}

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
	if err := a.enter(false); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	for q := range a.queues {
		if a.ident(q).is(identOpen) && q < len(a.zlus) || q >= len(a.queues)-systemQueues {
			list = append(list, a.queueRecord(q))
		}
	}
	return list, nil
}

func (a *Attachment) queueRecord(q int) QueueRecord {
	s := a.stat(q)
	r := QueueRecord{
		Queue: q + 1, Name: a.queueName(q), QNMSG: uint32(s.Queued), QBYTES: uint32(s.Bytes), QLIMIT: uint32(s.Limit),
		QMMAX: uint32(s.Peak), QTMSG: s.Total, Lanes: a.loadOf(q).lanes,
	}
	if q < len(a.zlus) {
		r.ZLU = int(a.firstZLU) + q
	}
	if a.queues[q].arrived.awaited() {
		r.QWAITER = 1
	}
	return r
}

// queueName is empty for an anonymous queue. Those of the system's have a colon, which no program's can.
func (v *view) queueName(q int) string {
	switch {
	case q < len(v.zlus):
		return tables.Text(v.zlus[q].ZLNAME[:])
	case q == v.queryQueue():
		return "system:queries"
	case q == v.remoteQueue():
		return "system:HRDATAQ"
	case q == v.delayQueue():
		return "system:timetable"
	case q == v.exchangeQueue():
		return "system:output"
	}
	return fmt.Sprint("response:", q-len(v.zlus))
}

// A ResponseRecord is a seat that is taken.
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
	if err := a.enter(false); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	for seat := range a.seats {
		h, q := a.holder(seat), len(a.zlus)+seat
		if h.slot() < 0 || h.slot() >= len(a.slots) || h.queue() >= len(a.zlus) {
			continue
		}
		replies := a.queueRecord(q)
		list = append(list, ResponseRecord{
			Record: seat, ZLU: int(a.firstZLU) + h.queue(), Name: a.queueName(h.queue()), PID: int(a.slots[h.slot()].pid.Load()), Shared: h.shared(),
			RPADDR: uint64(a.offsetOf(shm.Bytes(&a.queues[q].arrived))),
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
	For    string // A queue, a terminal or a process, if its owner word leads to one.
}

// BufferRecords lists the blocks in use, in memory order.
func (a *Attachment) BufferRecords() (list []BufferRecord, err error) {
	if err := a.enter(false); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	for block, owner := range a.pool.Held() {
		if block.Size != 0 {
			list = append(list, a.bufferRecord(block, tag(owner)))
		}
	}
	return list, nil
}

var bufferUses = map[tag]string{
	tagMessage: "message", tagRing: "ring", tagShared: "shared", tagDraft: "draft", tagKept: "table", tagParcel: "output", tagDelayed: "later",
}

func (a *Attachment) bufferRecord(block alloc.Block, t tag) BufferRecord {
	r := BufferRecord{Offset: block.Offset, BFLEN: block.Size, Use: cmp.Or(bufferUses[t.kind()], "unknown")}
	switch i := t.lane(); {
	case (t.kind() == tagMessage || t.kind() == tagRing) && i < len(a.lanes):
		if q := a.laneState(i).queue(); q < len(a.queues) {
			r.For = cmp.Or(a.queueName(q), Addr(a.lanes[i].to.Load()).String())
		}
	case t.kind() == tagDraft && i < len(a.slots):
		r.For = fmt.Sprint("pid ", a.slots[i].pid.Load())
	case t.kind() == tagParcel && i < len(a.circuits):
		r.For = fmt.Sprint("terminal ", a.block.PTTs()[i].PTZLU)
	}
	return r
}
