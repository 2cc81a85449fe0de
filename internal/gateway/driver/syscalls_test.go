package driver

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"
)

func TestStreakIsLongUntilTheSocketIsEmpty(t *testing.T) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = unix.Close(pair[0]), unix.Close(pair[1]) })
	var s streak
	b := make([]byte, bufferSize)
	for size, reads := range map[int]int{1: maxStreak / minReadCost, maxStreak: 1} {
		for i := 1; i <= reads+1; i++ {
			sent, sendErr := sendNow(pair[0], b[:size])
			n, err := s.read(pair[1], b)
			if sent != size || n != size || s.long() != (i >= reads) {
				t.Fatalf("read %d: sent %d (%v) and read %d (%v) of %d bytes; long = %v", i, sent, sendErr, n, err, size, s.long())
			}
		}
		if _, err := s.read(pair[1], b); !errors.Is(err, unix.EAGAIN) || s.long() {
			t.Fatalf("a read of an empty socket = %v, and long = %v", err, s.long())
		}
	}
}
