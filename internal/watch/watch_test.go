package watch_test

import (
	"math"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/watch"
)

// withWatch returns a system whose first queue, which has no reader, is watched by WATCHER.
func withWatch(t *testing.T) fixture.System {
	s := fixture.New(t, 1<<20)
	server, watcher := s.MustOpen("SERVER"), s.MustOpen("WATCHER")
	server.Close()
	rig.OK(t, watcher.Watch(server.Addr()))
	watcher.Close()
	return s
}

func announced(s fixture.System) *atomic.Uint64 {
	return fixture.Field[atomic.Uint64](s.Watches, "states", 0, "announced")
}

func TestCheckNamesEachPlantedFault(t *testing.T) {
	fixture.CheckFaults(t, withWatch, []fixture.Fault{
		{"an announcer that is nobody", queue.FaultTable, "announcing", func(s fixture.System) {
			fixture.Field[atomic.Uint32](s.Watches, "states", 0, "announcer").Store(900)
		}},
		{"an event too many", queue.FaultCount, "more events", func(s fixture.System) { announced(s).Add(1) }},
		{"a list that has been freed", queue.FaultLink, "list of watches", func(s fixture.System) {
			s.Free(*fixture.Field[uint64](s.Watches, "control", "list"))
		}},
	})
}

func TestEventsAlternateAsTheCountsWrap(t *testing.T) {
	for _, gains := range []uint32{math.MaxUint32/2 - 1, math.MaxUint32 - 1} {
		s := withWatch(t)
		fixture.Field[atomic.Uint32](s.Watches, "states", 0, "gains").Store(gains)
		announced(s).Store(uint64(2 * gains))
		for range 3 {
			s.MustOpen("SERVER").Close()
		}
		watcher := s.MustOpen("WATCHER")
		rig.Equal(t, "events", s.MustStat(watcher).Queued, 6)
		for n := range 6 {
			rig.OK(t, watcher.TryRead(func(m *msg.Message) {
				hasReader, _ := watch.ParseEvent(m.Data)
				rig.Equal(t, "it has a reader", hasReader, n%2 == 0)
			}))
		}
	}
}
