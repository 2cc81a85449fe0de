package ldm_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func FuzzQuestion(f *testing.F) {
	s := fixture.NewNode(f, 1, 2)
	p := s.MustOpen("Q")
	for _, verb := range []string{"lookup", "stat", "terminal", "terminals", "group", "tables", "port", "set port", "subscribers", "subscribe", "unsubscribe"} {
		for _, addr := range []msg.Addr{0, p.Addr(), s.Term(1).Addr, msg.Events, msg.LogProcessor, msg.Queries.On(1), msg.NodeEvents(9).On(1), msg.NewAddr(1, 0, 0), msg.NewAddr(1, 0xfffe, 1), 1} {
			f.Add(verb, uint64(addr), uint64(addr), int(addr.ZLU())-1, uint8(addr))
		}
	}
	ctx, cancel := context.WithCancel(f.Context())
	cancel() // No monitor will obey a change.
	f.Fuzz(func(t *testing.T, verb string, addr, subscriber uint64, n int, role uint8) {
		err := p.Obey(ctx, &ldm.Question{
			Verb: verb, Name: verb, Addr: msg.Addr(addr), Role: terminal.Role(role % 8), Subscriber: queue.Subscriber{Addr: msg.Addr(subscriber), Primary: role&8 != 0},
			Interface: n, Number: n, Config: &terminal.PortConfig{Interface: n, Number: n},
		})
		if _, known := errors.AsType[*errs.Error](err); err != nil && !known && !errors.Is(err, context.Canceled) {
			t.Errorf("an error of no kind: %v", err)
		}
		fixture.MustBeSound(t, s.System)
	})
}

func TestAnsweredQueryKeepsNoLane(t *testing.T) {
	near, far := fixture.TwoNodes(t)
	ctx, work, stop := fixture.Workers(t)
	defer stop()
	work(func(*rand.Rand) error { return far.ServeQueries(ctx) })
	work(func(*rand.Rand) error { near.Carry(far); far.Carry(near); return nil })
	const queries = 20
	for range queries {
		rig.OK(t, fixture.ErrOf(near.TerminalsOn(ctx, 2)))
	}
	if kept := far.RemoteQueue().Lanes; kept > queries/2 {
		t.Errorf("%d queries have left %d lanes in use", queries, kept)
	}
}
