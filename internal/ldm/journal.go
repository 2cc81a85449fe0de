package ldm

import (
	"errors"
	"slices"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/shm"
)

// Changes to the terminal tables go through the journal. The holder of the table
// lock writes the whole change there, makes the version odd, which decides it,
// applies it, and makes the version even. If it dies, its recoverer applies it.
//
// Readers take no lock and never wait. While the version is odd they lay the
// journal over what they read, and they start again if the version changes.
//
//	0        4        8
//	+--------+--------+--------------------+
//	| offset | length | bytes              |  a write
//	+--------+--------+---------+----------+
//	| block  |   0    | old tag | new tag  |  a pool block changes owner
//	+--------+--------+---------+----------+
const (
	stepHeader   = 8
	transferSize = 16
)

// eachStep calls write or transfer for each whole step in entries.
func eachStep(entries []byte, write func(at int, data []byte), transfer func(block uint32, from, to uint64)) {
	for len(entries) >= stepHeader {
		at, n, rest := native.Uint32(entries), int(native.Uint32(entries[4:])), entries[stepHeader:]
		switch {
		case n > 0 && n <= len(rest):
			write(int(at), rest[:n])
		case n == 0 && len(rest) >= transferSize:
			transfer(at, native.Uint64(rest), native.Uint64(rest[8:]))
			n = transferSize
		default:
			return
		}
		entries = rest[n:]
	}
}

func (j *journal) steps() []byte { return j.entries[:min(int(j.length.Load()), len(j.entries))] }

// A snapshot reads the tables as of one version.
type snapshot struct {
	*Attachment
	pending []byte // Steps that may not have been applied.
}

// inspect calls look until that has seen one version of the tables. Until then
// it may see nonsense, which must neither make it fault nor loop.
func (a *Attachment) inspect(look func(snapshot) error) error {
	for {
		version, s := a.journal.version.Load(), snapshot{Attachment: a}
		if version&1 != 0 {
			s.pending = a.journal.steps()
		}
		if err := look(s); a.journal.still(version) {
			return err
		}
	}
}

// still reports whether all that the caller has read since it loaded version is of that version.
func (j *journal) still(version uint64) bool {
	fence.Loads()
	return j.version.Load() == version
}

// query is inspect for a caller that has not entered the attachment.
func (a *Attachment) query(look func(snapshot) error) error {
	if err := a.enter(false); err != nil {
		return err
	}
	defer a.life.RUnlock()
	return a.inspect(look)
}

func (v *view) offsetOf(b []byte) int { return int(shm.Address(b) - shm.Address(v.mem)) }

// read copies src, which is in the segment, to dst.
func (s snapshot) read(dst, src []byte) {
	n := copy(dst, src)
	if len(s.pending) == 0 {
		return
	}
	start := s.offsetOf(src)
	eachStep(s.pending, func(at int, data []byte) {
		if at < start+n && at+len(data) > start {
			copy(dst[max(at-start, 0):n], data[max(start-at, 0):])
		}
	}, func(uint32, uint64, uint64) {})
}

// get returns *p, which is in the segment.
func get[T any](s snapshot, p *T) (value T) {
	if len(s.pending) == 0 {
		return *p
	}
	s.read(shm.Bytes(&value), shm.Bytes(p))
	return value
}

// An edit gathers one change. It sees what it has itself written.
type edit struct {
	snapshot
	drafted map[uint32]tag
}

// write replaces dst, which is in the segment, with data.
func (e *edit) write(dst, data []byte) {
	if data = data[:min(len(dst), len(data))]; len(data) > 0 {
		e.step(e.offsetOf(dst), len(data))
		e.pending = append(e.pending, data...)
	}
}

func (e *edit) step(at, length int) {
	e.pending = native.AppendUint32(native.AppendUint32(e.pending, uint32(at)), uint32(length))
}

func set[T any](e *edit, p *T, value T) { e.write(shm.Bytes(p), shm.Bytes(&value)) }

