package monitor

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Choice is names, numbers, and ranges of numbers, as in "1-20,25,BANK".
type Choice []Pick

// A Pick is one item of a Choice.
type Pick struct {
	Text        string
	Range       bool
	First, Last uint64

	operand string // The whole operand that this item came from.
}

// Covers reports whether p is a range that has n in it.
func (p Pick) Covers(n uint64) bool { return p.Range && p.First <= n && n <= p.Last }

// ParseChoice reads operands, each of which may have several items with commas between.
// A range that ends at its dash goes on to the highest number.
func ParseChoice(operands ...string) (choice Choice, err error) {
	for _, operand := range operands {
		for item := range strings.SplitSeq(operand, ",") {
			p := Pick{Text: strings.TrimSpace(item), Last: math.MaxUint64, operand: operand}
			first, last, dashed := strings.Cut(p.Text, "-")
			var badFirst, badLast error
			if p.First, badFirst = strconv.ParseUint(first, 10, 64); last != "" {
				p.Last, badLast = strconv.ParseUint(last, 10, 64)
			}
			switch p.Range = dashed && badFirst == nil && badLast == nil; {
			case p.Text == "":
				return nil, fmt.Errorf("%q has an empty item; give names, numbers or ranges with one comma between, as in 1-20,25", operand)
			case p.Range && p.First > p.Last:
				return nil, fmt.Errorf("the range %s runs backwards; give %d-%d", p.Text, p.Last, p.First)
			}
			choice = append(choice, p)
		}
	}
	return choice, nil
}

// Rejoin puts back together each operand that ParseChoice split at commas but that is really one name, such as
// a terminal described as "Till, front".
func (c Choice) Rejoin(isName func(operand string) bool) (rejoined Choice) {
	var last string
	whole := false
	for _, p := range c {
		if p.operand != last {
			if last, whole = p.operand, p.operand != p.Text && isName(p.operand); whole {
				rejoined = append(rejoined, Pick{Text: p.operand, operand: p.operand})
			}
		}
		if !whole {
			rejoined = append(rejoined, p)
		}
	}
	return rejoined
}

// Terminals returns the terminals chosen, each once, in the order given. A range skips ZLUs that no terminal
// has, but must include at least one terminal.
func (c Choice) Terminals(ctx context.Context, sys *zcom.System) (chosen []zcom.Addr, err error) {
	all, err := sys.Terminals()
	if err != nil {
		return nil, err
	}
	seen := map[zcom.Addr]bool{}
	for _, p := range c.Rejoin(func(operand string) bool { return len(terminalsDescribedAs(sys.Name(), operand)) > 0 }) {
		var found []zcom.Addr
		if p.Range {
			for _, addr := range all {
				if p.Covers(zluOf(addr)) {
					found = append(found, addr)
				}
			}
		} else if found, err = findTerminals(ctx, sys, p.Text); err != nil {
			return nil, err
		}
		if len(found) == 0 {
			return nil, fmt.Errorf("there is no terminal in the range %s; %s lists them", p.Text, Command(queue.Location{System: sys.Name()}, "show terminals"))
		}
		for _, addr := range found {
			if !seen[addr] {
				seen[addr], chosen = true, append(chosen, addr)
			}
		}
	}
	return chosen, nil
}

// FindSources returns the addresses that an operand tells a queue to subscribe to: a topic or terminals by
// name, or else the terminals that the operand selects as a Choice.
func FindSources(ctx context.Context, sys *zcom.System, operand string) ([]zcom.Addr, error) {
	check := func(addr zcom.Addr) error {
		if err := RefuseLogProcessor(addr); err != nil {
			return err
		}
		_, err := sys.Subscribers(addr, zcom.RoleNormal)
		return err
	}
	// Try the operand as a name first, since a topic's name can look like a range.
	sources, err := Resolve(ctx, sys.Name(), sys.Lookup, operand, func(addr zcom.Addr) bool { return check(addr) == nil })
	if err == nil {
		if err = check(sources[0]); err == nil {
			return sources, nil
		}
	}
	choice, bad := ParseChoice(operand)
	if bad != nil {
		return nil, bad
	} else if len(choice) == 1 && !choice[0].Range {
		if at := (queue.Location{System: sys.Name()}); errors.Is(err, zcom.ErrNotFound) {
			err = fmt.Errorf("there is no such terminal or topic; %s and %s list them", Command(at, "show terminals"), Command(at, "show programs"))
		}
		return nil, err
	}
	return choice.Terminals(ctx, sys)
}

// FindPrimaries is FindSources with each alias replaced by its primary.
func FindPrimaries(ctx context.Context, sys *zcom.System, operand string) ([]zcom.Addr, error) {
	sources, err := FindSources(ctx, sys, operand)
	for i := range sources {
		sources[i] = PrimaryOf(sys, sources[i])
	}
	return sources, err
}
