// Package remote keeps what the segment knows of other nodes: whether they are up, and how far their
// messages have been delivered. The node daemon reaches the system through a [Daemon], and the
// network through package znode. The lanes that carry messages to other nodes are in package queue.
package remote

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"structs"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/tables"
)

const (
	maxIdle   = 20              // Seconds without a report from the node daemon, beyond which all nodes are down.
	idleWatch = 5 * time.Second // How often a process checks on a node daemon that was reporting.
)

// control is the run-time state that all nodes share.
type control struct {
	_             structs.HostLayout
	reportedWall  atomic.Int64 // When the node daemon last reported, by each of two clocks; see idle.
	reportedClock atomic.Int64
	watchers      uint64      // The subscribers of all nodes' events; through the journal.
	changed       queue.Event // A node has come up or gone down.
}

// A history is what is known of one node's past.
type history struct {
	_            structs.HostLayout
	incarnation  atomic.Uint64 // A random number, drawn when the node's system was made; 0 until known.
	refusedHere  atomic.Uint64 // The node's messages that could not be delivered here.
	refusedThere atomic.Uint64 // This node's messages that could not be delivered there.
}

// A progress says how far one lane of another node has been delivered.
type progress struct {
	_      structs.HostLayout
	serial atomic.Uint64 // Identifies the latest use of the lane that has been seen.
	word   atomic.Uint64 // A serial's low half<<32 | the next message's number in that use.
}

const controlArea, historyArea, progressArea = "Node control", "Node histories", "Other nodes' progress"

// Areas lists the run-time areas that nodes need.
func Areas(b *tables.Block) []tables.Area {
	nodes := queue.NodeCount(b)
	return []tables.Area{
		queue.NewArea[control](controlArea, 1), queue.NewArea[history](historyArea, nodes),
		queue.NewArea[progress](progressArea, (nodes-1)*queue.RemoteLanes),
	}
}

// A peer joins the core's record of a node to this package's.
type peer struct {
	*queue.Peer
	*history
	progress []progress // For each of its lanes. The local node has none.
}

// Nodes is one attachment's hold on the node table. It is a queue.Feature.
type Nodes struct {
	queue.NoHooks
	core    *queue.Attachment
	control *control
	peers   []peer // The local node first.
}

// New returns the nodes of an attachment.
func New(core *queue.Attachment) *Nodes {
	n := &Nodes{core: core, control: &queue.Area[control](&core.View, controlArea)[0]}
	histories, all := queue.Area[history](&core.View, historyArea), queue.Area[progress](&core.View, progressArea)
	for i, p := range core.Peers() {
		n.peers = append(n.peers, peer{p, &histories[i], all[max(i-1, 0)*queue.RemoteLanes : i*queue.RemoteLanes]})
	}
	return n
}

// Start draws the system's incarnation.
func (n *Nodes) Start() error {
	n.peers[0].incarnation.Store(rand.Uint64() | 1)
	n.noteReport()
	return nil
}

// Release clears the PID of a node daemon that has gone. Nodes stay up, since a successor may be starting.
func (n *Nodes) Release(slot int) {
	if n.core.Holder(queue.NodeDaemon) == slot {
		atomic.StoreInt32(&n.core.Tables.Header().HNDPID, 0)
	}
}

// Wake makes AwaitUp look again.
func (n *Nodes) Wake() { n.core.Signal(&n.control.changed) }

// AwaitUp waits up to the node's timeout while a node is neither up nor down. It fails unless the node is then up.
func (n *Nodes) AwaitUp(ctx context.Context, p *queue.Peer) error {
	limited, cancel := context.WithTimeout(ctx, p.Timeout())
	defer cancel()
	err := n.core.Await(limited, time.Second, func() (bool, error) {
		if p.Down() {
			return true, p.ErrDown()
		}
		return p.Flags()&tables.NodeUp != 0, nil
	}, &n.control.changed)
	if errors.Is(err, context.DeadlineExceeded) {
		err = p.ErrDown()
	}
	return cmp.Or(ctx.Err(), err)
}

// SetTimeout sets how long this attachment waits for a node's replies. 0 stands
// for the timeout in the node's entry.
func (n *Nodes) SetTimeout(node uint16, timeout time.Duration) error {
	p, err := n.core.Peer(node)
	if timeout < 0 {
		err = errs.Invalid.New("a node's timeout cannot be negative; use 0 for the one in the answer file")
	}
	if err == nil {
		p.SetTimeout(timeout)
	}
	return err
}

// Find checks that a node is in the tables, and returns its number. 0 stands for this node.
func (n *Nodes) Find(number int) (uint16, error) {
	if number < 0 || number > math.MaxUint16 {
		return 0, errs.NotFound.New("node numbers run from 1 to 65535, and 0 means this node").WithCode(errs.CodeNode)
	}
	if _, err := n.core.Peer(uint16(number)); err != nil {
		return 0, err
	}
	return cmp.Or(uint16(number), n.core.Node), nil
}

// noteReport starts the idle timer again.
func (n *Nodes) noteReport() {
	n.control.reportedWall.Store(clock.Wall(time.Now()))
	n.control.reportedClock.Store(clock.Machine())
	atomic.StoreUint32(&n.core.Tables.Header().HNIDLE, 0)
}

