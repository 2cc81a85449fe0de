package zcom

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

// SetMultiplexing says whether a terminal's input and output go through a
// multiplexer, from now on. Lterm turns both on.
func (s *System) SetMultiplexing(addr Addr, inbound, outbound bool) error {
	return s.core.SetMultiplexing(addr.word, inbound, outbound)
}

var errNoMessage = ldm.Invalid("there is no message; give one that was read")

// Deliver is for an inbound multiplexer. It passes on m, of [TypeInput] or
// [TypeStatus], with new data, as coming from a logical terminal. All that one's
// receivers get it, as with [Program.Publish].
func (p *Program) Deliver(ctx context.Context, m *Message, terminal Addr, data []byte) error {
	if m == nil {
		return errNoMessage
	}
	return p.core.Deliver(ctx, m.core(), terminal.word, data)
}

// Relay is for an outbound multiplexer. It passes on m, of [TypeOutput], with new
// data, to the connection. If m's mode asks for a completion, that comes to the
// Program, which owes it a Complete.
func (p *Program) Relay(ctx context.Context, m *Message, data []byte) error {
	if m == nil {
		return errNoMessage
	}
	return p.core.Relay(ctx, m.core(), data)
}

// Complete is for an outbound multiplexer. It gives the first sender of m a
// completion, and the data, as far as its mode asks. m is either output that was
// not relayed, or the completion of some that was.
func (p *Program) Complete(ctx context.Context, m *Message, status int, data []byte) error {
	if m == nil {
		return errNoMessage
	}
	return p.core.Complete(ctx, m.core(), int16(status), data)
}

// A Multiplexer shares connections among logical terminals, by a header on each
// message. It does the fan-out, keeps each terminal's LTSTAT and counters, and
// passes completions back.
type Multiplexer struct {
	// Wrap returns data with the header of the terminal whose LTADDR is address.
	Wrap func(address [10]byte, data []byte) []byte
	// Unwrap undoes that. The address may be the start of an LTADDR. With more, the
	// data is a part, and waits in the terminal's holding queue 0 for the rest.
	Unwrap func(message []byte) (address, data []byte, more bool, err error)
	// Dropped, if set, hears of input that went to no terminal. That is also counted
	// in LTERCT: the terminal's if known, and otherwise that of the message's From.
	Dropped func(m *Message, why error)
}

// Run makes p the multiplexer of the groups of the given terminals, and serves them
// until ctx ends or a call fails. With a named queue, nothing is lost if it is killed
// and run again, though the one message in hand may be passed on twice.
func (x Multiplexer) Run(ctx context.Context, p *Program, terminals ...Addr) error {
	if x.Wrap == nil || x.Unwrap == nil {
		return ldm.Invalid("a Multiplexer needs both Wrap and Unwrap")
	}
	s := multiplexing{x, p, &System{p.core.Attachment()}}
	for _, terminal := range terminals {
		if err := s.adopt(terminal); err != nil {
			return err
		}
	}
	r, err := p.Receiver()
	if err != nil {
		return err
	}
	defer r.core.Close()
	for {
		m, err := r.Next(ctx)
		if err == nil {
			err = s.handle(ctx, m)
		}
		if err != nil && !errors.Is(err, ErrStale) { // A terminal has just been deleted.
			return err
		}
	}
}

type multiplexing struct {
	Multiplexer
	p   *Program
	sys *System
}

func (s multiplexing) adopt(terminal Addr) error {
	group, err := s.sys.Group(terminal)
	if err != nil {
		return err
	}
	for _, member := range group {
		t, err := s.sys.Terminal(member)
		if err == nil {
			err = errors.Join(s.p.Subscribe(member, As(RoleOutbound)), s.setState(member, tables.StateUp, t.PTT.PTDRST&tables.StateUp != 0))
		}
		if err != nil {
			return err
		}
	}
	return s.p.Subscribe(terminal, As(RoleInbound), Primary())
}

func (s multiplexing) setState(terminal Addr, bit uint16, on bool) error {
	if on {
		return s.sys.core.SetLogicalState(terminal.word, bit, 0)
	}
	return s.sys.core.SetLogicalState(terminal.word, 0, bit)
}

