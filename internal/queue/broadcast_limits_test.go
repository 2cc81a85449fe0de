package queue_test

import (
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
