// Package store is an archive's folder of files: how they are written, read, trimmed, recovered and salvaged.
// It knows nothing of the segment.
//
// The folder is archives/NAME in the data folder. Each file is one of package disk's, and is named for its first number.
// Its label is a version of four bytes and an empty frame (frame.go), which says where the archive stood when the file began.
//
//  1. Only the last file is written, and a file is never written again once it has been closed.
//  2. A file ends at the number where the next begins. Whatever it has beyond that, such as the remains of a failed
//     write, means nothing. If it falls short of that number, it is damaged.
//  3. Files are deleted oldest first, and never the last, so the numbering outlasts the messages.
package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/disk"
)

const (
	version   = 1
	topFolder = "archives"
	suffix    = ".archive"
	// replacing ends the name of a file that is about to take the place of another.
	replacing = ".replacing"
)

var magic = disk.Magic([]byte("zcomARCH"))

// A folder is one archive's.
type folder struct{ disk.FS }

func folderOf(data disk.FS, archive string) folder {
	return folder{disk.Sub(data, path.Join(topFolder, archive))}
}

// makeFolder durably makes an archive's folder, if there is none.
func makeFolder(data disk.FS, archive string) error {
	for _, name := range []string{topFolder, path.Join(topFolder, archive)} {
		if err := data.Mkdir(name); err != nil && !errors.Is(err, fs.ErrExist) {
			return disk.Explain(err)
		} else if err := data.SyncFolder(path.Dir(name)); err != nil {
			return disk.Explain(err)
		}
	}
	return nil
}

// fileName has all twenty digits, so that names sort as numbers do.
func fileName(first uint64) string { return fmt.Sprintf("%020d%s", first, suffix) }

// files returns the first number of each file, in order.
func (f folder) files() (firsts []uint64, err error) {
	names, err := f.List(".")
	for _, name := range names {
		digits, ours := strings.CutSuffix(name, suffix)
		if first, err := strconv.ParseUint(digits, 10, 64); ours && len(digits) == 20 && err == nil && first != 0 {
			firsts = append(firsts, first)
		}
	}
	return firsts, disk.Explain(err)
}

func label(h header, note []byte) []byte {
	return append(le.AppendUint32(nil, version), emptyFrame(h, note)[disk.FrameHeader:]...)
}

// parseLabel undoes label, for the file that starts at a number.
func (f folder) parseLabel(first uint64, b []byte) (h header, note []byte, err error) {
	if len(b) >= 4 {
		if v := le.Uint32(b); v > version {
			return h, nil, fmt.Errorf("%s has archive version %d, and was %w", f.Path(fileName(first)), v, disk.ErrNewer)
		} else if h, _, note, err = parseFrame(b[4:]); err == nil && h.first == first && h.count == 0 {
			return h, note, nil
		}
	}
	return header{}, nil, f.damage(first, 0, errors.New("its label does not match its name"))
}

// open opens the file that starts at a number, and returns what its label says.
func (f folder) open(first uint64) (file *disk.Reader, h header, note []byte, err error) {
	if file, err = disk.Open(f.FS, fileName(first), magic); err != nil {
		return nil, h, nil, err
	} else if h, note, err = f.parseLabel(first, file.Label()); err != nil {
		_ = file.Close() // It was only read.
		return nil, h, nil, err
	}
	return file, h, note, nil
}

// timeBefore returns the time of the last message before the file that starts at a number.
func (f folder) timeBefore(first uint64) (int64, error) {
	file, h, _, err := f.open(first)
	if err != nil {
		return 0, err
	}
	return h.time, file.Close()
}

func (f folder) sizeOf(first uint64) (int64, error) {
	file, err := f.Open(fileName(first))
	if err != nil {
		return 0, disk.Explain(err)
	}
	size, err := file.Size()
	return size, disk.Explain(errors.Join(err, file.Close()))
}

// cut durably drops all of a file from an offset on, and makes the rest durable too.
func (f folder) cut(first uint64, offset int64) error {
	file, err := f.OpenWrite(fileName(first))
	if err != nil {
		return disk.Explain(err)
	}
	if err = file.Truncate(offset); err == nil {
		err = file.Sync()
	}
	return disk.Explain(errors.Join(err, file.Close()))
}

// remove durably deletes a file. Were two deletions to share a sync, a power cut could keep the older file alone.
func (f folder) remove(name string) error {
	if err := f.Remove(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return disk.Explain(err)
	}
	return disk.Explain(f.SyncFolder("."))
}

// replace has fill write a file, which then durably takes the place of the one that starts at h.first.
// It returns the file, still open.
func (f folder) replace(h header, note []byte, fill func(*disk.Writer) error) (*disk.Writer, error) {
	name := fileName(h.first)
	_ = f.Remove(name + replacing) // If one is left, Create says so.
	file, err := disk.Create(f.FS, name+replacing, magic, label(h, note))
	if err != nil {
		return nil, err
	}
	if err = fill(file); err == nil {
		if err = disk.Explain(f.Rename(name+replacing, name)); err == nil {
			err = disk.Explain(f.SyncFolder("."))
		}
	}
	if err != nil {
		_ = file.Close() // The first error is the cause.
		_ = f.Remove(name + replacing)
		return nil, err
	}
	return file, nil
}

func (f folder) damage(first uint64, offset int64, why error) *disk.Damage {
	return &disk.Damage{Path: f.Path(fileName(first)), Offset: offset, Err: why}
}

var errOutOfOrder = errors.New("a frame's numbers are out of order")

func errShort(from, to uint64) error {
	return fmt.Errorf("it breaks off, and messages %d to %d are missing", from, to-1)
}

// isEnd reports whether an error of disk.Reader.Next says only that there are no more frames.
func isEnd(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, disk.ErrTorn) }

// Shrink deletes all but the last file of an archive that has no Writer.
func Shrink(data disk.FS, archive string) error {
	f := folderOf(data, archive)
	firsts, err := f.files()
	for ; len(firsts) > 1 && err == nil; firsts = firsts[1:] {
		err = f.remove(fileName(firsts[0]))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// Delete deletes an archive that has no Writer, with all that is in its folder. It can be repeated.
func Delete(data disk.FS, archive string) error {
	f := folderOf(data, archive)
	names, err := f.List(".")
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for ; len(names) > 0 && err == nil; names = names[1:] {
		err = f.remove(names[0])
	}
	if err != nil {
		return err
	}
	return folder{disk.Sub(data, topFolder)}.remove(archive)
}
