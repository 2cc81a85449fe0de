package remote

import (
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
)

// AppendPayload encodes m for a node of this release.
func AppendPayload(b []byte, v *queue.View, m *msg.Message) []byte {
	return appendPayload(b, v, m, flagsOf(m.Envelope, true))
}

// Progress returns the two words that say how far a lane of the first other node has been delivered.
func (n *Nodes) Progress(lane int) (serial, word *atomic.Uint64) {
	p := &n.peers[1].progress[lane]
	return &p.serial, &p.word
}

// IncarnationWord returns that of the node at an index. The local node's is 0.
func (n *Nodes) IncarnationWord(index int) *atomic.Uint64 { return &n.peers[index].incarnation }

// State returns the memory of the control block, of the nodes' histories, and of the progress of two lanes.
func (n *Nodes) State() [][]byte {
	state := [][]byte{shm.Bytes(n.control), shm.Bytes(&n.peers[1].progress[0]), shm.Bytes(&n.peers[1].progress[1])}
	for _, p := range n.peers {
		state = append(state, shm.Bytes(p.history))
	}
	return state
}
