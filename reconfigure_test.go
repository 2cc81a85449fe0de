package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

func TestTerminalIsAddedMovedAndDeletedWhileOthersTalk(t *testing.T) {
	s := newSite(t).serve()
	bystander, far := s.subscriber(s.booth), s.dial(s.kiosk)
	s.hear(bystander, zcom.TypeStatus, s.booth, 0, "")

	added := s.add(zcom.TerminalConfig{Application: 9, Name: "New"})
	d, p := s.terminal(added), s.subscriber(added)
	same(t, "the terminal", []any{s.Lookup("8"), d.Name, d.LTT.LTAPNO, d.Enabled, d.Activated}, []any{added, "New", 9, true, true})
	s.Send(p, added, "looped")
	s.input(p, added, "looped")

	address := rig.FreeAddress(t)
	rig.OK(t, errors.Join(s.Sys.UpdateLogical(added, 400, []byte("mine")), s.Sys.SetPort(s.Ctx, zcom.PortConfig{Interface: 1, Number: 9, Listen: address})))
	rig.OK(t, s.Sys.MoveTerminal(s.Ctx, added, 1, 9))
	l := s.dial(address)
	s.hear(p, zcom.TypeStatus, added, 0, "")
	l.say("moved")
	s.input(p, added, "moved")
	d = s.terminal(added)
	same(t, "the terminal", []any{d.LTT.LTMUX, d.LTT.LTPORT, string(d.Extension[:4]), d.Peer}, []any{1, 9, "mine", l.conn.LocalAddr()})

	rig.OK(t, s.Sys.DeleteTerminal(s.Ctx, added))
	rig.Fails(t, failure(l.in.ReadByte()), io.EOF)
	successor := s.add(zcom.TerminalConfig{})
	rig.Equal(t, "its ZLU", successor.String(), added.String())
	rig.Fails(t, p.Send(s.Ctx, added, nil), zcom.ErrStale)
	same(t, "what it inherits", []any{must(s.Sys.Subscribers(successor, zcom.RoleNormal))(t), s.terminal(successor).Extension[0]}, "[[] 0]")

	far.say("still here")
	s.input(bystander, s.booth, "still here")
}

func TestAddedTerminalHasItsReceiverFromTheStart(t *testing.T) {
	s := newSite(t).serve()
	p := s.Open("")
	_, err := s.Sys.AddTerminal(s.Ctx, zcom.TerminalConfig{Interface: 1, Port: 1, Receiver: s.booth})
	rig.Fails(t, err, zcom.ErrInvalid, "cannot be a receiver")
	added := must(s.Sys.AddTerminal(s.Ctx, zcom.TerminalConfig{Interface: 1, Port: 1, Receiver: p.Addr()}))(t)
	got := must(s.Sys.Subscribers(added, zcom.RoleNormal))(t)
	rig.Equal(t, "its receivers", len(got), 1)
	rig.Equal(t, "its receiver", got[0], zcom.Subscriber{Addr: p.Addr(), Primary: true})
}

func TestDeletedTerminalFailsItsWaitingOutput(t *testing.T) {
	s := newSite(t).serve()
	p := s.Open("")
	rig.OK(t, p.Send(s.Ctx, s.booth, []byte("unsent"), zcom.Respond(zcom.OnFailureWithData)))
	rig.OK(t, s.Sys.DeleteTerminal(s.Ctx, s.booth))
	s.hear(p, zcom.TypeCompletion, s.booth, 33, "unsent")
}

func TestPortIsChangedWhileItRuns(t *testing.T) {
	s := newSite(t).serve()
	p, l := s.subscriber(s.booth), s.dial(s.kiosk)
	s.hear(p, zcom.TypeStatus, s.booth, 0, "")
	c := must(s.Sys.Port(1, 1))(t)
	rig.Equal(t, "the port", c, zcom.PortConfig{Interface: 1, Number: 1, Listen: s.kiosk, Framing: "line", Limit: tables.NoLimit, Timeout: time.Minute})
	c.OnDrop, c.Limit = "keep", 1000
	rig.OK(t, s.Sys.SetPort(s.Ctx, c))
	rig.Equal(t, "the port", must(s.Sys.Port(1, 1))(t), c)
	l.say("undisturbed")
	s.input(p, s.booth, "undisturbed")

	taken := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	c.Listen = taken.Addr().String()
	rig.Fails(t, s.Sys.SetPort(s.Ctx, c), zcom.ErrUnavailable, "in use")
	rig.OK(t, taken.Close())
	rig.Fails(t, failure(l.in.ReadByte()), io.EOF)
	rig.Equal(t, "the status is down", s.Read(p, "").Status > 128, true)

	c.Listen, c.Framing = s.kiosk, "len2"
	rig.OK(t, s.Sys.SetPort(s.Ctx, c))
	s.dial(s.kiosk).say("\x00\x03ab")
	s.hear(p, zcom.TypeStatus, s.booth, 0, "")
	s.input(p, s.booth, "ab\n")
}

