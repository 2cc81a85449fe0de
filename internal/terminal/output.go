package terminal

import (
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// CheckSize refuses a message of n bytes if that is too large for a terminal.
func CheckSize(n int) error {
	if n > MaxTerminalMessage {
		return errs.TooLarge.Errorf("a message of %d bytes is over a terminal's limit, %d; split it", n, MaxTerminalMessage)
	}
	return nil
}

func outputQueue(ptt *tables.PTT, p msg.Priority) *tables.QueueHeader {
	return [msg.Priorities]*tables.QueueHeader{msg.High: &ptt.PTTXQA, msg.Low: &ptt.PTTXQB, msg.Express: &ptt.PTTXQX}[p]
}

// Control sends a request other than a write to a terminal.
func (c *Client) Control(ctx context.Context, to msg.Addr, request msg.Request, data []byte, opts msg.SendOptions) error {
	if !request.IsControl() {
		return errs.BadMode("%d is not a control request; use 3, 7, 8, 9, 10 or 12", request)
	}
	if request != msg.ControlWrite && len(data) > 0 {
		return errs.BadMode("only a control write carries data")
	}
	if err := c.ts.QueryOne(to, func(View, Ref) error { return nil }); err != nil && !c.ts.core.Remote(to) {
		return err
	}
	opts.Request = request
	return c.p.Send(ctx, to, data, opts)
}

// A TerminalQueue names one of a terminal's queues, for SetTerminalLimit. A msg.Priority names an output queue.
type TerminalQueue int

// The queues. Holding queue n is Holding + n.
const (
	Unacknowledged = TerminalQueue(msg.Priorities) + iota
	Holding
)

// SetTerminalLimit changes the limit of one of a terminal's queues.
func (ts *Terminals) SetTerminalLimit(addr msg.Addr, q TerminalQueue, limit int) error {
	if err := queue.CheckLimit(limit); err != nil {
		return err
	}
	err := ts.AmendOne(addr, func(e Edit, t Ref) error {
		header := &t.PTT.PTTXQC
		switch {
		case q < 0 || q > Holding+TerminalQueue(HoldingQueues):
			return errs.Invalid.Errorf("a terminal has no queue %d", q)
		case q < Unacknowledged:
			header = outputQueue(t.PTT, msg.Priority(q))
		case q >= Holding:
			header = holding(t.LTT, int(q-Holding))
		default: // The monitor may be holding output back at the old limit, so make it read the tables again.
			set(e, &ts.control.configVersion, ts.control.configVersion+1)
		}
		set(e, &header.QLIMIT, uint32(limit))
		return nil
	})
	if err == nil && q == Unacknowledged {
		ts.Wake()
	}
	return err
}

// A reservation is output that a sender counts in a terminalState before it commits.
//
// Two goroutines send for others, and so must not wait for any one terminal: a multiplexer, and
// the reader of a connection when it runs the log processor. Relayed output is therefore exempt,
// and its first sender waits instead. The log processor's lines have a limit of their own, at
// which they are refused.
type reservation struct {
	ptt      uint16
	priority msg.Priority
	exempt   bool
	own      bool // It is the log processor's.
	messages uint32
	cost     uint32
	limit    uint32
	to       msg.Addr // For errors.
	via      msg.Addr // The multiplexer that gets it first, if any. Then it is only checked now, and counted when it is relayed.
}

// Output is counted in units of the smallest pool block. In bytes, it could exceed half of a counterPair's range.
const outputUnit = 256

// outputCost returns the outputUnits that n bytes of output take if they are spooled with envelope e.
func (ts *Terminals) outputCost(e *msg.Envelope, n int) uint32 {
	return uint32(ts.core.CostOf(e, n) / outputUnit)
}

func (ts *Terminals) reservationFor(h *msg.Outgoing, limit uint32, size int) reservation {
	return reservation{
		ptt: h.PTT, priority: h.Priority, exempt: h.Exempt || h.Origin != 0, own: h.Output.Own,
		messages: 1, cost: ts.outputCost(&h.Envelope, size), limit: limit, to: h.To,
	}
}

// fewLines is how many bytes of the pool a terminal may have for the log processor's lines, however full the pool is.
const fewLines = 16 * outputUnit

// checkRoom fails unless there is room for res just now.
//
// All terminals' output is one backlog of the pool. A terminal may have only as much of the Pool-Share
// as all terminals together have left free, so those that are down always leave room for the others.
func (ts *Terminals) checkRoom(res *reservation) error {
	if res.exempt {
		return nil
	}
	state := &ts.states[res.ptt]
	own, all, cost := int64(state.units.level())*outputUnit, ts.OutputBytes(), int64(res.cost)*outputUnit
	messages := int(res.messages)
	if res.own { // It may have twice as much, so there is room left when other output is at its limit.
		if own < fewLines || own/2+all+cost <= ts.core.Share && ts.core.Admits(0, cost) {
			return nil
		}
		return ErrNoRoomForLine
	} else if res.via != 0 { // All that the multiplexer has yet to relay may be for this terminal.
		unrelayed := ts.core.CostOfQueue(res.via)
		own, all, messages = own+unrelayed, all+unrelayed, 1
	}
	switch {
	case res.limit != 0 && messages > int(res.limit):
		return errs.TooLarge.Errorf("the transaction has %d messages for terminal %s, whose limit is %d; "+
			"split it, or raise Transmit-Limit or QLEV", res.messages, ts.core.NameOf(res.to), res.limit)
	case state.messages[res.priority].level()+messages > int(res.limit):
		return ts.noRoom(res)
	case own == 0 && (res.messages == 1 || all == 0): // As for an empty queue.
	case own+all+cost > ts.core.Share, !ts.core.Admits(all, cost):
		return ts.noRoom(res)
	}
	return nil
}

// reserve counts res, unless that would pass the limit. The caller must have raised its slot's reserving.
func (ts *Terminals) reserve(res *reservation) bool {
	state := &ts.states[res.ptt]
	for pair := &state.messages[res.priority]; ; {
		out := pair.out.Load()
		in := pair.in.Load()
		if int64(int32(in-out))+int64(res.messages) > int64(res.limit) && !res.exempt && !res.own {
			return false
		}
		if pair.in.CompareAndSwap(in, in+res.messages) {
			break
		}
	}
	shm.CrashPoint("output.counted")
	state.units.in.Add(res.cost)
	ts.control.output.in.Add(res.cost)
	return true
}

// reserveAll counts all of list or none.
func (ts *Terminals) reserveAll(list []reservation) bool {
	n := 0
	for n < len(list) && ts.reserve(&list[n]) {
		n++
	}
	if n == 0 || n == len(list) {
		return n == len(list)
	}
	// Another sender has taken the room since checkRoom. Undo by adding to out, since a counter never falls.
	for _, res := range list[:n] {
		state := &ts.states[res.ptt]
		state.messages[res.priority].out.Add(res.messages)
		shm.CrashPoint("output.unbooking")
		state.units.out.Add(res.cost)
		ts.control.output.out.Add(res.cost)
	}
	ts.control.miscounted.Add(1) // A Recount under way may have overwritten those additions.
	ts.Wake()
	return false
}

// ErrNoRoomForLine refuses one of the log processor's lines.
var ErrNoRoomForLine = errs.Full.New("the terminal has too much output waiting to be told more")

var errTransmit = errs.Full.New("the terminal has its most output waiting; wait for it to take some, or raise Transmit-Limit, QLEV or Buffer-Pool")

func (ts *Terminals) noRoom(res *reservation) error {
	return &errs.Shortage{Want: errs.WantTransmit, Err: errTransmit, Which: ts.lineOf(res.ptt, res.priority)}
}

// lineOf numbers the line of senders that wait for one of a PTT's output queues. A bundle's slaves
// share their master's lines, since a sender to the master can take whichever has room.
func (ts *Terminals) lineOf(ptt uint16, priority msg.Priority) uint32 {
	which := 1<<16 | uint32(ptt)
	if list := ts.core.Tables.LTERMs(); int(ptt) < len(list) && list[ptt].Master != 0 { // A stale value costs only a poll.
		which = uint32(list[ptt].Master)
	}
	return which<<8 | uint32(priority)
}

// wakeSenders wakes the first sender of each priority that waits for a PTT. Room that
// other terminals have made is left for it to find when it polls.
func (ts *Terminals) wakeSenders(ptt uint16) {
	for priority := range msg.Priorities {
		ts.core.Relieve(errs.WantTransmit, ts.lineOf(ptt, priority))
	}
}
