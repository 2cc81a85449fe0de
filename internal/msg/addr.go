// Package msg says what a message is: its address, its envelope, and the rules that follow from
// the envelope alone. The queue core carries envelopes, and the features give meaning to their fields.
package msg

import "fmt"

// An Addr names an endpoint: node<<48 | ZLU<<32 | generation. It means the same on every
// node, but for these forms.
//
//	node  ZLU     generation
//	0     slot    any           The reply queue of a reader slot. To other nodes it is
//	n     0       slot<<16|low  this, with the low half of its generation.
//	n     program below 65536   A subscriber, as another node's tables keep it: likewise.
//	n, 0  0xffff  reserved      A service of node n, or with 0 of this node.
type Addr uint64

// The generations that queues can have.
const (
	FirstGeneration    = 1 << 16
	ReservedGeneration = 0xfffe << 16
)

// The services. No queue has one of these addresses.
const (
	Events       Addr = 1<<48 - 1  // The source of reconfiguration events.
	LogProcessor Addr = Events - 1 // Takes applications' messages to the log processor.
	Queries      Addr = Events - 2 // Takes other nodes' questions about the tables.

	nodeEvents Addr = 0xffff<<32 | ReservedGeneration // Plus the node that is watched, or 0 for all.
)

// NodeEvents returns the source of events about a node, or with 0 about all.
func NodeEvents(about uint16) Addr { return nodeEvents | Addr(about) }

// NewAddr puts an address together.
func NewAddr(node, zlu uint16, generation uint32) Addr {
	return Addr(node)<<48 | Addr(zlu)<<32 | Addr(generation)
}

// Node returns the node number.
func (a Addr) Node() uint16 { return uint16(a >> 48) }

// ZLU returns the ZLU number.
func (a Addr) ZLU() uint16 { return uint16(a >> 32) }

// Generation tells apart the successive owners of a ZLU.
func (a Addr) Generation() uint32 { return uint32(a) }

// On returns a with another node number.
func (a Addr) On(node uint16) Addr { return Addr(node)<<48 | a&Events }

// IsService reports whether a is a service of some node.
func (a Addr) IsService() bool { return a&Events >= nodeEvents }

// Short returns a program's address as another node's tables keep it.
func (a Addr) Short() Addr { return NewAddr(a.Node(), a.ZLU(), uint32(uint16(a.Generation()))) }

func (a Addr) String() string { return fmt.Sprintf("%d:%d", a.Node(), a.ZLU()) }
