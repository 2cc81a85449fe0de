package zcom_test

import (
	"errors"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

var inbound, outbound = zcom.As(zcom.RoleInbound), zcom.As(zcom.RoleOutbound)

// byHand opens a program that the test itself runs as the loopback group's multiplexer.
func (s *site) byHand() *zcom.Program {
	s.t.Helper()
	x := s.Open("MUX")
	rig.OK(s.t, errors.Join(x.Subscribe(s.loopB, inbound, zcom.Primary()), x.Subscribe(s.loopA, outbound), x.Subscribe(s.loopB, outbound)))
	return x
}

func TestMultiplexingByThePrimitives(t *testing.T) {
	s := newSite(t).serve()
	x, app, tap := s.byHand(), s.Open(""), s.subscriber(s.loopB)
	rig.OK(t, app.Subscribe(s.loopB, zcom.Primary()))
	d := s.terminal(s.loopB)
	same(t, "LTZMXP, LTZPRCVR and PTZPRCVR", []any{d.LTT.LTZMXP == d.PTT.PTZPRCVR, d.LTT.LTZPRCVR == d.LTT.LTZMXP}, []bool{true, false})
	same(t, "the receivers", must(s.Sys.Subscribers(s.loopB, zcom.RoleNormal))(t), []zcom.Subscriber{{Addr: app.Addr(), Primary: true}, {Addr: tap.Addr()}})
	same(t, "the group's", must(s.Sys.Subscribers(s.loopA, zcom.RoleInbound))(t), []zcom.Subscriber{{Addr: x.Addr(), Primary: true}})

	rig.OK(t, app.Send(s.Ctx, s.loopB, []byte("out"), zcom.Respond(zcom.AlwaysWithData), zcom.Tags(1, 2)))
	out := s.hear(x, zcom.TypeOutput, app.Addr(), 0, "out")
	same(t, "To and Request", []any{out.To(), out.Request()}, []any{s.loopB, zcom.RequestWrite})
	s.Drain(app) // Reading it completes nothing.
	rig.OK(t, x.Relay(s.Ctx, out, []byte("b:out")))
	got := map[zcom.Type]*zcom.Message{}
	for range 2 {
		m := s.Read(x, "b:out")
		got[m.Type] = m
	}
	rig.OK(t, x.Complete(s.Ctx, got[zcom.TypeCompletion], 0, []byte("out")))
	rig.Equal(t, "the tags", s.hear(app, zcom.TypeCompletion, s.loopB, 0, "out").Tags, [2]uint16{1, 2})

	in := got[zcom.TypeInput]
	rig.Equal(t, "PTZLU", in.From, s.loopA)
	rig.OK(t, x.Deliver(s.Ctx, in, must(s.Sys.FindLogical(in.From, in.Data[:1]))(t), []byte("in")))
	s.input(app, s.loopB, "in")
	s.input(tap, s.loopB, "in")
	s.counts(s.loopB, 1, 1, 0, 0)
	rig.OK(t, x.Deliver(s.Ctx, in, s.loopA, nil))
	rig.Equal(t, "unheard input", s.Status().Counters.Unheard, 1)
}

func TestWaitingSenderGetsTheMultiplexersVerdict(t *testing.T) {
	s := newSite(t)
	x, app := s.byHand(), s.Open("")
	for _, status := range []int{0, 28} {
		sent := rig.Go(t, func() error { return app.Control(s.Ctx, s.loopA, zcom.RequestEnable, nil, byWaiting) })
		m := s.hear(x, zcom.TypeOutput, app.Addr(), 0, "")
		rig.Equal(t, "the request", m.Request(), zcom.RequestEnable)
		rig.OK(t, x.Complete(s.Ctx, m, status, nil))
		if err := sent.Wait(); status == 0 {
			rig.OK(t, err)
		} else {
			rig.Fails(t, err, zcom.ErrUnavailable, "status 28")
		}
	}

	rig.OK(t, app.Send(s.Ctx, s.loopA, nil, zcom.Respond(zcom.OnFailure)))
	waiting := rig.Blocked(t, func() error { return app.Send(s.Ctx, s.loopA, nil, byWaiting) })
	rig.OK(t, x.Delete())
	rig.Fails(t, waiting.Wait(), zcom.ErrStale)
	s.hear(app, zcom.TypeCompletion, s.loopA, -8, "")
	rig.Fails(t, app.Send(s.Ctx, s.loopA, nil), zcom.ErrUnavailable, "no outbound multiplexer")
}

func TestMultiplexingMisuseIsRefused(t *testing.T) {
	s := newSite(t)
	ctx, x := s.Ctx, s.byHand()
	s.Send(x, s.loopA, "out")
	out, in, plain := s.Read(x, "out"), &zcom.Message{Type: zcom.TypeInput}, &zcom.Message{Type: zcom.TypeData}
	big := make([]byte, 65536)
	refused(t, map[string]refusal{
		"inbound on a plain terminal":  {x.Subscribe(s.desk, inbound), zcom.ErrInvalid, -54, "Lterm"},
		"outbound on a plain terminal": {x.Subscribe(s.desk, outbound), zcom.ErrInvalid, -54, "Lterm"},
		"lossy outbound":               {x.Subscribe(s.loopA, outbound, zcom.Lossy()), zcom.ErrInvalid, 0, "lossy"},
		"no multiplexer":               {x.TrySend(s.tillA, nil), zcom.ErrUnavailable, 0, "start that program"},
		"multiplexing a queue":         {s.Sys.SetMultiplexing(x.Addr(), true, true), zcom.ErrInvalid, 0, "not a terminal"},
		"Deliver of nil":               {x.Deliver(ctx, nil, s.loopA, nil), zcom.ErrInvalid, 0, "no message"},
		"Deliver of output":            {x.Deliver(ctx, out, s.loopA, nil), zcom.ErrInvalid, 0, "input or status"},
		"Deliver to a plain terminal":  {x.Deliver(ctx, in, s.desk, nil), zcom.ErrInvalid, -54, "not multiplexed"},
		"large Deliver":                {x.Deliver(ctx, in, s.loopA, big), zcom.ErrTooLarge, 0, "65535"},
		"Relay of nil":                 {x.Relay(ctx, nil, nil), zcom.ErrInvalid, 0, "no message"},
		"Relay of input":               {x.Relay(ctx, in, nil), zcom.ErrInvalid, 0, "only output"},
		"large Relay":                  {x.Relay(ctx, out, big), zcom.ErrTooLarge, 0, "65535"},
		"Complete of nil":              {x.Complete(ctx, nil, 0, nil), zcom.ErrInvalid, 0, "no message"},
		"Complete of data":             {x.Complete(ctx, plain, 0, nil), zcom.ErrInvalid, 0, "only output"},
		"large Complete":               {x.Complete(ctx, out, 0, big), zcom.ErrTooLarge, 0, "65535"},
	})
}