func TestDefaultsApplyToWhatIsMadeLater(t *testing.T) {
	s := newSite(t)
	old := s.Open("")
	rig.OK(t, s.Sys.SetDefaults(s.Ctx, zcom.Defaults{Title: "Shop", QueueLimit: 1, TransmitLimit: 2, UnackLimit: 3}))
	rig.OK(t, s.Sys.SetDefaults(s.Ctx, zcom.Defaults{PortLimit: 4}))
	rig.OK(t, s.Sys.SetPort(s.Ctx, zcom.PortConfig{Number: 2}))
	ptt := s.terminal(s.add(zcom.TerminalConfig{})).PTT
	same(t, "the new", []any{s.Status().Title, s.Stat(s.Open("").Addr()).Limit, ptt.PTTXQA.QLIMIT, ptt.PTTXQC.QLIMIT, must(s.Sys.Port(0, 2))(t).Limit},
		[]any{"Shop", 1, 2, 3, 4})
	same(t, "the old", []any{s.Stat(old.Addr()).Limit, s.terminal(s.desk).PTT.PTTXQA.QLIMIT}, []int{tables.NoLimit, tables.NoLimit})
}

func TestBadRequestIsExplainedCountedAndChangesNothing(t *testing.T) {
	s := newSite(t, "Spare-Ports 0")
	ctx, sys, gone := s.Ctx, s.Sys, s.add(zcom.TerminalConfig{})
	rig.OK(t, errors.Join(sys.DeleteTerminal(ctx, gone), sys.PutHeld(s.other, 1, nil)))
	events := s.subscriber(zcom.Events())
	everything := func() (all []any) {
		for _, addr := range must(sys.Terminals())(t) {
			all = append(all, s.terminal(addr))
		}
		rest := must(sys.Tables())(t)
		rest.Header.HCTOTAL = 0
		return append(all, rest, s.Status().Pool)
	}
	before, total := everything(), s.header().HCTOTAL
	add := func(c zcom.TerminalConfig) error { return failure(sys.AddTerminal(ctx, c)) }
	port := func(c zcom.PortConfig) error { return sys.SetPort(ctx, c) }
	peer := netip.MustParsePrefix("127.0.0.0/8")
	cases := map[string]refusal{
		"ZLU in use":        {add(zcom.TerminalConfig{ZLU: 1}), zcom.ErrExists, 0, "ZLU 1"},
		"ZLU too high":      {add(zcom.TerminalConfig{ZLU: 13}), zcom.ErrInvalid, -7, "12"},
		"negative ZLU":      {add(zcom.TerminalConfig{ZLU: -1}), zcom.ErrInvalid, -7, "-1"},
		"on no port":        {add(zcom.TerminalConfig{Port: 7}), zcom.ErrNotFound, 0, "0:7"},
		"long name":         {add(zcom.TerminalConfig{Name: strings.Repeat("n", 30)}), zcom.ErrInvalid, 0, "29"},
		"long address":      {add(zcom.TerminalConfig{Beside: s.loopA, Address: make([]byte, 11)}), zcom.ErrInvalid, 0, "10"},
		"peer on loopback":  {add(zcom.TerminalConfig{Peer: peer}), zcom.ErrInvalid, 0, "Listen"},
		"peer in a group":   {add(zcom.TerminalConfig{Beside: s.tillA, Peer: peer}), zcom.ErrInvalid, 0, "peer"},
		"beside the gone":   {add(zcom.TerminalConfig{Beside: gone}), zcom.ErrStale, 0, "deleted"},
		"beside a program":  {add(zcom.TerminalConfig{Beside: events.Addr()}), zcom.ErrInvalid, 0, "not a terminal"},
		"move to no port":   {sys.MoveTerminal(ctx, s.desk, 5, 0), zcom.ErrNotFound, 0, "5:0"},
		"move the gone":     {sys.MoveTerminal(ctx, gone, 0, 1), zcom.ErrStale, 0, "deleted"},
		"regroup the last":  {sys.Regroup(ctx, s.desk, s.loopA), zcom.ErrInvalid, 0, "only one"},
		"regroup with gone": {sys.Regroup(ctx, s.loopA, gone), zcom.ErrStale, 0, "deleted"},
		"delete twice":      {sys.DeleteTerminal(ctx, gone), zcom.ErrStale, 0, "deleted"},
		"delete a holder":   {sys.DeleteTerminal(ctx, s.other), zcom.ErrBusy, 0, "holding queues"},
		"no interface":      {port(zcom.PortConfig{Interface: 2}), zcom.ErrNotFound, -10, "interface 2"},
		"port 256":          {port(zcom.PortConfig{Number: 256}), zcom.ErrInvalid, 0, "255"},
		"no spare port":     {port(zcom.PortConfig{Number: 2}), zcom.ErrFull, 0, "Spare-Ports"},
		"loopback address":  {port(zcom.PortConfig{Listen: s.shop}), zcom.ErrInvalid, 0, "TCP"},
		"no address":        {port(zcom.PortConfig{Interface: 1}), zcom.ErrInvalid, 0, "one address"},
		"unknown OnDrop":    {port(zcom.PortConfig{Interface: 1, Listen: s.shop, OnDrop: "lose"}), zcom.ErrInvalid, 0, `"keep"`},
		"two addresses":     {port(zcom.PortConfig{Interface: 1, Listen: s.shop, Connect: s.kiosk}), zcom.ErrInvalid, 0, "one address"},
		"bad address":       {port(zcom.PortConfig{Interface: 1, Listen: "127.0.0.1:99999"}), zcom.ErrInvalid, 0, "99999"},
		"bad framing":       {port(zcom.PortConfig{Interface: 1, Listen: s.shop, Framing: "len3"}), zcom.ErrInvalid, 0, "len3"},
		"TLS with no key":   {port(zcom.PortConfig{Interface: 1, Listen: s.shop, TLS: true}), zcom.ErrInvalid, 0, "certificate and key"},
		"short timeout":     {port(zcom.PortConfig{Timeout: time.Millisecond}), zcom.ErrInvalid, 0, "a second"},
		"port's limit":      {port(zcom.PortConfig{Limit: -1}), zcom.ErrInvalid, 0, "-1"},
		"default limit":     {sys.SetDefaults(ctx, zcom.Defaults{QueueLimit: 5, UnackLimit: -1}), zcom.ErrInvalid, 0, "-1"},
		"long title":        {sys.SetDefaults(ctx, zcom.Defaults{Title: strings.Repeat("t", 80)}), zcom.ErrInvalid, 0, "79"},
	}
	refused(t, cases)
	same(t, "the tables", everything(), before)
	rig.Equal(t, "requests counted", int(s.header().HCTOTAL-total), len(cases))
	s.Drain(events)
}

