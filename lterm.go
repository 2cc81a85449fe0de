package zcom

import (
	"context"

	"github.com/zcomrt/zcom/tables"
)

// An LTERM gives a terminal's place in openUTM's groups and bundles, as openUTM's INIT PU
// does. Output to an alias leaves by its primary, and output to a bundle's master leaves
// by one of its slaves. For a terminal that KDCDEF statements did not define, every field
// but Addr is zero.
type LTERM struct {
	Addr      Addr
	Name      string // As Lookup takes it. An association has none.
	IsPrimary bool   // It has aliases.
	Primary   Addr   // Set if it is an alias.
	Master    Addr   // Set if it is a slave. For an association, its access point.
	Slaves    []Addr // Set if it is a master. For an access point, the terminals that its associations get.

	Record tables.LTERM
}

// LTERM describes the terminal at addr, which may be a message's From.
func (s *System) LTERM(addr Addr) (LTERM, error) {
	d, err := s.core.Terminals.LTERM(addr.word)
	if err != nil {
		return LTERM{}, err
	}
	l := LTERM{
		Addr: addr, Name: tables.Text(d.Record.Name[:]), IsPrimary: d.Record.Aliases > 0,
		Primary: Addr{d.Primary}, Master: Addr{d.Master}, Record: d.Record,
	}
	for _, slave := range d.Slaves {
		l.Slaves = append(l.Slaves, Addr{slave})
	}
	return l, nil
}

// LTERMs lists the LTERMs and access points.
func (s *System) LTERMs() ([]Addr, error) { return addrs(s.core.Terminals.LTERMs()) }

// SwapBundles gives each of two masters the other's slaves, in one step, as openUTM's
// KDCBNDL does. Output that has already been given to a slave stays with that slave.
func (s *System) SwapBundles(ctx context.Context, first, second Addr) error {
	return s.core.Terminals.SwapBundles(ctx, first.word, second.word)
}

// MoveAlias puts an alias in the group of another primary, as openUTM's KDCLTERM does.
func (s *System) MoveAlias(ctx context.Context, alias, primary Addr) error {
	return s.core.Terminals.MoveAlias(ctx, alias.word, primary.word)
}
