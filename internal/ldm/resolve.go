package ldm

import (
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/tables"
)

// reach is resolve, but it knows too of a terminal that is as yet only in the journal.
func (a *Attachment) reach(to Addr) (target, error) {
	t, err := a.resolve(to)
	if err != nil && !indirect(err) && to != 0 {
		if addr, _ := a.terminalNumbered(to.ZLU()); addr == to { // If not, err stands.
			return target{addr: to}, errIndirect
		}
	}
	return t, err
}

// A target is the queue that an address leads to, in one of its lives.
type target struct {
	addr    Addr
	queue   int
	flushes uint32
}

// queueAt returns the queue that to names, without following a mapping.
func (v *view) queueAt(to Addr) (int, ident, error) {
	q := int(to.ZLU()) - int(v.firstZLU)
	switch {
	case to == 0:
		return 0, 0, ErrNotFound.because(errors.New("the address is the zero Addr; get one from Lookup or Program.Addr")).coded(codeZLU)
	case to == LogProcessor:
		return 0, 0, errIndirect
	case to.Node() == 0 && int(to.ZLU()) < len(v.seats)+systemQueues:
		q = len(v.zlus) + int(to.ZLU())
	case to.Node() == 0:
		return 0, 0, ErrNotFound.because(errors.New("the address is a source of events, which takes no messages; subscribe to it")).coded(codeZLU)
	case to.Node() != v.node:
		return 0, 0, v.elsewhere(to)
	case q < 0 && v.isTerminal(to):
		return 0, 0, errIndirect
	case q < 0 || q >= len(v.zlus):
		return 0, 0, stale(to)
	}
	id := v.ident(q)
	if !id.is(identOpen) || id.generation() != to.generation() {
		return 0, 0, stale(to)
	}
	return q, id, nil
}

func (v *view) isTerminal(to Addr) bool {
	if to.ZLU() == 0 {
		return false
	}
	zlu := &v.block.ZLUs()[to.ZLU()-1]
	return zlu.ZLTYPE == tables.ZLUTerminal && uint32(zlu.ZCKSUM) == to.generation()
}

func stale(to Addr) error {
	return ErrStale.because(fmt.Errorf("address %v is stale: its queue or terminal has been deleted, or has ended with its owner; "+
		"look the name up again", to))
}

// resolve follows to through any mappings. With errIndirect, the target's addr is
// that of a terminal or topic.
func (v *view) resolve(to Addr) (target, error) {
	for range len(v.zlus) + 1 {
		if v.remote(to) {
			return v.remoteTarget(to)
		}
		q, id, err := v.queueAt(to)
		if err == nil && id.is(identTopic) {
			err = errIndirect
		}
		if err != nil {
			return target{addr: to}, err
		}
		header := &v.queues[q]
		flushes, next := header.flushes.Load(), Addr(header.mapTo.Load())
		switch {
		case v.ident(q) != id:
		case id.is(identMapped):
			to = next
		default:
			return target{to, q, flushes}, nil
		}
	}
	return target{}, damaged(fmt.Errorf("the mappings from %s form a loop", quoteOr(v.programName(to), to)))
}

// route is resolve for one who is about to send.
func (v *view) route(to Addr) (target, error) {
	if err := v.running(); err != nil {
		return target{}, err
	}
	return v.resolve(to)
}

// current reports whether what was sent to t has escaped being thrown away.
func (v *view) current(t target) bool {
	if t.queue == v.remoteQueue() {
		now, _ := v.remoteTarget(t.addr) // It was found once.
		return now == t
	}
	id := v.ident(t.queue)
	return id&(identOpen|identMapped) == identOpen && id.generation() == t.addr.generation() &&
		v.queues[t.queue].flushes.Load() == t.flushes
}
