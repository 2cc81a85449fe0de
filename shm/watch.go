package shm

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A Watch tells when a writer lets go of a segment, as the dying do.
type Watch struct{ events *os.File }

// Watch starts watching. It fails when the user's inotify instances are used up.
//
// Deprecated: each Watch takes an inotify instance, of which a user has 128 for
// all programs. Call Alive from time to time instead.
func (s *Segment) Watch() (*Watch, error) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("watch %s: %w", s.path, err)
	}
	w := &Watch{os.NewFile(uintptr(fd), "inotify")}
	if _, err := unix.InotifyAddWatch(fd, procPath(s.probe), unix.IN_CLOSE_WRITE); err != nil {
		return nil, errors.Join(fmt.Errorf("watch %s: %w", s.path, err), w.Close())
	}
	return w, nil
}

// Wait reports whether a writer let go within timeout. The kernel says so just
// before it drops that writer's lock, so look more than once. After Close it
// returns false at once.
func (w *Watch) Wait(timeout time.Duration) bool {
	if w.events.SetReadDeadline(time.Now().Add(timeout)) != nil {
		return false
	}
	var events [1024]byte
	_, err := w.events.Read(events[:])
	return err == nil
}

// Close ends the watch and any Wait. The kernel may take milliseconds over it.
func (w *Watch) Close() error { return w.events.Close() }
