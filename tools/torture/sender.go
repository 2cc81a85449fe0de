package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom"
)

// A sender sends with a Program and then with one Sender after another, which
// is what keeps all its messages in a promised order.
type sender struct {
	*worker
	program *zcom.Program
	parting func() error // If not nil, sends the last message before a rest.
}

// session opens a Program, uses it and closes it.
func (s *sender) session() (err error) {
	name := ""
	if s.oneIn(3) {
		name = fmt.Sprintf("sender-%d", uint8(s.actor))
	}
	if s.program, err = s.open(name); err != nil {
		return err
	}
	switch s.queue {
	case server:
		err = s.bursts(5, s.ask)
	case held:
		err = s.bursts(5, s.hold)
	case news, loop, wire, till:
		err = s.broadcast()
	case quotes:
		err = (&vendor{sender: s}).vend()
	default:
		err = s.bursts(6, s.send)
		for n := s.random.IntN(5); n > 0 && err == nil; n-- {
			err = s.stint()
		}
	}
	if err == nil && name == "" && s.oneIn(2) {
		err = s.litter()
	}
	end := s.program.Close
	if s.oneIn(4) {
		end = s.delete
	}
	err = s.closing(err, end)
	s.note(closed, 0, 0)
	return err
}

func (s *sender) delete() error {
	if err := s.program.Delete(); !errors.Is(err, zcom.ErrBusy) { // As when the table lock's holder is stopped.
		return err
	}
	return s.program.Close()
}

// bursts calls send in a few bursts of up to 1<<bits. In a lull it rests after
// one, which shows that a new message still gets through.
func (s *sender) bursts(bits int, send func() error) error {
	for range s.some(2) {
		last := s.now().kind() != storm
		for range s.some(bits) {
			if err := send(); err != nil {
				return err
			}
		}
		if last && s.parting != nil {
			if err := s.parting(); err != nil {
				return err
			}
		}
		if last {
			if err := s.rest(storm); err != nil {
				return err
			}
		} else if s.oneIn(2) {
			s.nap(2 * time.Millisecond)
		}
	}
	return nil
}

// begin numbers a message, and enters it in the ledger.
func (s *sender) begin(kind deed, size int) uint32 {
	id := s.lastID.Add(1)
	if s.queue == wire && spellsLog(id) {
		return s.begin(kind, size)
	}
	s.note(kind, id, size)
	return id
}

// try makes a Try call, and enters its outcome.
func (s *sender) try(id uint32, send func() error) error {
	err := s.must(accepted, id, send)
	if errors.Is(err, zcom.ErrFull) {
		s.note(refused, id, 0)
		return nil
	}
	return err
}

// must makes a call that has no reason to fail, and enters its outcome.
func (s *sender) must(outcome deed, id uint32, send func() error) error {
	err := s.call(send)
	if err == nil {
		s.note(outcome, id, 0)
	}
	if err == nil && outcome != refused {
		s.desk.accepted.Add(1)
	}
	return err
}

func (s *sender) respond(mode zcom.Mode) []zcom.SendOption {
	return []zcom.SendOption{zcom.From(s.addrs[receipts]), zcom.Respond(mode)}
}

// send sends one message with the Program.
func (s *sender) send() error { return s.sendSized(s.size()) }

func (s *sender) size() int {
	if s.queue.traded() {
		return terminalSize(s.random)
	}
	return anySize(s.random)
}

func (s *sender) sendSized(size int, more ...zcom.SendOption) error {
	kind, outcome := began, accepted
	var opts []zcom.SendOption
	switch n := s.random.IntN(100); {
	case s.queue == news: // Each subscriber would respond.
	case n < 10:
		kind, opts = beganForReceipt, s.respond(zcom.Always)
	case n < 20:
		kind, opts = beganForEcho, s.respond(zcom.AlwaysWithData)
	case n < 25:
		opts = s.respond(zcom.OnFailureWithData)
	case n < 26:
		outcome, opts = answered, []zcom.SendOption{zcom.Respond(zcom.ByWaiting)}
	}
	id := s.begin(kind, size)
	if size < idSize || opts != nil {
		opts = append(opts, tagged(id))
	}
	to, data, opts := s.addrs[s.queue], s.payload(id, size), append(opts, more...)
	if outcome == accepted && s.oneIn(5) {
		return s.try(id, func() error { return s.program.TrySend(to, data, opts...) })
	}
	return s.must(outcome, id, func() error { return s.program.Send(context.Background(), to, data, opts...) })
}

