// Package recording is the file in which zmon record keeps traffic.
//
// It is written from start to end and never sought in, so it can go through a pipe, and
// all that came before a cut or a fault can be read. Numbers are big-endian.
//
//	+-----------+---------+-------+----------------------+-----+
//	| ZCOMREC\n | version | start | messages and gaps... | end |
//	+-----------+---------+-------+----------------------+-----+
//	0           8         10
//
// All but the first two are frames:
//
//	+------+--------+-----+------+-----+
//	| kind | length | sum | body | sum |
//	+------+--------+-----+------+-----+
//	0      1        5     9
//
// Each sum is the CRC-32C of all of the file before it, less the sums. So a length is
// checked before it is believed, and a frame that is missing or out of place shows.
//
//	start    the time in Unix nanoseconds (8)
//	message  nanoseconds since then (8), status (2), tags (2, 2), type, from, to, extras, data
//	gap      how many messages were missed (8)
//	end      nothing
//
// Type, from and to are text, each after a byte that counts it. Version 1 has no extras, which are:
//
//	topic (as text), timestamp (8), deadline (8), length of headers (2), headers
//
// Those times are in Unix nanoseconds, or 0 for none. The headers are each key and then its value,
// each after its length as a varint.
package recording

import (
	"encoding/binary"
	"hash/crc32"
)

const (
	magic   = "ZCOMREC\n"
	version = 2 // Raise it for any change to the layout, and go on reading the old ones.

	kindStart   = 'S'
	kindMessage = 'M'
	kindGap     = 'G'
	kindEnd     = 'E'

	frameHead    = 5
	messageFixed = 14
	extrasFixed  = 18
)

var (
	big        = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)
