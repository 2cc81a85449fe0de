// Package disk keeps records in files so that they survive a power cut. It has a small
// file-system interface, which tests replace with a faulty one, and one file format.
//
// A file is a header, then frames, then perhaps zeros. Numbers are little-endian, and checksums
// are CRC-32C. Every version of the format keeps this header, whose checksum covers all before it:
//
//	0       8         12             16     24      24+n       28+n
//	+-------+---------+--------------+------+-------+----------+
//	| magic | version | label length | salt | label | checksum |
//	+-------+---------+--------------+------+-------+----------+
//
// The caller chooses the magic and the label. The salt is random, and starts every frame. So a
// reader can find a frame from any offset, and users' data cannot imitate one.
//
//	0      8        12      16       24            28           32
//	+------+--------+-------+--------+-------------+------------+---------+
//	| salt | length | flags | synced | payload sum | header sum | payload |
//	+------+--------+-------+--------+-------------+------------+---------+
//
// The flags are the caller's. The header sum covers bytes 0 to 28 and then the frame's own offset
// as 8 bytes, so a frame is valid only where it was written.
//
// Synced is the offset up to which the file was known to be synced when the frame was written:
// the frame vouches for those bytes. A power cut can leave unsynced frames in any state and any
// order. So an invalid frame is damage if a later frame vouches for it, and a torn tail if not.
package disk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
)

const (
	// FrameHeader is the number of bytes in a frame before its payload.
	FrameHeader = 32
	// MaxPayload is the size of the largest payload.
	MaxPayload = math.MaxUint32

	version      = 1
	labelOffset  = 24
	checksumSize = 4
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Magic is the first 8 bytes of a file, which say what kind of file it is.
type Magic [8]byte

type salt [8]byte

// ErrNewer is matched by the error for an intact file in a format that this release predates.
var ErrNewer = errors.New("written by a later release of zcom; use that release or a later one")

// ErrTorn says that a file ends in writes that were not completed, or not yet.
var ErrTorn = errors.New("the file ends in an unfinished write")

// Damage is a stretch of a file that was once durable and can no longer be used.
type Damage struct {
	Path   string // The full path of the file.
	Offset int64
	Length int64 // How many bytes are affected, or 0 if that is not known.
	Err    error // What is wrong.
}

func (d *Damage) Error() string {
	return fmt.Sprintf("%s is damaged at offset %d: %v; restore it from a copy, or salvage what is intact", d.Path, d.Offset, d.Err)
}

func (d *Damage) Unwrap() error { return d.Err }

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

func fileHeader(magic Magic, s salt, label []byte) []byte {
	b := le.AppendUint32(magic[:], version)
	b = le.AppendUint32(b, uint32(len(label)))
	b = append(append(b, s[:]...), label...)
	return le.AppendUint32(b, checksum(b))
}

// headerSum returns the header sum for a frame that starts at offset.
func headerSum(header []byte, offset int64) uint32 {
	// The offset is added by hand, since a slice passed to crc32 would be allocated on the heap.
	sum := ^checksum(header[:28])
	for shift := 0; shift < 64; shift += 8 {
		sum = castagnoli[byte(sum)^byte(offset>>shift)] ^ sum>>8
	}
	return ^sum
}

// frameHeader is the decoded start of a frame.
type frameHeader struct {
	length int64
	flags  uint32
	synced int64
	sum    uint32
}

func (h frameHeader) encode(b []byte, s salt, offset int64) {
	copy(b, s[:])
	le.PutUint32(b[8:], uint32(h.length))
	le.PutUint32(b[12:], h.flags)
	le.PutUint64(b[16:], uint64(h.synced))
	le.PutUint32(b[24:], h.sum)
	le.PutUint32(b[28:], headerSum(b, offset))
}

// decodeFrameHeader reports false unless b starts with a header written for this salt and offset.
func decodeFrameHeader(b []byte, s salt, offset int64) (frameHeader, bool) {
	if len(b) < FrameHeader || salt(b) != s || le.Uint32(b[28:]) != headerSum(b, offset) {
		return frameHeader{}, false
	}
	return frameHeader{int64(le.Uint32(b[8:])), le.Uint32(b[12:]), int64(le.Uint64(b[16:])), le.Uint32(b[24:])}, true
}
