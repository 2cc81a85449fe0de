package queue

import (
	"runtime"
	"testing"
)

func TestKeenSpinnerTriesAgainSooner(t *testing.T) {
	for keen, want := range map[bool]int{false: maxRest, true: keenRest} {
		if runtime.NumCPU() == 1 {
			want = maxRest
		}
		s := spinner{keen: keen}
		for range 4 * maxRest {
			s.spin(func() bool { return false }, nil)
		}
		if s.backoff != want {
			t.Errorf("keen = %v: %d waits between tries, want %d", keen, s.backoff, want)
		}
	}
}
