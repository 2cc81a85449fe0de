package progresstest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom"
)

// A worker is one goroutine of a node.
type worker struct {
	*run
	dice
	name      string
	node      *node
	program   *zcom.Program
	receiver  *zcom.Receiver // Nil if it reads with the Program.
	senders   map[*node]*zcom.Sender
	allowance int // Bytes of its own size that it has yet to send.

	doing atomic.Pointer[activity] // Nil between calls.
}

// An activity is what a worker is in the middle of, for the report of a stall.
type activity struct {
	call string
	size int
	to   []*node
}

// do makes a call that may wait.
func (w *worker) do(call string, size int, to []*node, f func() error) error {
	w.doing.Store(&activity{call, size, to})
	defer w.doing.Store(nil)
	if err := f(); err != nil {
		return fmt.Errorf("%s: %w", call, err)
	}
	return nil
}

// ownSize draws the size of a message.
func (w *worker) ownSize() int {
	size := w.node.size
	if w.node.varied && !w.oneIn(8) {
		size = w.upTo(idSize, size)
	}
	w.allowance -= size
	return size
}

// produce is the work of a source.
func (w *worker) produce() error {
	defer w.sources.Add(-1)
	for n := cmp.Or(w.node.streams, mostMessages/w.node.workers); n > 0 && (w.allowance > 0 || w.node.streams > 0); n-- {
		if err := w.forward(nil, parcel{size: w.ownSize()}); err != nil {
			return err
		}
		w.steps.Add(1)
	}
	return nil
}

// compete is the work of a rival. Filler is no step, so a sender that the rival starves shows as a stall.
func (w *worker) compete() (err error) {
	defer w.rivals.Add(-1)
	for w.sources.Load() > 0 && err == nil {
		err = w.send(w.node.outputs[0], parcel{id: filler, size: w.node.size})
	}
	return err
}

// fill sends to an abandoned queue until that is full.
func (w *worker) fill() error {
	for range mostMessages {
		p := parcel{size: w.ownSize(), label: w.node.label, mortal: w.anyMortal()}
		w.ledger.enter(w, w.node, &p)
		if err := w.program.TrySend(w.addrs[w.node], p.data(), w.options(p)...); errors.Is(err, zcom.ErrFull) {
			w.ledger.withdraw(w.node, p)
			break
		} else if err != nil {
			return err
		}
	}
	return nil
}

// empty reads what is left on the worker's queue at the end.
func (w *worker) empty() error {
	for {
		asked := time.Now()
		m, err := w.program.TryRead()
		if errors.Is(err, zcom.ErrEmpty) {
			return nil
		} else if err != nil {
			return err
		}
		if p, err := w.inspect(m); err != nil {
			return err
		} else if deadline, expires := m.Deadline(); expires != p.mortal || expires && deadline.Before(asked) {
			return fmt.Errorf("message %d came at %v with the deadline %v", p.id, asked, deadline)
		}
		w.ledger.finish(w.node)
	}
}

// consume is the work of a queue's reader, until the run ends.
func (w *worker) consume() (err error) {
	call, take := "Read", w.program.Read
	if w.node.way == peekMove {
		call, take = "Peek", w.program.Peek
	} else if w.node.way != readSend {
		if w.receiver, err = w.program.Receiver(); err != nil {
			return err
		}
		call, take = "Next", w.receiver.Next
	}
	for err == nil {
		var m *zcom.Message
		err = w.do("a pause", 0, nil, func() error { return w.gates[w.node].pass(w.run) })
		if err == nil {
			err = w.do(call, 0, nil, func() (err error) { m, err = take(w.ctx); return err })
		}
		if err == nil {
			err = w.handle(m)
		}
	}
	return err
}

func (w *worker) handle(m *zcom.Message) error {
	p, err := w.inspect(m)
	if err != nil {
		return err
	} else if p.id == filler {
		return w.acknowledge()
	}
	if retried, err := w.retry(m, p); retried || err != nil {
		return err
	}
	w.gates[w.node].taken.Add(1)
	if err := w.forward(m, p); err != nil {
		return err
	}
	w.ledger.finish(w.node)
	w.steps.Add(1)
	return nil
}

