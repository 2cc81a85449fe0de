package ldm

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/tables"
)

// A holding queue is a chain of kept blocks from its header in the LTT.
//
//	0      8        12       16
//	+------+--------+--------+------+
//	| next | length | unused | data |
//	+------+--------+--------+------+
const heldHeader = 16

var errHolding = ErrFull.because(errors.New("the terminals' holding queues have their whole Pool-Share of the buffer pool; " +
	"take some out, or raise Buffer-Pool"))

// holding returns queue n of an LTT, which must be in range.
func holding(ltt *tables.LTT, n int) *tables.QueueHeader {
	if n == 0 {
		return &ltt.LTHLDQ
	}
	return &ltt.LTHDQN[n-1]
}

// openHolding lets a new LTT's queues take data.
func openHolding(ltt *tables.LTT) {
	for n := range 1 + HoldingQueues {
		holding(ltt, n).QLIMIT = tables.NoLimit
	}
}

func (a *Attachment) amendHolding(addr Addr, n int, change func(*edit, *tables.QueueHeader) error) error {
	if n < 0 || n > HoldingQueues {
		return ErrInvalid.because(fmt.Errorf("there is no holding queue %d; use 1 to %d, or 0 for a multiplexer's", n, HoldingQueues))
	}
	return a.amendTerminal(addr, func(e *edit, t terminal) error {
		q := *holding(t.ltt, n)
		err := change(e, &q)
		set(e, holding(t.ltt, n), q)
		return err
	})
}

// Put appends data to a terminal's holding queue n.
func (a *Attachment) Put(addr Addr, n int, data []byte) error {
	if err := checkTerminalSize(len(data)); err != nil {
		return err
	}
	return a.amendHolding(addr, n, func(e *edit, q *tables.QueueHeader) error { return e.put(q, data) })
}

// put and behead change q, a copy of a header, which their caller then writes.
func (e *edit) put(q *tables.QueueHeader, data []byte) error {
	cost := uint64(e.pool.SizeFor(heldHeader + len(data)))
	if q.QNMSG >= q.QLIMIT {
		return errLimit
	} else if e.control.kept+cost > uint64(e.share) {
		return errHolding
	}
	header := native.AppendUint64(make([]byte, 8, heldHeader+len(data)), 0)
	native.PutUint32(header[8:], uint32(len(data)))
	offset, err := e.keep(append(header, data...))
	if err != nil {
		return err
	}
	if q.QNMSG == 0 {
		q.QHEAD = offset
	} else if last, err := e.kept(q.QTAIL); err != nil {
		return err
	} else {
		e.write(last, native.AppendUint64(nil, offset))
	}
	q.QTAIL, q.QNMSG, q.QTMSG, q.QBYTES = offset, q.QNMSG+1, q.QTMSG+1, q.QBYTES+uint32(cost)
	q.QMMAX = max(q.QMMAX, q.QNMSG)
	set(e, &e.control.kept, e.control.kept+cost)
	return nil
}

// behead removes the first n items of q, which has that many, and returns the last one's block.
func (e *edit) behead(q *tables.QueueHeader, n int) (block []byte, err error) {
	kept := e.control.kept
	for range n {
		if block, err = e.kept(q.QHEAD); err != nil {
			return nil, err
		}
		e.drop(q.QHEAD)
		kept -= uint64(len(block))
		if q.QHEAD, q.QNMSG, q.QBYTES = native.Uint64(block), q.QNMSG-1, q.QBYTES-uint32(len(block)); q.QNMSG == 0 {
			q.QHEAD, q.QTAIL = 0, 0
		}
	}
	set(e, &e.control.kept, kept)
	return block, nil
}

// Get removes the head of a terminal's holding queue n.
func (a *Attachment) Get(addr Addr, n int) (data []byte, err error) {
	err = a.amendHolding(addr, n, func(e *edit, q *tables.QueueHeader) error {
		if q.QNMSG == 0 {
			return ErrEmpty
		}
		block, err := e.behead(q, 1)
		if err == nil {
			data = bytes.Clone(heldData(block))
		}
		return err
	})
	return data, err
}

func heldData(block []byte) []byte {
	return block[heldHeader:][:min(int(native.Uint32(block[8:])), len(block)-heldHeader)]
}

// holds returns how many items an LTT's holding queues have.
func holds(ltt *tables.LTT) (items int) {
	for n := range 1 + HoldingQueues {
		items += int(holding(ltt, n).QNMSG)
	}
	return items
}
