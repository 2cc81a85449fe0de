package ldm

import (
	"errors"
	"sync/atomic"
	"unsafe"

	"github.com/zcomrt/zcom/shm"
)

// A message for another node goes by an ordinary lane to one queue, HRDATAQ, which the
// node daemon reads. But each of those lanes is for one remote address, so the daemon
// can pass over an address that is full. The message stays in its lane until the other
// node has it in one of its own.

// remoteLanes is how many lanes, counted from the last, can feed HRDATAQ. Each
// other node keeps a tally for each.
const remoteLanes = 4096

func (v *view) remoteQueue() int { return len(v.queues) - 3 }

var (
	errFlow = ErrFull.because(errors.New("the traffic waiting for other nodes has reached its high mark; " +
		"wait for it to fall to the low one, or raise Flow-Control"))
	errNodesBusy = ErrBusy.because(ErrFull.because(errors.New("the traffic waiting for other nodes is at its Flow-Control mark; " +
		"try again, or give Flow-Control a lower first mark, so that senders wait"))).coded(codeNodesBusy)
)

// remoteTarget is resolve for an address on another node. Nothing more is known of that here.
func (v *view) remoteTarget(to Addr) (target, error) {
	p, err := v.peerNumbered(to.Node())
	if err != nil {
		return target{addr: to}, err
	}
	return target{to, v.remoteQueue(), p.lives.Load()}, nil
}

// request reports whether l is something that a program starts, rather than a reply,
// a response, a subscription's traffic or the passing on of what was accepted earlier.
func (l *letter) request() bool {
	return l.Type == 0 && l.To == 0 && (l.call == 0 || l.replyTo != 0) && !l.onward
}

// embark checks that l may go to the outlet's node, and puts in its envelope what
// only that node can act on. See arrive.
func (o *outlet) embark(l *letter) error {
	if l.request() && o.batch.size == 0 {
		if err := o.admitRequest(); err != nil {
			return err
		}
	}
	if most := int(o.peer.maxMessage.Load()); l.request() && most != 0 && l.size > most {
		return tooLargeFor(o.peer.number, l.size, most)
	}
	l.circuit, l.life = uint16(l.hops), 0
	if t := l.terminal; l.Type == 0 {
		if l.Priority, l.Request, l.Session = t.priority, t.request, t.session; t.direct {
			l.life = 1
		}
	}
	return nil
}

// admitRequest applies the node's state and the water marks.
func (o *outlet) admitRequest() error {
	if o.peer.down() {
		return o.peer.errDown()
	}
	h := o.a.block.Header()
	high, low := int(h.HNHIGH), int(h.HNLOW)
	if high > unreachable {
		return nil
	}
	n := o.a.flowing(o.target.addr)
	raise(&o.queue.peak, n)
	switch {
	case high == low && n >= high:
		return errNodesBusy
	case high != low && (n >= high || o.suspended && n > low):
		o.suspended = true
		return errFlow
	}
	o.suspended = false
	return nil
}

// flowing returns the length of HRDATAQ as a sender to an address sees it. What is stuck
// for other addresses does not count, or one full queue would hold up all traffic.
func (v *view) flowing(to Addr) (messages int) {
	for i := range v.lanesOf(v.remoteQueue()) {
		if l := &v.lanes[i]; l.stalled.Load() == 0 || Addr(l.to.Load()) == to {
			messages += l.backlog()
		}
	}
	return messages
}

// loadFor is loadOf for a remote address. Its bytes are the sum of its own, its node's
// and all nodes', so each backlog that cannot move leaves a part of the share to the rest.
func (v *view) loadFor(to Addr) (sum load) {
	for i := range v.lanesOf(v.remoteQueue()) {
		l := &v.lanes[i]
		n, its := l.backlog(), Addr(l.to.Load())
		if sum.lanes++; n == 0 {
			continue
		}
		sum.busy++
		switch {
		case its == to:
			sum.messages, sum.bytes = sum.messages+n, sum.bytes+3*l.held()
		case its.Node() == to.Node():
			sum.bytes += 2 * l.held()
		default:
			sum.bytes += l.held()
		}
	}
	return sum
}

// countSuspended adds n to the attachment's senders that the water marks hold back.
func (a *Attachment) countSuspended(n int32) {
	if a.enter(true) == nil { // Close has seen to it otherwise.
		a.self.suspended.Add(n)
		shm.CrashPoint("flow.counting")
		a.recountSuspended()
		a.life.RUnlock()
	}
}

// recountSuspended sets HNWAIT, which shares a word with HLCLND.
func (v *view) recountSuspended() {
	word := (*uint32)(unsafe.Pointer(&v.block.Header().HNWAIT))
	v.recount(func(s *slot) int32 { return s.suspended.Load() }, func(sum uint16) {
		atomic.StoreUint32(word, native.Uint32(native.AppendUint16(native.AppendUint16(nil, sum), v.node)))
	})
}
