package zcom

import (
	"context"
	"net/netip"
	"time"

	"github.com/zcomrt/zcom/internal/terminal"
)

// A TerminalConfig describes a terminal to be added.
type TerminalConfig struct {
	ZLU             int // 0 for the lowest that is free.
	Interface, Port int
	// Beside, if set, is a terminal whose connection and multiplexer the new one shares, with
	// Address as its LTADDR. Interface and Port are then ignored.
	Beside      Addr
	Address     []byte
	Peer        netip.Prefix // On a Listen port, the remote addresses that it is reserved for.
	Receiver    Addr         // Its primary receiver from the start, if set.
	Application uint16
	Name        string // Up to 29 bytes.
}

// AddTerminal makes a terminal, enabled and activated. The answer file must have
// left spare entries, with Terminal-ZLU, Logical-Term and Physical-Term.
func (s *System) AddTerminal(ctx context.Context, c TerminalConfig) (Addr, error) {
	word, err := s.core.Terminals.AddTerminal(ctx, terminal.TerminalConfig{
		ZLU: c.ZLU, Interface: c.Interface, Port: c.Port, Beside: c.Beside.word,
		Address: c.Address, Peer: c.Peer, Receiver: c.Receiver.word, Application: c.Application, Name: c.Name,
	})
	if err != nil {
		return Addr{}, err
	}
	return Addr{word}, nil
}

// MoveTerminal takes a terminal, and its group, to another port. Its connection
// is dropped. Its address, device type, receivers and data stay.
func (s *System) MoveTerminal(ctx context.Context, addr Addr, iface, port int) error {
	return s.core.Terminals.MoveTerminal(ctx, addr.word, iface, port)
}

// Regroup moves a terminal to the group, and the multiplexer, of another. The only
// member of a group cannot leave it. Parts of unfinished input are dropped.
func (s *System) Regroup(ctx context.Context, addr, beside Addr) error {
	return s.core.Terminals.Regroup(ctx, addr.word, beside.word)
}

// DeleteTerminal removes a terminal, whose address goes stale. If it was the last
// of its group, its connection is dropped and its waiting output fails. It is
// refused with [ErrBusy] while a holding queue has data.
func (s *System) DeleteTerminal(ctx context.Context, addr Addr) error {
	return s.core.Terminals.DeleteTerminal(ctx, addr.word)
}

// A PortConfig holds a port's settings, as its statement in the answer file would.
type PortConfig struct {
	Interface, Number int
	Listen, Connect   string // A TCP port has one of these addresses.
	Framing           string // "line", which is the default, "len2", "len4", "usp" or "rfc1006".
	// For "rfc1006", the T-selectors of our end and of the other: up to 32 bytes, as on
	// the wire. A Connect port sends them, and a Listen port demands those that are set.
	LocalSelector, RemoteSelector string
	OnDrop                        string        // "keep" or "discard". Empty keeps output on a Connect port only.
	Disabled                      bool          // It has no connections.
	Logon                         bool          // The log processor, which the system must have, routes its input.
	Limit                         int           // Unacknowledged bytes; 0 for the system's Port-Limit.
	Timeout                       time.Duration // In whole seconds; 0 for a minute.
	TLS                           bool          // Implied by any of the files.
	// The paths of PEM files, which the monitor reads.
	Certificate, Key, Authority string
}

// Port returns a port's settings.
func (s *System) Port(iface, port int) (PortConfig, error) {
	entry, err := s.core.Terminals.Port(iface, port)
	return PortConfig(terminal.ConfigOf(&entry)), err
}

// SetPort adds a port or replaces its settings. A change to anything but OnDrop or
// Limit drops its connections. If the monitor cannot open the port, the settings
// stand, the error is [ErrUnavailable], and the monitor keeps trying. The ports
// that KDCDEF statements have made cannot be set.
func (s *System) SetPort(ctx context.Context, c PortConfig) error {
	return s.core.Terminals.SetPort(ctx, terminal.PortConfig(c))
}

// A ListenerAction is what [System.ControlListener] does to a listener.
type ListenerAction int

// The actions.
const (
	ListenerRestart ListenerAction = 1 // Stop it, if it is running, and start it.
	ListenerStop    ListenerAction = 2 // Drop its connections, and take and make no more.
	ListenerStart   ListenerAction = 3 // Undo ListenerStop.
)

// ControlListener acts on all the access points and BCAMAPPL names whose LISTENER-ID, in
// their KDCDEF statements, is id. SOCKET names have their own series of ids: set socket to
// choose those. If the monitor cannot open one of the addresses, it serves the rest and
// keeps trying, and the error is [ErrUnavailable].
func (s *System) ControlListener(ctx context.Context, id int, socket bool, action ListenerAction) error {
	return s.core.Terminals.ControlListener(ctx, id, socket, terminal.ListenerAction(action))
}

// Defaults are the system's title, and the limits for queues, terminals and ports
// that are made from now on. A zero field changes nothing.
type Defaults struct {
	Title         string // System-Name.
	QueueLimit    int
	TransmitLimit int
	UnackLimit    int
	PortLimit     int
}

// SetDefaults changes the system's title and default limits.
func (s *System) SetDefaults(ctx context.Context, d Defaults) error {
	return s.core.Terminals.SetDefaults(ctx, terminal.Defaults(d))
}

// AllowReconfiguration allows or forbids reconfiguration requests, such as
// [System.AddTerminal] and [System.SetPort]. They are allowed when a system starts.
// Forbidding them first waits for any that is under way, and they stay forbidden if the
// caller dies.
func (s *System) AllowReconfiguration(allow bool) error {
	return s.core.Terminals.AllowReconfiguration(allow)
}

// An Event says that the configuration has changed.
type Event struct {
	Class uint32
	Info  int32
}

// The classes of the system's own events. Those from 1000 up are for programs.
const (
	EventTerminal = 2 // Info is the ZLU, negated if it was deleted.
	EventPort     = 3 // Info is the interface times 256, plus the port.
	EventSystem   = 4 // SetDefaults has been called.
)

// Announce sends an event of the caller's own to the subscribers of [Events].
func (s *System) Announce(e Event) error { return s.core.Terminals.Announce(terminal.Event(e)) }

// Event returns the event in a message of [TypeEvent], and whether there is one.
func (m *Message) Event() (Event, bool) {
	e, ok := terminal.ParseEvent(m.Data)
	if !ok || m.Type != TypeEvent {
		return Event{}, false
	}
	return Event(e), true
}
