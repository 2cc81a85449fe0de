package shm

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/util/netpoll"
)

// wary keeps an open from following a planted link, or blocking on a planted FIFO.
const wary = unix.O_NOFOLLOW | unix.O_NONBLOCK

// A Segment is one mapping of a shared file. It must stay reachable while its
// bytes are in use.
type Segment struct {
	path   string
	mem    []byte
	mapped *os.File // Behind the mapping. Join closes it, if the mapping can keep its lock.
	probe  *os.File // A second, read-only description, for asking about locks.
	lent   atomic.Bool
}

// Open maps the segment at path. It refuses a symbolic link, and a file that
// belongs neither to the caller nor to one of the caller's groups. If there is
// no such file the error matches fs.ErrNotExist.
func Open(path string, writable bool) (*Segment, error) {
	if err := netpoll.Start(); err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	s := &Segment{path: path}
	if err := s.open(writable); err != nil {
		s.closeFiles()
		return nil, err
	}
	return s, nil
}

func (s *Segment) open(writable bool) (err error) {
	access, protection := os.O_RDONLY, mmap.RDONLY
	if writable {
		access, protection = os.O_RDWR, mmap.RDWR
	}
	if s.mapped, err = os.OpenFile(s.path, access|wary, 0); err != nil {
		return explain(s.path, err)
	}
	info, err := s.mapped.Stat()
	if err != nil {
		return err
	}
	if err := vet(s.path, info, writable); err != nil {
		return err
	}
	if info.Size() == 0 || info.Size() > math.MaxUint32 {
		return fmt.Errorf("%s has %d bytes, so it is not a segment; remove it", s.path, info.Size())
	}
	if s.probe, err = os.OpenFile(s.path, os.O_RDONLY|wary, 0); err != nil {
		return explain(s.path, err)
	}
	if again, err := s.probe.Stat(); err != nil || !os.SameFile(info, again) {
		return fmt.Errorf("%s was replaced while it was being opened: %w", s.path, fs.ErrNotExist)
	}
	mem, err := mmap.MapRegion(s.mapped, int(info.Size()), protection, 0, 0)
	if err != nil {
		return fmt.Errorf("map %s: %w", s.path, err)
	}
	// A forked child's copy of the mapping would keep its dead parent's lock.
	if err := unix.Madvise(mem, unix.MADV_DONTFORK); err != nil {
		return errors.Join(fmt.Errorf("keep %s from child processes: %w", s.path, err), mem.Unmap())
	}
	s.mem = mem
	return nil
}

// Bytes returns the mapping.
func (s *Segment) Bytes() []byte { return s.mem }

// Lend notes that parts of the mapping go to code that may keep them after
// Close. The address range is then never given to anything else.
func (s *Segment) Lend() { s.lent.Store(true) }

// Close lets go of the file, and so of the place taken by Join. Private zeroed
// memory takes the mapping's place in one step: a late access neither faults
// nor reaches the segment. Call it once.
func (s *Segment) Close() error {
	start, size := unsafe.Pointer(unsafe.SliceData(s.mem)), uintptr(len(s.mem))
	_, err := unix.MmapPtr(-1, 0, start, size, unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_FIXED|unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return fmt.Errorf("unmap %s: %w", s.path, err) // It can still be written, so the place stays taken.
	}
	// A forked child may have a copy of a descriptor that Join kept, so closing is not enough.
	_ = unix.FcntlFlock(s.mapped.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK}) // Fails if Join closed it.
	s.closeFiles()
	if !s.lent.Load() {
		runtime.AddCleanup(s, func(mem mmap.MMap) { _ = mem.Unmap() }, s.mem) // Failure wastes addresses only.
	}
	return nil
}

func (s *Segment) closeFiles() {
	// Nothing is written through either, and closing twice is harmless.
	_, _ = s.mapped.Close(), s.probe.Close()
}

// Named reports whether the segment's path still leads to it.
func (s *Segment) Named() bool {
	mine, err := s.probe.Stat()
	if err != nil {
		return false
	}
	there, err := os.Lstat(s.path)
	return err == nil && os.SameFile(mine, there)
}

// Remove takes the segment's name away, unless that has passed to another
// file. Those who have it mapped keep it.
func (s *Segment) Remove() error {
	// Two removers take turns, or the slower could unlink a successor.
	const patience = 2 * time.Second
	fd := int(s.probe.Fd())
	for start := time.Now(); ; time.Sleep(time.Millisecond) {
		err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			break
		}
		if time.Since(start) > patience {
			return fmt.Errorf("remove %s: %w; another process is stopped while removing it", s.path, err)
		}
	}
	defer func() { _ = unix.Flock(fd, unix.LOCK_UN) }() // Close unlocks too.
	if !s.Named() {
		return nil
	}
	return os.Remove(s.path)
}
