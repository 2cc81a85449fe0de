package crashtest

import (
	"bytes"
	"errors"
	"unsafe"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

func resetCounters(c changer) error {
	at, err := queue.Locate(c.sys.Name())
	if err != nil {
		return err
	}
	core, err := ldm.Attach(at)
	if err != nil {
		return err
	}
	two, err := core.Lookup("2")
	return errors.Join(err, core.Terminals.ResetCounters(two), core.Close())
}

// resetting has the victim reset a terminal's counters. Wherever it halts, a reader must
// find all eight as they were or all zero, and recovery must not change which.
func resetting(s *site, _ fill) {
	const each = 0x07070707
	two, counted := s.lookup("2"), bytes.Repeat([]byte{7}, 16)
	s.must(s.sys.UpdateLogical(two, int(unsafe.Offsetof(tables.LTT{}.LTCWCT)), counted))
	s.must(s.sys.UpdatePhysical(two, int(unsafe.Offsetof(tables.PTT{}.PTCWCT)), counted))
	s.addEcho()
	s.serveTerminals()
	isReset := func() bool {
		t, err := s.sys.Terminal(two)
		s.must(err)
		l, p := &t.LTT, &t.PTT
		got := [...]uint32{l.LTCWCT, l.LTTXCT, l.LTRXCT, l.LTERCT, p.PTCWCT, p.PTTXCT, p.PTRXCT, p.PTERCT}
		if got != [8]uint32{} && got != [...]uint32{each, each, each, each, each, each, each, each} {
			s.t.Errorf("the counters are half reset: %x", got)
		}
		return got[0] == 0
	}
	s.whileStopped = append(s.whileStopped, func() { isReset() })
	s.victim.each(do("attach"))
	s.victim.arm(s.trial)
	s.victim.do(with("change", "reset counts"))
	seen := isReset()
	if !seen && !s.victim.dead {
		s.t.Error("the counters have not been reset")
	}
	s.afterwards = append(s.afterwards, func() {
		if isReset() != seen {
			s.t.Errorf("recovery has changed whether they are reset, from %v", seen)
		}
	})
}
