package remote

import (
	"fmt"
	"sync/atomic"
	"unsafe"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

const maxLinks = len(tables.Node{}.Links)

// An Event says what has changed about a node and its links: 1 for came up, and -1 for went down.
type Event struct {
	Node   uint16
	Change int8
	New    uint8 // 1 if the node has been cold-started. HP leaves this byte spare.
	Links  [maxLinks]int8
}

// eventRecord is HP's zevent_type for a node.
type eventRecord struct {
	setype uint8
	_      uint8
	senode uint16
	setime uint32
	Event
}

const eventNode = 1

// ParseEvent reads the data of a message of TypeEvent.
func ParseEvent(data []byte) (observer uint16, e Event, ok bool) {
	var r eventRecord
	whole := copy(shm.Bytes(&r), data) == int(unsafe.Sizeof(r))
	return r.senode, r.Event, whole && r.setype == eventNode
}

// turn sets or clears NodeUp in flags, and returns the change as an Event reports it.
func turn(flags *uint32, up bool) int8 {
	switch {
	case up && atomic.OrUint32(flags, tables.NodeUp)&tables.NodeUp == 0:
		return 1
	case !up && atomic.AndUint32(flags, ^uint32(tables.NodeUp))&tables.NodeUp != 0:
		return -1
	}
	return 0
}

func (p peer) turn(up bool, links [maxLinks]bool) Event {
	e := Event{Node: p.Number}
	for k := range links {
		e.Links[k] = turn(&p.Entry.Links[k].Flags, links[k])
	}
	e.Change = turn(&p.Entry.Flags, up)
	return e
}

// setState records whether a node and its links are up, and announces any change.
func (n *Nodes) setState(p peer, up bool, links [maxLinks]bool) {
	e := p.turn(up, links)
	if up && atomic.AndUint32(&p.Entry.Flags, ^uint32(tables.NodeNew))&tables.NodeNew != 0 {
		e.New = 1
	}
	awaited := atomic.AndUint32(&p.Entry.Flags, ^uint32(tables.NodeAwaited))&tables.NodeAwaited != 0
	if awaited || e.Change != 0 {
		shm.CrashPoint("node.turned")
		n.core.PeerChanged()
		n.Wake()
	}
	n.announce(p, e)
}

func (n *Nodes) announce(p peer, e Event) {
	if e == (Event{Node: p.Number}) {
		return
	}
	r := eventRecord{setype: eventNode, senode: n.core.Node, setime: clock.Seconds(), Event: e}
	_ = n.core.Notify(func(s queue.Snapshot, list []queue.Subscriber) ([]queue.Subscriber, error) {
		return s.Members(list, queue.Audience{Shared: &p.Entry.Receivers, Extra: &n.control.watchers})
	}, &msg.Outgoing{Envelope: msg.Envelope{Type: msg.TypeEvent}}, shm.Bytes(&r), false) // Damage is for the audit to report.
}

// Audience returns where the subscribers to a node's events are kept or, for node 0, those to all nodes' events.
func (n *Nodes) Audience(about uint16) (queue.Audience, error) {
	p, err := n.core.Peer(about)
	switch {
	case err != nil:
		return queue.Audience{}, err
	case about == 0:
		return queue.Audience{Shared: &n.control.watchers}, nil
	}
	return queue.Audience{Shared: &p.Entry.Receivers}, nil
}

// References yields the lists of subscribers to node events.
func (n *Nodes) References(yield func(queue.Reference) bool) {
	more := yield(queue.Reference{
		Subscribers: &n.control.watchers, Place: saved.Place{Kind: saved.OfAllNodes},
		Name: func() string { return "the list of those who watch all nodes" },
	})
	for i, p := range n.peers {
		more = more && yield(queue.Reference{
			Subscribers: &p.Entry.Receivers, Place: saved.Place{Kind: saved.OfNode, Index: i},
			Name: func() string { return fmt.Sprint("node ", p.Number) },
		})
	}
}
