package queue_test

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// leaveSparseLane leaves the last few messages of a closed sender's burst in q, and returns their numbers.
func leaveSparseLane(t *testing.T, a fixture.System, q *ldm.Program) (left []int) {
	const sent, read = 130, 122
	sender := a.MustOpen("")
	for n := range sent {
		fixture.SendNumbered(t, sender, q.Addr(), n)
	}
	sender.Close()
	for n := range sent {
		if n < read {
			rig.OK(t, fixture.ErrOf(fixture.TryRead(q)))
		} else {
			left = append(left, n)
		}
	}
	return left
}

func mustShrink(t *testing.T, a fixture.System) {
	before := a.FreeBytes()
	if a.TidyLanes(); a.FreeBytes() <= before {
		t.Error("the lane has not shrunk")
	}
}

func TestBacklogFollowsRecordsThatAreMovedMeanwhile(t *testing.T) {
	for shown := range 8 {
		a := fixture.New(t, 1<<20)
		q, other, o := a.MustOpen("Q"), a.MustOpen("OTHER"), a.Observe()
		want, n := leaveSparseLane(t, a, q), 0
		fixture.WantBacklog(t, o, q.Addr(), func() {
			if n++; n == shown+1 {
				mustShrink(t, a)
				for n := range 130 { // They take the memory of the old rings.
					fixture.SendNumbered(t, other, other.Addr(), 1000+n)
				}
			}
		}, want, nil)
		fixture.MustBeSound(t, a)
		fixture.WantRead(t, q, want...)
	}
}

func TestOnlookersSeeALaneWholeWhileItShrinks(t *testing.T) {
	a := fixture.New(t, 1<<20)
	q, o := a.MustOpen("Q"), a.Observe()
	for round := 0; round < effort.Scale(3000, 200) && !t.Failed(); round++ {
		want := leaveSparseLane(t, a, q)
		look := func() error {
			got, _, err := fixture.BacklogNumbers(o, q.Addr(), func() {})
			if err == nil && !slices.Equal(got, want) {
				err = fmt.Errorf("backlog %v, want %v", got, want)
			}
			return err
		}
		if round%2 == 1 {
			look = func() error {
				audit, err := o.Check()
				if len(audit.Faults) > 0 {
					err = errors.Join(err, fmt.Errorf("audit: %v", audit.Faults))
				}
				return err
			}
		}
		var onlooker sync.WaitGroup
		var shrunk atomic.Bool
		looking := make(chan struct{})
		onlooker.Go(func() {
			for close(looking); !shrunk.Load(); {
				if err := look(); err != nil {
					t.Errorf("round %d: %v", round, err)
					return
				}
			}
		})
		<-looking
		mustShrink(t, a)
		shrunk.Store(true)
		onlooker.Wait()
		fixture.WantRead(t, q, want...)
	}
}

// The small ring is named after the lane's next message, which need not come to lie in it.
func TestAuditAcceptsAShrunkRingThatTheNextMessageLeaves(t *testing.T) {
	a := fixture.New(t, 1<<20)
	q, p := a.MustOpen("Q"), a.MustOpen("P")
	gone, read := a.MustOpen("GONE"), func() { rig.OK(t, q.TryRead(func(*msg.Message) {})) }
	for range 1000 {
		rig.OK(t, gone.TrySend(q.Addr(), make([]byte, 64), msg.SendOptions{}))
	}
	gone.ReleaseLane(q.Addr())
	for range 999 {
		read()
	}
	mustShrink(t, a)
	rig.OK(t, p.TakeLaneTo(q.Addr()))
	read()
	rig.OK(t, p.TrySend(q.Addr(), make([]byte, 500), msg.SendOptions{}))
	fixture.MustBeSound(t, a)
}
