package terminal

import (
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
)

// ResetCounters zeroes the counts of control writes, messages and errors in a terminal's LTT
// and PTT: all of them or, if the process dies, perhaps none. What is counted meanwhile may go too.
func (ts *Terminals) ResetCounters(addr msg.Addr) error {
	return ts.AmendOne(addr, func(e Edit, t Ref) error {
		l, p := t.LTT, t.PTT
		// Not with alter: a byte that is 0 now may not be when the change is applied.
		for _, counter := range [...]*uint32{&l.LTCWCT, &l.LTTXCT, &l.LTRXCT, &l.LTERCT, &p.PTCWCT, &p.PTTXCT, &p.PTRXCT, &p.PTERCT} {
			set(e, counter, 0)
		}
		return nil
	})
}

// uncount takes back one that was counted, unless the counter has been reset since.
func uncount(counter *uint32) {
	for n := atomic.LoadUint32(counter); n != 0 && !atomic.CompareAndSwapUint32(counter, n, n-1); {
		n = atomic.LoadUint32(counter)
	}
}
