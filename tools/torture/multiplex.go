package main

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/zcomrt/zcom"
)

const (
	tillHeader = 1 // Bytes of a logical terminal's address that go before its data.

	// These keep mux's queue below its Pool-Share, where a Multiplexer of an echoing connection would wait for ever.
	tillLongest = 4000
	tillWindow  = 200 // Messages, at the multiplexer and the connection together.
)

// awaitWindow returns when till has room for another message.
func (s *sender) awaitWindow() error {
	for ; ; s.nap(time.Millisecond) {
		queue, err := s.system.Stat(s.addrs[mux])
		if err != nil {
			return err
		}
		terminal, err := s.system.Terminal(s.addrs[till])
		if err != nil || queue.Queued+terminal.Queued < tillWindow {
			return err
		}
	}
}

// multiplex is the work of mux's reader, until the roll call. The ledger follows
// its messages only at their ends.
func (r *reader) multiplex() error {
	stall, err := r.stall()
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(r.shift)
	defer fail(nil)
	tend := func() { // Run is one long call, so fuses are lit from inside it.
		if err := r.tendFuse(false); err != nil {
			fail(err)
		}
	}
	x := zcom.Multiplexer{
		Wrap: func(address [10]byte, data []byte) []byte {
			tend()
			return append(address[:tillHeader:tillHeader], data...)
		},
		Unwrap: func(message []byte) (address, data []byte, more bool, err error) {
			tend()
			return message[:tillHeader], message[tillHeader:], false, nil
		},
	}
	err = r.insist(func() error { return x.Run(ctx, r.program, r.addrs[till], stall) })
	return cmp.Or(context.Cause(ctx), err)
}

// stall returns the terminal of the multiplexer's other group.
func (w *worker) stall() (zcom.Addr, error) {
	return w.system.Lookup(context.Background(), strconv.Itoa(stallZLU))
}
