package durable

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/wal"
)

// The folder has two files beside the log, and neither has any contents that matter.
const (
	// stoppedName exists while the log is of a system that was stopped in order, and that nothing has been made from since.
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

// WasStopped is Recovered.Stopped, without reading the log.
func WasStopped(folder disk.FS) (bool, error) { return has(folder, stoppedName) }

func noteStop(folder disk.FS) error {
	f, err := folder.Create(stoppedName)
	if err != nil {
		return err
	}
	return errors.Join(f.Close(), folder.SyncFolder("."))
}

// forgetStop must come before any reader can take a message that the log has.
func forgetStop(folder disk.FS) error {
	if err := folder.Remove(stoppedName); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return folder.SyncFolder(".")
}

// keepSpare makes the spare file if there is none, and the disk can afford it. Doing without is no failure.
func (w *Writer) keepSpare() {
	if free, err := w.fs.Free(); err != nil || free < 2*spareSize {
		return
	}
	if f, err := w.fs.Create(spareName); err == nil {
		_, err = f.WriteAt(make([]byte, spareSize), 0)
		if errors.Join(err, f.Close()) != nil {
			_ = w.fs.Remove(spareName)
		}
	}
}