// alter writes just the bytes of *p that change changes, and so leaves alone the
// counters that others are keeping there.
func alter[T any](e *edit, p *T, change func(*T)) {
	value := new(T)
	e.read(shm.Bytes(value), shm.Bytes(p))
	before, after := slices.Clone(shm.Bytes(value)), shm.Bytes(value)
	change(value)
	for i := 0; i < len(after); i++ {
		start := i
		for i < len(after) && before[i] != after[i] {
			i++
		}
		e.write(shm.Bytes(p)[start:i], after[start:i])
	}
}

// draft takes a block that is freed if the process dies before passing it on.
func (a *Attachment) draft(n int, rover *alloc.Rover) (alloc.Block, tag, error) {
	t := newTag(tagDraft, a.slot, a.drafts.Add(1))
	block, ok := a.pool.Alloc(n, uint64(t), rover)
	if !ok {
		return block, t, errPool
	}
	shm.CrashPoint("draft.allocated")
	return block, t, nil
}

// keep puts data in a block for the tables to point to, and returns its offset.
func (e *edit) keep(data []byte) (uint64, error) {
	block, t, err := e.draft(len(data), &e.keeping)
	if err != nil {
		return 0, err
	}
	if e.drafted == nil {
		e.drafted = map[uint32]tag{}
	}
	e.drafted[block.Offset] = t
	copy(e.mem[block.Offset:], data)
	e.transfer(block.Offset, t, newTag(tagKept, 0, uint32(e.journal.version.Load())))
	return uint64(block.Offset), nil
}

// drop frees the block that a table pointed to, if it did.
func (e *edit) drop(offset uint64) {
	if t := tag(e.pool.Owner(uint32(offset))); t.kind() == tagKept {
		e.transfer(uint32(offset), t, 0)
	}
}

func (e *edit) transfer(block uint32, from, to tag) {
	e.step(int(block), 0)
	e.pending = native.AppendUint64(native.AppendUint64(e.pending, uint64(from)), uint64(to))
}

// kept returns the block at offset, to which a table points.
func (a *Attachment) kept(offset uint64) ([]byte, error) {
	block, _ := a.pool.Find(uint32(offset))
	if block.Size == 0 || uint64(block.Offset) != offset {
		return nil, damaged(errors.New("a table points to where no buffer starts"))
	}
	return a.mem[offset:][:block.Size], nil
}

// amend makes the change whole, or not at all.
func (a *Attachment) amend(change func(*edit) error) error {
	if err := a.enter(true); err != nil {
		return err
	}
	defer a.life.RUnlock()
	return a.update(func() (int, error) { return nobody, a.record(change) })
}

// record is amend for the holder of the table lock.
func (a *Attachment) record(change func(*edit) error) error {
	j, e := a.journal, edit{snapshot: snapshot{Attachment: a}}
	if j.version.Load()&1 != 0 { // Recovery finishes a change before it frees the lock.
		return damaged(errors.New("a change to the tables is half made, and nobody is making it"))
	}
	err := change(&e)
	if err == nil && len(e.pending) > len(j.entries) {
		err = damaged(errors.New("a change to the tables has overflowed the journal"))
	}
	if err != nil {
		for offset, t := range e.drafted {
			a.pool.Free(offset, uint64(t))
		}
		return err
	}
	j.length.Store(uint32(copy(j.entries[:], e.pending)))
	shm.CrashPoint("journal.written")
	j.version.Add(1) // The commit.
	shm.CrashPoint("journal.decided")
	a.replay()
	return nil
}

// replay applies the journal if it is decided. It needs the table lock, or to be
// recovering its holder.
func (a *Attachment) replay() {
	j := a.journal
	if j.version.Load()&1 == 0 {
		return
	}
	eachStep(j.steps(), func(at int, data []byte) {
		copy(a.mem[min(at, len(a.mem)):], data)
		shm.CrashPoint("journal.applying")
	}, func(block uint32, from, to uint64) {
		a.pool.Transfer(block, from, to)
		shm.CrashPoint("journal.transferring")
	})
	j.version.Add(1)
	a.signal(&a.control.freed) // A limit may have been raised, or a full receiver removed.
}
