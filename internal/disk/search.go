package disk

import (
	"bytes"
	"io"
)

// Find returns the first valid frame at or after any offset, and Next goes on after that frame.
// If there is none, Find returns io.EOF and the Reader stays where it is. Find passes over
// whatever is invalid, so the frame may be part of a torn tail.
func (r *Reader) Find(offset int64) (Frame, error) {
	if err := r.refresh(); err != nil {
		return Frame{}, err
	}
	for offset = max(offset, r.start); ; offset++ {
		var err error
		if offset, _, err = r.findHeader(offset); err != nil {
			return Frame{}, err
		} else if offset < 0 {
			return Frame{}, io.EOF
		}
		if f, ok, err := r.frameAt(offset); err != nil {
			return Frame{}, err
		} else if ok {
			r.next = f.End()
			return f, nil
		}
	}
}

// findHeader returns the first valid frame header at or after offset, and where it is, or -1.
func (r *Reader) findHeader(offset int64) (int64, frameHeader, error) {
	for {
		b, err := r.view(offset, FrameHeader)
		if b == nil {
			return -1, frameHeader{}, err
		}
		i := bytes.Index(b, r.salt[:])
		switch {
		case i < 0: // A salt may straddle the end of the window.
			offset += int64(len(b) - len(r.salt) + 1)
		case i > 0:
			offset += int64(i)
		default:
			if h, ok := decodeFrameHeader(b, r.salt, offset); ok {
				return offset, h, nil
			}
			offset++
		}
	}
}

// vouchedFor reports whether some later frame says that the byte at offset was synced.
func (r *Reader) vouchedFor(offset int64) (bool, error) {
	for from := offset + 1; ; {
		at, h, err := r.findHeader(from)
		if at < 0 {
			return false, err
		}
		if h.synced > offset {
			return true, nil
		}
		from = at + FrameHeader + h.length
	}
}

// onlyZeros reports whether the file has nothing but zeros from offset on.
func (r *Reader) onlyZeros(offset int64) (bool, error) {
	for {
		b, err := r.view(offset, 1)
		if b == nil {
			return true, err
		}
		if bytes.Count(b, zeros[:1]) != len(b) {
			return false, nil
		}
		offset += int64(len(b))
	}
}

// recoverSalt finds the salt of a file with a bad header. It returns the offset of the first
// frame header, or the file's size if there is none.
func (r *Reader) recoverSalt() (int64, error) {
	// The salt in the header is tried first, since users' data cannot imitate it.
	if r.salt[0]&1 != 0 {
		if at, _, err := r.findHeader(0); at >= 0 || err != nil {
			return at, err
		}
	}
	for offset := int64(0); ; offset++ {
		b, err := r.read(offset, FrameHeader)
		if b == nil {
			return r.size, err
		}
		if b[0]&1 == 0 || le.Uint64(b[16:]) > uint64(offset) { // Cheap ways to rule a frame out.
			continue
		}
		if _, ok := decodeFrameHeader(b, salt(b), offset); ok {
			r.salt = salt(b)
			return offset, nil
		}
	}
}
