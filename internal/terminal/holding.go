package terminal

import (
	"bytes"
	"cmp"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// A holding queue is a chain (see queue.Link) whose header is in the LTT.

// HoldingQueues is how many holding queues a terminal has for applications. They
// are numbered from 1; queue 0 is the multiplexer's.
const HoldingQueues = len(tables.LTT{}.LTHDQN)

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

func (ts *Terminals) amendHolding(addr msg.Addr, n int, change func(Edit, *tables.QueueHeader) error) error {
	if n < 0 || n > HoldingQueues {
		return errs.Invalid.Errorf("there is no holding queue %d; use 1 to %d, or 0 for a multiplexer's", n, HoldingQueues)
	}
	return ts.AmendOne(addr, func(e Edit, t Ref) error { return change(e, holding(t.LTT, n)) })
}

// Put appends data to a terminal's holding queue n.
func (ts *Terminals) Put(addr msg.Addr, n int, data []byte) error {
	if err := CheckSize(len(data)); err != nil {
		return err
	}
	return ts.amendHolding(addr, n, func(e Edit, q *tables.QueueHeader) error { return e.Change.Append(q, data) })
}

// Get removes the head of a terminal's holding queue n.
func (ts *Terminals) Get(addr msg.Addr, n int) (data []byte, err error) {
	err = ts.amendHolding(addr, n, func(e Edit, q *tables.QueueHeader) error {
		head, err := e.Change.Remove(q, 1, func(queue.Link) bool { return true })
		if err != nil || len(head) == 0 {
			return cmp.Or(err, error(errs.Empty))
		}
		data = bytes.Clone(head[0].Data())
		return nil
	})
	return data, err
}

// holds returns how many items an LTT's holding queues have.
func holds(ltt *tables.LTT) (items int) {
	for n := range 1 + HoldingQueues {
		items += int(holding(ltt, n).QNMSG)
	}
	return items
}

// The parts of a multiplexed terminal's unfinished message wait in its holding queue 0. Each change to
// the parts also stores, in QFDATA, the stamp of the input that caused the change. So a multiplexer
// that gets the same input again after a death can tell that the input has been dealt with.

// MaxParts is the most parts in a message. The journal can drop them all in one change.
const MaxParts = 512

// flagSpoiled, in QFLAG, says that a message has lost a part, so its remaining parts are dropped too.
const flagSpoiled = 1

// Parts returns a terminal's parts, joined.
func (ts *Terminals) Parts(addr msg.Addr) (data []byte, err error) {
	err = ts.QueryOne(addr, func(s View, t Ref) error {
		parts, err := s.Links(&t.LTT.LTHLDQ, MaxParts)
		data = data[:0]
		for _, part := range parts {
			data = append(data, part.Data()...)
		}
		return err
	})
	return data, err
}

// AddPart appends a part, which came in the input whose stamp is by.
func (ts *Terminals) AddPart(addr msg.Addr, by queue.Stamp, data []byte) error {
	return ts.amendHolding(addr, 0, func(e Edit, q *tables.QueueHeader) error {
		set(e, &q.QFDATA, uint32(by))
		return e.Change.Append(q, data)
	})
}

// DropParts throws a terminal's parts away. spoiled says that their message has more to come.
func (ts *Terminals) DropParts(addr msg.Addr, by queue.Stamp, spoiled bool) error {
	return ts.AmendOne(addr, func(e Edit, t Ref) error {
		err := e.dropParts(t, spoiled)
		set(e, &t.LTT.LTHLDQ.QFDATA, uint32(by))
		return err
	})
}

func (e Edit) dropParts(t Ref, spoiled bool) error {
	q := &t.LTT.LTHLDQ
	flags := q.QFLAG &^ flagSpoiled
	if spoiled {
		flags |= flagSpoiled
	}
	set(e, &q.QFLAG, flags)
	_, err := e.Change.Remove(q, MaxParts, func(queue.Link) bool { return true })
	return err
}
