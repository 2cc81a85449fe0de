package ldm

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A Daemon is the node daemon's hold on its system. The Attachment must outlast every call.
type Daemon struct {
	a *Attachment
	p *Program // It reads HRDATAQ, and sends what arrives.

	behind map[int]Addr // Lanes that wait for an older run to the same address.
	spin   spinner

	arrivals sync.Mutex // Guards tx and the tallies.
	tx       *Tx
}

// BecomeDaemon makes the caller the system's one node daemon, until it closes. Unless the
// last has only just gone, the other nodes are awaited: neither up nor down.
func (a *Attachment) BecomeDaemon() (*Daemon, error) {
	if err := a.assume(&a.home().daemon, "has its nodes served"); err != nil {
		return nil, err
	}
	p, err := a.systemProgram(a.remoteQueue())
	if err != nil {
		return nil, err
	}
	for i := 1; i < len(a.peers) && a.home().down(); i++ {
		if other := &a.peers[i]; other.down() {
			atomic.OrUint32(&other.entry.Flags, tables.NodeAwaited)
		}
	}
	atomic.StoreInt32(&a.block.Header().HNDPID, a.self.pid.Load())
	shm.CrashPoint("daemon.begun")
	for i := range a.lanesOf(p.queue) { // The last daemon may have left them in any mode.
		a.setMode(i, laneParked)
		a.queues[p.queue].ready.add(i)
	}
	d := &Daemon{a: a, p: p, behind: map[int]Addr{}, tx: p.Begin()}
	d.Report()
	return d, nil
}

func (a *Attachment) isDaemon() bool { return int(a.home().daemon.Load()) == a.slot+1 }

// Report resets the idle timer.
func (d *Daemon) Report() {
	d.a.noteReport()
	d.a.setNode(d.a.home(), true, [maxLinks]bool{})
}

// Incarnation returns the number that tells this system from every other that has been this node.
func (d *Daemon) Incarnation() uint64 { return d.a.home().incarnation.Load() }

// MaxMessage returns the most bytes of data in a message.
func (d *Daemon) MaxMessage() int { return d.a.maxMessage }

// MaxFreight returns the most bytes in a consignment of one message.
func (d *Daemon) MaxFreight() int { return d.a.maxMessage + freightHeader + freightEnvelope }

// A Remote is the daemon's view of another node.
type Remote struct {
	d *Daemon
	p *peer
}

// Remotes lists the other nodes.
func (d *Daemon) Remotes() (list []Remote) {
	for i := range d.a.peers[1:] {
		list = append(list, Remote{d, &d.a.peers[i+1]})
	}
	return list
}

// Number returns the node's.
func (r Remote) Number() uint16 { return r.p.number }

// Incarnation returns the one that the node was last known to have, or 0.
func (r Remote) Incarnation() uint64 { return r.p.incarnation.Load() }

// LinkUp reports what the tables say of a link.
func (r Remote) LinkUp(link int) bool {
	return atomic.LoadUint32(&r.p.entry.Links[link].Flags)&tables.NodeUp != 0
}

// Recognise records what the node has just said of itself. If it is a new incarnation,
// the old one goes down first, and the calls that were open to it end.
func (r Remote) Recognise(incarnation uint64, maxMessage int) (fresh bool) {
	a, p := r.d.a, r.p
	p.maxMessage.Store(uint32(maxMessage))
	r.d.arrivals.Lock()
	defer r.d.arrivals.Unlock()
	old := p.incarnation.Load()
	if old == incarnation {
		return false
	}
	if old != 0 {
		atomic.OrUint32(&p.entry.Flags, tables.NodeAwaited|tables.NodeNew) // So that no sender is refused meanwhile.
		a.announceNode(p, p.turn(false, [maxLinks]bool{}))
		p.lives.Add(1)
		a.queues[a.remoteQueue()].epoch.Add(1) // Or a sender would go on noting the old life in its calls.
		a.control.retirements.Add(1)
		a.signal(&a.control.retired)
	}
	p.incarnation.Store(0) // Nothing is taken from it until the tallies are clear.
	shm.CrashPoint("node.forgotten")
	clear(a.talliesOf(p))
	p.refusedHere.Store(0)
	p.refusedThere.Store(0)
	p.incarnation.Store(incarnation)
	return old != 0
}

func (v *view) talliesOf(p *peer) []tally { return v.tallies[(p.index-1)*remoteLanes:][:remoteLanes] }

// Set records which of the node's links are up. It is up if any is.
func (r Remote) Set(links [maxLinks]bool) { r.d.a.setNode(r.p, links != [maxLinks]bool{}, links) }

// Refused returns how many of the node's messages could not be delivered here.
func (r Remote) Refused() uint64 { return r.p.refusedHere.Load() }

// NoteRefused takes the node's own result of Refused, so that both ends count them.
func (r Remote) NoteRefused(total uint64) {
	if known := r.p.refusedThere.Load(); total > known && r.p.refusedThere.CompareAndSwap(known, total) {
		r.d.a.control.counters[countUndeliverable].Add(total - known)
	}
}

func (p *peer) countTraffic(link int, in bool, messages, bytes int) {
	for _, t := range [...]*tables.Traffic{&p.entry.Traffic, &p.entry.Links[min(max(link, 0), maxLinks-1)].Traffic} {
		if in {
			atomic.AddUint64(&t.MessagesIn, uint64(messages))
			atomic.AddUint64(&t.BytesIn, uint64(bytes))
		} else {
			atomic.AddUint64(&t.MessagesOut, uint64(messages))
			atomic.AddUint64(&t.BytesOut, uint64(bytes))
		}
	}
}

// Serve answers other nodes' queries until ctx ends or the system stops.
func (d *Daemon) Serve(ctx context.Context) error { return d.a.serveQueries(ctx) }
