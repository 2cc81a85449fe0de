package diagnose

import (
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue"
)

func TestLagIsAFaultOnlyIfItLasts(t *testing.T) {
	for _, c := range []struct {
		lag, within, waited time.Duration
		found, fault        bool
	}{
		{lag: time.Second},
		{lag: time.Minute, within: time.Hour},
		{lag: time.Second, waited: time.Second, found: true},
		{lag: time.Minute, found: true, fault: true},
		{lag: time.Minute, within: time.Hour, waited: time.Minute, found: true, fault: true},
	} {
		var s Survey
		s.Data = &queue.DiskStatus{Writing: true, Queues: 1, Lag: c.lag}
		s.Programs = []queue.ProgramStatus{{Durable: true, Within: c.within}}
		if c.waited > 0 {
			s.Waits = []Wait{{Age: c.waited, raw: queue.Wait{Want: errs.WantDisk}}}
		}
		if p, found := s.dataProblem(); found != c.found || found && p.Fault != c.fault {
			t.Errorf("%+v: found = %v, with %+v", c, found, p)
		}
	}
}
