package main

import (
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom"
)

// A trader is a reader that acknowledges each message in a transaction that sends
// three more. Every attempt has numbers of its own, so one that is made twice shows.
const (
	tradeSize    = 3
	largestTrade = 256 << 10 // Of one message.
	longestDelay = 14        // Bits of microseconds.
)

// errGivenUp ends the use of a Receiver, whose next call would acknowledge with no trade.
var errGivenUp = errors.New("the message in hand is left for the next reader")

// trade handles the message that in has in hand.
func (r *reader) trade(in *zcom.Receiver) error {
	for {
		id := r.lastID.Add(tradeSize) - tradeSize + 1
		r.note(opened, id, 0)
		if err := r.stage(id, in); err != nil {
			return err
		}
		if !r.oneIn(50) {
			return r.commit(id)
		}
		r.tx.Rollback()
		if r.conclude(refused, id); r.oneIn(2) {
			return errGivenUp
		}
	}
}

// stage fills the transaction. Only zmon sends output, and what is put off.
func (r *reader) stage(id uint32, in *zcom.Receiver) error {
	served := r.served.Load()
	for i := range uint32(tradeSize) {
		to, size := first+queue(r.random.IntN(2)), min(anySize(r.random), largestTrade)
		if r.oneIn(30) && served {
			to, size = loop, terminalSize(r.random)
		}
		r.note(began, id+i, size)
		r.note(aimed, id+i, int(to))
		if err := r.put(id+i, r.addrs[to], size, r.oneIn(6) && served); err != nil {
			return err
		}
	}
	return r.tx.Ack(in)
}

func (r *reader) put(id uint32, to zcom.Addr, size int, later bool) error {
	data := r.payload(id, size)
	var opts []zcom.SendOption
	if size < idSize {
		opts = append(opts, tagged(id))
	}
	if r.oneIn(8) {
		cut := r.random.IntN(size + 1)
		if err := r.tx.Segment(to, data[:cut]); err != nil {
			return err
		}
		data = data[cut:]
	}
	if !later {
		return r.tx.Put(to, data, opts...)
	}
	delay := time.Duration(r.some(longestDelay)) * time.Microsecond
	r.note(putOff, id, 0)
	r.diary.enter(id, delay)
	return r.tx.PutAfter(delay, to, data, opts...)
}

func (r *reader) commit(id uint32) error {
	try := r.oneIn(5)
	err := r.callAt(true, func() error {
		if try {
			if err := r.tx.TryCommit(); !errors.Is(err, zcom.ErrFull) {
				return err
			}
		}
		return r.tx.Commit(context.Background())
	})
	if err == nil {
		r.conclude(accepted, id)
		r.note(acked, 0, 0)
	}
	return err
}

func (r *reader) conclude(outcome deed, id uint32) {
	for i := range uint32(tradeSize) {
		r.note(outcome, id+i, 0)
	}
}
