package zcom

import (
	"context"
	"net/netip"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// A Request is what a message to or from a terminal is about. The numbers are those of
// HP's ZCOM, except for RequestClear, [RequestLogin] and [RequestLogout].
type Request uint8

// String returns the constant's name without its prefix, such as "Enable", or else the number.
func (r Request) String() string { return nameOf(int(r), requestNames[:]) }

var requestNames = [...]string{
	RequestRead: "Read", RequestWrite: "Write", RequestControl: "Control", RequestEnable: "Enable", RequestDisable: "Disable",
	RequestActivate: "Activate", RequestDeactivate: "Deactivate", RequestClear: "Clear", RequestLogin: "Login", RequestLogout: "Logout",
}

// The requests. [Program.Control] takes those from RequestControl on.
const (
	RequestRead  Request = 1 // Input.
	RequestWrite Request = 2 // Output.
	// RequestControl is a message to or from the terminal's protocol. One to the protocol
	// waits its turn with the output. On a TCP port the data can be "disconnect".
	RequestControl    Request = 3
	RequestEnable     Request = 7
	RequestDisable    Request = 8 // The terminal then neither sends nor receives, and accepts no connection.
	RequestActivate   Request = 9
	RequestDeactivate Request = 10 // Its input is then held back.
	RequestClear      Request = 12 // Drops its connection, and fails all its output.
)

// Control sends a terminal a request, which the monitor carries out in order with the
// Program's output. Only RequestControl has data. The options are Send's: with
// [ByWaiting], Control returns once the request has been carried out. Use ByWaiting to
// enable a terminal, since a Send in mode [Never] is refused until the terminal is
// enabled.
func (p *Program) Control(ctx context.Context, terminal Addr, request Request, data []byte, opts ...SendOption) error {
	return p.core.Terminals.Control(ctx, terminal.word, msg.Request(request), data, merge(opts))
}

// StatusText describes the Status of a completion or a status message. A negative Status
// is an error code, which it does not describe.
func StatusText(status int) string { return msg.StatusText(status) }

// A Terminal describes a terminal at one moment.
type Terminal struct {
	Addr                   Addr
	Name                   string
	Enabled, Activated, Up bool
	Peer                   netip.AddrPort // The other end of its connection.
	Queued                 int            // Output messages not yet completed, for its whole group.

	LTT       tables.LTT
	Extension []byte // The applications' data, which follows the LTT at offset 400.
	PTT       tables.PTT
}

// Terminal describes the terminal at addr. It never shows half of an update.
func (s *System) Terminal(addr Addr) (Terminal, error) {
	t, err := s.core.Terminal(addr.word)
	return Terminal{Addr{t.Addr}, t.Name, t.Enabled, t.Activated, t.Up, t.Peer, t.Queued, t.LTT, t.Extension, t.PTT}, err
}

func addrs(words []msg.Addr, err error) ([]Addr, error) {
	list := make([]Addr, len(words))
	for i, word := range words {
		list[i] = Addr{word}
	}
	return list, err
}

// Terminals lists the terminals, by ZLU.
func (s *System) Terminals() ([]Addr, error) { return addrs(s.core.Terminals.List()) }

// Group lists the terminals that share a connection with addr, starting with addr.
func (s *System) Group(addr Addr) ([]Addr, error) { return addrs(s.core.Group(addr.word)) }

// FindLogical returns the first terminal of addr's group whose LTADDR starts with
// address, or fails with [ErrNotFound].
func (s *System) FindLogical(addr Addr, address []byte) (Addr, error) {
	word, err := s.core.Terminals.FindLogical(addr.word, address)
	return Addr{word}, err
}

// FindPhysical searches the terminals of addr's port, starting after addr and wrapping
// round. It returns the first whose PTT matches, or fails with [ErrNotFound].
func (s *System) FindPhysical(addr Addr, match func(*tables.PTT) bool) (Addr, error) {
	word, err := s.core.Terminals.FindPhysical(addr.word, match)
	return Addr{word}, err
}

// Tables holds copies of the tables that are not any one terminal's, spare entries
// included.
type Tables struct {
	Header     tables.Header
	Nodes      []tables.Node
	Interfaces []tables.IFT
	Ports      []tables.Port
}

// Tables copies the system's tables at one moment.
func (s *System) Tables() (Tables, error) {
	t, err := s.core.ReadTables()
	return Tables(t), err
}

// UpdateLogical writes data at an offset from the start of a terminal's LTT, whole or not
// at all. The data must lie in the user area, which starts with LTADDR at offset 328, or
// in the extension.
func (s *System) UpdateLogical(addr Addr, offset int, data []byte) error {
	return s.core.Terminals.Update(addr.word, false, offset, data)
}

// UpdatePhysical is UpdateLogical for the PTT, whose user area starts with PTPOLL at 368.
func (s *System) UpdatePhysical(addr Addr, offset int, data []byte) error {
	return s.core.Terminals.Update(addr.word, true, offset, data)
}

// StorageLabel returns the offset, for UpdateLogical, of a labelled part of the
// extension of an application's terminals; application 0 means all. If there is no
// such label it reserves size bytes, a multiple of 4, or with size 0 fails with
// [ErrNotFound]. A label has up to 7 bytes, and a system has up to 20.
func (s *System) StorageLabel(application uint16, label string, size int) (offset int, err error) {
	return s.core.Terminals.StorageLabel(application, label, size)
}

// QueueLabel returns the number, from 1 to 4, of the holding queue that has a label. If
// none has, it gives the application a queue with that label. A system has up to 20 such
// labels.
func (s *System) QueueLabel(application uint16, label string) (queue int, err error) {
	return s.core.Terminals.QueueLabel(application, label)
}

// PutHeld appends a copy of data to one of a terminal's holding queues, 1 to 4,
// or to its multiplexer's, 0. It never waits for room, but returns [ErrFull].
func (s *System) PutHeld(addr Addr, queue int, data []byte) error {
	return s.core.Terminals.Put(addr.word, queue, data)
}

// GetHeld removes and returns the head of a holding queue, or returns [ErrEmpty].
func (s *System) GetHeld(addr Addr, queue int) ([]byte, error) {
	return s.core.Terminals.Get(addr.word, queue)
}

// A TerminalQueue is one of a terminal's queues.
type TerminalQueue int

// The queues.
const (
	QueueHigh           TerminalQueue = 0
	QueueLow            TerminalQueue = 1
	QueueExpress        TerminalQueue = 2
	QueueUnacknowledged TerminalQueue = 3 // Its limit is in bytes.
	QueueHolding        TerminalQueue = 4 // Add the holding queue's number.
)

// SetTerminalLimit changes the most messages in one of a terminal's queues.
// Lowering it discards nothing, and 0 shuts the queue.
func (s *System) SetTerminalLimit(addr Addr, queue TerminalQueue, limit int) error {
	return s.core.Terminals.SetTerminalLimit(addr.word, terminal.TerminalQueue(queue), limit)
}
