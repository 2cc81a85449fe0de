package queue_test

import (
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/fixture"
)

// Each broadcast leaves a lane to a subscriber that does not read, and gives back that to one that does.
func TestBroadcastsLeaveHalfOfTheLanes(t *testing.T) {
	s := newStudio(fixture.New(t, 64<<20), "QUICK", "STALLED")
	for range s.Lanes()/2 + 50 {
		s.out.SkipToBroadcast()
		s.publish(1, 8)
		s.out.EndBroadcast()
		s.read(1, s.subscribers[0])
	}
	if used := s.MustStatus().Pool.LanesUsed; used > s.Lanes()/2+4 { // The Program has lanes too.
		t.Errorf("%d lanes of %d are in use", used, s.Lanes())
	}
}

func TestShrinkingASharedRingTakesNoMoreOfThePool(t *testing.T) {
	const left = 35
	s := newStudio(fixture.New(t, 1<<20), strings.Split("ABCDEFGHIJKL", "")...)
	s.out.SkipToBroadcast()
	for range 3 { // A backlog takes the ring to its ceiling.
		s.publish(200, 400)
		s.read(200, s.subscribers...)
	}
	s.publish(left, 400)
	s.out.Close()
	before := s.FreeBytes()
	if s.TidyLanes(); s.FreeBytes() < before {
		t.Errorf("the pool had %d free bytes, and has %d", before, s.FreeBytes())
	}
	fixture.MustBeSound(t, s.System)
}
