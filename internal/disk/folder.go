package disk

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Folder returns the real folder at path. It does not make the folder; Lock does.
func Folder(path string) FS {
	if full, err := filepath.Abs(path); err == nil {
		path = full
	}
	return folder(path)
}

type folder string

func (d folder) Path(name string) string { return filepath.Join(string(d), name) }

func (d folder) Create(name string) (File, error) {
	return d.open(name, os.O_RDWR|os.O_CREATE|os.O_EXCL)
}
func (d folder) Open(name string) (File, error)      { return d.open(name, os.O_RDONLY) }
func (d folder) OpenWrite(name string) (File, error) { return d.open(name, os.O_RDWR) }
func (d folder) Mkdir(name string) error             { return os.Mkdir(d.Path(name), 0o700) }
func (d folder) Rename(from, to string) error        { return os.Rename(d.Path(from), d.Path(to)) }

// largeFile is a size from which freeing a file takes milliseconds.
const largeFile = 8 << 20

// Remove leaves the freeing of a large file to the background. That comes with the last close of a file that has no name.
func (d folder) Remove(name string) error {
	if info, err := os.Lstat(d.Path(name)); err == nil && info.Mode().IsRegular() && info.Size() >= largeFile {
		if f, err := os.Open(d.Path(name)); err == nil {
			defer func() { go func() { _ = f.Close() }() }() // It was not even read.
		}
	}
	return os.Remove(d.Path(name))
}

func (d folder) open(name string, flags int) (File, error) {
	f, err := os.OpenFile(d.Path(name), flags, 0o600)
	if err != nil {
		return nil, err
	}
	return file{f}, nil
}

func (d folder) List(name string) ([]string, error) {
	entries, err := os.ReadDir(d.Path(name))
	if err != nil {
		return nil, err
	}
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name()
	}
	return names, nil
}

func (d folder) SyncFolder(name string) error {
	f, err := os.Open(d.Path(name))
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func (d folder) Free() (int64, error) {
	var s unix.Statfs_t
	if err := unix.Statfs(string(d), &s); err != nil {
		return 0, &os.PathError{Op: "statfs", Path: string(d), Err: err}
	}
	return int64(s.Bavail) * s.Frsize, nil
}

type file struct{ *os.File }

// Size seeks instead of calling stat. Once a file's times have been asked for, Linux updates
// them at the very next write, which gives the next sync more to do.
func (f file) Size() (int64, error) { return f.Seek(0, io.SeekEnd) }

func (f file) Sync() error { return f.call("sync", unix.Fdatasync) }

// Uncache asks the kernel to drop the synced pages of a real file from its page cache. It is only advice, and so cannot fail.
func Uncache(f File) {
	if f, isReal := f.(file); isReal {
		_ = f.call("uncache", func(fd int) error { return unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED) })
	}
}

// call makes a system call on the file's descriptor, which stays open meanwhile.
func (f file) call(op string, call func(fd int) error) error {
	raw, err := f.SyscallConn()
	if err == nil {
		closed := raw.Control(func(fd uintptr) {
			for err = unix.EINTR; errors.Is(err, unix.EINTR); {
				err = call(int(fd))
			}
		})
		if closed != nil {
			err = closed
		}
	}
	if err != nil {
		return &os.PathError{Op: op, Path: f.Name(), Err: err}
	}
	return nil
}

// ErrLocked is matched by the error of Lock when the folder has another user.
var ErrLocked = errors.New("the folder is in use")

// Lock claims the folder at path, and makes it if need be. The claim lasts until it is closed
// or the process ends. The caller must keep it reachable, or the garbage collector closes it.
func Lock(path string) (io.Closer, error) {
	d := Folder(path)
	err := makeFolders(d.Path("."))
	var f *os.File
	if err == nil {
		f, err = os.OpenFile(d.Path("lock"), os.O_RDWR|os.O_CREATE, 0o600)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; choose a folder that this user can write to", err)
	}
	err = file{f}.call("lock", func(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) })
	if err == nil {
		return f, nil
	}
	_ = f.Close()
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, fmt.Errorf("lock %s: %w; stop the system that uses it, or choose another folder", d.Path("."), ErrLocked)
	}
	return nil, fmt.Errorf("%w; choose a folder on a file system that supports flock", err)
}

// makeFolders durably makes the folder at an absolute path, and any missing above it.
func makeFolders(path string) error {
	parent := filepath.Dir(path)
	if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) && parent != path {
		if err := makeFolders(parent); err != nil {
			return err
		}
		if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, os.ErrExist) {
			return err
		}
		return folder(parent).SyncFolder(".")
	} else if err != nil {
		return err
	}
	// Whoever made the folder may not have synced its name. The parent may be one that we
	// cannot read or sync, so this is only an attempt.
	_ = folder(parent).SyncFolder(".")
	return nil
}
