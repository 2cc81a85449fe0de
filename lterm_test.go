package zcom_test

import (
	"errors"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/shm"
)

// No partner ever connects here, so output stays where it was put. The gateway's
// tests have the partners.
const groups = `
LTERM EAST
LTERM E1,BUNDLE=EAST
LTERM E2,BUNDLE=EAST
LTERM E3,BUNDLE=EAST,RESTART=NO
LTERM WEST,QLEV=3
LTERM W1,BUNDLE=WEST
LTERM W2,BUNDLE=WEST
LTERM FICKLE
LTERM F1,BUNDLE=FICKLE,RESTART=NO
LTERM HOST
LTERM BRIEF,QAMSG=NO
LTERM IDLE
PTERM E1,LTERM=E1,PTYPE=SOCKET,PRONAM=localhost
PTERM E2,LTERM=E2,PTYPE=SOCKET,PRONAM=localhost
PTERM E3,LTERM=E3,PTYPE=SOCKET,PRONAM=localhost
PTERM W1,LTERM=W1,PTYPE=SOCKET,PRONAM=localhost
PTERM W2,LTERM=W2,PTYPE=SOCKET,PRONAM=localhost
PTERM F1,LTERM=F1,PTYPE=SOCKET,PRONAM=localhost
PTERM H,LTERM=HOST,PTYPE=APPLI,PRONAM=localhost
PTERM B,LTERM=BRIEF,PTYPE=APPLI,PRONAM=localhost
LTERM ORDERS,GROUP=EAST
LTERM BILLS,GROUP=EAST,STATUS=OFF
LTERM AUDIT,GROUP=HOST,QAMSG=NO
END
`

func newGroups(t *testing.T) *site {
	t.Helper()
	config, _, err := ttgen.Compile("groups.def", []byte(groups))
	rig.OK(t, err)
	at := rig.Place(t)
	rig.OK(t, ldm.Create(at, config, shm.Private))
	return &site{World: rig.Join(t, at), t: t}
}

// commitTo commits a message for each name.
func (s *site) commitTo(tx *zcom.Tx, names ...string) error {
	s.t.Helper()
	defer tx.Rollback()
	for _, name := range names {
		put(s.t, tx, s.Lookup(name), name)
	}
	return tx.TryCommit()
}

func (s *site) waiting(names ...string) (counts []int) {
	s.t.Helper()
	for _, name := range names {
		counts = append(counts, s.terminal(s.Lookup(name)).Queued)
	}
	return counts
}

func TestEachTxUsesOneSlaveInTurn(t *testing.T) {
	s := newGroups(t)
	p := s.Open("")
	tx, other := p.Begin(), must(s.Attach().Open(""))(t).Begin()
	rig.OK(t, s.commitTo(tx, "ORDERS", "BILLS", "EAST", "AUDIT", "ORDERS"))
	same(t, "output", s.waiting("E1", "E2", "E3", "HOST", "EAST", "ORDERS"), []int{4, 0, 0, 1, 0, 0})
	rig.OK(t, s.commitTo(other, "BILLS", "BILLS"))
	s.Send(p, s.Lookup("ORDERS"), "a transaction of one")
	rig.OK(t, s.commitTo(tx, "E1", "EAST"))
	same(t, "output", s.waiting("E1", "E2", "E3"), []int{6, 3, 0})
}

func TestFullSlaveIsPassedOver(t *testing.T) {
	s := newGroups(t)
	tx := s.Open("").Begin()
	rig.OK(t, errors.Join(s.commitTo(tx, "W1", "W1"), s.commitTo(tx, "WEST", "WEST")))
	same(t, "output", s.waiting("W1", "W2"), []int{2, 2})
	rig.Fails(t, s.commitTo(tx, "WEST", "WEST"), zcom.ErrFull, "QLEV")
	rig.Fails(t, s.commitTo(tx, "WEST", "WEST", "WEST", "WEST"), zcom.ErrTooLarge, "QLEV")
	rig.OK(t, errors.Join(s.commitTo(tx, "WEST"), s.commitTo(tx, "WEST")))
	same(t, "output", s.waiting("W1", "W2"), []int{3, 3})
}

func TestOutputThatNobodyWouldTakeIsAnError(t *testing.T) {
	s := newGroups(t)
	p := s.Open("")
	tx := p.Begin()
	refused(t, map[string]refusal{
		"no slave":   {s.commitTo(tx, "HOST", "FICKLE"), zcom.ErrUnavailable, 0, `no slave of "FICKLE"`},
		"QAMSG=NO":   {s.commitTo(tx, "HOST", "BRIEF"), zcom.ErrUnavailable, 0, "QAMSG=NO"},
		"RESTART=NO": {s.commitTo(tx, "E3"), zcom.ErrUnavailable, 0, `"E3" is not connected`},
		"no PTERM":   {s.commitTo(tx, "IDLE"), zcom.ErrUnavailable, 0, "give it a PTERM"},
		"a Send":     {p.Send(s.Ctx, s.Lookup("FICKLE"), nil), zcom.ErrUnavailable, 0, "RESTART=YES"},
		"a queue":    {failure(s.Sys.Open("ORDERS")), zcom.ErrExists, 0, "name of an LTERM"},
	})
	rig.Equal(t, "queued", s.Status().Queued, 0)
}

