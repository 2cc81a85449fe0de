package queue

import (
	"cmp"
	"structs"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/tables"
)

// defaultTimeout is for a node whose entry gives none.
const defaultTimeout = 30 * time.Second

// A Peer is a node, as far as senders need to know it.
type Peer struct {
	Number uint16
	Index  int // 0 for the local node.
	Entry  *tables.Node
	*peerState
	timeout atomic.Int64 // This attachment's own choice, or 0.
}

// A peerState is the part of a Peer that is in the segment.
type peerState struct {
	_          structs.HostLayout
	lives      atomic.Uint32 // Raised when the node has been cold-started.
	MaxMessage atomic.Uint32 // 0 until the node has told us.
}

// NodeCount returns the entries in b's node table before the spares, and at least 1.
func NodeCount(b *tables.Block) int {
	nodes, n := b.Nodes(), 1
	for n < len(nodes) && nodes[n].Number != 0 {
		n++
	}
	return n
}

func (v *View) listPeers() {
	states := areaAt[peerState](v, areaPeers)
	v.peers, v.numbered = make([]*Peer, len(states)), make(map[uint16]*Peer, len(states))
	for i := range states {
		entry := &v.Tables.Nodes()[i]
		v.peers[i] = &Peer{Number: entry.Number, Index: i, Entry: entry, peerState: &states[i]}
		v.numbered[entry.Number] = v.peers[i]
	}
	v.numbered[0], v.numbered[v.Node] = v.peers[0], v.peers[0]
}

// Peers lists the nodes, the local one first.
func (v *View) Peers() []*Peer { return v.peers }

// Peer returns the node that has a number; 0 stands for the local one.
func (v *View) Peer(node uint16) (*Peer, error) {
	if p := v.numbered[node]; p != nil {
		return p, nil
	}
	return nil, errs.NotFound.Errorf("there is no node %d; this is node %d, and zmon show nodes lists the others", node, v.Node).WithCode(errs.CodeNode)
}

// Flags returns those of the node's entry.
func (p *Peer) Flags() uint32 { return atomic.LoadUint32(&p.Entry.Flags) }

// Down reports whether the node is neither up nor awaited.
func (p *Peer) Down() bool { return p.Flags()&(tables.NodeUp|tables.NodeAwaited) == 0 }

// ErrDown returns the error for a node that is down.
func (p *Peer) ErrDown() error {
	return errs.Unavailable.Errorf("node %d is down; zmon must run on both nodes, "+
		"and zmon show nodes lists the links between them", p.Number).WithCode(errs.CodeNodeDown)
}

// Lives changes whenever the node has been cold-started.
func (p *Peer) Lives() uint32 { return p.lives.Load() }

// SetTimeout sets how long this attachment waits for the node's replies. 0 stands for the timeout in its entry.
func (p *Peer) SetTimeout(d time.Duration) { p.timeout.Store(int64(d)) }

// Timeout returns how long this attachment waits for the node's replies.
func (p *Peer) Timeout() time.Duration {
	return cmp.Or(time.Duration(p.timeout.Load()), time.Duration(p.Entry.Timeout)*time.Second, defaultTimeout)
}

// PeerChanged makes senders that wait for a node look at its flags again.
func (a *Attachment) PeerChanged() { a.signal(&a.queues[a.remoteQueue()].room) }

// PeerRestarted ends the calls that are open to a node which has been cold-started.
func (a *Attachment) PeerRestarted(p *Peer) {
	p.lives.Add(1)
	a.raiseEpoch(&a.queues[a.remoteQueue()]) // Or a sender would go on noting the old life in its calls.
	a.control.discards.Add(1)
	a.signal(&a.control.discarded)
}
