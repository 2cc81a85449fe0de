package ldm

import "github.com/zcomrt/zcom/tables"

// The parts of a multiplexed terminal's unfinished message wait in its holding
// queue 0. Each change to them also puts the stamp of the input that caused it in
// QFDATA. So a multiplexer that is given the same input again, after a death, can
// tell that it has been dealt with.

// MaxParts is the most parts in a message. The journal can drop them all in one change.
const MaxParts = 512

// flagSpoiled, in QFLAG, says that parts are being dropped up to the last of their message.
const flagSpoiled = 1

// A Stamp tells a message from its neighbours, and is the same if it is redelivered.
type Stamp uint32

// Stamp returns that of the input or status in hand. It is never 0.
func (rc *Receiver) Stamp() Stamp { return stampOf(rc.r.held.lane, rc.r.held.count) }

func stampOf(lane int, count uint32) Stamp { return Stamp(1<<31 | uint32(lane)<<16 ^ count&(1<<31-1)) }

// Parts returns a terminal's parts, joined.
func (a *Attachment) Parts(addr Addr) (data []byte, err error) {
	err = a.onTerminal(addr, func(s snapshot, t terminal) error {
		q := get(s, &t.ltt.LTHLDQ)
		var next [8]byte
		data = data[:0]
		for at, left := q.QHEAD, min(q.QNMSG, MaxParts); at != 0 && left > 0; at, left = native.Uint64(next[:]), left-1 {
			block, err := a.kept(at)
			if err != nil {
				return err
			}
			data = append(data, heldData(block)...)
			s.read(next[:], block)
		}
		return nil
	})
	return data, err
}

// AddPart appends a part.
func (a *Attachment) AddPart(addr Addr, by Stamp, data []byte) error {
	return a.amendHolding(addr, 0, func(e *edit, q *tables.QueueHeader) error {
		q.QFDATA = uint32(by)
		return e.put(q, data)
	})
}

// DropParts throws a terminal's parts away. spoiled says that their message has more to come.
func (a *Attachment) DropParts(addr Addr, by Stamp, spoiled bool) error {
	return a.amendTerminal(addr, func(e *edit, t terminal) error {
		err := e.dropParts(t, spoiled)
		set(e, &t.ltt.LTHLDQ.QFDATA, uint32(by))
		return err
	})
}

func (e *edit) dropParts(t terminal, spoiled bool) error {
	q := t.ltt.LTHLDQ
	if q.QFLAG &^= flagSpoiled; spoiled {
		q.QFLAG |= flagSpoiled
	}
	_, err := e.behead(&q, int(min(q.QNMSG, MaxParts)))
	set(e, &t.ltt.LTHLDQ, q)
	return err
}
