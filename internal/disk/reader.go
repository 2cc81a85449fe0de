package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// readAhead is how much a Reader reads at once, unless a frame needs more.
const readAhead = 64 << 10

// Frame is one intact frame.
type Frame struct {
	Offset  int64 // Where its header starts.
	Flags   uint32
	Payload []byte // Valid only until the Reader is used again.
}

// End returns the offset just after the frame.
func (f Frame) End() int64 { return f.Offset + FrameHeader + int64(len(f.Payload)) }

// Reader reads the frames of a file, which may still be growing. It is for one goroutine at a
// time. It has one buffer, which is never larger than the file.
type Reader struct {
	file  File
	path  string
	salt  salt
	label []byte
	start int64 // Where the first frame is.
	next  int64 // Where Next reads.

	size     int64  // The file's size when last asked.
	window   []byte // A copy of part of the file.
	windowAt int64
}

// Open opens a framed file at its first frame. A bad header gives a *Damage.
func Open(fs FS, name string, magic Magic) (*Reader, error) {
	r, damage, err := open(fs, name, magic)
	if damage != nil {
		_ = r.Close()
		return nil, damage
	}
	return r, err
}

// OpenDamaged is like Open, but goes on if the header is bad, and returns that damage beside the
// Reader. The Reader then has no label, and starts at the first frame that can be recognized.
func OpenDamaged(fs FS, name string, magic Magic) (*Reader, *Damage, error) {
	r, damage, err := open(fs, name, magic)
	if damage == nil {
		return r, nil, err
	}
	if r.start, err = r.recoverSalt(); err != nil {
		_ = r.Close()
		return nil, nil, err
	}
	r.next, damage.Length = r.start, r.start
	return r, damage, nil
}

func open(fs FS, name string, magic Magic) (*Reader, *Damage, error) {
	f, err := fs.Open(name)
	if err != nil {
		return nil, nil, Explain(err)
	}
	r := &Reader{file: f, path: fs.Path(name)}
	fault, err := r.readHeader(magic)
	if err != nil {
		_ = f.Close()
		return nil, nil, err
	}
	if fault != "" {
		return r, &Damage{Path: r.path, Err: errors.New(fault)}, nil
	}
	return r, nil, nil
}

// readHeader returns what is wrong with the file's header, or "" if nothing is.
func (r *Reader) readHeader(magic Magic) (fault string, err error) {
	if err := r.refresh(); err != nil {
		return "", err
	}
	b, err := r.read(0, labelOffset)
	if b == nil {
		return "its header is cut short", err
	}
	r.salt = salt(b[16:])
	if Magic(b) != magic {
		return fmt.Sprintf("it does not start with %q", magic[:]), nil
	}
	sumAt := labelOffset + int64(le.Uint32(b[12:]))
	if b, err = r.read(0, sumAt+checksumSize); b == nil {
		return "its header is cut short", err
	}
	if checksum(b[:sumAt]) != le.Uint32(b[sumAt:]) {
		return "its header fails its checksum", nil
	}
	if v := le.Uint32(b[8:]); v > version {
		return "", fmt.Errorf("%s has format version %d, and was %w", r.path, v, ErrNewer)
	}
	r.label = bytes.Clone(b[labelOffset:sumAt])
	r.start, r.next = int64(len(b)), int64(len(b))
	return "", nil
}

// Label returns the label that was given to Create.
func (r *Reader) Label() []byte { return r.label }

// Start returns the offset of the first frame.
func (r *Reader) Start() int64 { return r.start }

// Offset returns where Next will read.
func (r *Reader) Offset() int64 { return r.next }

// SetOffset makes Next read at offset, where a frame must start or the frames end.
func (r *Reader) SetOffset(offset int64) { r.next = offset }

// Size returns the present size of the file.
func (r *Reader) Size() (int64, error) { return r.file.Size() }

// Close closes the file.
func (r *Reader) Close() error { return r.file.Close() }

