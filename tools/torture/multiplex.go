package main

import (
	"cmp"
	"context"
	"strconv"
	"sync"

	"github.com/zcomrt/zcom"
)

// tillHeader is the bytes of a logical terminal's address that go before its data.
const tillHeader = 1

// multiplex is the work of mux's reader, until the roll call. The ledger follows
// its messages only at their ends.
func (r *reader) multiplex() error {
	stall, err := r.stall()
	if err != nil {
		return err
	}
	out, err := r.open(muxOut.String())
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(r.shift)
	defer fail(nil)
	var tending sync.Mutex
	tend := func() { // Run is one long call, so fuses are lit from inside it.
		tending.Lock()
		defer tending.Unlock()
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
	endIdle := r.idle() // If Run stalls, so does the sender to till.
	err = r.insist(func() error { return x.Run(ctx, r.program, out, r.addrs[till], stall) })
	endIdle()
	return cmp.Or(r.call(out.Close), context.Cause(ctx), err)
}

// stall returns the terminal of the multiplexer's other group.
func (w *worker) stall() (zcom.Addr, error) {
	return w.system.Lookup(context.Background(), strconv.Itoa(stallZLU))
}
