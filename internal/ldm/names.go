package ldm

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// MaxName is the most bytes in a program's name.
const MaxName = 63

func allDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

func checkName(name string) error {
	var problem string
	switch {
	case len(name) > MaxName:
		return ErrInvalid.because(fmt.Errorf("the name %.20q… has %d bytes; use at most %d", name, len(name), MaxName))
	case allDigits(name):
		problem = "is all digits, like a ZLU number; add a letter"
	case strings.Contains(name, ":"):
		problem = `has a ":", which marks a node number; leave it out`
	case strings.Contains(name, "\x00"):
		problem = "has a NUL byte; leave it out"
	default:
		return nil
	}
	return ErrInvalid.because(fmt.Errorf("the name %q %s", name, problem))
}

// findName returns the queue that has name, and its ident, or -1.
func (v *view) findName(name string) (int, ident) {
	hash := nameHash(name)
	for q := range v.zlus {
		id := v.ident(q)
		if id.hash() == hash && id&(identOpen|identAnonymous) == identOpen &&
			tables.Text(v.zlus[q].ZLNAME[:]) == name && v.ident(q).generation() == id.generation() {
			return q, id
		}
	}
	return -1, 0
}

// addrOf returns the address of queue q while its ident is id.
func (v *view) addrOf(q int, id ident) Addr {
	if q >= len(v.zlus) {
		return newAddr(0, uint16(q-len(v.zlus)), id.generation())
	}
	return newAddr(v.node, v.firstZLU+uint16(q), id.generation())
}

// systemAddr returns the address of one of the queues that the monitor reads.
func (v *view) systemAddr(q int) Addr { return v.addrOf(q, v.ident(q)) }

// Lookup is LookupContext with no end but a remote node's timeout.
func (a *Attachment) Lookup(text string) (Addr, error) {
	return a.LookupContext(context.Background(), text)
}

// LookupContext finds "NAME", "17", "2:NAME" or "2:17".
func (a *Attachment) LookupContext(ctx context.Context, text string) (Addr, error) {
	node, name, qualified := strings.Cut(text, ":")
	if !qualified {
		return a.lookupHere(text)
	}
	number, err := strconv.ParseUint(node, 10, 16)
	switch {
	case err != nil:
		return 0, ErrInvalid.because(fmt.Errorf("%q is not an address: before the colon comes a node number, as in 2:AUTH", text))
	case a.here(uint16(number)):
		return a.lookupHere(name)
	}
	r, err := a.ask(ctx, uint16(number), question{Verb: "lookup", Name: name})
	if err != nil {
		return 0, err
	} else if len(r.Addrs) != 1 || r.Addrs[0].Node() != uint16(number) {
		return 0, errAnswer(uint16(number))
	}
	return r.Addrs[0], nil
}

func (a *Attachment) lookupHere(name string) (Addr, error) {
	if err := a.enter(false); err != nil {
		return 0, err
	}
	defer a.life.RUnlock()
	if allDigits(name) {
		return a.lookupZLU(name)
	}
	if name == "" {
		return 0, Invalid("the address is empty; give a program's name or a ZLU number")
	}
	if err := checkName(name); err != nil {
		return 0, ErrNotFound.because(err)
	}
	q, id := a.findName(name)
	if q < 0 {
		if addr := a.findLTERM(name); addr != 0 {
			return addr, nil
		}
		if name == LogName && len(a.rcbs) > 0 {
			return LogProcessor, nil
		}
		return 0, ErrNotFound.because(fmt.Errorf("system %q has no program named %q; "+
			"zmon show programs lists those it has, and zmon open makes one", a.System, name))
	}
	return a.addrOf(q, id), nil
}

func (a *Attachment) lookupZLU(digits string) (Addr, error) {
	zlus := a.block.ZLUs()
	n, err := strconv.Atoi(digits)
	if err != nil || n < 1 || n > len(zlus) {
		return 0, ErrNotFound.because(fmt.Errorf("there is no ZLU %s; this system's run from 1 to %d", digits, len(zlus))).coded(codeZLU)
	}
	if q := n - int(a.firstZLU); q >= 0 {
		if id := a.ident(q); id.is(identOpen) {
			return a.addrOf(q, id), nil
		}
	} else if addr, err := a.terminalNumbered(uint16(n)); addr != 0 || err != nil {
		return addr, err
	}
	return 0, ErrNotFound.because(fmt.Errorf("ZLU %d is not in use; zmon show programs lists those that are", n))
}

// terminalNumbered returns the address of the terminal that has a ZLU, or 0.
func (a *Attachment) terminalNumbered(zlu uint16) (Addr, error) {
	var t terminal
	if err := a.inspect(func(s snapshot) (err error) { t, err = s.terminalAt(zlu); return err }); err != nil {
		return 0, err
	}
	return t.addr, nil
}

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
	return target{}, damaged(fmt.Errorf("the mappings from %v form a loop", to))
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
