package shm

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/util/netpoll"
)

// Private, given to Create as the group, keeps a segment to its owner.
const Private = -1

// Create makes a segment of size zeroed bytes, lets fill write it, and only
// then gives it its name, so nobody sees it half made and a failure leaves
// nothing behind. Members of group may use it too. If the name is taken the
// error matches fs.ErrExist.
func Create(path string, size int64, group int, fill func(mem []byte) error) error {
	if err := netpoll.Start(); err != nil {
		return fmt.Errorf("create %s: %w", path, err)
	}
	f, hidden, err := createUnnamed(filepath.Dir(path))
	if err != nil {
		return fmt.Errorf("create %s: %w", path, err)
	}
	defer func() { _ = f.Close() }() // Nothing was written through f.
	source := procPath(f)
	if hidden {
		source = f.Name()
		defer func() { _ = os.Remove(source) }() // The segment works even if this stays.
	}

	if err := permit(f, group); err != nil {
		return fmt.Errorf("create %s: %w", path, err)
	}
	if err := tryLocks(f, source, path); err != nil {
		return err
	}
	if err := reserve(f, path, size); err != nil {
		return err
	}
	CrashPoint("create.reserved")
	mem, err := mmap.MapRegion(f, int(size), mmap.RDWR, 0, 0)
	if err != nil {
		return fmt.Errorf("map %d bytes for %s: %w", size, path, err)
	}
	if err := errors.Join(fill(mem), mem.Unmap()); err != nil {
		return err
	}
	CrashPoint("create.filled")
	if err := unix.Linkat(unix.AT_FDCWD, source, unix.AT_FDCWD, path, unix.AT_SYMLINK_FOLLOW); err != nil {
		return fmt.Errorf("create %s: %w", path, err)
	}
	CrashPoint("create.named")
	return nil
}

// createUnnamed opens a file in dir that others cannot find. Where O_TMPFILE
// or /proc is missing it has a hidden name, which the caller removes.
func createUnnamed(dir string) (f *os.File, hidden bool, err error) {
	if f, err := os.OpenFile(dir, os.O_RDWR|unix.O_TMPFILE, 0o600); err == nil {
		if _, err := os.Stat(procPath(f)); err == nil {
			return f, false, nil
		}
		_ = f.Close() // Empty and unnamed.
	}
	f, err = os.CreateTemp(dir, ".creating-*")
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		err = pathErr.Err // The hidden name would only confuse.
	}
	return f, true, err
}

func procPath(f *os.File) string { return fmt.Sprintf("/proc/self/fd/%d", f.Fd()) }

func permit(f *os.File, group int) error {
	if group == Private {
		return f.Chmod(0o600) // Whatever the umask.
	}
	if err := unix.Fchown(int(f.Fd()), -1, group); err != nil {
		return fmt.Errorf("give it to group %d: %w; choose a group that you are in", group, err)
	}
	return f.Chmod(0o660)
}
