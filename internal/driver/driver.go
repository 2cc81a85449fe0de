// Package driver carries terminals' traffic to and from the outside. A driver
// knows nothing of the segment: it makes connections and frames their bytes.
package driver

import (
	"context"
	"errors"
	"net/netip"

	"github.com/zcomrt/zcom/internal/frame"
	"github.com/zcomrt/zcom/tables"
)

// A Driver serves one port until ctx ends.
type Driver interface {
	Run(ctx context.Context, board Board)
}

// Open makes a port's driver. It takes what the port needs, such as its address,
// and Run gives that back.
func Open(port *tables.Port) (Driver, error) {
	if port.Kind == tables.PortListen || port.Kind == tables.PortConnect {
		return openTCP(port)
	}
	return loopback{}, nil
}

// ErrNoTerminal is Connect's refusal.
var ErrNoTerminal = errors.New("no terminal is free")

// A Board is the switch's side of a port. It is safe for concurrent use.
type Board interface {
	// AwaitVacancy waits until a terminal that is kept for no peer is free.
	AwaitVacancy(ctx context.Context) error
	// Connect gives a terminal to the Conn that open returns. If there is none it
	// waits a moment, in case a connection is just ending.
	Connect(ctx context.Context, peer netip.AddrPort, open func(Session) Conn) (Session, error)
	// Report says that the port works or, with a problem, that it does not.
	Report(problem error)
	// Fault tells of a connection that was ended before it had a terminal.
	Fault(peer netip.AddrPort, why error)
}

// A Session is a connection's hold on a terminal.
type Session interface {
	// Input passes on a frame, waiting while the terminal is held back. It fails
	// once the session is being ended. One goroutine at a time may call it.
	Input(frame.Frame) error
	// End gives the terminal back, and must follow every Connect. why is io.EOF if
	// the other end has finished sending, and a fault if it is to blame.
	End(why error)
}

// A Conn is the driver's end of a connection. One goroutine at a time sends on it.
type Conn interface {
	// Offer sends a message if that needs no waiting. If it reports false, part may
	// have gone, and the next Write must start with the same message.
	Offer(message []byte) bool
	// Write sends messages, and returns how many have gone whole. After an error
	// the Conn is of no more use.
	Write(messages [][]byte) (int, error)
	// Control obeys a control write.
	Control(data []byte) error
	// Close has the driver End the session. It does not wait, and any goroutine
	// may call it, any number of times.
	Close()
}

// Control's errors.
var (
	ErrUnknownControl = errors.New("unknown control write")
	ErrHungUp         = errors.New("the control write has ended the connection, as it asked")
)

// The faults, besides frame.ErrTooLong.
var (
	ErrTruncated = errors.New("the connection ended in the middle of a frame")
	ErrTrickling = errors.New("a frame was not completed within the port's Timeout")
	ErrStalled   = errors.New("the other end took no output within the port's Timeout")
	ErrHandshake = errors.New("the TLS handshake failed")
	ErrTLS       = errors.New("TLS failed")
)
