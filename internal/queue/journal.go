package queue

import (
	"slices"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/shm"
)

// Changes to the configuration tables go through the journal. The holder of the table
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
//	| block  |   0    | from    | to       |  a pool block changes owner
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

// A Snapshot reads the tables as of one version. Read each field through Get or Read.
type Snapshot struct {
	*View
	pending *[]byte // Steps that may not have been applied, if there are any.
	version uint64  // The journal's, if Inspect made it.
}

// Inspect calls look until that has seen one version of the tables. Until then it may see
// nonsense, which must neither make it fault nor loop. The caller must have entered.
func (a *Attachment) Inspect(look func(Snapshot) error) error {
	for {
		version := a.journal.version.Load()
		s := Snapshot{View: &a.View, version: version}
		if version&1 != 0 {
			s.pending = new(a.journal.steps())
		}
		if err := look(s); a.journal.still(version) {
			return err
		}
	}
}

// Version numbers the tables as s sees them. For an Edit it is the number that they will have.
func (s Snapshot) Version() uint64 { return (s.version + 1) / 2 }

// Settled reports whether all that has been read through s so far is of one version that has been applied, and may be cached.
func (s Snapshot) Settled() bool { return s.pending == nil && s.journal.still(s.version) }

// still reports whether all that the caller has read since it loaded version is of that version.
func (j *journal) still(version uint64) bool {
	fence.Loads()
	return j.version.Load() == version
}

// Query is Inspect for a caller that has not entered the attachment.
func (a *Attachment) Query(look func(Snapshot) error) error {
	if err := a.Enter(false); err != nil {
		return err
	}
	defer a.Leave()
	return a.Inspect(look)
}

func (v *View) OffsetOf(b []byte) int { return int(shm.Address(b) - shm.Address(v.mem)) }

// Read copies src, which is in the segment, to dst.
func (s Snapshot) Read(dst, src []byte) {
	n := copy(dst, src)
	if s.pending == nil {
		return
	}
	start := s.OffsetOf(src)
	eachStep(*s.pending, func(at int, data []byte) {
		if at < start+n && at+len(data) > start {
			copy(dst[max(at-start, 0):n], data[max(start-at, 0):])
		}
	}, func(uint32, uint64, uint64) {})
}

// Get returns *p, which is in the segment.
func Get[T any](s Snapshot, p *T) (value T) {
	if s.pending == nil {
		return *p
	}
	s.Read(shm.Bytes(&value), shm.Bytes(p))
	return value
}

// GetAll is Get for each entry of a table.
func GetAll[T any](s Snapshot, table []T) []T {
	values := make([]T, len(table))
	for i := range table {
		values[i] = Get(s, &table[i])
	}
	return values
}

// An Edit gathers one change. Its Snapshot sees what the Edit has written so far.
type Edit struct {
	Snapshot
	a          *Attachment
	steps      []byte
	drafted    map[uint32]blockOwner
	rerouted   bool       // Some source may be waiting for a queue that it no longer needs.
	everywhere bool       // Or any may.
	audience   []msg.Addr // Those who were on the lists of subscribers that it replaces.
}

// Write replaces dst, which is in the segment, with data.
func (e *Edit) Write(dst, data []byte) {
	if data = data[:min(len(dst), len(data))]; len(data) > 0 {
		e.step(e.OffsetOf(dst), len(data))
		e.steps = append(e.steps, data...)
	}
}

func (e *Edit) step(at, length int) {
	e.steps = native.AppendUint32(native.AppendUint32(e.steps, uint32(at)), uint32(length))
}

func Set[T any](e *Edit, p *T, value T) { e.Write(shm.Bytes(p), shm.Bytes(&value)) }

// Alter writes only the bytes of *p that change changes, and so leaves alone the counters
// that other processes keep there.
func Alter[T any](e *Edit, p *T, change func(*T)) {
	value := new(T)
	e.Read(shm.Bytes(value), shm.Bytes(p))
	before, after := slices.Clone(shm.Bytes(value)), shm.Bytes(value)
	change(value)
	for i := 0; i < len(after); i++ {
		start := i
		for i < len(after) && before[i] != after[i] {
			i++
		}
		e.Write(shm.Bytes(p)[start:i], after[start:i])
	}
}

func (a *Attachment) newDraftOwner() blockOwner {
	return newOwner(ownedByProcess, a.slot, a.drafts.Add(1))
}

