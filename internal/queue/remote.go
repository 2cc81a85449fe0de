package queue

import (
	"sync/atomic"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
)

// A message for another node goes by an ordinary lane to RemoteQueue, which the node daemon
// reads. But each of those lanes is for one remote address, so the daemon can pass over an
// address that is full. The message stays in its lane until the other node has queued it.

// RemoteLanes is how many lanes, counted from the last, can feed RemoteQueue. Every other
// node keeps a word of progress for each.
const RemoteLanes = 4096

var (
	errFlow = &errs.Shortage{Want: errs.WantFlow, Err: errs.Full.New("the traffic waiting for other nodes has reached its high mark; " +
		"wait for it to fall to the low one, or raise Flow-Control")}
	errNodesBusy = errs.Busy.Wrap(errs.Full.New("the traffic waiting for other nodes is at its Flow-Control mark; " +
		"try again, or give Flow-Control a lower first mark, so that senders wait")).WithCode(errs.CodeNodesBusy)
)

// remoteTarget is resolve for an address on another node. Nothing more is known of that here.
func (v *View) remoteTarget(to msg.Addr) (target, error) {
	p, err := v.Peer(to.Node())
	if err != nil {
		return target{addr: to}, err
	}
	return target{to, v.remoteQueue(), p.lives.Load()}, nil
}

// allowRemote is allow for an address on another node, which has a keyed line and no limit that is known here.
func (w *laneWriter) allowRemote(waiter *Waiter) error {
	switch w.a.wantAhead(errs.WantFlow, uint32(w.target.addr>>32), waiter) {
	case 0:
		return nil
	case errs.WantFlow:
		return errFlow
	}
	return errBehind
}

// prepareRemote checks that h may go to the writer's node, and packs its envelope for that.
func (w *laneWriter) prepareRemote(h *outHeader) error {
	if h.IsRequest() && w.batch.size == 0 {
		if err := w.admitRequest(); err != nil {
			return err
		}
	}
	if most := int(w.peer.MaxMessage.Load()); h.IsRequest() && most != 0 && h.size > most {
		return errs.TooLarge.Errorf("a message of %d bytes is over the Max-Message of node %d, %d; "+
			"split it, or raise Max-Message and Buffer-Pool there", h.size, w.peer.Number, most)
	}
	h.PackForNode()
	return nil
}

// RemoteBacklog returns how many messages wait for a node, and how many of them are stalled.
func (v *View) RemoteBacklog(node uint16) (queued, stalled int) {
	for i := range v.busyLanesOf(v.remoteQueue()) {
		if l := &v.lanes[i]; msg.Addr(l.to.Load()).Node() == node {
			n := v.backlogOf(l)
			queued, stalled = queued+n, stalled+n*int(min(l.stalled.Load(), 1))
		}
	}
	return queued, stalled
}

// admitRequest applies the node's state and the water marks.
func (w *laneWriter) admitRequest() error {
	if w.peer.Down() {
		return w.peer.ErrDown()
	}
	h := w.a.Tables.Header()
	high, low := int(h.HNHIGH), int(h.HNLOW)
	if high > unreachable {
		return nil
	}
	n := w.a.flowLevel(w.target.addr)
	raise(&w.queue.peak, n)
	switch {
	case high == low && n >= high:
		return errNodesBusy
	case high != low && (n >= high || w.suspended && n > low):
		w.suspended = true
		return errFlow
	}
	w.suspended = false
	return nil
}

// flowLevel returns the length of RemoteQueue as a sender to one address sees it. What is
// stalled for other addresses does not count, or one full queue would hold up all traffic.
func (v *View) flowLevel(to msg.Addr) (messages int) {
	for i := range v.busyLanesOf(v.remoteQueue()) {
		if l := &v.lanes[i]; l.stalled.Load() == 0 || msg.Addr(l.to.Load()) == to {
			messages += v.backlogOf(l)
		}
	}
	return messages
}

// remoteLoad is loadOf for a remote address. Its bytes are the sum of three backlogs: the address's, its
// node's and all nodes'. So a backlog that cannot move always leaves a part of the share to the rest.
func (v *View) remoteLoad(to msg.Addr) (sum load) {
	for i := range v.busyLanesOf(v.remoteQueue()) {
		l := &v.lanes[i]
		n, its := v.backlogOf(l), msg.Addr(l.to.Load())
		if n == 0 {
			continue
		}
		sum.busy++
		switch {
		case its == to:
			sum.messages, sum.bytes = sum.messages+n, sum.bytes+3*l.poolBytes()
		case its.Node() == to.Node():
			sum.bytes += 2 * l.poolBytes()
		default:
			sum.bytes += l.poolBytes()
		}
	}
	return sum
}

// countSuspended adds n to the attachment's senders that the water marks hold back. The caller must have entered.
func (a *Attachment) countSuspended(n int32) {
	a.self.suspended.Add(n)
	shm.CrashPoint("flow.counting")
	a.recountSuspended()
}

// recountSuspended sets HNWAIT, which shares a word with HLCLND.
func (v *View) recountSuspended() {
	word := (*uint32)(unsafe.Pointer(&v.Tables.Header().HNWAIT))
	v.SumOverSlots(func(i int) int32 { return v.slots[i].suspended.Load() }, func(sum uint16) {
		atomic.StoreUint32(word, native.Uint32(native.AppendUint16(native.AppendUint16(nil, sum), v.Node)))
	})
}
