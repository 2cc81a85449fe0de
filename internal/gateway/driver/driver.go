// Package driver carries terminals' traffic to and from the outside. A driver
// knows nothing of the segment: it makes connections and frames their bytes.
package driver

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/tables"
)

// A Driver serves one port until ctx ends.
type Driver interface {
	Run(ctx context.Context, board Board)
}

// A Rack makes the drivers of one system, and holds what they share.
type Rack struct {
	endpoints []tables.Endpoint
	lterms    []tables.LTERM
	doors     doors
}

// NewRack copies what KDCDEF has defined. Drivers use only what never changes.
func NewRack(endpoints []tables.Endpoint, lterms []tables.LTERM) *Rack {
	return &Rack{endpoints: slices.Clone(endpoints), lterms: slices.Clone(lterms)}
}

// Open makes the driver of the port at an index in the tables. It takes what the
// port needs, such as its address, and Run gives that back. If there is a Driver as
// well as an error, it has got only some of that, and Run tries for the rest.
func (r *Rack) Open(index int, port *tables.Port) (Driver, error) {
	switch port.Kind {
	case tables.PortListen, tables.PortConnect:
		return openTCP(port)
	case tables.PortListener:
		return r.openListener(index, port)
	default:
		return loopback{}, nil
	}
}

// ErrDefaultPort marks an error of Open's that need not stop a system: all that
// could not be bound is a port that nobody chose.
var ErrDefaultPort = errors.New("no LISTENER-PORT is given")

// ErrNoTerminal is Connect's refusal.
var ErrNoTerminal = errors.New("no terminal is free")

// A Call is a connection that wants a terminal.
type Call struct {
	Peer     netip.AddrPort
	Outgoing bool // We began it.
	// Circuits are the terminals that it may have, the best first. If it is nil, the
	// port chooses by Peer.
	Circuits []int
	// Accept, if set, ends the handshake. Meanwhile the terminal is kept for the
	// call, but is not up, so that no output can come first.
	Accept func(circuit int) error
}

// A Board is the switch's side of a port. It is safe for concurrent use.
type Board interface {
	// AwaitVacancy waits until a terminal that is kept for no peer is free.
	AwaitVacancy(ctx context.Context) error
	// AwaitDemand waits until one terminal is free, and its partner is to be called.
	AwaitDemand(ctx context.Context, circuit int) error
	// Connect gives a terminal to the Conn that open returns. If there is none it
	// waits a moment, in case a connection is just ending.
	Connect(ctx context.Context, call Call, open func(Session) Conn) (Session, error)
	// Report says that the port works or, with a problem, that it does not.
	Report(problem error)
	// Unreached says that one terminal's partner could not be called.
	Unreached(circuit int, why error)
	// Refuse tells of a caller who was turned away without asking Connect.
	Refuse(peer netip.AddrPort, why error)
	// Fault tells of a connection that was ended before it had a terminal.
	Fault(peer netip.AddrPort, why error)
	// Drain returns what takes the port's sockets when their connections end. It outlasts Run.
	Drain() *Drain
}

// A Session is a connection's hold on a terminal.
type Session interface {
	// Input passes on a frame, waiting while the terminal is held back. It fails
	// once the session is being ended. One goroutine at a time may call it.
	Input(frame.Frame) error
	// Pause says that all the input that has come has been passed on. Input's goroutine
	// calls it. Once it has been called, Input may use the Conn's Offer.
	Pause()
	// End gives the terminal back, and must follow every Connect. why is io.EOF if
	// the other end has finished sending, and a fault if it is to blame.
	End(why error)
	// Unconfirmed may follow End, much later. It says that the socket was closed before
	// the other end had acknowledged the last bytes that were written.
	Unconfirmed(bytes int)
}

// A Conn is the driver's end of a connection. One goroutine at a time sends on it.
type Conn interface {
	// Offer sends a message if that needs no waiting. If it reports false, part may
	// have gone, and the next Write must start with the same message.
	Offer(message []byte) bool
	// Write sends messages, and returns how many have gone whole. After an error
	// the Conn is of no more use.
	Write(messages [][]byte) (int, error)
	// Unsent returns the bytes that have been written, and wait for the other end to have room.
	// Any goroutine may call it.
	Unsent() int
	// Control obeys a control write.
	Control(data []byte) error
	// Close has the driver End the session. What has been written is still delivered.
	// It does not wait, and any goroutine may call it, any number of times.
	Close()
}

// Control's errors.
var (
	ErrUnknownControl = errors.New("unknown control write")
	ErrHungUp         = errors.New("the control write has ended the connection, as it asked")
)

// The faults, besides frame.ErrTooLong and frame.ErrMalformed.
var (
	ErrTruncated = errors.New("the connection ended in the middle of a frame")
	ErrTrickling = errors.New("a frame was not completed within the port's Timeout")
	ErrStalled   = errors.New("the other end took no output within the port's Timeout")
	ErrHandshake = errors.New("the TLS handshake failed")
	ErrTLS       = errors.New("TLS failed")
)
