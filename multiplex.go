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

// Deliver is for an inbound multiplexer. It passes on m, of [TypeInput] or [TypeStatus],
// with new data, as coming from a logical terminal. Every receiver of that terminal gets
// it, as with [Program.Publish].
func (p *Program) Deliver(ctx context.Context, m *Message, terminal Addr, data []byte) error {
	if m == nil {
		return errNoMessage
	}
	return p.core.Terminals.Deliver(ctx, m.core(), terminal.word, data)
}

// Relay is for an outbound multiplexer. It passes on m, of [TypeOutput], with new data, to
// the connection. If m's [Mode] asks for a completion, the completion comes to this
// Program, which must pass it on with [Program.Complete].
//
// Relay does not wait for a connection that is down or slow. The first sender of m does.
// The relayed output expires when m does.
func (p *Program) Relay(ctx context.Context, m *Message, data []byte) error {
	if m == nil {
		return errNoMessage
	}
	return p.core.Terminals.Relay(ctx, m.core(), data)
}

// Complete is for an outbound multiplexer. It sends m's original sender a completion, if
// m's [Mode] asks for one, and includes data if the mode asks for that too. m is either
// output that was not relayed, or the completion of output that was.
func (p *Program) Complete(ctx context.Context, m *Message, status int, data []byte) error {
	if m == nil {
		return errNoMessage
	}
	return p.core.Terminals.Complete(ctx, m.core(), int16(status), data)
}