func (s multiplexing) handle(ctx context.Context, m *Message) error {
	switch m.Type {
	case TypeInput:
		return s.input(ctx, m)
	case TypeStatus:
		return s.status(ctx, m)
	case TypeOutput:
		return s.output(ctx, m)
	case TypeCompletion:
		data := m.Data
		if m.Request() == RequestWrite && len(data) > 0 {
			_, data, _, _ = s.Unwrap(data) // Wrap made it.
		}
		return s.p.Complete(ctx, m, m.Status, data)
	default:
		return nil
	}
}

func (s multiplexing) input(ctx context.Context, m *Message) error {
	terminal := m.From
	address, data, more, err := s.Unwrap(m.Data)
	if err == nil {
		var found Addr
		if found, err = s.sys.FindLogical(m.From, address); err == nil {
			terminal, err = found, s.accept(ctx, m, found, data, more)
		}
	}
	// Bad input costs only itself. Anything else ends the run.
	if err == nil || ctx.Err() != nil || errors.Is(err, ErrClosed) || errors.Is(err, ErrSystemDown) || errors.Is(err, ErrDamaged) {
		return err
	}
	if s.sys.core.CountDropped(terminal.word); s.Dropped != nil {
		s.Dropped(m, err)
	}
	return nil
}

func (s multiplexing) accept(ctx context.Context, m *Message, terminal Addr, data []byte, more bool) error {
	state, err := s.sys.core.LogicalState(terminal.word)
	switch {
	case err != nil:
		return err
	case state.Flags&tables.StateEnabled == 0 || state.Flags&tables.StateActivated == 0:
		return ldm.Invalid(fmt.Sprintf("terminal %v is disabled or deactivated", terminal))
	case state.Parts == 0 && !more:
		return s.p.Deliver(ctx, m, terminal, data)
	}
	parts, err := s.sys.core.PeekAll(terminal.word, 0)
	whole := slices.Concat(append(parts, data)...)
	switch {
	case err != nil:
		return err
	case len(whole) > ldm.MaxTerminalMessage:
		err = ldm.Invalid(fmt.Sprintf("the parts of a message from %v come to over %d bytes", terminal, ldm.MaxTerminalMessage))
	case more:
		return s.sys.PutHeld(terminal, 0, data)
	default:
		if err := s.p.Deliver(ctx, m, terminal, whole); err != nil {
			return err
		}
	}
	return errors.Join(err, s.dropParts(terminal))
}

func (s multiplexing) dropParts(terminal Addr) error { return s.sys.core.Empty(terminal.word, 0) }

func (s multiplexing) status(ctx context.Context, m *Message) error {
	group, err := s.sys.Group(m.From)
	for _, member := range group {
		err := errors.Join(s.setState(member, tables.StateUp, m.Status == 0), s.dropParts(member))
		if err == nil {
			err = s.p.Deliver(ctx, m, member, nil)
		}
		// One that has just been deleted, or is not multiplexed, needs no telling.
		if err != nil && !errors.Is(err, ErrStale) && !errors.Is(err, ErrInvalid) {
			return err
		}
	}
	return err
}

func (s multiplexing) output(ctx context.Context, m *Message) error {
	terminal, request := m.To(), m.Request()
	state, err := s.sys.core.LogicalState(terminal.word)
	switch {
	case err != nil:
	case request == RequestEnable || request == RequestDisable:
		err = s.setState(terminal, tables.StateEnabled, request == RequestEnable)
	case request == RequestActivate || request == RequestDeactivate:
		err = s.setState(terminal, tables.StateActivated, request == RequestActivate)
	case request == RequestClear:
		err = s.dropParts(terminal)
	case state.Flags&tables.StateEnabled == 0:
		return s.p.Complete(ctx, m, ldm.StatusLogicalDisabled, m.Data)
	default:
		data := m.Data
		if request == RequestWrite {
			data = s.Wrap(state.Address, data)
		}
		if err = s.p.Relay(ctx, m, data); err == nil {
			return nil
		}
	}
	for kind, status := range map[error]int{nil: 0, ErrStale: ldm.StatusNoTerminal, ErrTooLarge: ldm.StatusLongMessage, ErrUnavailable: ldm.StatusDown} {
		if errors.Is(err, kind) {
			return s.p.Complete(ctx, m, status, m.Data)
		}
	}
	return err
}
