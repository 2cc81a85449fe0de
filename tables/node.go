package tables

import (
	"structs"
	"unsafe"
)

// The bits of Node.Flags. Link.Flags uses NodeValid and NodeUp.
const (
	NodeValid = 1 << iota // The entry is in use.
	NodeLocal
	NodeUp      // For the local node: the node daemon has reported in the last 20 seconds.
	NodeAwaited // The node daemon has just started, and the node is neither up nor down yet.
	NodeNew     // It has been cold-started, and has not come up since.
)

// Node describes this system or one that it exchanges messages with.
// The local node is the first entry.
type Node struct {
	_         structs.HostLayout
	Number    uint16
	Timeout   uint16 // Seconds to wait for its replies; 0 if local.
	Flags     uint32
	Traffic   Traffic
	Receivers uint64 // Offset of the receivers of its up and down events.
	LinkCount uint32 // Entries of Links in use.
	_         uint32
	Links     [4]Link // Where it listens.
}

// Link is one of the addresses of a node.
type Link struct {
	_       structs.HostLayout
	Address [256]byte // "host:port".
	Traffic Traffic
	Flags   uint32
	_       uint32
}

// Traffic counts what has come from and gone to a node.
type Traffic struct {
	_                     structs.HostLayout
	MessagesIn, BytesIn   uint64
	MessagesOut, BytesOut uint64
}

// A change of size is a change of Revision and of imageVersion.
var _ [1240]byte = [unsafe.Sizeof(Node{})]byte{}
