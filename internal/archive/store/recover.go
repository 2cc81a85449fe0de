package store

import (
	"bytes"

	"github.com/zcomrt/zcom/internal/disk"
)

// Open recovers an archive, or makes it. It reads only the last file, and cuts off a torn tail. Any other fault there is
// a *disk.Damage.
//
// If readers have been told that the archive is synced up to a number, told is that number, and otherwise 0. Anything
// beyond it is cut off too, since its sync may have failed. If the files end short of it, the numbers
// between are skipped, and lost says how many they are.
func Open(data disk.FS, archive string, told uint64, options Options) (w *Writer, lost uint64, err error) {
	w = &Writer{Options: options, folder: folderOf(data, archive), committed: header{first: 1}}
	if err := makeFolder(data, archive); err != nil {
		return nil, 0, err
	} else if err := w.listFiles(); err != nil {
		return nil, 0, err
	} else if err := w.recoverLast(told); err != nil {
		return nil, 0, err
	}
	w.pending = w.committed
	w.frame.reset()
	if told > w.committed.first {
		lost, w.note, w.pending.first = told-w.committed.first, nil, told
		if err := w.Commit(nil); err != nil {
			return nil, 0, err
		}
	}
	return w, lost, nil
}

func (w *Writer) listFiles() error {
	if err := w.folder.SyncFolder("."); err != nil { // A Writer may have been killed before it could.
		return disk.Explain(err)
	}
	firsts, err := w.folder.files()
	for _, first := range firsts {
		size, err := w.folder.sizeOf(first)
		if err != nil {
			return err
		}
		w.files, w.bytes = append(w.files, fileInfo{first: first, size: size}), w.bytes+size
	}
	return err
}

// recoverLast finds where the last file ends, and makes it durable that far.
func (w *Writer) recoverLast(told uint64) error {
	if len(w.files) == 0 {
		return nil
	}
	first := w.last().first
	file, h, note, err := w.folder.open(first)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // It was only read.
	w.committed, w.note = h, note
	end := file.Offset()
	for ; ; end = file.Offset() {
		frame, err := file.Next()
		if isEnd(err) {
			break
		} else if err != nil {
			return err
		} else if h, _, note, err = parseFrame(frame.Payload); err != nil {
			return w.folder.damage(first, end, err)
		} else if h.first < w.committed.first {
			return w.folder.damage(first, end, errOutOfOrder)
		} else if told >= first && h.end() > told {
			break
		}
		if w.committed = h.after(); h.count > 0 || len(note) > 0 {
			w.note = bytes.Clone(note)
		}
	}
	w.resize(end)
	return w.folder.cut(first, end)
}
