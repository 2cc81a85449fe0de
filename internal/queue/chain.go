package queue

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/tables"
)

// A chain is a queue of data that belongs to the tables, and so changes through the journal.
// Its header is a tables.QueueHeader, and each item is a block that the table owns.
//
//	0      8        12       16
//	+------+--------+--------+------+
//	| next | length | unused | data |
//	+------+--------+--------+------+
const linkHeader = 16

// A Link is an item of a chain.
type Link struct {
	Offset uint64 // It tells the item from the others.
	block  []byte
}

// Data returns the item's data, which is in the segment.
func (l Link) Data() []byte {
	return l.block[linkHeader:][:min(int(native.Uint32(l.block[8:])), len(l.block)-linkHeader)]
}

// HeldBytes returns the pool bytes in all chains.
func (v *View) HeldBytes() int64 { return int64(atomic.LoadUint64(&v.control.heldBytes)) }

// Links returns the first items of the chain at header, up to most of them.
func (s Snapshot) Links(header *tables.QueueHeader, most int) (list []Link, err error) {
	q := Get(s, header)
	var next [8]byte
	for at := q.QHEAD; len(list) < min(int(q.QNMSG), most); at = native.Uint64(next[:]) {
		block, err := s.tableBlock(at)
		if err != nil {
			return nil, err
		}
		list = append(list, Link{at, block})
		s.Read(next[:], block)
	}
	return list, nil
}

// Append adds data to the end of a chain, unless that is at its limit.
func (e *Edit) Append(header *tables.QueueHeader, data []byte) error {
	if q := Get(e.Snapshot, header); q.QNMSG >= q.QLIMIT {
		return errLimit
	}
	if err := e.Admit(e.Share, e.HeldBytes(), int64(e.pool.SizeFor(linkHeader+len(data))), errs.HoldingFull); err != nil {
		return err
	}
	return e.appendLink(header, data)
}

func (e *Edit) appendLink(header *tables.QueueHeader, data []byte) error {
	q, cost := Get(e.Snapshot, header), uint64(e.pool.SizeFor(linkHeader+len(data)))
	held := Get(e.Snapshot, &e.control.heldBytes) + cost
	item := make([]byte, linkHeader, linkHeader+len(data))
	native.PutUint32(item[8:], uint32(len(data)))
	offset, err := e.keep(append(item, data...))
	if err != nil {
		return err
	}
	if q.QNMSG == 0 {
		q.QHEAD = offset
	} else if last, err := e.tableBlock(q.QTAIL); err != nil {
		return err
	} else {
		e.Write(last, native.AppendUint64(nil, offset))
	}
	q.QTAIL, q.QNMSG, q.QTMSG, q.QBYTES = offset, q.QNMSG+1, q.QTMSG+1, q.QBYTES+uint32(cost)
	q.QMMAX = max(q.QMMAX, q.QNMSG)
	Set(e, header, q)
	Set(e, &e.control.heldBytes, held)
	return nil
}

// Remove drops those of a chain's first most items that doomed picks, and returns them. Their
// data lasts until the change is made. The journal has room for a most of 512.
func (e *Edit) Remove(header *tables.QueueHeader, most int, doomed func(Link) bool) (removed []Link, err error) {
	links, err := e.Links(header, most)
	if err != nil || len(links) == 0 {
		return nil, err
	}
	q, held := Get(e.Snapshot, header), Get(e.Snapshot, &e.control.heldBytes)
	var next [8]byte // Going backwards, what follows the item in hand.
	if int(q.QNMSG) > len(links) {
		e.Read(next[:], links[len(links)-1].block)
	} else {
		q.QTAIL = 0
	}
	for _, l := range slices.Backward(links) {
		if doomed(l) {
			e.drop(l.Offset)
			removed, held = append(removed, l), held-uint64(len(l.block))
			q.QNMSG, q.QBYTES = q.QNMSG-1, q.QBYTES-uint32(len(l.block))
			continue
		}
		e.Write(l.block, next[:])
		native.PutUint64(next[:], l.Offset)
		q.QTAIL = cmp.Or(q.QTAIL, l.Offset)
	}
	q.QHEAD = native.Uint64(next[:])
	Set(e, header, q)
	Set(e, &e.control.heldBytes, held)
	return removed, nil
}
