package disk

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Unfinished ends the name of a file while Create writes its header. A crash can leave such a
// file behind. It holds no frames, and may be removed.
const Unfinished = ".new"

// Writer appends frames to a file. It is for one goroutine at a time.
//
// After a write or a sync has failed, every method but Close returns that failure. Linux drops
// the data of a failed sync and lets the next sync succeed, so a retry would hide the loss.
type Writer struct {
	file   File
	salt   salt
	end    int64 // Where the next frame goes.
	synced int64 // All before this offset is durable.
	zeroed int64 // Where the zeros that Extend wrote, or tried to, end.
	err    error

	started  int64       // Write-back has been started for all before this offset.
	starting atomic.Bool // That is under way.

	syncing   chan error // Gets the result of a sync that is under way. Nil if there is none.
	syncingTo int64
}

// Create makes a framed file, and syncs it and its folder. The file gets its name only once its
// header is durable, so a bad header is always damage. It fails if the name is taken.
func Create(fs FS, name string, magic Magic, label []byte) (*Writer, error) {
	if f, err := fs.Open(name); err == nil {
		_ = f.Close()
		return nil, &os.PathError{Op: "create", Path: fs.Path(name), Err: os.ErrExist}
	} else if !errors.Is(err, os.ErrNotExist) {
		return nil, Explain(err)
	}
	w := &Writer{}
	_, _ = rand.Read(w.salt[:]) // It never fails.
	w.salt[0] |= 1              // No frame starts with a zero.
	header := fileHeader(magic, w.salt, label)
	w.end, w.synced = int64(len(header)), int64(len(header))

	err := publish(fs, name, header)
	if err == nil {
		w.file, err = fs.OpenWrite(name)
	}
	if err != nil {
		return nil, Explain(err)
	}
	return w, nil
}

// publish makes a file that, whatever a power cut leaves, is either absent or has these contents.
func publish(fs FS, name string, contents []byte) error {
	temporary := name + Unfinished
	f, err := fs.Create(temporary)
	if errors.Is(err, os.ErrExist) {
		if err = fs.Remove(temporary); err == nil {
			f, err = fs.Create(temporary)
		}
	}
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(contents, 0); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = fs.Rename(temporary, name)
	}
	if err != nil {
		_ = fs.Remove(temporary)
		return err
	}
	return fs.SyncFolder(path.Dir(name))
}

// Append writes frame[FrameHeader:] as the payload of one frame, with one write and no copy.
// It overwrites frame[:FrameHeader], which the caller leaves spare. It does not sync.
func (w *Writer) Append(frame []byte, flags uint32) error {
	if w.err != nil {
		return w.err
	}
	payload := frame[FrameHeader:]
	if int64(len(payload)) > MaxPayload {
		return w.fail(fmt.Errorf("%d bytes do not fit in one frame; write less than 4 GiB at a time", len(payload)))
	}
	frameHeader{int64(len(payload)), flags, w.synced, checksum(payload)}.encode(frame, w.salt, w.end)
	if _, err := w.file.WriteAt(frame, w.end); err != nil {
		return w.fail(Explain(err))
	}
	w.end += int64(len(frame))
	w.startWriteBack()
	return nil
}

// Sync makes every frame durable. It does nothing if they all are.
func (w *Writer) Sync() error {
	w.finishSync()
	if w.err != nil || w.synced == w.end {
		return w.err
	}
	if err := w.file.Sync(); err != nil {
		return w.fail(Explain(err))
	}
	w.synced = w.end
	return nil
}

// SyncBeside is Sync in the background, while Append goes on. If that sync succeeds, done is called from another goroutine; if not, a
// later call returns the failure. It reports false, and does nothing, while the last such sync is under way.
func (w *Writer) SyncBeside(done func()) (begun bool, err error) {
	if len(w.syncing) > 0 {
		w.finishSync()
	}
	if w.syncing != nil || w.err != nil {
		return false, w.err
	}
	result := make(chan error, 1)
	w.syncing, w.syncingTo = result, w.end
	go func() {
		err := w.file.Sync()
		if err == nil {
			done()
		}
		result <- err
	}()
	return true, nil
}

// finishSync waits for any sync in the background. Linux reports a failure only once, so no other sync may overtake it.
func (w *Writer) finishSync() {
	if w.syncing == nil {
		return
	} else if err := <-w.syncing; err == nil {
		w.synced = w.syncingTo
	} else if w.err == nil {
		w.err = Explain(err)
	}
	w.syncing = nil
}

// writeBackStep is how much may be written before the disk is given it, so that a Sync has less to wait for.
const writeBackStep = 1 << 20

// startWriteBack makes nothing durable. The kernel does much of that work in the call, which is therefore made beside the next writes.
func (w *Writer) startWriteBack() {
	f, isReal := w.file.(file)
	from, to := max(w.started, w.synced), w.end&^(writeBackStep-1) // The next frame must not have to wait for a page.
	if !isReal || to-from < writeBackStep/2 || !w.starting.CompareAndSwap(false, true) {
		return
	}
	w.started = to
	go func() {
		defer w.starting.Store(false)
		// With only this flag the call leaves any error for Sync to report.
		_ = f.call("start write-back", func(fd int) error { return unix.SyncFileRange(fd, from, to-from, unix.SYNC_FILE_RANGE_WRITE) })
	}()
}

var zeros [64 << 10]byte

// Extend writes n more zeros beyond the frames. A frame that later overwrites synced zeros is
// quicker to sync, because the file system has no new size or blocks to record in its journal.
// A lack of space is no error.
func (w *Writer) Extend(n int64) error {
	if w.err != nil {
		return w.err
	}
	at := max(w.end, w.zeroed)
	for w.zeroed = at + n; at < w.zeroed; at += int64(len(zeros)) {
		if _, err := w.file.WriteAt(zeros[:min(int64(len(zeros)), w.zeroed-at)], at); isFull(err) {
			// Zeros must not take the last of the disk from files that need it.
			return w.fail(Explain(w.file.Truncate(w.end)))
		} else if err != nil {
			return w.fail(Explain(err))
		}
	}
	return nil
}

// Ahead returns how many of the bytes asked of Extend are still unused.
func (w *Writer) Ahead() int64 { return max(0, w.zeroed-w.end) }

// Shrink gives back the unused zeros. It does not sync.
func (w *Writer) Shrink() error {
	if w.err != nil || w.Ahead() == 0 {
		return w.err
	}
	if err := w.file.Truncate(w.end); err != nil {
		return w.fail(Explain(err))
	}
	w.zeroed = 0
	return nil
}

// Offset returns where the next frame will start.
func (w *Writer) Offset() int64 { return w.end }

// Synced returns the offset up to which the file is durable.
func (w *Writer) Synced() int64 { return w.synced }

// Close closes the file without syncing it.
func (w *Writer) Close() error {
	if w.finishSync(); w.err == nil {
		w.err = os.ErrClosed
	}
	return w.file.Close()
}

// fail records err, if there is one, as the answer to every later call.
func (w *Writer) fail(err error) error {
	w.err = err
	return err
}

func isFull(err error) bool {
	return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) || errors.Is(err, unix.EFBIG)
}

// Explain adds a remedy to an error from an FS or a File, if it knows one. Nil stays nil.
func Explain(err error) error {
	switch {
	case isFull(err):
		return fmt.Errorf("%w; free some space on that disk, or raise the limit", err)
	case errors.Is(err, unix.EIO), errors.Is(err, unix.EROFS):
		return fmt.Errorf("%w; check the disk, its mount and the kernel's log", err)
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("%w; run as the user who owns the folder", err)
	}
	return err
}
