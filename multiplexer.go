package zcom

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// A Multiplexer shares connections among logical terminals, by a header on each message.
// It sends each input to the right terminal, keeps each terminal's state (LTSTAT) and
// counters, and passes completions back to the senders of output.
type Multiplexer struct {
	// Wrap returns data with the header of the terminal whose LTADDR is address.
	Wrap func(address [10]byte, data []byte) []byte
	// Unwrap undoes Wrap, for input and for the data in a completion. The address may be only
	// the start of an LTADDR. If more is true, the data is one of up to 512 parts, and waits
	// in the terminal's holding queue 0 for the rest.
	Unwrap func(message []byte) (address, data []byte, more bool, err error)
	// Dropped, if set, is called for input that went to no terminal. Such input is also
	// counted as an error (LTERCT) of its terminal or, if the terminal is not known, of the
	// one that the group's PTZLU names.
	Dropped func(m *Message, why error)
}

// Run makes in and out, two Programs of one System, the inbound and outbound multiplexers
// of the groups of the given terminals, and serves them until ctx ends or a call fails.
// With named queues, nothing is lost if it is killed and run again, though the one
// message in hand in each direction may be passed on twice.
//
// Each direction has its own goroutine, so that one can wait while the other makes room.
// Wrap and Unwrap may therefore be called at the same time. Each queue is kept to a
// quarter of the Pool-Share from then on, which leaves room for what is passed on.
//
// A connection that is down, or does not read, holds up only those who send to its own group.
func (x Multiplexer) Run(ctx context.Context, in, out *Program, terminals ...Addr) error {
	if x.Wrap == nil || x.Unwrap == nil {
		return errs.Invalid.New("a Multiplexer needs both Wrap and Unwrap")
	}
	if in.core.Attachment() != out.core.Attachment() || in.Addr() == out.Addr() {
		return errs.Invalid.New("a Multiplexer needs two different queues, opened on one System")
	}
	var sides [2]multiplexing
	for i, p := range [...]*Program{in, out} {
		r, err := p.Receiver()
		if err != nil {
			return err
		}
		defer r.core.Close()
		if err := p.core.LimitShare(); err != nil {
			return err
		}
		sides[i] = multiplexing{x, p, r, &System{p.core.Attachment()}}
	}
	for _, addr := range terminals {
		if err := sides[0].adopt(out, addr); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan error)
	for _, s := range sides {
		go func() { ended <- s.serve(ctx) }()
	}
	first := <-ended
	cancel()
	return cmp.Or(first, <-ended)
}

// multiplexing is one direction of a Run.
type multiplexing struct {
	Multiplexer
	p   *Program
	r   *Receiver
	sys *System
}

func (s multiplexing) serve(ctx context.Context) error {
	for {
		m, err := s.r.Next(ctx)
		if err == nil {
			err = s.handle(ctx, m)
		}
		if err != nil && !errors.Is(err, ErrStale) { // A terminal has just been deleted.
			return err
		}
	}
}

// adopt takes a group's input, and has out take its output.
func (s multiplexing) adopt(out *Program, addr Addr) error {
	group, err := s.sys.Group(addr)
	if err != nil {
		return err
	}
	var directions uint16
	for _, member := range group {
		t, err := s.sys.Terminal(member)
		if err == nil && t.LTT.LTFLAG&^directions&tables.LTFlagIMX != 0 {
			// Its state is read again, for only now will a change be heard of.
			if err = s.p.core.Terminals.Adopt(member.word, addr.word, terminal.RoleInbound); err == nil {
				t, err = s.sys.Terminal(member)
			}
		}
		if err == nil && t.LTT.LTFLAG&tables.LTFlagOMX != 0 {
			err = out.core.Terminals.Adopt(member.word, addr.word, terminal.RoleOutbound)
		}
		if err == nil {
			err = s.setState(member, tables.StateUp, t.PTT.PTDRST&tables.StateUp != 0)
		}
		if errors.Is(err, ErrStale) { // It has just been deleted or regrouped.
			continue
		} else if err != nil {
			return err
		}
		directions |= t.LTT.LTFLAG & (tables.LTFlagIMX | tables.LTFlagOMX)
	}
	if directions == 0 {
		return out.Subscribe(addr, As(RoleOutbound)) // It says what is wrong.
	}
	return nil
}

func (s multiplexing) setState(addr Addr, bit uint16, on bool) error {
	if on {
		return s.sys.core.Terminals.SetLogicalState(addr.word, bit, 0)
	}
	return s.sys.core.Terminals.SetLogicalState(addr.word, 0, bit)
}

// patiently outlasts a process that has stopped in a table update. Each try is itself a wait.
func patiently(ctx context.Context, update func() error) error {
	for {
		if err := update(); !errors.Is(err, ErrBusy) {
			return err
		} else if err := ctx.Err(); err != nil {
			return err
		}
	}
}

// endsRun tells a failure of the run from one that costs only the message in hand.
func endsRun(ctx context.Context, err error) bool {
	return err != nil && (ctx.Err() != nil || errors.Is(err, ErrClosed) || errors.Is(err, ErrSystemDown) || errors.Is(err, ErrDamaged))
}