// requests waits for HCSTATE and HCSWAIT.
func (s *site) requests(state, waiting int) {
	s.t.Helper()
	s.until(fmt.Sprint("HCSTATE is ", state, " and HCSWAIT is ", waiting), func() bool {
		h := s.header()
		return int(h.HCSTATE) == state && int(h.HCSWAIT) == waiting
	})
}

func TestForbiddenRequestsWaitAndAreCounted(t *testing.T) {
	s := newSite(t)
	request := func(ctx context.Context, sys *zcom.System) *rig.Task {
		return rig.Blocked(t, func() error { return failure(sys.AddTerminal(ctx, zcom.TerminalConfig{})) })
	}
	s.requests(0, 0)
	banner, leaver := s.Attach(), s.Attach()
	rig.OK(t, errors.Join(banner.AllowReconfiguration(false), banner.Close()))
	ctx, cancel := context.WithCancel(s.Ctx)
	first, second, cancelled, closed := request(s.Ctx, s.Sys), request(s.Ctx, s.Attach()), request(ctx, s.Sys), request(s.Ctx, leaver)
	s.requests(-1, 4)
	rig.OK(t, errors.Join(s.Sys.SetTerminalLimit(s.desk, zcom.QueueLow, 1), s.Sys.UpdateLogical(s.desk, 400, nil))) // These are no requests.

	cancel()
	rig.Fails(t, cancelled.Wait(), context.Canceled)
	rig.OK(t, leaver.Close())
	rig.Fails(t, closed.Wait(), zcom.ErrClosed)
	s.requests(-1, 2)
	rig.Equal(t, "terminals", len(must(s.Sys.Terminals())(t)), 7)

	rig.OK(t, errors.Join(s.Sys.AllowReconfiguration(true), first.Wait(), second.Wait()))
	s.requests(0, 0)
	rig.Equal(t, "terminals", len(must(s.Sys.Terminals())(t)), 9)
	rig.Equal(t, "HCTOTAL", s.header().HCTOTAL, 4)

	rig.OK(t, s.Sys.AllowReconfiguration(false))
	stopped := request(s.Ctx, s.Sys)
	s.Stop()
	rig.Fails(t, stopped.Wait(), zcom.ErrSystemDown)
}