func TestDelayedOutputKeepsItsTxsSlave(t *testing.T) {
	s := newGroups(t)
	fixture.KeepNoTime(fixture.Under(s.Sys)) // So that nothing falls due until every slave has been chosen.
	tx := s.Open("").Begin()
	for _, now := range []int{1, 0, 0} {
		put(t, tx, s.Lookup("EAST"), make([]string, now)...)
		rig.OK(t, errors.Join(tx.PutAfter(0, s.Lookup("ORDERS"), nil), tx.PutAfter(time.Millisecond, s.Lookup("BILLS"), nil), tx.Commit(s.Ctx)))
	}
	rig.OK(t, errors.Join(tx.PutAfter(0, s.Lookup("FICKLE"), nil), tx.Commit(s.Ctx)))
	s.keepTime()
	s.until("all are due", func() bool { return s.Status().Delayed == 0 })
	same(t, "output", s.waiting("E1", "E2"), []int{5, 2})
	rig.Equal(t, "undeliverable", s.Status().Counters.Undeliverable, 1)
}

func TestBundlesSwapAndAliasesMove(t *testing.T) {
	s := newGroups(t)
	at := s.Lookup
	describe := func(name string) zcom.LTERM { return must(s.Sys.LTERM(at(name)))(t) }
	tx := s.Open("").Begin()
	same(t, "primaries", []bool{describe("EAST").IsPrimary, describe("HOST").IsPrimary, describe("E1").IsPrimary, describe("WEST").IsPrimary},
		[]bool{true, true, false, false})

	rig.OK(t, errors.Join(s.commitTo(tx, "ORDERS"), s.Sys.SwapBundles(s.Ctx, at("EAST"), at("WEST")), s.commitTo(tx, "ORDERS", "BILLS")))
	same(t, "output", s.waiting("E1", "W1"), []int{1, 2})
	same(t, "EAST's slaves", describe("EAST").Slaves, []zcom.Addr{at("W1"), at("W2")})
	rig.Equal(t, "E3's master", describe("E3").Master, at("WEST"))

	rig.OK(t, errors.Join(s.Sys.MoveAlias(s.Ctx, at("AUDIT"), at("WEST")), s.commitTo(tx, "AUDIT")))
	same(t, "output", s.waiting("HOST", "E1"), []int{0, 2})
	same(t, "the move", []any{describe("AUDIT").Primary, describe("HOST").IsPrimary, describe("WEST").IsPrimary}, []any{at("WEST"), false, true})
	rig.Equal(t, "names", len(must(s.Sys.LTERMs())(t)), 15)

	refused(t, map[string]refusal{
		"no master":   {s.Sys.SwapBundles(s.Ctx, at("EAST"), at("HOST")), zcom.ErrInvalid, 0, `"HOST" is no master`},
		"itself":      {s.Sys.SwapBundles(s.Ctx, at("EAST"), at("EAST")), zcom.ErrInvalid, 0, "itself"},
		"no alias":    {s.Sys.MoveAlias(s.Ctx, at("HOST"), at("EAST")), zcom.ErrInvalid, 0, `"HOST" is no alias`},
		"to an alias": {s.Sys.MoveAlias(s.Ctx, at("AUDIT"), at("BILLS")), zcom.ErrInvalid, 0, "cannot be a primary"},
		"to a slave":  {s.Sys.MoveAlias(s.Ctx, at("AUDIT"), at("E1")), zcom.ErrInvalid, 0, "cannot be a primary"},
		"no PTERM":    {s.Sys.MoveAlias(s.Ctx, at("AUDIT"), at("IDLE")), zcom.ErrInvalid, 0, "cannot be a primary"},
		"delete":      {s.Sys.DeleteTerminal(s.Ctx, at("E1")), zcom.ErrInvalid, 0, "defined by KDCDEF"},
	})
}

func TestSlavesHaveTheirMastersReceivers(t *testing.T) {
	s := newGroups(t)
	own, masters, tap := s.Open(""), s.Open(""), s.Open("")
	rig.OK(t, errors.Join(masters.Subscribe(s.Lookup("ORDERS"), zcom.Primary()), tap.Subscribe(s.Lookup("EAST")), own.Subscribe(s.Lookup("E2"), zcom.Primary())))
	for name, want := range map[string][]zcom.Addr{"E1": {masters.Addr(), tap.Addr()}, "E2": {own.Addr(), tap.Addr()}, "W1": nil} {
		var got []zcom.Addr
		for _, r := range must(s.Sys.Subscribers(s.Lookup(name), zcom.RoleNormal))(t) {
			got = append(got, r.Addr)
		}
		same(t, name+"'s receivers", got, want)
	}
}
