package zcom

import (
	"context"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/remote"
	"github.com/zcomrt/zcom/internal/terminal"
)

// A Node is this system or one of its remote nodes. It has the calls that take no address.
// A call that takes an address acts on that address's node; docs/running/nodes.md lists
// those that work on a remote one.
type Node struct {
	core   *ldm.Attachment
	number uint16
}

// Node returns the node that has a number, whether it is up or down. 0 means this node.
func (s *System) Node(number int) (Node, error) {
	n, err := s.core.Nodes.Find(number)
	return Node{s.core, n}, err
}

// Number returns the node's number, which is never 0.
func (n Node) Number() int { return int(n.number) }

// SetTimeout sets how long this System waits for the node's replies before it returns
// [ErrTimeout]. 0 goes back to the timeout in the answer file. Calls on the local node
// never time out.
func (n Node) SetTimeout(timeout time.Duration) error {
	return n.core.Nodes.SetTimeout(n.number, timeout)
}

// Tables is [System.Tables] on the node.
func (n Node) Tables(ctx context.Context) (Tables, error) {
	t, err := n.core.TablesOn(ctx, n.number)
	return Tables(t), err
}

// Terminals is [System.Terminals] on the node.
func (n Node) Terminals(ctx context.Context) ([]Addr, error) {
	return addrs(n.core.TerminalsOn(ctx, n.number))
}

// Port is [System.Port] on the node.
func (n Node) Port(ctx context.Context, iface, port int) (PortConfig, error) {
	entry, err := n.core.PortOn(ctx, n.number, iface, port)
	return PortConfig(terminal.ConfigOf(&entry)), err
}

// SetPort is [System.SetPort] on the node. If a remote node forbids reconfiguration,
// SetPort does not wait, but fails with [ErrBusy] and the [Code] -41 (ZEDSCLOCK).
func (n Node) SetPort(ctx context.Context, c PortConfig) error {
	return n.core.SetPortOn(ctx, n.number, terminal.PortConfig(c))
}

// Events is [Events] on the node.
func (n Node) Events() Addr { return Addr{n.core.ServiceOn(n.number, msg.Events)} }

// NodeEvents returns an address to give to [Program.Subscribe], for a [NodeEvent] whenever
// n sees the node numbered about come up or go down. 0 means every node.
func (n Node) NodeEvents(about int) Addr {
	if about != int(uint16(about)) {
		return Addr{} // No node has that number, and Subscribe refuses this.
	}
	return Addr{n.core.ServiceOn(n.number, msg.NodeEvents(uint16(about)))}
}

// A NodeEvent says that a node, or some of the links to it, came up or went down.
// A node sees itself come up when its daemon starts, and go down when the daemon has been
// silent for 20 seconds.
type NodeEvent struct {
	Observer int    // The node that saw it.
	Node     int    // The node that it is about.
	Change   int    // 1 if Node came up, -1 if it went down, and otherwise 0.
	Links    [4]int // The same for each link.
	New      bool   // Node has been cold-started, so its programs' addresses are stale.
}

// NodeEvent returns the node event in a message of [TypeEvent], and whether there is one.
func (m *Message) NodeEvent() (NodeEvent, bool) {
	observer, e, ok := remote.ParseEvent(m.Data)
	if !ok || m.Type != TypeEvent {
		return NodeEvent{}, false
	}
	links := [4]int{int(e.Links[0]), int(e.Links[1]), int(e.Links[2]), int(e.Links[3])}
	return NodeEvent{int(observer), int(e.Node), int(e.Change), links, e.New != 0}, true
}