// playRequester forbids requests, and then makes one.
func playRequester(args []string) error {
	sys, err := zcom.Attach(args[0])
	if err != nil {
		return err
	}
	return errors.Join(sys.AllowReconfiguration(false), failure(sys.AddTerminal(context.Background(), zcom.TerminalConfig{})))
}

func TestKilledRequesterIsNoLongerCounted(t *testing.T) {
	s := newSite(t)
	requester := child.Start(t, child.Self("requester", s.At.System))
	s.requests(-1, 1)
	survivor := rig.Blocked(t, func() error { return s.Sys.DeleteTerminal(s.Ctx, s.booth) })
	s.requests(-1, 2)
	requester.Kill()
	s.requests(-1, 1) // The survivor recovers it.
	rig.OK(t, errors.Join(s.Sys.AllowReconfiguration(true), survivor.Wait()))
	s.requests(0, 0)
	rig.Equal(t, "terminals", len(must(s.Sys.Terminals())(t)), 6)
}

func TestEachChangeRaisesAnEvent(t *testing.T) {
	s := newSite(t)
	ctx, sys := s.Ctx, s.Sys
	keen, full, leaver := s.subscriber(zcom.Events()), s.subscriber(zcom.Events()), s.subscriber(zcom.Events())
	rig.OK(t, errors.Join(full.SetLimit(1), leaver.Unsubscribe(zcom.Events())))
	added := s.add(zcom.TerminalConfig{ZLU: 11})
	rig.OK(t, errors.Join(sys.MoveTerminal(ctx, added, 0, 1), sys.Regroup(ctx, s.loopB, added), sys.DeleteTerminal(ctx, added),
		sys.SetPort(ctx, zcom.PortConfig{Interface: 1, Number: 2, Listen: s.shop, Disabled: true}), sys.SetDefaults(ctx, zcom.Defaults{}),
		s.Sys.Announce(zcom.Event{Class: 1000, Info: -5})))
	rig.Fails(t, sys.Announce(zcom.Event{Class: 999}), zcom.ErrInvalid, "reserved")
	var events []zcom.Event
	for m, err := keen.TryRead(); err == nil; m, err = keen.TryRead() {
		e, ok := m.Event()
		rig.Equal(t, "it is an event", ok && m.Type == zcom.TypeEvent, true)
		events = append(events, e)
	}
	same(t, "the events", events, []zcom.Event{
		{Class: zcom.EventTerminal, Info: 11}, {Class: zcom.EventTerminal, Info: 11}, {Class: zcom.EventTerminal, Info: 4},
		{Class: zcom.EventTerminal, Info: -11}, {Class: zcom.EventPort, Info: 258}, {Class: zcom.EventSystem}, {Class: 1000, Info: -5},
	})
	rig.Equal(t, "missed", s.Stat(full.Addr()).Missed, 6)
	s.Drain(leaver)

	_, isEvent := (&zcom.Message{Type: zcom.TypeData, Data: must(full.TryRead())(t).Data}).Event()
	rig.Equal(t, "data passes for an event", isEvent, false)
	rig.Fails(t, keen.Send(ctx, zcom.Events(), nil), zcom.ErrNotFound)
	for range 62 {
		s.subscriber(zcom.Events())
	}
	rig.Fails(t, leaver.Subscribe(zcom.Events()), zcom.ErrFull, "64")
}