// forward passes m on, answers it if it is a call, and consumes it. A source has no m.
func (w *worker) forward(m *zcom.Message, in parcel) error {
	size := in.size
	if w.node.resizes && w.allowance > 0 {
		size = w.ownSize()
	}
	if w.node.way == transaction {
		return w.transact(m, in, size)
	}
	if len(w.node.outputs) > 0 {
		to := pick(w.dice, w.node.outputs...)
		moves := m != nil && (w.node.way == nextMove || w.node.way == peekMove) && to.kind != topic
		if moves && w.ledger.enter(w, to, &in) { // A later reader answers a call that is moved.
			return w.move(to, in)
		}
		out := parcel{size: size, label: w.node.label}
		if w.node.way == nextCall && to.kind != topic {
			out.reply = pick(w.dice, size, w.upTo(idSize, size))
		}
		w.ledger.enter(w, to, &out)
		if err := w.send(to, out); err != nil {
			return err
		}
	}
	if in.reply > 0 {
		if err := w.do("Reply", in.reply, nil, func() error { return w.program.Reply(w.ctx, m, in.answer()) }); err != nil {
			return err
		}
	}
	return w.acknowledge()
}

func (w *worker) acknowledge() error {
	if w.receiver != nil {
		return w.receiver.Ack()
	} else if w.node.kind == queue && w.node.way == peekMove {
		_, err := w.program.TryRead()
		return err
	}
	return nil
}

func (w *worker) move(to *node, p parcel) error {
	move := w.program.Move
	if w.receiver != nil {
		move = w.receiver.Move
	}
	return w.do("Move", p.size, []*node{to}, func() error { return move(w.ctx, w.addrs[to]) })
}

func (w *worker) send(to *node, p parcel) (err error) {
	addr, out := w.addrs[to], w.senders[to]
	if out == nil && w.node.way.hasSenders() {
		if out, err = w.program.Sender(addr, w.options(p)...); err != nil {
			return err
		}
		w.senders[to] = out
	}
	do := func(call string, f func() error) error { return w.do(call, p.size, []*node{to}, f) }
	switch {
	case p.reply > 0:
		return do("Call", func() error {
			reply, err := w.program.Call(w.ctx, addr, p.data(), w.options(p)...)
			if err == nil && !bytes.Equal(reply.Data, p.answer()) {
				err = fmt.Errorf("message %d got the wrong reply", p.id)
			}
			return err
		})
	case out == nil:
		return do("Send", func() error { return w.program.Send(w.ctx, addr, p.data(), w.options(p)...) })
	case w.node.way == nextLoan:
		return do("Loan", func() error {
			loan, err := out.Loan(w.ctx, p.size)
			if err != nil {
				return err
			}
			return out.Commit(copy(loan, p.data()))
		})
	}
	return do("Sender.Send", func() error { return out.Send(w.ctx, p.data()) })
}

// transact is forward as one transaction, which may have several outputs. No queue gets
// more than size bytes from it, nor more messages than its limit.
func (w *worker) transact(m *zcom.Message, in parcel, size int) (err error) {
	tx := w.program.Begin()
	var outputs, reached []*node
	for _, to := range w.some(w.node.outputs, 2) {
		if slices.ContainsFunc(to.reaches(), func(q *node) bool { return slices.Contains(reached, q) }) {
			continue
		}
		outputs, reached = append(outputs, to), append(reached, to.reaches()...)
		parts := min(pick(w.dice, 1, 1, 1, 1, 3), size/idSize)
		for _, q := range to.reaches() {
			parts = min(parts, cmp.Or(q.limit, parts))
		}
		for range parts {
			out := parcel{size: size / parts, label: w.node.label}
			w.ledger.enter(w, to, &out)
			err = errors.Join(err, tx.Put(w.addrs[to], out.data(), w.options(out)...))
		}
	}
	if in.reply > 0 {
		err = errors.Join(err, tx.Reply(m, in.answer()))
	}
	if m != nil {
		err = errors.Join(err, tx.Ack(w.receiver))
	}
	if err != nil {
		return err
	}
	return w.do("Commit", size, outputs, func() error { return tx.Commit(w.ctx) })
}
