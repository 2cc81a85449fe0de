package shm_test

import (
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/shm"
)

func TestJoinTakesTheLowestPlaceThatIsFreeAndApproved(t *testing.T) {
	path := create(t)
	for _, want := range []int{0, 2, 3} {
		s := open(t, path, true)
		place, err := s.Join(4, func(place int) bool { return place != 1 })
		must(t, err)
		equal(t, "place", place, want)
		equal(t, "its own place is Alive", s.Alive(place), true)
	}
	late := open(t, path, true)
	_, err := late.Join(4, func(place int) bool { return place != 1 })
	fails(t, err, shm.ErrNoPlace, "")
	equal(t, "the place passed over is Alive", late.Alive(1), false)
}

func TestJoinLetsGoOfAPlaceThatIsNoLongerApproved(t *testing.T) {
	s, asked := open(t, create(t), true), 0
	place, err := s.Join(2, func(int) bool { asked++; return asked != 2 })
	must(t, err)
	equal(t, "place", place, 1)
	equal(t, "the first place is Alive", s.Alive(0), false)
}

func TestCloseGivesUpOnlyItsOwnPlace(t *testing.T) {
	path := create(t)
	staying := open(t, path, true)
	leaving, err := shm.Open(path, true)
	must(t, err)
	for _, s := range []*shm.Segment{staying, leaving} {
		_, err := s.Join(2, always)
		must(t, err)
	}
	must(t, leaving.Close())
	equal(t, "Alive", [2]bool{staying.Alive(0), staying.Alive(1)}, [2]bool{true, false})
}

func TestPlaceIsHeldThroughAStopAndNotPastDeath(t *testing.T) {
	path := create(t)
	observer := open(t, path, false)
	p := child.Start(t, child.Self("join", path))
	equal(t, "place", p.Await("place"), "0")
	p.Stop()
	equal(t, "Alive when stopped", observer.Alive(0), true)

	watch, err := observer.Watch()
	must(t, err)
	equal(t, "a notice with nobody dead", watch.Wait(time.Millisecond), false)
	p.Kill()
	equal(t, "a notice of the death", watch.Wait(child.Patience), true)
	equal(t, "Alive when dead", observer.Alive(0), false)

	ended := make(chan bool)
	go func() { ended <- watch.Wait(time.Hour) }()
	must(t, watch.Close())
	equal(t, "a Wait ended by Close", <-ended, false)
	equal(t, "a Wait after Close", watch.Wait(time.Hour), false)
}
