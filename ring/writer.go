package ring

import (
	"sync/atomic"

	"github.com/zcomrt/zcom/shm"
)

// A Writer appends records. It is private to one goroutine. Nothing that it
// does shows before a Commit is published, so going back to an earlier copy of the
// Writer undoes Seek and HandOver.
//
// A body has at most 65535 bytes.
type Writer struct {
	raw        shm.Unchecked
	at         Position // Where the next record goes.
	limit      uint64   // The next record, and the header after it, must end by here.
	start, end uint32   // The buffer.
	mem        []byte
	jumpAt     uint32 // Where the reader is looking, if jump is not 0.
	jump       uint64
}

// NewWriter resumes writing at tail, which lies in the buffer of size bytes at
// start. A new ring needs only one zeroed header for its reader to look at:
// give that as tail, with size 0, and HandOver to a buffer.
func NewWriter(mem []byte, tail Position, start, size uint32) Writer {
	_ = mem[start:][:size] // From here on, limit keeps every access in bounds.
	return Writer{mem: mem, raw: shm.Uncheck(mem), at: At(tail.Count(), tail.Offset()), start: start, end: start + size}
}

// Tail returns the position after the last record committed. Do not call it
// between a Seek or HandOver and its Seal, except for its Count.
func (w *Writer) Tail() Position { return w.at }

// Size returns the size of the current buffer.
func (w *Writer) Size() uint32 { return w.end - w.start }

// Fits reports whether a body of n bytes fits in the room last seen.
func (w *Writer) Fits(n int) bool {
	return uint64(uint32(w.at))+uint64(n)+2*HeaderSize <= w.limit // Offsets and limits are aligned.
}

// Seek finds room for a body of n bytes, given where the reader is. It reports
// whether there is any, and whether it lies back at the start of the buffer.
//
// In a buffer of several stretches it takes the room a step at a time, and
// has s claim that in bulk.
func (w *Writer) Seek(n int, reader Position, s *shm.Stream) (found, wrapped bool) {
	behind := w.behind(reader)
	if behind > w.at.Offset() {
		return w.reach(n, behind, s), false
	}
	if w.reach(n, w.end, s) {
		return true, false
	}
	if uint64(w.start)+uint64(BufferFor(n)) > uint64(behind) {
		return false, false
	}
	w.leap(kindWrap, w.start, w.start)
	return w.reach(n, behind, s), true
}

// reach moves the limit on towards free, if that makes room for a body of n bytes.
func (w *Writer) reach(n int, free uint32, s *shm.Stream) bool {
	need := uint64(w.at.Offset()) + uint64(BufferFor(n))
	if need > uint64(free) {
		return false
	}
	from := max(w.limit, uint64(w.at.Offset()))
	if w.limit = uint64(free); w.Size() >= 4*shm.Stretch {
		w.limit = min(w.limit, need+uint64(s.Step()))
		s.Claim(w.mem[min((from+63)&^63, w.limit):w.limit])
	}
	return true
}

// Free returns the bytes of the buffer that hold no unread record.
func (w *Writer) Free(reader Position) uint32 {
	at, behind := w.at.Offset(), w.behind(reader)
	if behind > at {
		return behind - at
	}
	return w.Size() - (at - behind)
}

func (w *Writer) behind(reader Position) uint32 {
	if at := reader.Offset(); at >= w.start && at < w.end {
		return at
	}
	return w.start // It is still in an older buffer.
}

// HandOver moves to the buffer of size bytes at start, which must take the next
// record.
func (w *Writer) HandOver(start, size uint32) {
	_ = w.mem[start:][:size]
	w.start, w.end = start, start+size
	w.leap(kindHandOver, start, w.end)
}

func (w *Writer) leap(kind uint64, to, limit uint32) {
	if w.jump == 0 {
		w.jumpAt = w.at.Offset()
	}
	w.jump = uint64(to)<<32 | kind
	w.at, w.limit = At(w.at.Count(), to), uint64(limit)
}

// Prefetch starts fetching memory that will soon be written, for a caller that
// fences after each record and would otherwise wait for it there.
func (w *Writer) Prefetch() {
	if ahead := uint64(uint32(w.at)) + 1024; ahead+128 <= w.limit {
		shm.Prefetch(w.raw.Word(ahead))
		shm.Prefetch(w.raw.Word(ahead + 64))
	}
}

// Body returns the next record's body. There must be room: nothing checks.
func (w *Writer) Body(n int) []byte { return w.raw.Bytes(uint64(uint32(w.at))+HeaderSize, uint16(n)) }

// A Commit is the one store that publishes a sealed record.
type Commit struct {
	Offset uint32
	Word   uint64
}

// Seal finishes the next record, with the first n bytes of its Body, but for the
// store that publishes it. That must come before the Writer's next use, and
// anybody who is told of it can make it.
func (w *Writer) Seal(mark Mark, word uint64, n int) Commit {
	c := Commit{w.at.Offset(), uint64(mark) | uint64(n)}
	d := w.Draft(n)
	shm.CrashPoint("ring.drafted")
	if w.jump == 0 {
		shm.StoreRelease(d.raw.Word(8), word)
		return c
	}
	d.Publish(mark, word, n) // The reader cannot find it before the jump.
	if w.jump&kindMask == kindWrap {
		shm.CrashPoint("ring.wrapping")
	} else {
		shm.CrashPoint("ring.handingOver")
	}
	c, w.jump = Commit{w.jumpAt, w.jump}, 0
	return c
}

// Publish makes the store in mem, unless it would be out of bounds.
func (c Commit) Publish(mem []byte) {
	if c.Offset%HeaderSize == 0 && int(c.Offset)+HeaderSize <= len(mem) {
		shm.StoreRelease(shm.Word(mem[c.Offset:]), c.Word)
	}
}

// A Draft is a record that has its place, but is not committed.
type Draft struct{ raw shm.Unchecked }

// Draft and its Publish are a quicker Seal and Commit, each small enough to be inlined,
// for a record that Fits with no Seek or HandOver. Nothing undoes a Draft.
//
// Fill the body between the two, from its end if possible. The cache line that
// the reader is polling is then written last and in one go, so the reader cannot
// pull it away half written.
func (w *Writer) Draft(n int) Draft {
	d := Draft{w.raw.From(uint64(uint32(w.at)))}
	w.at += Position(n+(1<<32+2*HeaderSize-1)) &^ (HeaderSize - 1)
	shm.StoreRelease(w.raw.Word(uint64(uint32(w.at))), 0)
	return d
}

// Ahead returns a free word beyond the next record, whatever its length, if that Fits.
// It is the last word of the room last seen.
//
// Deprecated: that is too far ahead for writing it to warm a cache line. After a
// Draft, every byte of a Body that Fits is free.
func (w *Writer) Ahead() *atomic.Uint64 { return w.raw.Word(w.limit - 8) }

// Body returns the draft's body, of the n bytes that it was made for.
func (d Draft) Body(n int) []byte { return d.raw.Bytes(HeaderSize, uint16(n)) }

// Publish commits the draft, whose body has n bytes.
func (d Draft) Publish(mark Mark, word uint64, n int) {
	shm.StoreRelease(d.raw.Word(8), word)
	shm.StoreRelease(d.raw.Word(0), uint64(mark)|uint64(n))
}
