// Package ring is a queue of variable-length records from one writer to one
// reader, in memory that they share.
//
// There is no shared write index. The word that commits a record is the first
// of the record, so a waiting reader polls the very cache line that it needs:
//
//	0       2      3       4       8        16
//	+-------+------+-------+-------+--------+----------------+
//	| length| kind | flags |  run  |  word  | body, padded   |
//	+-------+------+-------+-------+--------+----------------+
//	|         commit word          |
//
// Flags, run and word are the caller's. Before it commits a record the writer
// zeroes the next commit word, so old bytes never pass for a record.
//
// At the end of its buffer, or to hand over to another buffer, the writer puts
// the record in its new place first and then commits a jump where the reader is
// looking. One store therefore publishes every record, and a writer that dies
// has queued it whole or not at all.
//
// The package holds no shared state beyond the records. The caller keeps the
// reader's Position where the writer can see it, and owns the buffers.
package ring

import (
	"errors"

	"github.com/zcomrt/zcom/shm"
)

// HeaderSize is the bytes before a record's body. Records and buffers start at
// multiples of it.
const HeaderSize = 16

const (
	lengthMask   = 1<<16 - 1
	kindRecord   = 1 << 16
	kindWrap     = 2 << 16
	kindHandOver = 3 << 16
	kindMask     = 0xff << 16
)

// ErrBroken means that the memory does not hold what a Writer would have put there.
var ErrBroken = errors.New("broken link or record")

// A Position is a place in a ring: how many records came before it (a count
// that wraps) and its offset in the memory. Its low four bits are the caller's
// and are ignored.
type Position uint64

// At returns the position at offset that count records came before.
func At(count, offset uint32) Position { return Position(count)<<32 | Position(offset) }

// Count returns how many records came before p.
func (p Position) Count() uint32 { return uint32(p >> 32) }

// Offset returns where in the memory p is.
func (p Position) Offset() uint32 { return uint32(p) &^ (HeaderSize - 1) }

// A Mark is the caller's part of a commit word. It must come from NewMark.
type Mark uint64

// NewMark packs eight flag bits and a number that tells runs of records apart.
func NewMark(flags uint8, run uint32) Mark { return Mark(run)<<32 | Mark(flags)<<24 | kindRecord }

// Flags returns the flags given to NewMark.
func (m Mark) Flags() uint8 { return uint8(m >> 24) }

// Run returns the number given to NewMark.
func (m Mark) Run() uint32 { return uint32(m >> 32) }

func span(n uint64) uint64 { return (HeaderSize + n + HeaderSize - 1) &^ (HeaderSize - 1) }

// BufferFor returns the smallest buffer that takes a body of n bytes.
func BufferFor(n int) int { return int(span(uint64(n))) + HeaderSize }

// A Record is what Read found.
type Record struct {
	Mark       Mark
	Word       uint64
	Body       []byte   // In the shared memory.
	Next       Position // Where the following record will be.
	HandedOver bool     // It is the first in a new buffer; the old one is finished with it.
}

// Read fills r with the record at p, or reports false if none is committed yet.
// It writes nothing to mem, so anyone may call it; the record stays intact
// until the writer is shown a later position.
func Read(mem []byte, p Position, r *Record) (bool, error) {
	at, size := uint64(p.Offset()), uint64(len(mem))
	if at+HeaderSize > size {
		return false, ErrBroken
	}
	commit := shm.Word(mem[at:]).Load() // Pairs with the stores that publish.
	if commit == 0 {
		return false, nil
	}
	kind := commit & kindMask
	if kind == kindWrap || kind == kindHandOver {
		if at = commit >> 32; at%HeaderSize != 0 || at+HeaderSize > size {
			return false, ErrBroken
		}
		commit = shm.Word(mem[at:]).Load()
	}
	n := commit & lengthMask
	next := at + span(n)
	if commit&kindMask != kindRecord || next+HeaderSize > size {
		return false, ErrBroken
	}
	r.Mark = Mark(commit &^ lengthMask)
	r.Word = shm.Word(mem[at+8:]).Load()
	r.Body = mem[at+HeaderSize : at+HeaderSize+n : at+HeaderSize+n]
	r.Next = At(p.Count()+1, uint32(next))
	r.HandedOver = kind == kindHandOver
	return true, nil
}
