package terminal

import (
	"bytes"
	"cmp"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// A holding queue is a chain, whose header is in the LTT.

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