func (s multiplexing) handle(ctx context.Context, m *Message) error {
	switch {
	case m.Type == TypeInput:
		return s.input(ctx, m)
	case m.Type == TypeStatus:
		return s.status(ctx, m)
	case m.Type == TypeOutput:
		return s.output(ctx, m)
	case m.Type == TypeCompletion && m.core().Origin != 0: // Others answer the Program's own sends.
		data := m.Data
		if m.Request() == RequestWrite && len(data) > 0 {
			_, data, _, _ = s.Unwrap(data) // Wrap made it.
		}
		return s.p.Complete(ctx, m, m.Status, data)
	}
	return nil
}

func (s multiplexing) input(ctx context.Context, m *Message) error {
	blamed, err := s.sys.core.Terminals.GroupOf(&s.r.core.Held().Message)
	if err == nil {
		address, data, more, malformed := s.Unwrap(m.Data)
		if err = malformed; err == nil {
			var addr msg.Addr
			if addr, err = s.sys.core.Terminals.FindLogical(blamed, address); err == nil {
				blamed, err = addr, s.accept(ctx, m, Addr{addr}, data, more)
			}
		}
	}
	if err == nil || endsRun(ctx, err) {
		return err
	}
	if s.sys.core.Terminals.CountDropped(blamed); s.Dropped != nil {
		s.Dropped(m, err)
	}
	return nil
}

// accept takes a terminal's input. A message that loses one part loses them all.
func (s multiplexing) accept(ctx context.Context, m *Message, addr Addr, data []byte, more bool) error {
	const listening = tables.StateEnabled | tables.StateActivated
	stamp := s.r.core.Held().Stamp()
	state, err := s.sys.core.Terminals.LogicalState(addr.word)
	inParts := more || state.Parts > 0 || state.Spoiled
	switch {
	case err != nil || m.Redelivered && state.Last == stamp:
		return err
	case state.Flags&listening != listening:
		err = errs.Invalid.New(fmt.Sprintf("terminal %s is disabled or deactivated", s.sys.core.NameOf(addr.word)))
	case state.Spoiled:
		err = errs.Invalid.New(fmt.Sprintf("an earlier part of this message from terminal %s was dropped", s.sys.core.NameOf(addr.word)))
	case !inParts:
		return s.p.Deliver(ctx, m, addr, data)
	default:
		var parts []byte
		switch parts, err = s.sys.core.Terminals.Parts(addr.word); {
		case err != nil:
		case state.Parts >= terminal.MaxParts || len(parts)+len(data) > terminal.MaxTerminalMessage:
			err = errs.Invalid.New(fmt.Sprintf("a message from terminal %s has over %d parts or %d bytes",
				s.sys.core.NameOf(addr.word), terminal.MaxParts, terminal.MaxTerminalMessage))
		case !more:
			err = s.p.Deliver(ctx, m, addr, append(parts, data...))
		default:
			if err = patiently(ctx, func() error { return s.sys.core.Terminals.AddPart(addr.word, stamp, data) }); err == nil {
				return nil
			}
		}
	}
	if !inParts || endsRun(ctx, err) {
		return err
	}
	return cmp.Or(s.dropParts(ctx, addr, more), err)
}

func (s multiplexing) dropParts(ctx context.Context, addr Addr, spoiled bool) error {
	return patiently(ctx, func() error { return s.sys.core.Terminals.DropParts(addr.word, s.r.core.Held().Stamp(), spoiled) })
}

func (s multiplexing) status(ctx context.Context, m *Message) error {
	first, err := s.sys.core.Terminals.GroupOf(&s.r.core.Held().Message)
	if err != nil {
		return err
	}
	group, err := s.sys.Group(Addr{first})
	for _, member := range group {
		err := patiently(ctx, func() error { return s.setState(member, tables.StateUp, m.Status == 0) })
		if err == nil {
			err = s.dropParts(ctx, member, false)
		}
		if err == nil {
			err = s.p.Deliver(ctx, m, member, nil)
		}
		if endsRun(ctx, err) { // One that has just been deleted, or is not multiplexed, needs no telling.
			return err
		}
	}
	return err
}

func (s multiplexing) output(ctx context.Context, m *Message) error {
	addr, request := m.To(), m.Request()
	state, err := s.sys.core.Terminals.LogicalState(addr.word)
	switch {
	case err != nil:
	case request == RequestEnable || request == RequestDisable:
		err = patiently(ctx, func() error { return s.setState(addr, tables.StateEnabled, request == RequestEnable) })
	case request == RequestActivate || request == RequestDeactivate:
		err = patiently(ctx, func() error { return s.setState(addr, tables.StateActivated, request == RequestActivate) })
	case request == RequestClear:
		err = patiently(ctx, func() error { return s.sys.core.Terminals.DropParts(addr.word, state.Last, false) })
	case state.Flags&tables.StateEnabled == 0:
		return s.p.Complete(ctx, m, msg.StatusLogicalDisabled, m.Data)
	default:
		data := m.Data
		if request == RequestWrite {
			data = s.Wrap(state.Address, data)
		}
		if err = s.p.Relay(ctx, m, data); err == nil {
			return nil
		}
	}
	status := 0
	switch {
	case errors.Is(err, ErrStale):
		status = msg.StatusNoTerminal
	case errors.Is(err, ErrTooLarge):
		status = msg.StatusLongMessage
	case errors.Is(err, ErrUnavailable):
		status = msg.StatusDown
	case err != nil:
		return err
	}
	return s.p.Complete(ctx, m, status, m.Data)
}