// TakeBuffer gives r the buffer of a Reader that has been closed, if that is larger than its own.
// So reading one file after another makes no garbage.
func (r *Reader) TakeBuffer(closed *Reader) {
	if closed != nil && cap(closed.window) > cap(r.window) {
		r.window, closed.window = closed.window[:0], nil
	}
}

// Next returns the next frame. If there is none, the error tells how the frames end at Offset:
//
//   - io.EOF: cleanly, with the end of the file or with only zeros.
//   - ErrTorn: with an invalid frame that no later frame vouches for.
//   - a *Damage: with an invalid frame that was once durable. Find gets past it.
//
// Any other error is a failure to read. After an error the Reader stays where it is, so Next can
// be called again on a growing file. There, ErrTorn may mean only that a write is under way.
func (r *Reader) Next() (Frame, error) {
	f, ok, err := r.frameAt(r.next)
	if !ok && err == nil {
		f, ok, err = r.reread()
	}
	if !ok && err == nil {
		f, err = r.ending()
	}
	if err != nil {
		return Frame{}, err
	}
	r.next = f.End()
	return f, nil
}

// reread looks for the next frame in the file as it is now.
func (r *Reader) reread() (Frame, bool, error) {
	if err := r.refresh(); err != nil {
		return Frame{}, false, err
	}
	return r.frameAt(r.next)
}

// ending says why there is no frame at r.next, unless one has arrived meanwhile.
func (r *Reader) ending() (Frame, error) {
	if clean, err := r.onlyZeros(r.next); err != nil {
		return Frame{}, err
	} else if clean {
		return Frame{}, io.EOF
	}
	if vouched, err := r.vouchedFor(r.next); err != nil {
		return Frame{}, err
	} else if !vouched {
		return Frame{}, ErrTorn
	}
	// A live writer may have finished this frame, and vouched for it, since we looked.
	if f, ok, err := r.reread(); ok || err != nil {
		return f, err
	}
	return Frame{}, &Damage{Path: r.path, Offset: r.next, Err: errors.New("a record that was synced fails its checksum")}
}

// frameAt reports false unless a whole and valid frame starts at offset.
func (r *Reader) frameAt(offset int64) (Frame, bool, error) {
	b, err := r.read(offset, FrameHeader)
	h, ok := decodeFrameHeader(b, r.salt, offset)
	if !ok {
		return Frame{}, false, err
	}
	if b, err = r.read(offset, FrameHeader+h.length); b == nil || checksum(b[FrameHeader:]) != h.sum {
		return Frame{}, false, err
	}
	return Frame{offset, h.flags, b[FrameHeader:]}, true, nil
}

// refresh forgets what the Reader knows of a file that may have changed.
func (r *Reader) refresh() (err error) {
	r.window = r.window[:0]
	r.size, err = r.file.Size()
	return Explain(err)
}

// read returns the n bytes at offset, or nil if the file does not have them all.
func (r *Reader) read(offset, n int64) ([]byte, error) {
	b, err := r.view(offset, n)
	if b == nil {
		return nil, err
	}
	return b[:n:n], nil
}

// view is like read, but also returns whatever follows those bytes in the window.
func (r *Reader) view(offset, n int64) ([]byte, error) {
	if offset < 0 || n > r.size-offset {
		return nil, nil
	}
	if skip := offset - r.windowAt; skip >= 0 && skip+n <= int64(len(r.window)) {
		return r.window[skip:], nil
	}
	// The extra bytes usually hold the next frame's header, which saves a read.
	want := min(max(n+FrameHeader, readAhead), r.size-offset)
	if offset == 0 { // Many a file is opened only for its label, or is about to be given another's buffer.
		want = min(max(n, 1<<10), r.size)
	}
	if int64(cap(r.window)) < want {
		r.window = make([]byte, min(want+want/4, r.size))
	}
	got, err := r.file.ReadAt(r.window[:want], offset)
	r.window, r.windowAt = r.window[:got], offset
	if int64(got) >= n {
		return r.window, nil
	}
	if errors.Is(err, io.EOF) { // The file has shrunk.
		return nil, nil
	}
	return nil, Explain(err)
}
