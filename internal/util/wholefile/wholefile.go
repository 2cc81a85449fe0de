// Package wholefile replaces a file in one step, and durably.
package wholefile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Write has fill write the file at path. Whatever fails, and even if the process is killed,
// a reader finds there either the old file or all of the new. When it returns nil the new
// one will outlast a power cut. A device or a pipe is written to, never replaced.
func Write(path string, mode fs.FileMode, fill func(io.Writer) error) error {
	err := write(path, mode, fill)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("write %q: %w", path, pathErr.Err) // The draft's name would only confuse.
	}
	return err
}

func write(path string, mode fs.FileMode, fill func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(fill(f), f.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer func() { _ = dir.Close() }() // It was not written.

	draft := filepath.Join(dir.Name(), ".zcom-"+rand.Text())
	if err = writeDraft(draft, mode, fill); err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft) // It may never have had its name.
		return err
	}
	return dir.Sync()
}

// writeDraft names the file only once it is whole, where the system allows, so that a
// kill leaves nothing large behind.
func writeDraft(draft string, mode fs.FileMode, fill func(io.Writer) error) error {
	if f, err := os.OpenFile(filepath.Dir(draft), os.O_WRONLY|unix.O_TMPFILE, mode); err == nil {
		defer func() { _ = f.Close() }() // Sync has reported any error.
		unnamed := fmt.Sprint("/proc/self/fd/", f.Fd())
		if _, err := os.Stat(unnamed); err == nil {
			if err := fillAndSync(f, fill); err != nil {
				return err
			} else if err := unix.Linkat(unix.AT_FDCWD, unnamed, unix.AT_FDCWD, draft, unix.AT_SYMLINK_FOLLOW); err != nil {
				return &fs.PathError{Op: "link", Path: draft, Err: err}
			}
			return nil
		}
	}
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	return errors.Join(fillAndSync(f, fill), f.Close())
}

func fillAndSync(f *os.File, fill func(io.Writer) error) error {
	if err := fill(f); err != nil {
		return err
	}
	return f.Sync()
}
