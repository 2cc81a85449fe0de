package ring

import "github.com/zcomrt/zcom/shm"

// A Follower is the fast way to read a row of records that have one Mark and no
// jump between them. It expects each to be as long as the last, so the CPU can
// run ahead to the next without waiting for this one's length to arrive.
//
// Deprecated: zcom no longer uses it, since rows of mixed lengths are as fast without. Use Read.
type Follower struct {
	mem    shm.Unchecked
	at     Position
	commit uint64   // The word that it expects,
	stride Position // how far that record reaches,
	last   uint32   // and the highest offset at which it is in bounds.
	size   uint64
}

// Follow returns a Follower for the records after r, which Read has filled from mem.
//
// Deprecated: see Follower.
func Follow(mem []byte, r *Record) Follower {
	f := Follower{mem: shm.Uncheck(mem), at: r.Next, size: uint64(len(mem))}
	f.expect(uint64(r.Mark) | uint64(len(r.Body)))
	return f
}

func (f *Follower) expect(commit uint64) {
	size := span(commit & lengthMask)
	f.commit, f.stride, f.last = commit, 1<<32+Position(size), uint32(f.size-min(size+HeaderSize, f.size))
}

// At returns the position after the last record taken.
func (f *Follower) At() Position { return f.at }

// Stride returns the bytes that the record expected takes in the ring.
func (f *Follower) Stride() int { return int(uint32(f.stride)) }

// Poll returns the next commit word, which is 0 while there is nothing to read.
func (f *Follower) Poll() uint64 { return f.mem.Word(uint64(uint32(f.at))).Load() }

// Await polls for the next record up to polls times, and reports whether it came.
// It polls the record's second cache line too, so that the two arrive together
// and not one after the other.
func (f *Follower) Await(polls int) bool {
	at := uint64(uint32(f.at))
	commit, second := f.mem.Word(at), f.mem.Word(min(at+min(uint64(f.Stride())-8, 64), f.size-8))
	for range polls {
		if second.Load(); commit.Load() != 0 {
			return true
		}
		shm.Pause()
	}
	return false
}

// Differs returns 0 if the next record is there and just as expected.
func (f *Follower) Differs() uint64 {
	return f.Poll() ^ f.commit | (uint64(f.last)-uint64(uint32(f.at))-1)>>63
}

// Adapt makes the Follower expect a record of the next one's length, and reports
// whether that is then as expected. If not, use Read.
func (f *Follower) Adapt() bool {
	if commit := f.Poll(); commit != f.commit && commit^f.commit <= lengthMask {
		f.expect(commit)
	}
	return f.Differs() == 0
}

// Take returns the next record, which Differs or Adapt must have approved, and
// moves on.
func (f *Follower) Take() (word uint64, body []byte) {
	mem, at := f.mem, uint64(uint32(f.at))
	f.at += f.stride
	return mem.Word(at + 8).Load(), mem.Bytes(at+HeaderSize, uint16(f.commit))
}
