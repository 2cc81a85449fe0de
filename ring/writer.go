package ring

import "github.com/zcomrt/zcom/shm"

// A Writer appends records. It is private to one goroutine. Nothing that it
// does shows before Put or Commit, so going back to an earlier copy of the
// Writer undoes Seek and HandOver.
//
// A body has at most 65535 bytes.
type Writer struct {
	mem        []byte
	at         Position // Where the next record goes.
	limit      uint64   // The next record, and the header after it, must end by here.
	start, end uint32   // The buffer.
	jumpAt     uint32   // Where the reader is looking, if jump is not 0.
	jump       uint64
}

// NewWriter resumes writing at tail, which lies in the buffer of size bytes at
// start. A new ring needs only one zeroed header for its reader to look at:
// give that as tail, with size 0, and HandOver to a buffer.
func NewWriter(mem []byte, tail Position, start, size uint32) Writer {
	return Writer{mem: mem, at: At(tail.Count(), tail.Offset()), start: start, end: start + size}
}

// Tail returns the position after the last record committed. Do not call it
// between a Seek or HandOver and its Commit, except for its Count.
func (w *Writer) Tail() Position { return w.at }

// Size returns the size of the current buffer.
func (w *Writer) Size() uint32 { return w.end - w.start }

// Fits reports whether a body of n bytes fits in the room last seen.
func (w *Writer) Fits(n int) bool {
	return uint64(w.at.Offset())+span(uint64(n))+HeaderSize <= w.limit
}

// Seek finds room for a body of n bytes, given where the reader is. It reports
// whether there is any, and whether it lies back at the start of the buffer.
// If so, Commit must follow, not Put.
func (w *Writer) Seek(n int, reader Position) (found, wrapped bool) {
	behind := reader.Offset()
	if behind < w.start || behind >= w.end { // Still in an older buffer.
		behind = w.start
	}
	if behind > w.at.Offset() {
		w.limit = uint64(behind)
		return w.Fits(n), false
	}
	if w.limit = uint64(w.end); w.Fits(n) {
		return true, false
	}
	if uint64(w.start)+uint64(BufferFor(n)) > uint64(behind) {
		return false, false
	}
	w.leap(kindWrap, w.start, behind)
	return true, true
}

// HandOver moves to the buffer of size bytes at start, which must take the next
// record. Commit must follow, not Put.
func (w *Writer) HandOver(start, size uint32) {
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

// Body returns the next record's body, for which there must be room.
func (w *Writer) Body(n int) []byte {
	at := int(w.at.Offset()) + HeaderSize
	return w.mem[at : at+n : at+n]
}

// Commit publishes the next record, with the first n bytes of its Body.
func (w *Writer) Commit(mark Mark, word uint64, n int) {
	size := span(uint64(n))
	record := w.mem[w.at.Offset():]
	shm.StoreRelease(shm.Word(record[8:]), word)
	shm.StoreRelease(shm.Word(record[size:]), 0)
	shm.CrashPoint("ring.filled")
	shm.StoreRelease(shm.Word(record), uint64(mark)|uint64(n)) // The commit, unless there is a jump.
	if w.jump != 0 {
		if w.jump&kindMask == kindWrap {
			shm.CrashPoint("ring.wrapping")
		} else {
			shm.CrashPoint("ring.handingOver")
		}
		shm.StoreRelease(shm.Word(w.mem[w.jumpAt:]), w.jump) // The commit.
		w.jump = 0
	}
	w.at += 1<<32 + Position(size)
}

// Put copies body into a record and commits it, if it Fits.
func (w *Writer) Put(mark Mark, word uint64, body []byte) bool {
	at, size := uint64(w.at.Offset()), span(uint64(len(body)))
	if at+size+HeaderSize > w.limit {
		return false
	}
	w.at += 1<<32 + Position(size)
	record := w.mem[at : at+size+HeaderSize]
	shm.StoreRelease(shm.Word(record[size:]), 0)
	copy(record[HeaderSize:], body)
	shm.StoreRelease(shm.Word(record[8:]), word)
	shm.CrashPoint("ring.put")
	shm.StoreRelease(shm.Word(record), uint64(mark)|uint64(len(body))) // The commit.
	return true
}
