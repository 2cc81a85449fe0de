package longwait

import (
	"runtime"
	"testing"
	"time"

	"github.com/zcomrt/zcom/shm"
)

func TestWaitEndsAtItsTimeout(t *testing.T) {
	const timeout = 2 * time.Millisecond
	var longest time.Duration
	for try := 0; try < 100 && longest < timeout; try++ { // A signal may end one early.
		start := time.Now()
		Wait(new(shm.Bell), 0, timeout)
		longest = max(longest, time.Since(start))
	}
	if longest < timeout {
		t.Errorf("the longest sleep took %v, want %v", longest, timeout)
	}
}

// With one P, the ringer and the collector can run only if the sleeper has given that up properly.
func TestOthersRunUntilTheBellIsRung(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	bell := new(shm.Bell)
	for seen := range uint32(20) {
		go func() {
			runtime.GC()
			bell.Ring()
		}()
		for bell.Rings() == seen {
			Wait(bell, seen, 0)
		}
	}
	if got := bell.Rings(); got != 20 {
		t.Errorf("rings = %d, want 20", got)
	}
}
