// Package wal is the write-ahead log of the durable queues. It keeps groups of parts in order,
// and knows nothing of what their bytes mean.
//
// The log is numbered files in the format of package disk. A series is the files that one Log
// writes, which have consecutive numbers. The files that count are those that Replay reads: the
// files of the latest series to have been trimmed, less those that Trim made obsolete.
//
// Each file's header says which files counted once it existed, so the newest header decides:
//
//	queues-0000000007.log  from Begin  files 5 to 6 count, which are the previous series
//	queues-0000000008.log  from Trim   files 7 to 8 count
//	queues-0000000009.log  from Split  files 7 to 9 count
//	queues-0000000010.log  from Trim   files 9 to 10 count
//
// A file gets its name only after its header and the whole of the file before it are synced. That
// rename commits a Split or a Trim. A crash cannot leave a bad header, so one is always damage.
//
// Neighbors vouch for each other. A header gives the length of the file before it, which shows if
// that file is shortened. A file ends with a link, a copy of the next header, which shows if the
// next file is missing and stands in for its header if that is damaged.
package wal

import (
	"encoding/binary"
	"fmt"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/disk"
)

// Headroom is the number of spare bytes at the front of each buffer given to Append.
const Headroom = disk.FrameHeader

var magic = disk.Magic([]byte("zcom-wal"))

// The flags of a frame. One with neither flagPart nor flagLink is a seal.
const (
	flagPart   = 1 << iota // The payload is a part.
	flagLast               // The part ends its group.
	flagLink               // The payload is the next file's header.
	flagCounts             // The series counted already. Only salvage needs this.
)

// header is the start of a file's label in package disk. The label given to Begin follows it.
//
//	0        8        16     24   32            40
//	+--------+--------+------+----+-------------+
//	| number | series | from | to | previousEnd |
//	+--------+--------+------+----+-------------+
type header struct {
	number      uint64 // As in the file's name. The first is 1.
	series      uint64 // Random, and the same throughout a series.
	from, to    uint64 // The first and last files that count, or zeros if none does.
	previousEnd uint64 // Where the link starts in the file before, or 0 in the first of a series.
}

const headerSize = 40

// counts reports whether the file's own series counted when the file was made.
func (h header) counts() bool { return h.to == h.number }

func (h header) appendTo(b []byte) []byte {
	for _, field := range []uint64{h.number, h.series, h.from, h.to, h.previousEnd} {
		b = binary.LittleEndian.AppendUint64(b, field)
	}
	return b
}

// decodeHeader reports false unless b starts with a possible header for the file with this number.
func decodeHeader(b []byte, number uint64) (header, bool) {
	if len(b) < headerSize {
		return header{}, false
	}
	field := func(i int) uint64 { return binary.LittleEndian.Uint64(b[8*i:]) }
	h := header{field(0), field(1), field(2), field(3), field(4)}
	return h, h.number == number && h.from <= h.to && h.to <= number && (h.from == 0) == (h.to == 0)
}

func fileName(number uint64) string { return fmt.Sprintf("queues-%010d.log", number) }

// fileNumber returns the number in the name of a log file, or 0 for any other name.
func fileNumber(name string) uint64 {
	number, err := strconv.ParseUint(strings.TrimSuffix(strings.TrimPrefix(name, "queues-"), ".log"), 10, 63)
	if err != nil || name != fileName(number) {
		return 0
	}
	return number
}
