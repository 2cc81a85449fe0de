package terminal_test

import (
	"context"
	"testing"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestBacklogOfATerminalIsByPriority(t *testing.T) {
	b := fixture.WithTerminals(t, 1<<20)
	p, one, x := b.MustOpen(""), b.Term(1).Addr, b.Server()
	fixture.SendNumbered(t, p, b.Term(2).Addr, 99)
	for n := range 6 {
		rig.OK(t, p.TrySend(one, fixture.Numbered(n), msg.SendOptions{Priority: msg.Priority(n % 3)}))
	}
	o := b.Observe()
	for range 7 { // It is the same however much of it has been spooled.
		_, err := x.Next(t.Context())
		rig.OK(t, err)
		fixture.WantBacklog(t, o, one, func() {}, []int{2, 5, 0, 3, 1, 4}, nil)
		_, err = x.Spool(0)
		rig.OK(t, err)
		fixture.WantBacklog(t, o, b.Term(2).Addr, func() {}, []int{99}, nil)
	}
}

func TestBacklogOfATerminalMissesNothingThatIsBeingSpooled(t *testing.T) {
	const count = 1000
	b := fixture.WithTerminals(t, 16<<20)
	p, one, x, o := b.MustOpen(""), b.Term(1).Addr, b.Server(), b.Observe()
	var want []int
	for n := range count {
		fixture.SendNumbered(t, p, one, n)
		want = append(want, n)
	}
	spooled := make(chan error, 1)
	go func() {
		var err error
		for n := 0; n < count && err == nil; n++ {
			if _, err = x.Next(context.Background()); err == nil {
				_, err = x.Spool(0)
			}
		}
		spooled <- err
	}()
	for len(spooled) == 0 && !t.Failed() {
		fixture.WantBacklog(t, o, one, func() {}, want, nil)
	}
	rig.OK(t, <-spooled)
}
