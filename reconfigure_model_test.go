package zcom_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// A plan is what a site's terminals should be, after random requests.
type plan struct {
	*site
	random *rand.Rand
	groups map[zcom.Addr]*group // Of each terminal.
	known  []zcom.Addr          // Deleted ones too.
	p      *zcom.Program        // Receives from all.
}

type group struct{ iface, port int }

func (p *plan) members(g *group) []zcom.Addr {
	return slices.DeleteFunc(slices.Clone(p.known), func(addr zcom.Addr) bool { return p.groups[addr] != g })
}

// pick returns a terminal, which now and then has been deleted, and its group if not.
func (p *plan) pick() (addr zcom.Addr, g *group) {
	for try := 0; g == nil && try < 4; try++ {
		addr = p.known[p.random.IntN(len(p.known))]
		g = p.groups[addr]
	}
	return addr, g
}

// step makes one request. It returns what that did, and should have.
func (p *plan) step() (err, want error) {
	addr, g := p.pick()
	place := group{p.random.IntN(2), p.random.IntN(2)}
	if g == nil {
		want = zcom.ErrStale
	}
	switch p.random.IntN(6) {
	case 0:
		circuits := map[*group]bool{}
		for g := range maps.Values(p.groups) {
			circuits[g] = true
		}
		if want = nil; len(p.groups) == 12 || len(circuits) == 8 {
			want = zcom.ErrFull
		}
		return p.enrol(zcom.TerminalConfig{Interface: place.iface, Port: place.port}, &place), want
	case 1:
		if g != nil && len(p.groups) == 12 {
			want = zcom.ErrFull
		}
		return p.enrol(zcom.TerminalConfig{Beside: addr}, g), want
	case 2:
		if g != nil {
			*g = place
		}
		return p.Sys.MoveTerminal(p.Ctx, addr, place.iface, place.port), want
	case 3, 4:
		beside, its := p.pick()
		switch {
		case g == nil || its == nil:
			want = zcom.ErrStale
		case g != its && len(p.members(g)) == 1:
			want = zcom.ErrInvalid
		default:
			p.groups[addr] = its
		}
		return p.Sys.Regroup(p.Ctx, addr, beside), want
	default:
		delete(p.groups, addr)
		return p.Sys.DeleteTerminal(p.Ctx, addr), want
	}
}

func (p *plan) enrol(c zcom.TerminalConfig, g *group) error {
	addr, err := p.Sys.AddTerminal(p.Ctx, c)
	if err != nil {
		return err
	}
	rig.Equal(p.t, "the address has been used before", slices.Contains(p.known, addr), false)
	p.known, p.groups[addr] = append(p.known, addr), g
	return errors.Join(p.p.Subscribe(addr), p.p.Subscribe(addr, zcom.As(zcom.RoleControl)))
}

func (p *plan) check() {
	t, byName := p.t, func(a, b zcom.Addr) int { return strings.Compare(a.String(), b.String()) }
	sorted := func(list []zcom.Addr) []zcom.Addr { return slices.SortedFunc(slices.Values(list), byName) }
	same(t, "the terminals", sorted(must(p.Sys.Terminals())(t)), slices.SortedFunc(maps.Keys(p.groups), byName))
	for addr, g := range p.groups {
		d := p.terminal(addr)
		same(t, "the group of "+addr.String(), sorted(must(p.Sys.Group(addr))(t)), sorted(p.members(g)))
		rig.Equal(t, "the port of "+addr.String(), group{int(d.LTT.LTMUX), int(d.LTT.LTPORT)}, *g)
		owner := must(p.Sys.FindPhysical(addr, func(ptt *tables.PTT) bool { return ptt.PTMX_TERM == d.PTT.PTMX_TERM }))(t)
		rig.Equal(t, "its number on the port leads to its group", p.groups[owner] == g, true)
	}
	p.Audit()
}

func TestRandomRequestsKeepTheTablesTrue(t *testing.T) {
	for seed := range uint64(effort.Scale(6, 2)) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newSite(t)
			if seed%2 == 1 {
				s.serve()
			}
			loop, shop := &group{0, 1}, &group{1, 0}
			p := &plan{
				site: s, random: rand.New(rand.NewPCG(seed, 0)), known: must(s.Sys.Terminals())(t), p: s.Open(""),
				groups: map[zcom.Addr]*group{s.desk: {}, s.other: {}, s.loopA: loop, s.loopB: loop, s.tillA: shop, s.tillB: shop, s.booth: {1, 1}},
			}
			const steps = 200
			for n := range steps {
				if err, want := p.step(); !errors.Is(err, want) {
					t.Fatalf("step %d: error = %v, want %v", n, err, want)
				}
				p.check()
			}
			rig.Equal(t, "HCTOTAL", s.header().HCTOTAL, steps)
			for addr := range p.groups {
				rig.OK(t, s.Sys.DeleteTerminal(s.Ctx, addr))
			}
			rig.Equal(t, "pool bytes in use", s.Status().Pool.Used, 0)
		})
	}
}
