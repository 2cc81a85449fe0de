package remote

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A Daemon is the node daemon's hold on its system. The attachment must outlast every call.
// Await belongs to one goroutine; Load, Posting, Settle, Stall, DropExpired and SetExtensions must not overlap each other.
type Daemon struct {
	*Nodes
	p        *queue.Program // Reads queue.RemoteQueue, and sends the messages that arrive.
	outbound *queue.RemoteReader
	older    map[uint16]bool // The nodes that cannot read extensions.

	arrivals sync.Mutex // Guards the next three, and the peers' progress.
	items    []queue.Item
	memo     []byte
	rounds   map[laneOfNode]queue.SyncRound // For each lane that has delivered to a queue that is Synced, the round that covers that.

	firstRound queue.SyncRound // Covers all that earlier daemons delivered.
}

// BecomeDaemon makes the caller the system's one node daemon, until it closes. Unless the last daemon has
// only just gone, the other nodes become awaited: neither up nor down, so that senders are not refused.
func (n *Nodes) BecomeDaemon() (*Daemon, error) {
	if err := n.core.Assume(queue.NodeDaemon); err != nil {
		return nil, err
	}
	p, err := n.core.OpenSystem(queue.RemoteQueue)
	if err != nil {
		return nil, err
	}
	for _, other := range n.peers[1:] {
		if n.peers[0].Down() && other.Down() {
			atomic.OrUint32(&other.Entry.Flags, tables.NodeAwaited)
		}
	}
	atomic.StoreInt32(&n.core.Tables.Header().HNDPID, n.core.PID(n.core.Slot()))
	shm.CrashPoint("daemon.begun")
	d := &Daemon{Nodes: n, p: p, outbound: p.RemoteReader(), older: map[uint16]bool{}, rounds: map[laneOfNode]queue.SyncRound{}}
	if n.core.HasDataFolder() {
		d.firstRound = n.core.AskForSync()
	}
	d.Report()
	return d, nil
}

// Report resets the idle timer.
func (d *Daemon) Report() {
	d.noteReport()
	d.setState(d.peers[0], true, [maxLinks]bool{})
}

// Incarnation returns the random number that tells this system from any earlier one with the same node number.
func (d *Daemon) Incarnation() uint64 { return d.peers[0].incarnation.Load() }

// MaxMessage returns the most bytes of data in a message.
func (d *Daemon) MaxMessage() int { return d.core.MaxMessage }

// MaxPayload returns the most bytes in the payload of one message.
func (d *Daemon) MaxPayload() int { return d.core.MaxMessage + maxOverhead }

// A Remote is the daemon's view of another node.
type Remote struct {
	d *Daemon
	p peer
}

// Remotes lists the other nodes.
func (d *Daemon) Remotes() (list []Remote) {
	for _, p := range d.peers[1:] {
		list = append(list, Remote{d, p})
	}
	return list
}

// Number returns the node's number.
func (r Remote) Number() uint16 { return r.p.Number }

// Incarnation returns the node's last known incarnation, or 0.
func (r Remote) Incarnation() uint64 { return r.p.incarnation.Load() }

// LinkUp reports what the tables say of a link.
func (r Remote) LinkUp(link int) bool {
	return atomic.LoadUint32(&r.p.Entry.Links[link].Flags)&tables.NodeUp != 0
}

// Recognise records a node's incarnation and message limit, and reports whether the node has been
// cold-started. If so, the old incarnation is first announced as down, and the calls that were open to it end.
func (r Remote) Recognise(incarnation uint64, maxMessage int) (fresh bool) {
	p := r.p
	p.MaxMessage.Store(uint32(maxMessage))
	r.d.arrivals.Lock()
	defer r.d.arrivals.Unlock()
	old := p.incarnation.Load()
	if old == incarnation {
		return false
	}
	if old != 0 {
		atomic.OrUint32(&p.Entry.Flags, tables.NodeAwaited|tables.NodeNew) // So that no sender is refused meanwhile.
		r.d.announce(p, p.turn(false, [maxLinks]bool{}))
		r.d.core.PeerRestarted(p.Peer)
	}
	p.incarnation.Store(0) // No batch is accepted until the node's progress has been cleared.
	shm.CrashPoint("node.forgotten")
	clear(p.progress)
	p.refusedHere.Store(0)
	p.refusedThere.Store(0)
	p.incarnation.Store(incarnation)
	return old != 0
}

