package ldm

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

const (
	maxIdle        = 20               // Seconds without a report from the node daemon, beyond which all nodes are down.
	defaultTimeout = 30 * time.Second // For a node whose own is 0.
	idleWatch      = 5 * time.Second  // Between a process's looks at a daemon that was reporting.
)

// A peer is a node: its entry and its state. The first is the local one.
type peer struct {
	number uint16
	index  int
	entry  *tables.Node
	*nodeState
}

func (p *peer) flags() uint32 { return atomic.LoadUint32(&p.entry.Flags) }
func (p *peer) down() bool    { return p.flags()&(tables.NodeUp|tables.NodeAwaited) == 0 }

func (p *peer) errDown() error {
	return ErrUnavailable.because(fmt.Errorf("node %d is down; zmon must run on both nodes, "+
		"and zmon show nodes lists the links between them", p.number)).coded(codeNodeDown)
}

// nodesInUse returns the entries before the spares, and at least one.
func nodesInUse(b *tables.Block) []tables.Node {
	nodes, n := b.Nodes(), 1
	for n < len(nodes) && nodes[n].Number != 0 {
		n++
	}
	return nodes[:n]
}

func (v *view) listPeers(states []nodeState) {
	v.peers, v.numbered = make([]peer, len(states)), make(map[uint16]*peer, len(states))
	for i := range states {
		entry := &v.block.Nodes()[i]
		v.peers[i] = peer{entry.Number, i, entry, &states[i]}
		v.numbered[entry.Number] = &v.peers[i]
	}
	v.numbered[0], v.numbered[v.node] = &v.peers[0], &v.peers[0]
}

func (v *view) home() *peer { return &v.peers[0] }

func (v *view) peerNumbered(node uint16) (*peer, error) {
	if p := v.numbered[node]; p != nil {
		return p, nil
	}
	return nil, ErrNotFound.because(fmt.Errorf("there is no node %d; this is node %d, and zmon show nodes lists the others", node, v.node)).coded(codeNode)
}

// SetNodeTimeout sets how long this attachment waits for a node's replies. 0 stands
// for the timeout in the node's entry.
func (a *Attachment) SetNodeTimeout(node uint16, timeout time.Duration) error {
	p, err := a.peerNumbered(node)
	if timeout < 0 {
		err = Invalid("a node's timeout cannot be negative; use 0 for the one in the answer file")
	}
	if err == nil {
		a.timeouts[p.index].Store(int64(timeout))
	}
	return err
}

func (a *Attachment) timeoutOf(p *peer) time.Duration {
	if own := a.timeouts[p.index].Load(); own != 0 {
		return time.Duration(own)
	} else if p.entry.Timeout == 0 {
		return defaultTimeout
	}
	return time.Duration(p.entry.Timeout) * time.Second
}

// noteReport starts the idle timer again.
func (v *view) noteReport() {
	v.home().reportedWall.Store(wallTime(time.Now()))
	v.home().reportedClock.Store(machineClock())
	atomic.StoreUint32(&v.block.Header().HNIDLE, 0)
}

// idle returns the seconds since the node daemon's last report. The wall clock may have
// been set, and the monotonic one may be of another namespace, but hardly both.
func (v *view) idle() uint32 {
	wall, monotonic := wallTime(time.Now())-v.home().reportedWall.Load(), machineClock()-v.home().reportedClock.Load()
	if len(v.peers) == 1 || max(wall, monotonic) < 0 {
		return 0
	}
	return uint32(min(uint64(wall), uint64(monotonic)) / uint64(time.Second))
}

// watchDaemon keeps HNIDLE, and says when to do so again. Every attachment does, since
// nodes must go down when zmon has died too.
func (a *Attachment) watchDaemon() (next time.Duration) {
	if len(a.peers) == 1 || a.enter(true) != nil {
		return 0
	}
	defer a.life.RUnlock()
	idle := a.idle()
	atomic.StoreUint32(&a.block.Header().HNIDLE, idle)
	for i := 0; i < len(a.peers) && idle > maxIdle; i++ {
		a.setNode(&a.peers[i], false, [maxLinks]bool{})
	}
	if a.isMonitor() {
		a.describeBacklog(&a.block.Header().HRDATAQ)
	} else if idle < 2 {
		return idleWatch
	}
	return time.Second
}

// describeBacklog fills in HRDATAQ.
func (a *Attachment) describeBacklog(q *tables.QueueHeader) {
	s := a.stat(a.remoteQueue())
	q.QNMSG, q.QBYTES, q.QMMAX, q.QTMSG = uint32(s.Queued), uint32(s.Bytes), uint32(s.Peak), uint32(s.Total)
}

