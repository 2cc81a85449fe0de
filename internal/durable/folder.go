package durable

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/wal"
)

// The folder has two small files beside the log.
const (
	// stoppedName exists while the log is of a system that was stopped in order, and that nothing has been made from since.
	// If that system was saved too, it has the save's stamp, as 8 little-endian bytes.
	stoppedName = "stopped"
	// spareName is removed when the disk is full. That leaves room for a new series, once readers have taken the backlog.
	spareName = "spare"
	spareSize = 1 << 20
)

// An Owner is the system that last wrote a folder. Each file of the log has it, as JSON.
type Owner struct {
	System  string `json:"system"`
	Segment string `json:"segment"` // Its path.
	Lineage uint64 `json:"lineage"`
}

func ownerOf(a *ldm.Attachment) Owner {
	path, _ := filepath.Abs(a.Path) // ZCOM_DIR may be relative, and the folder is read from other working folders.
	return Owner{a.System, cmp.Or(path, a.Path), a.Lineage()}
}

func (o Owner) encode() []byte {
	label, _ := json.Marshal(o) // It has only text and numbers.
	return label
}

// OwnerOf returns nil if the folder has no log.
func OwnerOf(folder disk.FS) (*Owner, error) {
	label, err := wal.Label(folder)
	if label == nil || err != nil {
		return nil, err
	}
	o := new(Owner)
	if err := json.Unmarshal(label, o); err != nil {
		return nil, &disk.Damage{Path: folder.Path("."), Err: fmt.Errorf("its log names no system: %w", err)}
	}
	return o, nil
}

func has(folder disk.FS, name string) (bool, error) {
	names, err := folder.List(".")
	return slices.Contains(names, name), err
}

// StoppedWith reports whether the folder's system was stopped with the save that has a stamp, and nothing has been made from it since.
func StoppedWith(folder disk.FS, stamp uint64) (bool, error) {
	f, err := folder.Open(stoppedName)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	var its [8]byte
	if _, err = f.ReadAt(its[:], 0); errors.Is(err, io.EOF) {
		err = nil
	}
	return stamp != 0 && binary.LittleEndian.Uint64(its[:]) == stamp, errors.Join(err, f.Close())
}

func noteStop(folder disk.FS, stamp uint64) error {
	f, err := folder.Create(stoppedName)
	if err != nil {
		return err
	}
	if stamp != 0 {
		if _, err = f.WriteAt(binary.LittleEndian.AppendUint64(nil, stamp), 0); err == nil {
			err = f.Sync()
		}
	}
	return errors.Join(err, f.Close(), folder.SyncFolder("."))
}

// ForgetStop must come before any reader can take a message that the log has.
func ForgetStop(folder disk.FS) error {
	if err := folder.Remove(stoppedName); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return folder.SyncFolder(".")
}

// keepSpare makes the spare file if there is no whole one, and the disk can afford it. Doing without is no failure.
func (w *Writer) keepSpare() {
	if free, err := w.fs.Free(); err != nil || free < 2*spareSize {
		return
	}
	if f, err := w.fs.Open(spareName); err == nil {
		size, err := f.Size()
		if errors.Join(err, f.Close()) == nil && size == spareSize {
			return
		}
		_ = w.fs.Remove(spareName) // A kill or a power cut came while it was being made.
	}
	if f, err := w.fs.Create(spareName); err == nil {
		_, err = f.WriteAt(make([]byte, spareSize), 0)
		if errors.Join(err, f.Sync(), f.Close()) != nil {
			_ = w.fs.Remove(spareName)
		}
	}
}
