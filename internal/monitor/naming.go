package monitor

import (
	"context"
	"fmt"
	"strconv"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// NameOf names addr for a person: an LTERM by its name, another terminal by its ZLU and description, and a
// queue or a topic by its name in quotes. It falls back on the address for anything that has no name, has been
// deleted, or is on another node, which might not answer.
func NameOf(sys *zcom.System, addr zcom.Addr) string { return NewNamer(sys).NameOf(addr) }

// A Namer is NameOf with a cache, for a command that names the sender of every message. Finding a queue's name
// means mapping the system again, so a Namer does that only once for each address.
type Namer struct {
	sys    *zcom.System
	queues map[zcom.Addr]string // What programName has returned.
}

// NewNamer returns a Namer with an empty cache.
func NewNamer(sys *zcom.System) Namer { return Namer{sys, map[zcom.Addr]string{}} }

// NameOf gives the same result as the function NameOf.
func (n Namer) NameOf(addr zcom.Addr) string {
	if l, err := n.sys.LTERM(addr); err == nil {
		switch t, err := n.sys.Terminal(addr); {
		case err != nil || t.Name == "":
		case l.Record.Kind != 0:
			return t.Name
		default:
			return fmt.Sprintf("%d (%q)", t.LTT.LTZLU, t.Name)
		}
	} else if name := n.queueName(addr); isNamed(n.sys, addr, name) {
		return strconv.Quote(name)
	}
	return addr.String()
}

// queueName returns the name that addr had when it was first asked about, or "".
func (n Namer) queueName(addr zcom.Addr) string {
	const most = 1 << 16 // Bounds the cache: senders come and go, and a reader may run for years.
	name, known := n.queues[addr]
	if !known {
		if len(n.queues) == most {
			clear(n.queues)
		}
		name = programName(n.sys, addr)
		n.queues[addr] = name
	}
	return name
}

// programName returns the name of a queue or a topic of this node, or "" for any other address.
func programName(sys *zcom.System, addr zcom.Addr) (name string) {
	_ = WithCore(sys, ldm.Observe, func(core *ldm.Attachment) error { // Without a name, the caller uses the number.
		var err error
		name, err = nameAt(context.Background(), sys, core, addr) // A read-only attachment asks no other node.
		return err
	})
	return name
}

// isNamed reports whether name still leads to addr. The queue or topic may have been deleted, and its ZLU
// reused.
func isNamed(sys *zcom.System, addr zcom.Addr, name string) bool {
	if name == "" {
		return false
	}
	now, err := sys.Lookup(context.Background(), name)
	return err == nil && now == addr
}