// SetExtensions records whether the node reads headers, times and failures. If not, batches that are loaded
// from now on leave them out.
func (r Remote) SetExtensions(reads bool) { r.d.older[r.p.Number] = !reads }

// Set records which of the node's links are up. The node is up if any link is.
func (r Remote) Set(links [maxLinks]bool) { r.d.setState(r.p, links != [maxLinks]bool{}, links) }

// Refused returns how many of the node's messages could not be delivered here.
func (r Remote) Refused() uint64 { return r.p.refusedHere.Load() }

// NoteRefused records the other node's Refused count, so that both ends count undeliverable messages.
func (r Remote) NoteRefused(total uint64) {
	if known := r.p.refusedThere.Load(); total > known && r.p.refusedThere.CompareAndSwap(known, total) {
		r.d.core.Count(queue.CountUndeliverable, int(total-known))
	}
}

func (p peer) countTraffic(link int, in bool, messages, bytes int) {
	for _, t := range [...]*tables.Traffic{&p.Entry.Traffic, &p.Entry.Links[min(max(link, 0), maxLinks-1)].Traffic} {
		if in {
			atomic.AddUint64(&t.MessagesIn, uint64(messages))
			atomic.AddUint64(&t.BytesIn, uint64(bytes))
		} else {
			atomic.AddUint64(&t.MessagesOut, uint64(messages))
			atomic.AddUint64(&t.BytesOut, uint64(bytes))
		}
	}
}

// Await waits until lanes may have messages, and appends their numbers to lanes.
func (d *Daemon) Await(ctx context.Context, lanes []uint16) ([]uint16, error) {
	return d.outbound.Await(ctx, lanes)
}

// Load encodes a lane's first messages into payload's memory: up to limit bytes, but at
// least one message. If no message may go yet, Await returns the lane again when one may.
func (d *Daemon) Load(lane uint16, limit int, payload []byte) (b Batch, found bool, err error) {
	b.Payload = payload[:0]
	var extensions bool
	b.RemoteHead, found, err = d.outbound.Load(lane, func(m *msg.Message) bool {
		if len(b.Payload) == 0 {
			extensions, b.expires = !d.older[d.outbound.To(lane).Node()], m.Expires
		}
		flags := flagsOf(m.Envelope, extensions)
		if len(b.Payload) > 0 && len(b.Payload)+payloadSize(m, flags) > limit {
			return false
		}
		b.Payload, b.messages = appendPayload(b.Payload, &d.core.View, m, flags), b.messages+1
		return true
	})
	return b, found, err
}

// Posting must be called before any of b is sent.
func (d *Daemon) Posting(b *Batch) { d.outbound.Posting(b.RemoteHead, b.messages) }

// DropExpired drops what it safely can of the expired messages at the head of b's lane. If it reports true, b is
// out of date, and the lane must be loaded again.
func (d *Daemon) DropExpired(b *Batch) bool {
	return b.expires != 0 && d.outbound.DropExpired(b.RemoteHead)
}

// Settle consumes the messages before number next in b's lane, which the other node has acknowledged over link.
func (d *Daemon) Settle(b *Batch, next uint32, link int) error {
	messages, bytes, err := d.outbound.Settle(b.RemoteHead, next)
	if p, unknown := d.core.Peer(b.To.Node()); messages > 0 && unknown == nil {
		d.peers[p.Index].countTraffic(link, false, messages, bytes)
	}
	return err
}

// Stall records whether b's lane is stuck. A stuck lane's messages do not count against other senders.
func (d *Daemon) Stall(b *Batch, stuck bool) { d.outbound.Stall(b.RemoteHead, stuck) }