// ask makes one call. Now and then it hardly waits, so that the reply comes late.
func (s *sender) ask() error {
	ctx, size := context.Background(), anySize(s.random)
	if s.oneIn(10) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(s.some(9))*time.Microsecond)
		defer cancel()
	}
	id := s.begin(began, size)
	data := s.payload(id, size)
	var reply *zcom.Message
	err := s.must(answered, id, func() (err error) {
		reply, err = s.program.Call(ctx, s.addrs[server], data, tagged(id))
		return err
	})
	if errors.Is(err, context.DeadlineExceeded) {
		return nil
	} else if err != nil {
		return err
	}
	if replyID, size := replyTo(id); len(reply.Data) != size || !s.noise.matches(reply.Data, replyID) {
		s.note(garbled, id, len(reply.Data))
	}
	return nil
}

// hold puts one item in the holding queue.
func (s *sender) hold() error {
	size := terminalSize(s.random)
	id := s.begin(began, size)
	data := s.payload(id, size)
	return s.try(id, func() error {
		return s.insist(func() error { return s.system.PutHeld(s.addrs[held], holdingQueue, data) })
	})
}

// stint makes a Sender, uses it and closes it.
func (s *sender) stint() error {
	var opts []zcom.SendOption
	var use func(*zcom.Sender) error
	mixed := func(kind deed) func(*zcom.Sender) error {
		return func(out *zcom.Sender) error {
			return s.bursts(7, func() error {
				size := max(s.size(), idSize)
				return s.sendOrLend(out, s.begin(kind, size), size)
			})
		}
	}
	switch n := s.random.IntN(10); {
	case n < 2: // A Sender's tags are fixed, so it can send only one message that needs them.
		size := s.random.IntN(idSize)
		id := s.begin(began, size)
		opts, use = append(opts, tagged(id)), func(out *zcom.Sender) error { return s.sendOrLend(out, id, size) }
	case n < 3:
		opts, use = s.respond(zcom.AlwaysWithData), mixed(beganForEcho)
	case n < 6 && s.queue != tight:
		use = s.stream
	case s.oneIn(20) && !s.queue.traded():
		use = s.flood
	default:
		use = mixed(began)
	}
	return s.withSender(s.addrs[s.queue], use, opts...)
}

func (s *sender) withSender(to zcom.Addr, use func(*zcom.Sender) error, opts ...zcom.SendOption) error {
	var out *zcom.Sender
	err := s.call(func() (err error) {
		out, err = s.program.Sender(to, opts...)
		return err
	})
	if err != nil {
		return err
	}
	err = s.closing(use(out), out.Close)
	s.note(closed, 0, 0)
	return err
}

// stream sends small messages for long enough to reach the paths with no fence.
func (s *sender) stream(out *zcom.Sender) error {
	longest := s.some(8)
	return s.bursts(12, func() error {
		size := idSize + s.random.IntN(longest)
		id := s.begin(began, size)
		data := s.payload(id, size)
		return s.must(accepted, id, func() error { return out.Send(context.Background(), data) })
	})
}

// flood sends large messages, to use up the queue's share and the pool.
func (s *sender) flood(out *zcom.Sender) error {
	return s.bursts(4, func() error {
		size := idSize + s.random.IntN(largestSize/2)
		return s.sendOrLend(out, s.begin(began, size), size)
	})
}

func (s *sender) sendOrLend(out *zcom.Sender, id uint32, size int) error {
	if s.queue.terminal() || !s.oneIn(3) { // A terminal takes no loans.
		data := s.payload(id, size)
		if s.oneIn(5) {
			return s.try(id, func() error { return out.TrySend(data) })
		}
		return s.must(accepted, id, func() error { return out.Send(context.Background(), data) })
	}
	return s.lend(out, id, size, s.some(10)-1)
}

// lend sends a message in a loan that has excess bytes to spare, or now and then aborts that.
func (s *sender) lend(out *zcom.Sender, id uint32, size, excess int) error {
	var loan []byte
	err := s.call(func() (err error) {
		loan, err = out.Loan(context.Background(), size+excess)
		return err
	})
	if err != nil {
		return err
	}
	s.noise.fill(loan[:size], id)
	if s.oneIn(5) {
		return s.must(refused, id, func() error { out.Abort(); return nil })
	}
	return s.must(accepted, id, func() error { return out.Commit(size) })
}

// litter leaves messages in the Program's own anonymous queue, whose end must
// free them. They are not in the ledger.
func (s *sender) litter() error {
	for range s.some(4) {
		data := s.payload(0, anySize(s.random))
		err := s.call(func() error { return s.program.TrySend(s.program.Addr(), data) })
		if err != nil && !errors.Is(err, zcom.ErrFull) {
			return err
		}
	}
	return nil
}
