package main

import (
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom"
)

// A reader enters each message in the ledger before it acknowledges it. Its
// waits have no timeout, which would hide a missed wake-up.
type reader struct {
	*worker
	program *zcom.Program
	tx      *zcom.Tx        // For trading.
	message zcom.Message    // For ReadInto.
	kept    []keptMessage   // The oldest first.
	shift   context.Context // Ends at the roll call.
	asked   time.Time       // When the latest read began.
}

// session opens the queue, reads for a while and closes it.
func (r *reader) session() (err error) {
	if r.queue == held {
		return r.repeat(r.unhold)
	}
	var opts []zcom.OpenOption
	if r.queue == jobs || r.queue == perishable { // Recovery and sweeps go another way for a shared reader, and for none.
		r.dawdle(4)
		if r.oneIn(3) {
			opts = append(opts, zcom.Shared())
		}
	} else if r.queue.competitive() {
		opts = append(opts, zcom.Shared())
	}
	if r.program, err = r.open(r.queue.String(), opts...); err != nil {
		return err
	}
	if r.queue == right { // A broadcast is at its fastest only while no subscriber has a limit.
		limit := []int{limits[right], noLimit, noLimit}[r.random.IntN(3)]
		if err := r.call(func() error { return r.program.SetLimit(limit) }); err != nil {
			return r.closing(err, r.program.Close)
		}
	}
	r.tx = r.program.Begin()
	switch {
	case r.queue.vended():
		err = r.shop()
	case r.queue == tight:
		err = r.repeat(r.read)
	case r.queue == mux:
		err = r.repeat(r.multiplex)
	case r.queue == relay && r.oneIn(2):
		err = r.repeat(r.forward)
	default:
		for n := r.some(2); n > 0 && err == nil; n-- {
			err = r.receive()
		}
	}
	err = r.closing(err, r.program.Close)
	return r.closing(err, func() error { r.release(0); return nil })
}

// repeat calls take many times, resting at each roll call.
func (r *reader) repeat(take func() error) error {
	bits := 14
	if r.queue.vended() { // Much of what a customer tests happens as it opens, subscribes and closes.
		bits = 7
	}
	for range r.some(bits) {
		if r.shift == nil {
			shift, end := context.WithCancel(context.Background())
			r.shift = shift
			go func() {
				r.await(func(p phase) bool { return p.kind() >= rollCall })
				end()
			}()
		}
		err := take()
		if errors.Is(err, context.Canceled) {
			r.shift, err = nil, r.rest(drain)
		}
		if err != nil {
			return err
		}
		if r.oneIn(2000) {
			r.nap(5 * time.Millisecond)
		}
	}
	return nil
}

// fetch gets a message with wait, or now and then with try, which may follow a Select.
func (r *reader) fetch(wait func(context.Context) (*zcom.Message, error), try func() (*zcom.Message, error)) (m *zcom.Message, err error) {
	defer r.idle()()
	way := r.random.IntN(32)
	err = r.call(func() (err error) {
		if r.queue == perishable {
			r.asked = time.Now()
		}
		if way > 1 {
			m, err = wait(r.shift)
			return err
		}
		m, err = try()
		for way == 0 && errors.Is(err, zcom.ErrEmpty) {
			if _, err = zcom.Select(r.shift, r.program); err == nil {
				m, err = try()
			}
		}
		if errors.Is(err, zcom.ErrEmpty) {
			m, err = wait(r.shift)
		}
		return err
	})
	return m, err
}

// inspect returns m's number, and enters any damage in the ledger.
func (r *reader) inspect(m *zcom.Message) uint32 {
	want := zcom.TypeData
	switch terminal := m.From == r.addrs[loop] || m.From == r.addrs[wire] || m.From == r.addrs[till]; {
	case terminal && r.queue == receipts:
		want = zcom.TypeCompletion
	case terminal:
		want = zcom.TypeInput
	case r.queue == receipts:
		want = zcom.TypeResponse
	}
	id, intact := r.noise.identify(m)
	if !intact || m.Type != want || m.Status != 0 {
		r.note(garbled, id, len(m.Data))
	}
	if r.queue.vended() && intact {
		r.inspectLabel(id, m)
	}
	withdrawn := r.queue == sink && m.Header(keyHeader) == ""
	if left := r.diary.until(id); left > 0 && intact && !withdrawn {
		r.note(early, id, int(left.Microseconds()))
	}
	return id
}

func (r *reader) enter(id uint32, m *zcom.Message) {
	if m.Redelivered {
		r.note(gotAgain, id, len(m.Data))
	} else {
		r.note(got, id, len(m.Data))
	}
}

