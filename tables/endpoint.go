package tables

import (
	"structs"
	"unsafe"
)

// A Selector is an OSI address within one layer. The zero Selector is none.
type Selector struct {
	_      structs.HostLayout
	Length uint8
	Text   bool // It was given as text in the machine's own code.
	_      [2]byte
	Data   [32]byte // As on the wire.
}

// Bytes returns the selector as it is on the wire.
func (s *Selector) Bytes() []byte { return s.Data[:min(int(s.Length), len(s.Data))] }

// EndpointKind says which statement defined an Endpoint.
type EndpointKind uint8

// The kinds of Endpoint.
const (
	EndpointSocket      EndpointKind = iota + 1 // BCAMAPPL with T-PROT=SOCKET.
	EndpointTransport                           // BCAMAPPL with T-PROT=RFC1006.
	EndpointAccessPoint                         // ACCESS-POINT.
)

// Endpoint is a local address that partners call, or are called from.
type Endpoint struct {
	_    structs.HostLayout
	Name [16]byte
	Kind EndpointKind
	// These three are as they were given, and 0 if they were not.
	Format       byte // TSEL-FORMAT: 'T', 'E' or 'A'.
	Protocol     byte // T-PROT: 'R' or 'S'.
	_            byte
	ListenerPort uint16

	Port uint16 // Index in Block.Ports of its listener.
	ZLU  uint16 // An access point's.
	_    uint16
	AEQ  uint32 // An access point's application entity qualifier, or 0.

	TransportName                    [16]byte // Transport, as text.
	Transport, Session, Presentation Selector
	Address                          [256]byte // "host:port"; empty if it takes no calls.
	_                                [36]byte
}

// A change of size is a change of Revision and of imageVersion.
var (
	_ [36]byte  = [unsafe.Sizeof(Selector{})]byte{}
	_ [448]byte = [unsafe.Sizeof(Endpoint{})]byte{}
)
