package ldm

import (
	"context"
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
