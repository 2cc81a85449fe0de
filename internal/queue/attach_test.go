package queue_test

import (
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A purge enters and then takes a reader's lock, while a commit has that lock and then enters. If Enter waited
// for a Close, which waits for the purge, none of the three would end.
func TestEnterDoesNotWaitForAClose(t *testing.T) {
	s := fixture.New(t, 1<<20)
	rig.OK(t, s.Enter(true))
	closing := rig.Go(t, s.Close)
	child.Until(t, "Enter is refused", func() bool {
		err := s.Enter(true)
		if err == nil {
			s.Leave()
			return false
		}
		rig.Fails(t, err, errs.Closed)
		return true
	})
	rig.Equal(t, "Close has returned", closing.Done(), false)
	s.Leave()
	rig.OK(t, closing.Wait())
}
