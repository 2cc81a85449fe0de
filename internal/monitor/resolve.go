package monitor

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// Every operand that stands for a queue, a topic or a terminal is read by Resolve, so all commands take the
// same forms:
//
//   - what Lookup takes: a ZLU, or the name of a queue, topic, LTERM or access point,
//     with or without a node before it;
//   - failing that, the description of a terminal of this node, which "zmon show terminals"
//     lists as its name. Several terminals may have the same one.

// Resolve returns the addresses that text stands for: at least one, or else an error. If lookup finds an
// address that usable rejects, terminals whose description is text are preferred to that address. Resolve is
// generic because package zcom and package ldm each have a type for addresses.
func Resolve[Addr any](ctx context.Context, system string, lookup func(context.Context, string) (Addr, error),
	text string, usable func(Addr) bool,
) ([]Addr, error) {
	addr, err := lookup(ctx, text)
	if err == nil && usable(addr) {
		return []Addr{addr}, nil
	}
	var found []Addr
	for _, zlu := range terminalsDescribedAs(system, text) {
		if terminal, err := lookup(ctx, strconv.Itoa(int(zlu))); err == nil { // An error means that it has just been deleted.
			found = append(found, terminal)
		}
	}
	switch {
	case len(found) > 0:
		return found, nil
	case err != nil:
		return nil, err
	}
	return []Addr{addr}, nil // The command explains why it cannot use this address.
}

// AnyAddr is the usable argument of Resolve for a command that takes any kind of address.
func AnyAddr[Addr any](Addr) bool { return true }

// terminalsDescribedAs returns the ZLUs of the terminals whose description is text. Text that looks like
// numbers or ranges never matches a description, so that a mistyped ZLU cannot reach some other terminal.
func terminalsDescribedAs(system, text string) (zlus []uint16) {
	at, err := queue.Locate(system)
	if err != nil {
		return nil
	}
	core, err := ldm.Observe(at)
	if err != nil {
		return nil // The lookup's error stands.
	}
	defer func() { _ = core.Close() }() // It was only read.
	local := text
	if t, err := core.ReadTables(); err == nil {
		local = withoutNode(text, t.Header.HLCLND)
	}
	if strings.Trim(local, "0123456789,- ") == "" {
		return nil
	}
	terminals, _ := core.Terminals.TerminalGauges()
	for i := range terminals {
		if name := tables.Text(terminals[i].Name[:]); name == text || name == local {
			zlus = append(zlus, terminals[i].Addr.ZLU())
		}
	}
	return zlus
}

// withoutNode takes the number of the local node, or 0, off the front of an address.
func withoutNode(text string, local uint16) string {
	node, rest, qualified := strings.Cut(text, ":")
	if n, err := strconv.ParseUint(node, 10, 16); qualified && err == nil && (n == 0 || uint16(n) == local) {
		return rest
	}
	return text
}

// ResolveOne is Resolve for a command that takes a single address.
func ResolveOne[Addr fmt.Stringer](ctx context.Context, system string, lookup func(context.Context, string) (Addr, error),
	text string, usable func(Addr) bool,
) (none Addr, err error) {
	found, err := Resolve(ctx, system, lookup, text, usable)
	if err != nil {
		return none, err
	} else if len(found) > 1 {
		return none, fmt.Errorf("%d terminals have the name %q (ZLUs %s), and this takes one; give its ZLU",
			len(found), text, FirstFew(len(found), func(i int) string { return fmt.Sprint(zluOf(found[i])) }))
	}
	return found[0], nil
}

// zluOf parses the ZLU out of an address's text, since a zcom.Addr is opaque.
func zluOf(addr fmt.Stringer) uint64 {
	_, number, _ := strings.Cut(addr.String(), ":")
	zlu, _ := strconv.ParseUint(number, 10, 16)
	return zlu
}

// FindAddr returns the one queue, topic or terminal that text stands for.
func FindAddr(ctx context.Context, sys *zcom.System, text string) (zcom.Addr, error) {
	return ResolveOne(ctx, sys.Name(), sys.Lookup, text, AnyAddr)
}

// FindTerminal returns the one terminal that text stands for.
func FindTerminal(ctx context.Context, sys *zcom.System, text string) (zcom.Terminal, error) {
	addr, err := ResolveOne(ctx, sys.Name(), sys.Lookup, text, isTerminalIn(sys))
	if errors.Is(err, zcom.ErrNotFound) || err == nil && !IsTerminal(sys, addr) {
		return zcom.Terminal{}, noTerminal(sys, text)
	} else if err != nil {
		return zcom.Terminal{}, err
	}
	return sys.Terminal(addr)
}

// findTerminals returns all the terminals that text stands for.
func findTerminals(ctx context.Context, sys *zcom.System, text string) ([]zcom.Addr, error) {
	found, err := Resolve(ctx, sys.Name(), sys.Lookup, text, isTerminalIn(sys))
	if errors.Is(err, zcom.ErrNotFound) || err == nil && !IsTerminal(sys, found[0]) {
		return nil, noTerminal(sys, text)
	}
	return found, err
}

func isTerminalIn(sys *zcom.System) func(zcom.Addr) bool {
	return func(addr zcom.Addr) bool { return IsTerminal(sys, addr) }
}

func noTerminal(sys *zcom.System, text string) error {
	return fmt.Errorf("there is no terminal %q; give a ZLU or a name that %s lists", text, Command(queue.Location{System: sys.Name()}, "show terminals"))
}

// BareName turns a queue or a topic that text gives by ZLU, or with a node in front, into its bare name, for
// the calls that take only names. Any other text is returned unchanged.
func BareName(ctx context.Context, sys *zcom.System, text string) string {
	if strings.Contains(text, ":") || strings.Trim(text, "0123456789") == "" {
		if addr, err := FindAddr(ctx, sys, text); err == nil {
			if name := programName(sys, addr); name != "" {
				return name
			}
		}
	}
	return text
}

// FindLTERM returns the terminal that text stands for, which must be one of KDCDEF's.
func FindLTERM(ctx context.Context, sys *zcom.System, text string) (l zcom.LTERM, err error) {
	addr, err := ResolveOne(ctx, sys.Name(), sys.Lookup, text, isTerminalIn(sys))
	if err == nil && IsTerminal(sys, addr) {
		l, err = sys.LTERM(addr)
	}
	if errors.Is(err, zcom.ErrNotFound) || err == nil && l.Record.Kind == 0 {
		err = fmt.Errorf("there is no LTERM %q; give a name that %s lists", text, Command(queue.Location{System: sys.Name()}, "show lterms"))
	}
	return l, err
}
