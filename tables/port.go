package tables

import (
	"strconv"
	"structs"
	"unsafe"
)

// InterfaceType says what carries an interface's traffic.
type InterfaceType uint16

// The interface types. HP's cards keep HP's codes.
const (
	InterfaceUndefined InterfaceType = 0 // A spare, or a gap in the numbering.
	InterfaceZ7200A    InterfaceType = 6
	InterfaceZ7350A    InterfaceType = 7
	InterfaceZ7400A    InterfaceType = 8
	InterfaceZ7300A    InterfaceType = 9
	InterfaceZ7330A    InterfaceType = 10
	InterfaceZ7340A    InterfaceType = 11
	InterfaceTCP       InterfaceType = 32
	InterfaceLoopback  InterfaceType = 33
)

// String returns the type as an answer file spells it.
func (t InterfaceType) String() string {
	return nameOf(int(t), []string{
		InterfaceUndefined: "undefined",
		InterfaceZ7200A:    "Z7200A",
		InterfaceZ7350A:    "Z7350A",
		InterfaceZ7400A:    "Z7400A",
		InterfaceZ7300A:    "Z7300A",
		InterfaceZ7330A:    "Z7330A",
		InterfaceZ7340A:    "Z7340A",
		InterfaceTCP:       "TCP",
		InterfaceLoopback:  "LOOPBACK",
	})
}

// InterfaceState is an interface's condition, in HP's codes.
type InterfaceState uint16

// The states of an interface.
const (
	InterfaceNotStarted  InterfaceState = 0   // Waiting for its driver.
	InterfaceUnavailable InterfaceState = 0xA // One of HP's cards, which has no driver.
	InterfaceRunning     InterfaceState = 0x8005
)

// String describes the state.
func (s InterfaceState) String() string {
	if s == InterfaceRunning {
		return "Running"
	}
	return nameOf(int(s), []string{InterfaceNotStarted: "Not started", InterfaceUnavailable: "Unavailable"})
}

// IFT, the interface table, describes one driver instance or card.
type IFT struct {
	_          structs.HostLayout
	Number     uint16 // Equal to its index in Block.IFTs.
	Type       InterfaceType
	State      InterfaceState
	MaxPorts   uint16
	Terminals  uint32    // PTTs on all its ports.
	DataDelay  uint32    // A card's datadelay, in milliseconds.
	TimerSizes [4]uint32 // A card's tsize, or zeros.
	Hardware   [32]byte  // A card's bus address, such as "0:4".
	Firmware   [256]byte // Path of a card's firmware.
	_          [64]byte
}

// PortKind says how a port reaches its terminals.
type PortKind uint8

// The kinds of port. The zero PortKind marks a spare.
const (
	PortListen     PortKind = iota + 1 // Accepts TCP connections at Address.
	PortConnect                        // Makes TCP connections to Address.
	PortLoopback                       // Returns what it is sent.
	PortCard                           // A line on one of HP's cards.
	PortSubchannel                     // Some timeslots of an E1/T1 line.
	// PortListener serves all the Endpoints that have one ListenerID and one Framing.
	PortListener
	// PortLogical holds the terminals of KDCDEF's that have no connection of their own.
	PortLogical
)

// String names the kind.
func (k PortKind) String() string {
	return nameOf(int(k), []string{"spare", "Listen", "Connect", "Loopback", "Card", "Subchannel", "Listener", "Logical"})
}

// Framing says how messages are marked off in a TCP stream.
type Framing uint8

// The framings. Ports other than TCP's have the zero Framing.
const (
	FramingLine    Framing = iota + 1 // Ended by a newline.
	FramingLen2                       // After a big-endian length of two bytes.
	FramingLen4                       // After one of four bytes.
	FramingUSP                        // The UTM socket protocol.
	FramingRFC1006                    // ISO transport over TCP.
)

// String returns the framing as an answer file spells it.
func (f Framing) String() string {
	return nameOf(int(f), []string{"none", "line", "len2", "len4", "usp", "rfc1006"})
}

// The bits of Port.Flags.
const (
	PortLogon = 1 << iota // The log processor routes its input.
	PortKeep              // Output outlasts a dropped connection, and goes to the next.
	PortTLS
	PortDisabled // It takes and makes no connections.
)

// DefaultPortTimeout is Port.Timeout if none is asked for.
const DefaultPortTimeout = 60

// PortState is a port's condition.
type PortState uint32

// The states of a port.
const (
	PortStopped PortState = iota // No driver is serving it.
	PortUp                       // It is listening, or its last call got through.
	PortDown                     // It is not, and Problem says why.
)

// String describes the state.
func (s PortState) String() string { return nameOf(int(s), []string{"Stopped", "Up", "Down"}) }

// Port describes a port of an interface, or a subchannel of a port.
type Port struct {
	_          structs.HostLayout
	Interface  uint16
	Number     uint8
	Subchannel uint8 // 0 unless Kind is PortSubchannel.
	Kind       PortKind
	Framing    Framing
	Flags      uint16 // PortLogon, PortKeep, PortTLS, PortDisabled.
	FirstPTT   uint64 // Offset of its lowest terminal's PTT; PTLIST leads on in ZLU order.
	Terminals  uint32 // PTTs in that ring.
	Limit      uint32 // Most unacknowledged bytes.
	Line       uint32 // The line of File that defined it.
	Timeout    uint32 // Seconds for a handshake, for a frame to be completed, or for a stalled write.
	ListenerID uint16
	Restarts   uint16 // Raised to have its driver opened anew.
	// For FramingRFC1006, on a Listen or Connect port: the T-selectors of our end and of the other.
	LocalSelector, RemoteSelector Selector
	_                             [20]byte

	// The driver keeps these.
	State          PortState
	Connected      uint32 // Terminals that are up.
	Unacknowledged uint32 // Bytes being written.
	Connections    uint32 // Ever made.
	Refused        uint32 // Callers for whom there was no terminal.
	Faults         uint32 // Connections ended for bad input, a failed handshake or a timeout.
	_              [8]byte
	Problem        [256]byte

	Timeslots [32]uint8 // For each timeslot, the bits that a subchannel takes.
	Address   [256]byte // "host:port" for TCP; on a card, the line's settings.
	File      [256]byte // The answer file that defined it.

	// The paths of PEM files, for PortTLS.
	Certificate, Key [256]byte
	Authority        [256]byte // Vouches for the other end.
}

// A change of size is a change of Revision and of imageVersion.
var (
	_ [384]byte  = [unsafe.Sizeof(IFT{})]byte{}
	_ [1728]byte = [unsafe.Sizeof(Port{})]byte{}
)

// nameOf falls back on the number, since a damaged table can hold any value.
func nameOf(value int, names []string) string {
	if value < len(names) && names[value] != "" {
		return names[value]
	}
	return strconv.Itoa(value)
}
