package side

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

const (
	largeWrite = 1 << 20  // The bytes in one write, where messages are kept Within.
	zeroedSize = 4 << 20  // Of the file that Overwrite goes round.
	recycleAt  = 32 << 20 // The size at which Recycle starts a new file, as zcom's log does.
)

// A fileStore is the baseline: one goroutine that calls pwrite and fdatasync. It writes the
// same buffer again and again, with no framing or checksum, and nobody reads the file.
type fileStore struct {
	spec    Spec
	file    *os.File
	buffer  []byte
	pending int   // Bytes that have been sent and not written.
	offset  int64 // Of the next write.
	written int64 // In all files.
	syncAt  int64 // The first write to end after this time is followed by a sync.
}

func (f *fileStore) connect() error {
	size := largeWrite
	if f.spec.Keeping == Synced {
		size = f.spec.Size
	}
	f.buffer = make([]byte, size)
	payload.Fill(f.buffer, payload.First(0))
	if err := f.create(); err != nil || f.spec.Transport != Overwrite {
		return err
	}
	// A page at a time, since a large write makes large folios, which are slower to sync.
	page := make([]byte, os.Getpagesize())
	for range zeroedSize / len(page) {
		if _, err := f.file.Write(page); err != nil {
			return err
		}
	}
	return f.flush()
}

func (f *fileStore) create() (err error) {
	f.offset = 0
	f.file, err = os.OpenFile(filepath.Join(f.spec.Folder, "plain"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	return err
}

func (f *fileStore) sender() (sendFunc, error) { return f.send, nil }

func (f *fileStore) send(payload.Stamp) error {
	if f.pending += f.spec.Size; f.pending < len(f.buffer) {
		return nil
	}
	if err := f.write(); err != nil || f.spec.Keeping == Within && Now() < f.syncAt {
		return err
	}
	return f.flush()
}

func (f *fileStore) write() error {
	if f.spec.Transport == Overwrite {
		f.offset %= zeroedSize
	}
	n, err := f.file.WriteAt(f.buffer[:f.pending], f.offset)
	f.offset, f.written, f.pending = f.offset+int64(n), f.written+int64(n), 0
	return err
}

func (f *fileStore) flush() error {
	if err := f.write(); err != nil {
		return err
	}
	err := os.NewSyscallError("fdatasync", unix.Fdatasync(int(f.file.Fd())))
	if err == nil && f.spec.Transport == Recycle && f.offset >= recycleAt {
		err = errors.Join(f.file.Close(), os.Remove(f.file.Name()), f.create())
	}
	f.syncAt = Now() + int64(syncBound)
	return err
}

func (f *fileStore) stored() (uint64, error) { return uint64(f.written) / uint64(f.spec.Size), nil }

func (f *fileStore) Close() error {
	if f.file == nil {
		return nil
	}
	return f.file.Close()
}