// freshen brings a copy of the tables up to date with what is only kept every second.
func (a *Attachment) freshen(t *Tables) {
	a.describeBacklog(&t.Header.HRDATAQ)
	t.Header.HNIDLE = a.idle()
	for i := 0; i < len(t.Nodes) && t.Header.HNIDLE > maxIdle; i++ {
		t.Nodes[i].Flags &^= tables.NodeUp | tables.NodeAwaited
		for k := range t.Nodes[i].Links {
			t.Nodes[i].Links[k].Flags &^= tables.NodeUp
		}
	}
}

const maxLinks = len(tables.Node{}.Links)

// A NodeEvent says what has changed about a node: 1 for came up, and -1 for went down.
type NodeEvent struct {
	Node   uint16
	Change int8
	New    uint8 // 1 if it has been cold-started. HP's byte is spare.
	Links  [maxLinks]int8
}

// nodeEventRecord is HP's zevent_type for a node.
type nodeEventRecord struct {
	setype uint8
	_      uint8
	senode uint16
	setime uint32
	NodeEvent
}

const eventNode = 1

// ParseNodeEvent reads the data of a message of TypeEvent.
func ParseNodeEvent(data []byte) (observer uint16, e NodeEvent, ok bool) {
	var r nodeEventRecord
	whole := copy(shm.Bytes(&r), data) == int(unsafe.Sizeof(r))
	return r.senode, r.NodeEvent, whole && r.setype == eventNode
}

// turn sets or clears NodeUp, and returns the change.
func turn(flags *uint32, up bool) int8 {
	switch {
	case up && atomic.OrUint32(flags, tables.NodeUp)&tables.NodeUp == 0:
		return 1
	case !up && atomic.AndUint32(flags, ^uint32(tables.NodeUp))&tables.NodeUp != 0:
		return -1
	}
	return 0
}

func (p *peer) turn(up bool, links [maxLinks]bool) NodeEvent {
	e := NodeEvent{Node: p.number}
	for k := range links {
		e.Links[k] = turn(&p.entry.Links[k].Flags, links[k])
	}
	e.Change = turn(&p.entry.Flags, up)
	return e
}

// setNode records whether a node and its links are up, and announces any change.
func (a *Attachment) setNode(p *peer, up bool, links [maxLinks]bool) {
	e := p.turn(up, links)
	if up && atomic.AndUint32(&p.entry.Flags, ^uint32(tables.NodeNew))&tables.NodeNew != 0 {
		e.New = 1
	}
	awaited := atomic.AndUint32(&p.entry.Flags, ^uint32(tables.NodeAwaited))&tables.NodeAwaited != 0
	if awaited || e.Change != 0 {
		shm.CrashPoint("node.turned")
		a.signal(&a.queues[a.remoteQueue()].room)
	}
	a.announceNode(p, e)
}

func (a *Attachment) announceNode(p *peer, e NodeEvent) {
	if e == (NodeEvent{Node: p.number}) {
		return
	}
	r := nodeEventRecord{setype: eventNode, senode: a.node, setime: eventTime(), NodeEvent: e}
	_ = a.tell(audience{shared: &p.entry.Receivers, masterShared: &a.home().watchers}, shm.Bytes(&r)) // Damage is for the audit to report.
}

// nodeAudience finds who watches a node, or with 0 all nodes.
func (v *view) nodeAudience(about uint16) (audience, error) {
	p, err := v.peerNumbered(about)
	switch {
	case err != nil:
		return audience{}, err
	case about == 0:
		return audience{shared: &p.watchers}, nil
	}
	return audience{shared: &p.entry.Receivers}, nil
}

// A NodeStatus is what a node's entry does not say of it.
type NodeStatus struct {
	Queued        int    // On HRDATAQ, for it.
	Stalled       int    // Those of them that it has no room for, or has not answered for.
	Undeliverable uint64 // Ours that it could not deliver, since it was cold-started.
}

// NodeStatuses describes the remote nodes, by number.
func (a *Attachment) NodeStatuses() (map[uint16]NodeStatus, error) {
	if err := a.enter(false); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	all := map[uint16]NodeStatus{}
	for _, p := range a.peers[1:] {
		all[p.number] = NodeStatus{Undeliverable: p.refusedThere.Load()}
	}
	for i := range a.lanesOf(a.remoteQueue()) {
		l := &a.lanes[i]
		node, n := Addr(l.to.Load()).Node(), l.backlog()
		if s, known := all[node]; known {
			s.Queued, s.Stalled = s.Queued+n, s.Stalled+n*int(min(l.stalled.Load(), 1))
			all[node] = s
		}
	}
	return all, nil
}

// FindNode returns the real number of a node that is in the tables.
func (a *Attachment) FindNode(number int) (uint16, error) {
	if number < 0 || number > math.MaxUint16 {
		return 0, ErrNotFound.because(errors.New("node numbers run from 1 to 65535, and 0 means this node")).coded(codeNode)
	}
	if _, err := a.peerNumbered(uint16(number)); err != nil {
		return 0, err
	}
	return cmp.Or(uint16(number), a.node), nil
}