func (r *reader) read() error {
	wait := r.program.Read
	if r.oneIn(2) {
		wait = func(ctx context.Context) (*zcom.Message, error) {
			return &r.message, r.program.ReadInto(ctx, &r.message)
		}
	}
	m, err := r.fetch(wait, r.program.TryRead)
	if err == nil {
		r.enter(r.inspect(m), m)
		r.note(acked, 0, 0)
	}
	return err
}

// unhold takes an item from the holding queue, for which there is no way to wait.
func (r *reader) unhold() error {
	m := zcom.Message{Type: zcom.TypeData}
	err := r.insist(func() (err error) {
		m.Data, err = r.system.GetHeld(r.addrs[held], holdingQueue)
		return err
	})
	if errors.Is(err, zcom.ErrEmpty) {
		r.nap(4 * time.Millisecond)
		return r.shift.Err()
	} else if err == nil {
		r.enter(r.inspect(&m), &m)
		r.note(acked, 0, 0)
	}
	return err
}

// forward moves a message without taking it in hand.
func (r *reader) forward() error {
	m, err := r.fetch(r.program.Peek, r.program.TryPeek)
	if err != nil {
		return err
	}
	r.inspect(m)
	return r.call(func() error { return r.program.Move(context.Background(), r.addrs[plain]) })
}

// receive makes a Receiver, uses it and closes it, often with a message in hand.
func (r *reader) receive() error {
	var in *zcom.Receiver
	err := r.call(func() (err error) {
		in, err = r.program.Receiver()
		return err
	})
	if err != nil {
		return err
	}
	acks := r.some(6)
	err = r.repeat(func() error { return r.next(in, r.oneIn(acks)) })
	if errors.Is(err, errGivenUp) {
		err = nil
	}
	r.note(gaveBack, 0, 0)
	return r.closing(err, in.Close)
}

// next handles one message. Without ack, it leaves that to the next call.
func (r *reader) next(in *zcom.Receiver, ack bool) error {
	m, err := r.fetch(in.Next, in.TryNext)
	if errors.Is(err, context.Canceled) {
		r.note(acked, 0, 0)
	}
	if err != nil {
		return err
	}
	if m.Type == zcom.TypeStatus && m.From == r.addrs[wire] {
		r.note(acked, 0, 0)
		return nil
	}
	if e, ok := m.QueueEvent(); ok && r.queue == sink && e.Queue == r.addrs[jobs] {
		r.note(acked, 0, 0)
		r.note(watched, uint32(oneIf(e.HasReader)), oneIf(m.Redelivered))
		return nil
	}
	ctx, id := context.Background(), r.inspect(m)
	switch r.queue {
	case jobs:
		return r.doJob(in, id, m)
	case follower, joiner:
		r.note(followed, id, oneIf(m.Redelivered))
		return nil
	case perishable:
		defer r.dawdle(200)
	}
	// The number decides, so that no message is both read here and moved on.
	if r.queue == relay || r.queue == shared && id%8 == 0 {
		r.note(acked, 0, 0)
		return r.call(func() error { return in.Move(ctx, r.addrs[plain]) })
	}
	r.enter(id, m)
	if r.queue.traded() {
		return r.trade(in)
	}
	if r.queue == server {
		reply := r.payload(replyTo(id))
		if err := r.call(func() error { return r.program.Reply(ctx, m, reply) }); err != nil {
			return err
		}
	}
	if !ack {
		return nil
	}
	end := in.Ack
	if len(m.Data) <= largestKept && r.oneIn(2) {
		end = func() error { return r.keep(in, id) }
	}
	if err := r.call(end); err != nil {
		return err
	}
	r.note(acked, 0, 0)
	return nil
}

// A reader keeps little, since it does so while it waits, and the senders may need the pool.
const mostKept, largestKept = 3, 16 << 10

type keptMessage struct {
	*zcom.Kept
	id uint32
}

// keep acknowledges the message in hand, and keeps it if the pool can spare that.
func (r *reader) keep(in *zcom.Receiver, id uint32) error {
	k, err := in.Keep()
	if errors.Is(err, zcom.ErrFull) {
		return in.Ack()
	} else if err != nil {
		return err
	}
	r.keeps.Add(1)
	r.kept = append(r.kept, keptMessage{k, id})
	r.release(mostKept)
	return nil
}

// release gives back all but the latest few of the kept messages, which must not have changed.
func (r *reader) release(few int) {
	for ; len(r.kept) > few; r.kept = r.kept[1:] {
		k := r.kept[0]
		if !r.noise.matches(k.Data, k.id) {
			r.note(garbled, k.id, len(k.Data))
		}
		k.Release()
	}
}
