package shm

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

// A process shows that it is alive by an open-file-description lock on one byte
// of the file. The lock must last for as long as the process could still write
// the segment: through SIGSTOP and debuggers, and not past death. No process ID
// is involved, so it works across PID namespaces.
//
// A lock lasts while anything refers to its description. On most file systems
// the mapping does, so Join closes the descriptor, and a forked child inherits
// nothing. A stacked file system, such as overlayfs, maps the file underneath
// instead, and there Join keeps the descriptor open. Join finds out which by
// trying it.

// ErrNoPlace is returned by Join when every place is taken.
var ErrNoPlace = errors.New("every place is taken")

// Join takes the lowest of places numbers that vacant approves and nobody
// holds, and keeps it until Close or death. Call it once, on a writable segment.
// It fails on a file system where the place would not be seen to be held.
//
// On overlayfs, a child that is forked after Join keeps its dead parent's place
// until it calls exec or ends.
func (s *Segment) Join(places int, vacant func(place int) bool) (int, error) {
	for place := range places {
		if !vacant(place) {
			continue
		}
		switch err := setLock(s.mapped, int64(place), unix.F_WRLCK); {
		case errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES):
			continue
		case err != nil:
			return 0, lockFailure(s.path, err)
		}
		if vacant(place) {
			return place, s.holdOn(place)
		}
		if err := setLock(s.mapped, int64(place), unix.F_UNLCK); err != nil {
			return 0, lockFailure(s.path, err)
		}
	}
	return 0, ErrNoPlace
}

// holdOn leaves the lock just taken to the mapping, if that can keep it, and
// checks that the lock still holds.
func (s *Segment) holdOn(place int) error {
	if s.mappingKeepsLocks() {
		if err := s.mapped.Close(); err != nil {
			return err
		}
	}
	if err := checkLock(s.probe, int64(place)); err != nil {
		return lockFailure(s.path, err)
	}
	return nil
}

// mappingKeepsLocks reports whether a mapping of the file keeps a lock once the
// descriptor is closed. In doubt it says no, which is always safe.
//
// If another thread forks during a trial, the child's copy of the descriptor keeps
// the lock too. So a trial counts only if the lock then goes with the mapping, and
// several must agree, since the child could drop its copy at that very moment.
func (s *Segment) mappingKeepsLocks() bool {
	const needed, most = 3, 10
	passed := 0
	for trial := 0; trial < most && passed < needed; trial++ {
		whileMapped, afterwards := s.tryMappedLock()
		if !whileMapped {
			return false
		}
		if !afterwards {
			passed++
		}
	}
	return passed == needed
}

// tryMappedLock locks a spare byte through a new description, maps that and closes
// its descriptor. It reports whether the lock held then, and after the unmapping.
func (s *Segment) tryMappedLock() (whileMapped, afterwards bool) {
	f, err := os.OpenFile(s.path, os.O_RDONLY|wary, 0)
	if err != nil {
		return false, false
	}
	spare := spareByte()
	locking := setLock(f, spare, unix.F_RDLCK)
	mem, mapping := mmap.MapRegion(f, 1, mmap.RDONLY, 0, 0)
	closing := f.Close()
	if mapping != nil {
		return false, false
	}
	whileMapped = locking == nil && closing == nil && checkLock(s.probe, spare) == nil
	return whileMapped, mem.Unmap() != nil || checkLock(s.probe, spare) == nil
}

// spareByte returns an offset that is no place, and that nobody else is trying.
func spareByte() int64 { return 1<<32 + rand.Int64N(1<<61) }

// tryLocks fails if locks would not hold on f, which is to become path. It can be
// opened again as source.
func tryLocks(f *os.File, source, path string) error {
	other, err := os.Open(source)
	if err != nil {
		return fmt.Errorf("create %s: %w", path, err)
	}
	defer func() { _ = other.Close() }() // Nothing was written, and the lock goes with it.
	spare := spareByte()
	if err = setLock(other, spare, unix.F_RDLCK); err == nil {
		err = checkLock(f, spare)
	}
	if err != nil {
		return lockFailure(path, err)
	}
	return nil
}

func lockFailure(path string, err error) error {
	return fmt.Errorf("lock a byte of %s: %w; live processes could not be told from dead ones, "+
		"so set ZCOM_DIR to a folder on a file system whose locks hold, such as the tmpfs /dev/shm", path, err)
}

func setLock(f *os.File, offset int64, kind int16) error {
	return unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind, Start: offset, Len: 1})
}

// checkLock fails unless f's description sees another's lock on the byte at offset.
func checkLock(f *os.File, offset int64) error {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Start: offset, Len: 1}
	err := unix.FcntlFlock(f.Fd(), unix.F_OFD_GETLK, &lock)
	if err == nil && lock.Type == unix.F_UNLCK {
		return errors.New("the lock was granted, but others cannot see it")
	}
	return err
}

// Alive reports whether some process holds place. In doubt it says yes.
func (s *Segment) Alive(place int) bool {
	lock := unix.Flock_t{Type: unix.F_RDLCK, Start: int64(place), Len: 1}
	return unix.FcntlFlock(s.probe.Fd(), unix.F_OFD_GETLK, &lock) != nil || lock.Type != unix.F_UNLCK
}
