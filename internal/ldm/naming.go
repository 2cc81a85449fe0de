package ldm

import (
	"fmt"
	"strconv"

	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/tables"
)

// Errors call things by the names that users gave them. What is anonymous, has been
// deleted or is on another node is given by its address.

// NameOf says what addr is, for an error.
func (a *Attachment) NameOf(addr Addr) string {
	if a.enter(false) != nil {
		return addr.String()
	}
	defer a.life.RUnlock()
	return a.nameOf(addr)
}

// nameOf is NameOf for a caller that has entered the attachment.
func (a *Attachment) nameOf(addr Addr) string {
	if addr == LogProcessor {
		return strconv.Quote(LogName)
	}
	if addr.Node() == a.node && addr.ZLU() < a.firstZLU {
		// A change under way can at worst make the name out of date.
		if t, err := (snapshot{Attachment: a}).terminalAt(addr.ZLU()); err == nil && t.addr == addr {
			return a.label(t)
		}
	}
	return quoteOr(a.programName(addr), addr)
}

// Name says which terminal is at a place, for the log.
func (x *Exchange) Name(at Place) string {
	if t, err := (snapshot{Attachment: x.a}).terminalAt(at.ZLU); err == nil && t.addr != 0 && t.circuit == at.Circuit {
		return x.a.label(t)
	}
	return fmt.Sprint(at.ZLU) // It has been deleted.
}

// programName returns the name of the local queue or topic at addr, or "".
func (v *view) programName(addr Addr) string {
	q := int(addr.ZLU()) - int(v.firstZLU)
	if addr.Node() != v.node || q < 0 || q >= len(v.zlus) {
		return ""
	}
	name := v.queueName(q)
	fence.Loads()
	if id := v.ident(q); !id.is(identOpen) || id.generation() != addr.generation() {
		return ""
	}
	return name
}

func quoteOr(name string, addr Addr) string {
	if name == "" {
		return addr.String()
	}
	return strconv.Quote(name)
}

// label names a terminal: by its LTERM, or by its ZLU and description, which others may share.
func (v *view) label(t terminal) string {
	if record := v.lterm(t.circuit); record != nil && record.Name[0] != 0 {
		return strconv.Quote(tables.Text(record.Name[:]))
	}
	if t.ltt != nil && t.ltt.LTNAME[0] != 0 {
		return fmt.Sprintf("%d (%q)", t.addr.ZLU(), tables.Text(t.ltt.LTNAME[:]))
	}
	return fmt.Sprint(t.addr.ZLU())
}
