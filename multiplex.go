package zcom

import (
	"context"

	"github.com/zcomrt/zcom/internal/errs"
)

// SetMultiplexing says whether a terminal's input and output go through a
// multiplexer, from now on. An answer file's Lterm statement turns both on.
func (s *System) SetMultiplexing(addr Addr, inbound, outbound bool) error {
	return s.core.Terminals.SetMultiplexing(addr.word, inbound, outbound)
}

var errNoMessage = errs.Invalid.New("there is no message; give one that was read")

// Deliver is for an inbound multiplexer. It passes on m, of [TypeInput] or
// [TypeStatus], with new data, as coming from a logical terminal. All that one's
// receivers get it, as with [Program.Publish].
func (p *Program) Deliver(ctx context.Context, m *Message, terminal Addr, data []byte) error {
	if m == nil {
		return errNoMessage
	}
	return p.core.Terminals.Deliver(ctx, m.core(), terminal.word, data)
}

// Relay is for an outbound multiplexer. It passes on m, of [TypeOutput], with new
// data, to the connection. If m's mode asks for a completion, that comes to the
// Program, which owes it a Complete.
func (p *Program) Relay(ctx context.Context, m *Message, data []byte) error {
	if m == nil {
		return errNoMessage
	}
	return p.core.Terminals.Relay(ctx, m.core(), data)
}

// Complete is for an outbound multiplexer. It gives the first sender of m a
// completion, and the data, as far as its mode asks. m is either output that was
// not relayed, or the completion of some that was.
func (p *Program) Complete(ctx context.Context, m *Message, status int, data []byte) error {
	if m == nil {
		return errNoMessage
	}
	return p.core.Terminals.Complete(ctx, m.core(), int16(status), data)
}
