package main

import (
	"context"
	"reflect"

	"github.com/zcomrt/zcom"
	core "github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// A priority is which of a terminal's queues output takes.
type priority uint8

const (
	high priority = iota
	low
	express
	priorities
)

// broadcast is the work of a sender to the topic or a terminal.
func (s *sender) broadcast() error {
	if s.queue == wire {
		s.parting = s.flush
	}
	send := func() error { return s.sendSized(s.broadcastSize(), s.choose(s.anyPriority())...) }
	if s.queue.terminal() && s.oneIn(20) { // To fill the sockets, and the terminal's share of the pool.
		send = func() error { return s.sendSized(s.queue.longestOutput(), s.choose(express)...) }
	}
	err := s.bursts(8, send)
	if s.queue == wire { // Its parting message must be in order with the rest, so it keeps to the Program.
		return err
	}
	if s.queue == news && err == nil && !s.oneIn(4) {
		err = s.withSender(s.addrs[news], s.onAir)
	}
	for n := s.random.IntN(3); n > 0 && err == nil; n-- {
		kind, opts := began, s.choose(s.anyPriority())
		if s.queue.terminal() && s.oneIn(3) {
			kind, opts = beganForEcho, append(opts, s.respond(zcom.AlwaysWithData)...)
		}
		err = s.withSender(s.addrs[s.queue], func(out *zcom.Sender) error {
			return s.bursts(7, func() error {
				size := max(s.broadcastSize(), idSize)
				return s.sendOrLend(out, s.begin(kind, size), size)
			})
		}, opts...)
	}
	return err
}

const (
	beforeBroadcast = 256 // Messages that a Sender sends to a topic before its subscribers share a ring.
	askEvery        = 16  // Messages between two looks at whether they do.
)

// onAir publishes small messages for long enough that the subscribers share a ring.
func (s *sender) onAir(out *zcom.Sender) error {
	defer s.desk.onAir.Store(false)
	inner := (*core.Sender)(reflect.ValueOf(out).Elem().FieldByName("core").UnsafePointer()) // The API does not tell.
	longest, lends, sent := min(s.some(9), inlineSize-idSize), s.oneIn(3), 0
	send := func() error {
		if sent++; sent%askEvery == 0 {
			if now := inner.Broadcasting(); s.desk.onAir.Swap(now) && now {
				s.broadcasts.Add(askEvery)
			}
		}
		size := idSize + s.random.IntN(1+longest)
		id := s.begin(began, size)
		if lends && s.oneIn(2) {
			return s.lend(out, id, size, 0)
		}
		data := s.payload(id, size)
		return s.must(accepted, id, func() error { return out.Send(context.Background(), data) })
	}
	for range beforeBroadcast {
		if err := send(); err != nil {
			return err
		}
	}
	return s.bursts(13, send)
}

func (s *sender) broadcastSize() int {
	if s.queue == news {
		return anySize(s.random)
	}
	return min(terminalSize(s.random), s.queue.longestOutput())
}

func (q queue) longestOutput() int {
	if q == till {
		return terminal.MaxTerminalMessage - tillHeader
	}
	return terminal.MaxTerminalMessage
}

func (s *sender) anyPriority() priority {
	if s.queue == news {
		return high
	}
	return priority(s.random.IntN(int(priorities)))
}

// choose enters the priority of the messages that follow, and returns the options for it.
func (s *sender) choose(p priority) []zcom.SendOption {
	s.note(chose, 0, int(p))
	return [priorities][]zcom.SendOption{low: {zcom.LowPriority()}, express: {zcom.Express()}}[p]
}

// flush sends a message that overtakes nothing. Once it is back, the sockets are empty.
func (s *sender) flush() error {
	opts := s.choose(low)
	id := s.begin(began, idSize)
	data := s.payload(id, idSize)
	return s.must(accepted, id, func() error { return s.program.Send(context.Background(), s.addrs[wire], data, opts...) })
}
