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
type reservation struct {
	ptt      uint16
	priority msg.Priority
	exempt   bool
	messages uint32
	cost     uint32
	limit    uint32
	to       msg.Addr // For errors.
}

// Output is counted in units of the smallest pool block. In bytes, it could exceed half of a counterPair's range.
const outputUnit = 256

// outputCost returns the outputUnits that n bytes of output take if they are spooled.
func (ts *Terminals) outputCost(n int) uint32 { return uint32(ts.core.Cost(n) / outputUnit) }

func (ts *Terminals) reservationFor(h *msg.Outgoing, limit uint32, size int) reservation {
	return reservation{h.PTT, h.Priority, h.Exempt || h.Output.Overdraft, 1, ts.outputCost(size), limit, h.To}
}

// checkRoom fails unless there is room for res just now.
//
// A terminal may have only as much of the Pool-Share as all terminals together
// have left free, so those that are down always leave room for the others.
func (ts *Terminals) checkRoom(res *reservation) error {
	state := &ts.states[res.ptt]
	switch own := state.units.level(); {
	case res.exempt:
	case res.limit != 0 && res.messages > res.limit:
		return errs.TooLarge.Errorf("the transaction has %d messages for terminal %s, whose limit is %d; "+
			"split it, or raise Transmit-Limit or QLEV", res.messages, ts.core.NameOf(res.to), res.limit)
	case state.messages[res.priority].level()+int(res.messages) > int(res.limit),
		(own > 0 || res.messages > 1) && int64(own+ts.control.output.level()+int(res.cost))*outputUnit > ts.core.Share:
		return errTransmit
	}
	return nil
}

// reserve counts res, unless that would pass the limit. The caller must have raised its slot's reserving.
func (ts *Terminals) reserve(res *reservation) bool {
	state := &ts.states[res.ptt]
	for pair := &state.messages[res.priority]; ; {
		out := pair.out.Load()
		in := pair.in.Load()
		if int64(int32(in-out))+int64(res.messages) > int64(res.limit) && !res.exempt {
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

var errTransmit = &errs.Shortage{Want: errs.WantTransmit, Err: errs.Full.New("the terminal has its most output waiting; " +
	"wait for it to take some, or raise Transmit-Limit, QLEV or Buffer-Pool")}
