package store

import (
	"errors"
	"io/fs"
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/disk"
)

const (
	frameSize   = 256 << 10 // A reader that seeks has to pass over at most so much.
	maxFileSize = 64 << 20  // Start-up reads at most so much.
	// slicesOfLimit is into how many files a limit is cut. Whole files are dropped, so this is how closely a limit is kept.
	slicesOfLimit = 8
)

// Options are a Writer's limits, and its clock.
type Options struct {
	MaxAge  time.Duration // 0 for no limit.
	MaxSize int64         // Likewise.
	Now     func() int64  // In Unix nanoseconds.
}

// A fileInfo is what a Writer remembers of a file.
type fileInfo struct {
	first  uint64
	size   int64 // As far as it is synced.
	newest int64 // The time of its last message, or 0 until that is needed.
}

// A Writer adds messages to an archive. They count only once Commit has returned nil. After any error all since the last
// Commit has been forgotten, and the Writer goes on in a new file. It belongs to one goroutine.
type Writer struct {
	Options
	folder folder
	files  []fileInfo   // Oldest first.
	bytes  int64        // The sum of their sizes.
	file   *disk.Writer // The last of them, or nil if that has been closed.
	oldest int64        // The time of the first message in file, or 0.
	// vouched says that a later frame, or a later file, shows every committed message to have been synced.
	// Without that, damage to the last few would look like a torn tail.
	vouched bool

	committed header // What an empty frame would have after the last Commit,
	note      []byte // and that Commit's note.
	pending   header // For the frame that is being built.
	frame     encoder

	uncaching sync.WaitGroup
}

// An Extent says how far an archive is synced.
type Extent struct {
	Next    uint64 // Every message below this number is.
	Current uint64 // The first number of the last file.
}

// A Summary describes what a Writer has committed.
type Summary struct {
	Extent
	First  uint64 // The number of the oldest message, or Next if there is none.
	Bytes  int64
	Missed uint64 // All gaps that Gap has recorded.
}

// Summary describes what has been committed.
func (w *Writer) Summary() Summary {
	next := w.committed.first
	s := Summary{Extent{next, next}, next, w.bytes, w.committed.missedEver}
	if len(w.files) > 0 {
		s.First, s.Current = w.files[0].first, w.last().first
	}
	return s
}

func (w *Writer) last() *fileInfo { return &w.files[len(w.files)-1] }

// Number returns the number that the next message will have.
func (w *Writer) Number() uint64 { return w.pending.first + uint64(w.frame.count) }

// Note returns the note of the last Commit that had messages.
func (w *Writer) Note() []byte { return w.note }

func (w *Writer) fileSize() int64 {
	if w.MaxSize == 0 {
		return maxFileSize
	}
	return min(w.MaxSize/slicesOfLimit, maxFileSize)
}

// Full reports whether the file has its size. The caller should then Commit and Tend.
func (w *Writer) Full() bool {
	size := int64(len(w.frame.b))
	if w.file != nil {
		size += w.file.Offset()
	}
	return size >= w.fileSize()
}

// Add adds a message.
func (w *Writer) Add(m *Envelope, data []byte) error {
	if len(w.frame.b)+len(data) > frameSize && w.frame.count > 0 {
		if err := w.endFrame(nil); err != nil {
			return err
		}
	}
	w.frame.add(m, data)
	return nil
}

// Gap records that messages have been missed here, which brings all that have ever been to missedEver.
// So recording a gap again does nothing.
func (w *Writer) Gap(missedEver uint64) error {
	if missedEver <= w.pending.missedEver {
		return nil
	} else if w.frame.count > 0 {
		if err := w.endFrame(nil); err != nil {
			return err
		}
	}
	w.pending.missed += missedEver - w.pending.missedEver
	w.pending.missedEver = missedEver
	return nil
}

// endFrame writes the frame that is being built, and begins another.
func (w *Writer) endFrame(note []byte) error {
	if w.file == nil {
		if err := w.beginFile(); err != nil {
			return w.Rollback(err)
		}
	}
	h := w.pending
	if h.count = w.frame.count; h.count > 0 {
		// The clock is read last, so that no message's time is earlier than its sending.
		if h.time = max(h.time, w.Now()); w.oldest == 0 {
			w.oldest = h.time
		}
	}
	if err := w.file.Append(w.frame.finish(h, note), 0); err != nil {
		return w.Rollback(err)
	}
	w.pending = h.after()
	w.frame.reset()
	return nil
}

// Commit makes all that has been added durable. If that has any message, the note is kept with it.
func (w *Writer) Commit(note []byte) error {
	if w.frame.count == 0 && w.pending == w.committed {
		return nil
	} else if w.Number() == w.committed.first {
		note = nil
	}
	if err := w.endFrame(note); err != nil {
		return err
	} else if err := w.file.Sync(); err != nil {
		return w.Rollback(err)
	}
	if w.pending.first != w.committed.first {
		w.note, w.vouched = append(w.note[:0], note...), false
	}
	w.committed = w.pending
	w.resize(w.file.Offset())
	return nil
}

func (w *Writer) resize(size int64) {
	w.bytes += size - w.last().size
	w.last().size = size
}

// Rollback forgets all since the last Commit, and returns cause. The file is closed for good, since Linux lets a sync
// succeed after one that has lost data.
func (w *Writer) Rollback(cause error) error {
	w.pending = w.committed
	w.frame.reset()
	if w.file != nil {
		w.closeFile()
		_ = w.folder.cut(w.last().first, w.last().size) // If this fails, the next file's name still says where this one ends.
	}
	return cause
}

func (w *Writer) closeFile() {
	if w.file != nil {
		_ = w.file.Close() // All that counts has been synced.
		w.file, w.oldest = nil, 0
	}
}

// beginFile starts a file at the next number. It takes the place of a last file that has no messages.
func (w *Writer) beginFile() error {
	w.closeFile()
	h := w.committed
	file, err := disk.Create(w.folder.FS, fileName(h.first), magic, label(h, w.note))
	if errors.Is(err, fs.ErrExist) {
		file, err = w.folder.replace(h, w.note, func(*disk.Writer) error { return nil })
	}
	if err != nil {
		return err
	}
	if len(w.files) == 0 || w.last().first != h.first {
		w.files = append(w.files, fileInfo{first: h.first})
		w.uncacheOld()
	}
	w.file, w.vouched = file, true
	w.resize(file.Offset())
	return nil
}

// Vouched reports whether Vouch has nothing to do.
func (w *Writer) Vouched() bool { return w.vouched || w.file == nil }

// Vouch writes an empty frame, by which damage to the last Commit's messages can be told from a torn tail. The next
// Commit would do that too, so this is for a pause in the traffic. All that was added must have been committed.
func (w *Writer) Vouch() error {
	if w.Vouched() {
		return nil
	} else if err := w.endFrame(nil); err != nil {
		return err
	} else if err := w.file.Sync(); err != nil {
		return w.Rollback(err)
	}
	w.vouched = true
	w.resize(w.file.Offset())
	return nil
}

// Close forgets all since the last Commit, and closes the file.
func (w *Writer) Close() {
	w.pending = w.committed
	w.frame.reset()
	_ = w.Vouch() // Nothing is lost without it.
	w.closeFile()
	w.uncaching.Wait()
}
