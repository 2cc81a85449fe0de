package shm

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"
)

// The allocator here acts as an old kernel's tmpfs does under a steady rain of signals:
// any call that is too long to finish between two of them is undone.
func TestReservingFinishesHoweverOftenSignalsCome(t *testing.T) {
	const size = 40<<20 + 123
	for _, betweenSignals := range []int64{size, 1 << 20, 100_000, 4096} {
		var reserved, calls int64
		err := inSteps(size, func(offset, length int64) error {
			switch calls++; {
			case calls > 4*size/4096:
				return errors.New("it makes no progress")
			case offset != reserved:
				return errors.New("it leaves a gap, or goes back")
			case length > betweenSignals:
				return unix.EINTR
			}
			reserved += length
			return nil
		})
		if err != nil || reserved != size {
			t.Errorf("with %d bytes between signals: reserved %d of %d, error %v", betweenSignals, reserved, size, err)
		}
	}
}

func TestReservingEndsAtAnyOtherError(t *testing.T) {
	err := inSteps(40<<20, func(offset, _ int64) error {
		if offset > 0 {
			return unix.ENOSPC
		}
		return nil
	})
	if !errors.Is(err, unix.ENOSPC) {
		t.Errorf("error = %v, want ENOSPC", err)
	}
}
