package wal

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	"github.com/zcomrt/zcom/internal/disk"
)

// SetAside durably copies the log's files into a new subfolder, damaged-N, so that a Begin and a
// Trim that follow lose no evidence. It returns the subfolder's name within fs.
func SetAside(fs disk.FS) (folder string, err error) {
	names, err := fs.List(".")
	if err != nil {
		return "", disk.Explain(err)
	}
	for n := 1; folder == "" || slices.Contains(names, folder); n++ {
		folder = fmt.Sprintf("damaged-%d", n)
	}
	// The subfolder gets its name only when it is complete.
	temporary := folder + disk.Unfinished
	if err = removeFolder(fs, temporary); err == nil {
		err = copyLog(fs, names, temporary)
	}
	if err == nil {
		err = fs.Rename(temporary, folder)
	}
	if err == nil {
		err = fs.SyncFolder(".")
	}
	if err != nil {
		_ = removeFolder(fs, temporary)
		return "", fmt.Errorf("copy the log to %s: %w", fs.Path(folder), disk.Explain(err))
	}
	return folder, nil
}

func copyLog(fs disk.FS, names []string, folder string) error {
	if err := fs.Mkdir(folder); err != nil {
		return err
	}
	for _, name := range names {
		if fileNumber(name) == 0 {
			continue
		}
		if err := copyFile(fs, name, folder+"/"+name); err != nil {
			return err
		}
	}
	return fs.SyncFolder(folder)
}

func copyFile(fs disk.FS, from, to string) error {
	source, err := fs.Open(from)
	if err != nil {
		return err
	}
	defer func() { _ = source.Close() }()
	target, err := fs.Create(to)
	if err != nil {
		return err
	}
	if _, err = io.Copy(io.NewOffsetWriter(target, 0), io.NewSectionReader(source, 0, math.MaxInt64)); err == nil {
		err = target.Sync()
	}
	return errors.Join(err, target.Close())
}

// removeFolder removes a folder of files, if it exists.
func removeFolder(fs disk.FS, folder string) error {
	names, err := fs.List(folder)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	for _, name := range names {
		err = errors.Join(err, fs.Remove(folder+"/"+name))
	}
	return errors.Join(err, fs.Remove(folder))
}