// idle returns the seconds since the node daemon's last report, by whichever clock gives fewer. The wall clock
// may have been set, or the monotonic clock may be another time namespace's, but both at once is unlikely.
func (n *Nodes) idle() uint32 {
	wall, monotonic := clock.Wall(time.Now())-n.control.reportedWall.Load(), clock.Machine()-n.control.reportedClock.Load()
	if len(n.peers) == 1 || max(wall, monotonic) < 0 {
		return 0
	}
	return uint32(min(uint64(wall), uint64(monotonic)) / uint64(time.Second))
}

// Upkeep updates HNIDLE, and marks all nodes down after maxIdle. Every attachment runs it, since zmon may be dead too.
func (n *Nodes) Upkeep() (next time.Duration) {
	if len(n.peers) == 1 || n.core.Down() {
		return 0
	}
	h, idle := n.core.Tables.Header(), n.idle()
	atomic.StoreUint32(&h.HNIDLE, idle)
	for i := 0; i < len(n.peers) && idle > maxIdle; i++ {
		n.setState(n.peers[i], false, [maxLinks]bool{})
	}
	if n.core.Has(queue.Monitor) {
		n.describeBacklog(&h.HRDATAQ)
	} else if idle < 2 {
		return idleWatch
	}
	return time.Second
}

// describeBacklog fills in HRDATAQ.
func (n *Nodes) describeBacklog(q *tables.QueueHeader) {
	s, _ := n.core.Stat(n.core.SystemAddr(queue.RemoteQueue)) // Damage is for the audit to report.
	q.QNMSG, q.QBYTES, q.QMMAX, q.QTMSG = uint32(s.Queued), uint32(s.Bytes), uint32(s.Peak), uint32(s.Total)
}

// Freshen corrects copies of the header and the node table, since Upkeep updates the
// originals only every second. The caller must have entered the attachment.
func (n *Nodes) Freshen(h *tables.Header, nodes []tables.Node) {
	n.describeBacklog(&h.HRDATAQ)
	h.HNIDLE = n.idle()
	for i := 0; i < len(nodes) && h.HNIDLE > maxIdle; i++ {
		nodes[i].Flags &^= tables.NodeUp | tables.NodeAwaited
		for k := range nodes[i].Links {
			nodes[i].Links[k].Flags &^= tables.NodeUp
		}
	}
}

// A Status has the figures for a node that its table entry lacks.
type Status struct {
	Queued        int    // Messages on HRDATAQ for the node.
	Stalled       int    // Queued messages that the node has no room for, or has not acknowledged.
	Undeliverable uint64 // This node's messages that the node could not deliver since its cold start.
}

// Statuses describes the remote nodes, by number.
func (n *Nodes) Statuses() (map[uint16]Status, error) {
	if err := n.core.Enter(false); err != nil {
		return nil, err
	}
	defer n.core.Leave()
	all := map[uint16]Status{}
	for _, p := range n.peers[1:] {
		queued, stalled := n.core.RemoteBacklog(p.Number)
		all[p.Number] = Status{queued, stalled, p.refusedThere.Load()}
	}
	return all, nil
}

// SaveState adds each node's history and progress.
func (n *Nodes) SaveState(state *saved.State) {
	for i, p := range n.peers {
		s := &state.Nodes[i]
		s.Incarnation, s.RefusedHere, s.RefusedThere = p.incarnation.Load(), p.refusedHere.Load(), p.refusedThere.Load()
		for lane := range p.progress {
			if serial, word := p.progress[lane].serial.Load(), p.progress[lane].word.Load(); serial != 0 {
				s.Tallies = append(s.Tallies, saved.Tally{Lane: lane, Serial: serial, Of: uint32(word >> 32), Next: uint32(word)})
			}
		}
	}
}

// Restore keeps the saved incarnation and progress, so that other nodes see only a pause.
func (n *Nodes) Restore(r *queue.Restoring) error {
	n.core.Tables.Header().HNDPID = 0
	n.noteReport()
	for i, s := range r.State.Nodes {
		p := n.peers[i]
		p.turn(false, [maxLinks]bool{})
		p.Entry.Flags &^= tables.NodeAwaited
		p.incarnation.Store(s.Incarnation)
		p.refusedHere.Store(s.RefusedHere)
		p.refusedThere.Store(s.RefusedThere)
		for _, t := range s.Tallies {
			if t.Lane < 0 || t.Lane >= len(p.progress) {
				return saved.Unsound("it has the progress of no lane")
			}
			p.progress[t.Lane].serial.Store(t.Serial)
			p.progress[t.Lane].word.Store(uint64(t.Of)<<32 | uint64(t.Next))
		}
	}
	return nil
}

// Memos returns a memo for each of the other nodes' lanes that has delivered anything.
func (n *Nodes) Memos() (memos []*msg.Message) {
	state := saved.State{Nodes: make([]saved.Node, len(n.peers))}
	n.SaveState(&state)
	for i, s := range state.Nodes {
		if n.peers[i].incarnation.Load() != s.Incarnation { // It has just been cold-started.
			continue
		}
		for _, t := range s.Tallies {
			memos = append(memos, &msg.Message{Data: (&saved.Memo{Kind: saved.Delivered, Node: i, Incarnation: s.Incarnation, Tally: t}).Append(nil)})
		}
	}
	return memos
}
