package terminal

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// The parts of a multiplexed terminal's unfinished message wait in its holding
// queue 0. Each change to them also puts the stamp of the input that caused it in
// QFDATA. So a multiplexer that is given the same input again, after a death, can
// tell that it has been dealt with.

// MaxParts is the most parts in a message. The journal can drop them all in one change.
const MaxParts = 512

// flagSpoiled, in QFLAG, says that parts are being dropped up to the last of their message.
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

// AddPart appends a part.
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
