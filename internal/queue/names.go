package queue

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/tables"
)

// MaxName is the most bytes in a program's name.
const MaxName = 63

func allDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

func checkName(name string) error {
	var problem string
	switch {
	case len(name) > MaxName:
		return errs.Invalid.Errorf("the name %.20q… has %d bytes; use at most %d", name, len(name), MaxName)
	case allDigits(name):
		problem = "is all digits, like a ZLU number; add a letter"
	case strings.Contains(name, ":"):
		problem = `has a ":", which marks a node number; leave it out`
	case strings.Contains(name, "\x00"):
		problem = "has a NUL byte; leave it out"
	default:
		return nil
	}
	return errs.Invalid.Errorf("the name %q %s", name, problem)
}

// findName returns the queue that has name, and its state, or -1.
func (v *View) findName(name string) (int, queueState) {
	hash := nameHash(name)
	for q := range v.zlus {
		id := v.queueState(q)
		if id.hash() == hash && id&(queueOpen|queueAnonymous) == queueOpen &&
			tables.Text(v.zlus[q].ZLNAME[:]) == name && v.queueState(q).generation() == id.generation() {
			return q, id
		}
	}
	return -1, 0
}

// addrOf returns the address of queue q while its state is id.
func (v *View) addrOf(q int, id queueState) msg.Addr {
	if q >= len(v.zlus) {
		return msg.NewAddr(0, uint16(q-len(v.zlus)), id.generation())
	}
	return msg.NewAddr(v.Node, v.FirstProgram+uint16(q), id.generation())
}

// queueAddr returns the address that queue q has now.
func (v *View) queueAddr(q int) msg.Addr { return v.addrOf(q, v.queueState(q)) }

// Find returns the address of the queue or topic that has a name or, if text is all digits,
// a ZLU. It returns 0 if none has, and an error if none could.
func (v *View) Find(text string) (msg.Addr, error) {
	if !allDigits(text) {
		if err := checkName(text); err != nil {
			return 0, errs.NotFound.Wrap(err)
		} else if q, state := v.findName(text); q >= 0 {
			return v.addrOf(q, state), nil
		}
		return 0, nil
	}
	n, err := strconv.Atoi(text)
	if most := len(v.Tables.ZLUs()); err != nil || n < 1 || n > most {
		return 0, errs.NotFound.Errorf("there is no ZLU %s; this system's run from 1 to %d", text, most).WithCode(errs.CodeZLU)
	}
	addr := v.programAt(uint16(n))
	if addr != 0 && v.queueState(v.Index(addr)).is(queueDrained) {
		return 0, errs.NotFound.Errorf("ZLU %s is the system's own queue %q; publish to one of its topics", text, v.QueueName(addr)).WithCode(errs.CodeZLU)
	}
	return addr, nil
}

// NameOf says what addr is, for an error: by the name that a user gave it or, if it is
// anonymous, deleted or on another node, by its number. The caller must have entered.
func (v *View) NameOf(addr msg.Addr) string {
	// A change under way can at worst make the name out of date.
	return cmp.Or(v.wiring.NameOf(Snapshot{View: v}, addr), quoteOr(v.QueueName(addr), addr))
}

// Queues returns how many queues and topics there can be. Their indexes count from 0.
func (v *View) Queues() int { return len(v.zlus) }

// Index returns the index of the local queue or topic that has addr's ZLU, or -1.
func (v *View) Index(addr msg.Addr) int {
	if q := int(addr.ZLU()) - int(v.FirstProgram); addr.Node() == v.Node && q >= 0 && q < len(v.zlus) {
		return q
	}
	return nobody
}

// AddrAt returns the address of the queue or topic that has an index, or 0 if none has.
func (v *View) AddrAt(q int) msg.Addr { return v.programAt(v.FirstProgram + uint16(q)) }

// LastAddrAt is AddrAt, but returns the address of the last that had the index if none has it now.
func (v *View) LastAddrAt(q int) msg.Addr { return v.queueAddr(q) }

// Ending reports whether the queue that has an index has been deleted, and its reader has yet to close.
func (v *View) Ending(q int) bool { return v.queueState(q).is(queueDeleted) }

// Readers counts those who have the queue at addr open, be they alive or not yet recovered.
func (v *View) Readers(addr msg.Addr) (n int) {
	if q := v.Index(addr); q >= 0 && v.AddrAt(q) == addr {
		for range v.readersOf(q) {
			n++
		}
	}
	return n
}

// QueueName returns the name of the local queue or topic at addr, or "".
func (v *View) QueueName(addr msg.Addr) string {
	if addr == 0 || v.programAt(addr.ZLU()) != addr {
		return ""
	}
	name := v.nameOfQueue(int(addr.ZLU() - v.FirstProgram))
	if fence.Loads(); v.programAt(addr.ZLU()) != addr { // It has just been deleted, so the name may be another's.
		return ""
	}
	return name
}

func quoteOr(name string, addr msg.Addr) string {
	if name == "" {
		return addr.String()
	}
	return strconv.Quote(name)
}

// programAt returns the address of the open queue or topic that has a ZLU, or 0.
func (v *View) programAt(zlu uint16) msg.Addr {
	if q := int(zlu) - int(v.FirstProgram); q >= 0 && q < len(v.zlus) {
		if state := v.queueState(q); state.is(queueOpen) {
			return v.addrOf(q, state)
		}
	}
	return 0
}
