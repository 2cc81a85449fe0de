package gateway_test

import (
	"fmt"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

func TestHeldBackInputShowsAsAWaitForItsReceiver(t *testing.T) {
	for want, limit := range map[errs.Want]int{errs.WantLimit: 3, errs.WantReading: tables.NoLimit} {
		t.Run(fmt.Sprint("limit ", limit), func(t *testing.T) {
			const count = 3000
			s := serve(t, plan{terminals: 1, settings: "Buffer-Pool 16M"})
			onlooker, err := ldm.Observe(s.At)
			rig.OK(t, err)
			receiver, err := onlooker.Lookup("APP")
			rig.OK(t, err)
			waits := func() []queue.Wait {
				list, err := onlooker.Waits()
				rig.OK(t, err)
				return list
			}
			p := s.call(1)
			rig.OK(t, s.app.SetLimit(limit))
			flood := p.flood(count, 10)
			s.until("the wait shows", func() bool {
				list := waits()
				return len(list) == 1 && list[0].Want == want && list[0].Queue == int(receiver.ZLU())
			})
			for range count {
				s.next(s.app)
			}
			rig.OK(t, flood.Wait())
			s.until("the wait is over", func() bool { return len(waits()) == 0 })
			rig.OK(t, onlooker.Close())
		})
	}
}
