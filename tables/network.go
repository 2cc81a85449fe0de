package tables

import (
	"structs"
	"unsafe"
)

// The bits of Network.Flags.
const (
	NetworkTLS      = 1 << iota // Connections between nodes use TLS.
	NetworkInsecure             // The node may listen beyond loopback without TLS or a secret.
)

// Network holds the settings for traffic between nodes. It names the files that
// hold secrets, and never the secrets themselves.
type Network struct {
	_         structs.HostLayout
	Flags     uint32
	Heartbeat uint32       // Seconds of silence after which a node is down; 0 for 5.
	Name      [32]byte     // Keeps its nodes apart from others on the same NATS servers.
	Cluster   [8][256]byte // The "host:port" of NATS servers to use, if the node is to run none.

	// Absolute paths.
	Secret, Certificate, Key, Authority [256]byte
	_                                   [88]byte
}

// Network returns the settings for traffic between nodes, or nil if all have their defaults.
func (b *Block) Network() *Network {
	if e := b.layout[networkTable]; e.count > 0 {
		return recordAt[Network](b.mem, e.offset)
	}
	return nil
}

// A change of size is a change of Revision and of imageVersion.
var _ [3200]byte = [unsafe.Sizeof(Network{})]byte{}
