package queue

import (
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// A target is the queue that an address leads to. flushes tells whether its backlog has been
// thrown away since.
type target struct {
	addr    msg.Addr
	queue   int
	flushes uint32
}

// queueAt returns the queue that to names, without following a mapping.
func (v *View) queueAt(to msg.Addr) (int, queueState, error) {
	q := int(to.ZLU()) - int(v.FirstProgram)
	switch {
	case to == 0:
		return 0, 0, errs.NotFound.New("the address is the zero Addr; get one from Lookup or Program.Addr").WithCode(errs.CodeZLU)
	case to.Node() == 0 && int(to.ZLU()) < len(v.readerSlots)+int(systemQueues):
		q = len(v.zlus) + int(to.ZLU())
	case (to.Node() == 0 || v.IsDevice(to)) && v.wiring.Routes(Snapshot{View: v}, to):
		return 0, 0, errs.Indirect
	case to.Node() == 0:
		return 0, 0, errs.NotFound.New("the address is a source of events, which takes no messages; subscribe to it").WithCode(errs.CodeZLU)
	case to.Node() != v.Node:
		return 0, 0, v.ErrRemote(to)
	case q < 0 || q >= len(v.zlus):
		return 0, 0, errs.StaleAddr(to)
	}
	state := v.queueState(q)
	if !state.is(queueOpen) || state.generation() != to.Generation() {
		return 0, 0, errs.StaleAddr(to)
	}
	return q, state, nil
}

// resolve follows to through any mappings. With errs.Indirect, the target's addr is
// that of a topic, a device or a service.
func (v *View) resolve(to msg.Addr) (target, error) {
	for range len(v.zlus) + 1 {
		if v.Remote(to) {
			return v.remoteTarget(to)
		}
		q, state, err := v.queueAt(to)
		if err == nil && state.is(queueTopic) {
			err = errs.Indirect
		}
		if err != nil {
			return target{addr: to}, err
		}
		header := &v.queues[q]
		flushes, next := header.flushes.Load(), msg.Addr(header.mapTo.Load())
		switch {
		case v.queueState(q) != state:
		case state.is(queueMapped):
			to = next
		default:
			return target{to, q, flushes}, nil
		}
	}
	return target{}, errs.Damagef("the mappings from %s form a loop", quoteOr(v.QueueName(to), to))
}

// route is resolve for a sender, which must also make itself known to any stop or save.
func (v *View) route(to msg.Addr) (target, error) {
	if err := v.confirmRunning(); err != nil {
		return target{}, err
	}
	return v.resolve(to)
}

// stillCurrent reports whether what was sent to t has escaped being thrown away.
func (v *View) stillCurrent(t target) bool {
	if t.queue == v.remoteQueue() {
		now, _ := v.remoteTarget(t.addr) // The node was found before, so this cannot fail.
		return now == t
	}
	state := v.queueState(t.queue)
	return state&(queueOpen|queueMapped) == queueOpen && state.generation() == t.addr.Generation() &&
		v.queues[t.queue].flushes.Load() == t.flushes
}

// IsDevice reports whether addr has one of this node's ZLUs below the programs'.
func (v *View) IsDevice(addr msg.Addr) bool {
	return addr.Node() == v.Node && addr.ZLU() < v.FirstProgram
}

// IsTopic reports whether addr is a topic's.
func (v *View) IsTopic(addr msg.Addr) bool {
	return addr != 0 && v.programAt(addr.ZLU()) == addr && v.queueState(int(addr.ZLU()-v.FirstProgram)).is(queueTopic)
}
