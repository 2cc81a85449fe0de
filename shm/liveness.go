package shm

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A process shows that it is alive by an open-file-description lock on one
// byte of the file. The mapping keeps that description, and so the lock, for
// exactly as long as the process could still write the segment: through
// SIGSTOP and debuggers, and not past death. No process ID is involved, so it
// works across PID namespaces.

// ErrNoPlace is returned by Join when every place is taken.
var ErrNoPlace = errors.New("every place is taken")

// Join takes the lowest of places numbers that vacant approves and nobody
// holds, and keeps it until Close or death. Call it once, on a writable segment.
func (s *Segment) Join(places int, vacant func(place int) bool) (int, error) {
	for place := range places {
		if !vacant(place) {
			continue
		}
		switch err := s.setLock(place, unix.F_WRLCK); {
		case errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES):
			continue
		case err != nil:
			return 0, fmt.Errorf("lock a byte of %s: %w; use a file system with locks, such as tmpfs", s.path, err)
		}
		if vacant(place) {
			// With no descriptor left, a forked child inherits nothing.
			return place, s.mapped.Close()
		}
		if err := s.setLock(place, unix.F_UNLCK); err != nil {
			return 0, fmt.Errorf("unlock a byte of %s: %w", s.path, err)
		}
	}
	return 0, ErrNoPlace
}

func (s *Segment) setLock(place int, kind int16) error {
	return unix.FcntlFlock(s.mapped.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind, Start: int64(place), Len: 1})
}

// Alive reports whether some process holds place. In doubt it says yes.
func (s *Segment) Alive(place int) bool {
	lock := unix.Flock_t{Type: unix.F_RDLCK, Start: int64(place), Len: 1}
	return unix.FcntlFlock(s.probe.Fd(), unix.F_OFD_GETLK, &lock) != nil || lock.Type != unix.F_UNLCK
}

// A Watch tells when a writer lets go of a segment, as the dying do.
type Watch struct{ events *os.File }

// Watch starts watching. It fails when the user's inotify instances are used up.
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