// draft takes a block that is freed if the process dies before passing it on.
func (a *Attachment) draft(n int, rover *alloc.Rover) (alloc.Block, blockOwner, error) {
	t := a.newDraftOwner()
	block, ok := a.pool.Alloc(n, uint64(t), rover)
	if !ok && n <= smallRing { // So that a full pool does not stop anybody from subscribing, or from leaving.
		block, ok = a.pool.Reserve(n, uint64(t))
	}
	if !ok {
		return block, t, errPool
	}
	shm.CrashPoint("draft.allocated")
	return block, t, nil
}

// keep puts data in a block for the tables to point to, and returns its offset.
func (e *Edit) keep(data []byte) (uint64, error) {
	block, t, err := e.a.draft(len(data), &e.a.tableRover)
	if err != nil {
		return 0, err
	}
	if e.drafted == nil {
		e.drafted = map[uint32]blockOwner{}
	}
	e.drafted[block.Offset] = t
	copy(e.mem[block.Offset:], data)
	e.transfer(block.Offset, t, newOwner(ownedByTable, 0, uint32(e.journal.version.Load())))
	return uint64(block.Offset), nil
}

// drop frees the block that a table pointed to, if it did.
func (e *Edit) drop(offset uint64) {
	if t := blockOwner(e.pool.Owner(uint32(offset))); t.kind() == ownedByTable {
		e.transfer(uint32(offset), t, 0)
	}
}

func (e *Edit) transfer(block uint32, from, to blockOwner) {
	e.step(int(block), 0)
	e.steps = native.AppendUint64(native.AppendUint64(e.steps, uint64(from)), uint64(to))
}

// tableBlock returns the block at offset, to which a table points.
func (v *View) tableBlock(offset uint64) ([]byte, error) {
	block, _ := v.pool.Find(uint32(offset))
	if block.Size == 0 || uint64(block.Offset) != offset {
		return nil, errs.Damagef("a table points to where no buffer starts")
	}
	return v.mem[offset:][:block.Size], nil
}

// Blob returns the bytes that a table points to, which are in the segment. They are nil for a pointer of 0.
func (s Snapshot) Blob(pointer *uint64) ([]byte, error) {
	offset := Get(s, pointer)
	if offset == 0 {
		return nil, nil
	}
	block, err := s.tableBlock(offset)
	if err != nil {
		return nil, err
	} else if n := native.Uint64(block); n <= uint64(len(block)-8) {
		return block[8:][:n], nil
	}
	return nil, errs.Damagef("the table at offset %d is longer than its buffer", offset)
}

// SetBlob makes a table point to a copy of data, or to nothing, and frees what it pointed to.
func (e *Edit) SetBlob(pointer *uint64, data []byte) (err error) {
	var offset uint64
	if len(data) > 0 {
		if offset, err = e.keep(append(native.AppendUint64(nil, uint64(len(data))), data...)); err != nil {
			return err
		}
	}
	e.drop(Get(e.Snapshot, pointer))
	Set(e, pointer, offset)
	return nil
}

// Amend makes a change to the tables whole, or not at all.
func (a *Attachment) Amend(change func(*Edit) error) error {
	if err := a.Enter(true); err != nil {
		return err
	}
	defer a.Leave()
	return a.Change(change, nil)
}

// Change is Amend for a caller that has entered. If after is not nil, it is called once the
// change has been made or refused, and before the table lock is released.
func (a *Attachment) Change(change func(*Edit) error, after func()) error {
	return a.withTableLock(func() (int, error) {
		if after != nil {
			defer after()
		}
		return nobody, a.record(change)
	})
}

// record is Amend for the holder of the table lock.
func (a *Attachment) record(change func(*Edit) error) error {
	j, e := a.journal, Edit{a: a}
	e.Snapshot = Snapshot{&a.View, &e.steps, j.version.Load() + 1}
	if j.version.Load()&1 != 0 { // Recovery finishes a change before it frees the lock.
		return errs.Damagef("a change to the tables is half made, and nobody is making it")
	}
	err := change(&e)
	if err == nil && len(e.steps) > len(j.entries) {
		err = errs.Damagef("a change to the tables has overflowed the journal")
	}
	if err != nil {
		for offset, t := range e.drafted {
			a.pool.Free(offset, uint64(t))
		}
		return err
	}
	j.length.Store(uint32(copy(j.entries[:], e.steps)))
	shm.CrashPoint("journal.written")
	j.version.Add(1) // The commit.
	shm.CrashPoint("journal.decided")
	a.changedTables.Store(true)
	a.replay()
	if e.everywhere {
		a.invalidateRoutes()
	} else if e.rerouted {
		a.invalidate(e.audience)
		a.signal(&a.control.rerouted)
	}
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
	a.signal(&a.control.changed) // A limit may have been raised, or a block freed.
}
