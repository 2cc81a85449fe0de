package shm

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// reserve claims every page now. Left sparse, a segment on a full mount would
// kill some later writer with SIGBUS.
func reserve(f *os.File, path string, size int64) error {
	free, limited := freeBytes(f)
	err := error(unix.ENOSPC) // If it cannot fit, do not fill the mount to find that out.
	if !limited || free >= uint64(size) {
		err = inSteps(size, func(offset, length int64) error { return unix.Fallocate(int(f.Fd()), 0, offset, length) })
	}
	if errors.Is(err, unix.EOPNOTSUPP) {
		err = writeZeros(f, size)
	}
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) {
		_ = f.Truncate(0) // So that the count below is of the room there was.
		free, _ = freeBytes(f)
		return fmt.Errorf("%s needs %d bytes (%.1f MiB) but its folder has %d free: %w; "+
			"shrink the pool or enlarge the mount (in Docker, --shm-size)", path, size, float64(size)/(1<<20), free, unix.ENOSPC)
	}
	if err != nil {
		return fmt.Errorf("reserve %d bytes for %s: %w", size, path, err)
	}
	return nil
}

// freeBytes returns the room on f's file system, if that states a size.
func freeBytes(f *os.File) (free uint64, limited bool) {
	var fs unix.Statfs_t
	if unix.Fstatfs(int(f.Fd()), &fs) != nil {
		return 0, false
	}
	return fs.Bavail * uint64(fs.Bsize), fs.Blocks != 0
}

// inSteps has allocate cover size bytes, a piece at a time. On older kernels a
// signal makes tmpfs undo all of an unfinished fallocate, so one large call might
// never finish. Each interruption halves the step, and each success doubles it again.
func inSteps(size int64, allocate func(offset, length int64) error) error {
	const smallest, largest = 4 << 10, 4 << 20
	for done, step := int64(0), int64(largest); done < size; {
		length := min(step, size-done)
		switch err := allocate(done, length); {
		case errors.Is(err, unix.EINTR):
			step = max(step/2, smallest)
		case err != nil:
			return err
		default:
			done, step = done+length, min(2*step, largest)
		}
	}
	return nil
}

func writeZeros(f *os.File, size int64) error {
	zeros := make([]byte, 1<<20)
	for ; size > 0; size -= int64(len(zeros)) {
		if _, err := f.Write(zeros[:min(size, int64(len(zeros)))]); err != nil {
			return err
		}
	}
	return nil
}
