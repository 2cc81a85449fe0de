package znode

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// Each way, a lane is caught with some of a consignment delivered and the rest held back.
func TestRestoredNodeCarriesOnWhereItWas(t *testing.T) {
	a, b := plan{}.pair(t)
	const messages, limit = 100, 10
	var want []string
	for n := range messages {
		want = append(want, fmt.Sprint(n))
	}
	a.Queue("IN", zcom.Limit(limit))
	b.Queue("IN", zcom.Limit(limit))
	toA, toB := b.Lookup("1:IN"), a.Lookup("2:IN")
	fromB := b.Open("")
	a.Send(a.Open(""), toB, want...)
	b.Send(fromB, toA, want...)
	child.Until(t, "both queues are full", func() bool {
		return a.Stat(a.Lookup("IN")).Queued == limit && b.Stat(b.Lookup("IN")).Queued == limit
	})

	path := filepath.Join(t.TempDir(), "a.save")
	a.zmon("stop", "--save", path)
	rig.OK(t, a.monitor.Wait())
	a.serve(path, "--pool", "8M")
	a.World = rig.Join(t, a.at)
	a.await(2, true)
	b.await(1, true)
	a.Send(a.Open(""), toB, "last")
	b.Send(fromB, toA, "last")
	for _, s := range []*site{a, b} {
		in := s.Open("IN")
		for _, text := range append(want, "last") {
			s.Read(in, text)
		}
	}
}

func TestRestoredOutputStillExpires(t *testing.T) {
	t.Parallel()
	s := withTerminals(rig.FreeAddress(t)).lay(t)[0]
	s.load()
	app := s.Open("APP")
	for _, ttl := range []time.Duration{time.Hour, time.Second} {
		rig.OK(t, app.Send(s.Ctx, s.Lookup("2"), make([]byte, 180), zcom.TTL(ttl), zcom.Respond(zcom.OnFailure)))
	}
	rig.OK(t, app.Control(s.Ctx, s.Lookup("1"), zcom.RequestEnable, nil, byWaiting)) // So both have been spooled.
	path := filepath.Join(t.TempDir(), "s.save")
	s.zmon("stop", "--save", path)
	rig.OK(t, s.monitor.Wait())
	s.serve(path)
	s.World = rig.Join(t, s.at)
	rig.Equal(t, "the status", s.Read(s.Open("APP"), "").Status, expired)
	child.Until(t, "only the other is counted", func() bool {
		terminal, err := s.Sys.Terminal(s.Lookup("2"))
		return err == nil && terminal.Queued == 1 && terminal.PTT.PTTXQA.QBYTES == 512
	})
}
