package queue

import (
	"context"
	"errors"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A Scribe is the hold on a system of whoever writes its data folder. It belongs to one goroutine, and its attachment must
// outlast it. Its methods work after the system has been stopped too, so that a last round can be written.
//
// A round is Begin, an Inventory, copying what is new, Admit, and after a sync, Finish.
type Scribe struct {
	a           *Attachment
	round       uint64
	touched     uint64 // diskState.tablesTouched when the round began.
	tablesAsked uint64 // Likewise.
	answered    bool   // Somebody was waiting for the last round.

	mu     sync.Mutex // Guards oldest and diskState.unsynced, during a sync in the background.
	oldest int64      // See Begin.

	spinner  spinner
	entry    Entry
	admitted []*LaneStock
}

// BecomeScribe makes the caller the system's one scribe, until it closes.
func (a *Attachment) BecomeScribe() (*Scribe, error) {
	if err := a.Assume(ScribeRole); err != nil {
		return nil, err
	}
	a.signal(&a.disk.progress)
	return &Scribe{a: a, spinner: spinner{yields: true}}, nil
}

// Begin starts a round. It returns when the oldest commit was made, on the wall clock, whose sync has yet to begin; or 0.
func (s *Scribe) Begin() (oldest int64) {
	d := s.a.disk
	s.round = d.begun.Add(1)
	s.mu.Lock()
	defer s.mu.Unlock()
	if at := d.unseen.Load(); at != 0 {
		Lower(&d.unsynced, at)
		s.oldest = msg.Sooner(s.oldest, at)
		d.unseen.Store(0)
	}
	shm.CrashPoint("scribe.begun")
	s.touched, s.tablesAsked = d.tablesTouched.Load(), d.tablesAsked.Load()
	return s.oldest
}

// SyncBeside calls start, which may begin a sync of the rounds so far while further rounds go on, and reports whether it has. The function that
// start is given is for when that has succeeded. It lets senders go on who were waiting for the disk to catch up, but finishes no round.
func (s *Scribe) SyncBeside(start func(done func()) (bool, error)) (begun bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if begun, err = start(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.a.disk.unsynced.Store(s.oldest)
		s.a.disk.syncs.Add(1)
		s.a.signal(&s.a.disk.progress)
	}); begun {
		s.oldest = 0
	}
	return begun, err
}

// Asked reports whether anybody waits for a round that is not on disk.
func (s *Scribe) Asked() bool { return s.a.disk.asked.Load() > s.a.disk.synced.Load() }

// TablesAsked changes whenever somebody wants every change to the tables written. It is as of Begin.
func (s *Scribe) TablesAsked() uint64 { return s.tablesAsked }

// Finish says that the round, and all before it, are on disk. bytes and syncs are for onlookers.
func (s *Scribe) Finish(bytes int64, synced bool) {
	d := s.a.disk
	if d.bytes.Store(bytes); synced {
		d.syncs.Add(1)
	}
	s.answered, s.oldest = s.Asked(), 0
	d.unsynced.Store(0)
	d.trouble.length.Store(0)
	d.synced.Store(s.round)
	shm.CrashPoint("scribe.finished")
	s.a.signal(&d.progress)
}

// Fail holds durable sends back until the next Finish, and gives them text as the cause.
func (s *Scribe) Fail(text string) {
	if d := s.a.disk; d.trouble.String() != text {
		d.trouble.set(text)
		s.a.wakeDurableReaders()
		s.a.signal(&d.progress)
	}
}

// AskForTables has the next round write the tables, if they have changed at all, and sync.
func (s *Scribe) AskForTables() { s.a.askForTables() }

// Await waits until there is work for another round, and reports true, or at most for timeout; 0 is no limit.
// With hurried, only work counts that somebody waits for. It fails if ctx ends or the system stops.
func (s *Scribe) Await(ctx context.Context, timeout time.Duration, hurried bool) (work bool, err error) {
	a, d, event := s.a, s.a.disk, &s.a.disk.work
	if hurried {
		event = &d.hurry
	}
	pending := func() bool {
		return s.Asked() || !hurried && (d.unseen.Load() != 0 || d.tablesTouched.Load() != s.touched)
	}
	// A sender that has just been told of one sync is often back with another message sooner than we could wake.
	if !pending() && (!s.answered || hurried || !s.spinner.spin(pending, nil)) {
		if w := a.listen(event); !pending() {
			a.sleep(ctx, timeout, w)
		}
	}
	if s.answered = false; a.Down() {
		return false, errs.SystemDown
	}
	return pending(), ctx.Err()
}

// A Bookmark is a place in a lane. Its Number is the caller's to set; the rest saves Copy a search from the lane's cursor.
type Bookmark struct {
	Number  uint32
	at      ring.Position
	version uint64
	doubted uint32 // One more than the number of the last message that did not seem whole.
}

// A Copier is shown messages that may be being overwritten. It must copy what it wants, and not fault on nonsense.
type Copier interface {
	// Copy is given a message, its number in its lane, and the sequence number of its run. It reports whether it wants more.
	Copy(m *msg.Message, number uint32, run uint64) bool
	// Uncopy takes back the last Copy, whose message had been consumed.
	Uncopy()
}

// placesVersion changes whenever places in lane i may have stopped being good.
func (v *View) placesVersion(i int) uint64 {
	version := uint64(v.lanes[i].moves.Load())
	if l := &v.lanes[i]; l.movedTail.Load() != 0 {
		version |= 1<<63 | uint64(l.cursorAt().Offset())<<31
	}
	return version
}

// Copy shows to the messages of lane i from b up to number end, and moves b on. It passes over those that have left the lane.
func (s *Scribe) Copy(i int, b *Bookmark, end uint32, to Copier) error {
	a, l, e := s.a, &s.a.lanes[i], &s.entry
	for more := true; more && int32(end-b.Number) > 0; {
		version := a.placesVersion(i)
		if cursor := l.cursorAt(); version != b.version || b.at == 0 || int32(b.at.Count()-cursor.Count()) <= 0 || int32(b.at.Count()-b.Number) > 0 {
			b.at, b.version = cursor, version
		}
		number := b.at.Count()
		if int32(number-b.Number) > 0 {
			if b.Number = number; int32(end-number) <= 0 {
				b.Number = end
				return nil
			}
		}
		found, err := a.loadAt(e, i, b.at)
		wanted := number == b.Number && found && err == nil
		if wanted {
			e.Redelivered = e.Again
			more = to.Copy(&e.Message, number, l.runSeqOf(e.record.Mark.Run()))
		}
		fence.Loads() // The copy comes before the looks below.
		whole := found && err == nil && a.hasItsBlock(e)
		moving := !whole && a.beingMoved(newOwner(ownedByMessage, i, number))
		gone := int32(l.cursorAt().Count()-number) > 0 || a.placesVersion(i) != version
		if wanted && (gone || !whole) {
			to.Uncopy()
		}
		switch {
		case gone:
			b.at, more = 0, true
		case moving:
			return ErrMoving
		case !whole && b.doubted != number+1: // A move may have been undone between two of those looks.
			b.doubted, more = number+1, true
		case !whole:
			return errs.Damagef("message %d of lane %d is not whole, and so cannot be written to the data folder", number, i)
		default:
			if b.at = ring.At(number+1, e.record.Next.Offset()); wanted {
				b.Number++
			}
		}
	}
	return nil
}

// ErrMoving says that Copy has come to a message that is half way to another queue.
var ErrMoving = errors.New("the message is being moved")

// hasItsBlock is false once a move has passed e's block on. That comes before e is consumed, and the next reader may free it.
func (v *View) hasItsBlock(e *Entry) bool {
	return e.block.Size == 0 || e.shared() || blockOwner(v.pool.Owner(e.block.Offset)) == e.owner()
}

// CopyHeld is Copy for a message in a claim slot, and reports false if that is in none. to is given its queue.
func (s *Scribe) CopyHeld(h HeldStock, to func(queue msg.Addr) Copier) (copied bool) {
	a, e, content := s.a, &s.entry, newClaimContent(claimFull, h.Lane, h.Number)
	if h.claimSlot == nobody || a.claimContent(h.claimSlot) != content || a.loadClaimed(h.claimSlot, e) != nil {
		return false
	}
	q := a.claimOwner(h.claimSlot).queue()
	if q >= len(a.zlus) {
		return false
	}
	copier := to(a.queueAddr(q))
	e.Redelivered = e.Again
	copier.Copy(&e.Message, h.Number, fullRunSeq(a.queues[q].lastRun.Load(), e.record.Mark.Run()))
	fence.Loads()
	if a.claimContent(h.claimSlot) != content || !a.hasItsBlock(e) {
		copier.Uncopy()
		return false
	}
	return true
}

// DropMemos consumes the messages of s, which is a lane of MemoQueue, up to the first that keep wants to stay.
// It reports whether that was all of them.
func (s *Scribe) DropMemos(stock *LaneStock, keep func(data []byte) bool) bool {
	a, e := s.a, &s.entry
	defer a.signal(&a.queues[a.indexOf(MemoQueue)].room)
	for {
		state := a.laneState(stock.Lane)
		if !state.feeds(a.indexOf(MemoQueue)) || !stock.Has(a.lanes[stock.Lane].cursorAt().Count()) {
			return true
		}
		if found, _ := a.head(stock.Lane, state, e); found && keep(e.Data) {
			return false
		} else if found {
			a.remove(e)
		} else if a.laneState(stock.Lane).same(state) { // The audit reports damage.
			return true
		}
	}
}

// A TablesVersion changes whenever the tables do. Urgent is the part that the durable queues' messages cannot be restored without.
type TablesVersion struct{ Urgent, Rest uint64 }

// TablesTouched changes more often than the tables do, and costs nothing to find out. It is as of Begin.
func (s *Scribe) TablesTouched() uint64 { return s.touched }

// TablesVersion leaves out anonymous queues, which would not come back after a cut.
func (s *Scribe) TablesVersion() TablesVersion {
	a := s.a
	var urgent, rest maphash.Hash
	urgent.SetSeed(fingerprintSeed)
	rest.SetSeed(fingerprintSeed)
	for q := range a.zlus {
		state, h, sum := a.queueState(q), &a.queues[q], &rest
		if state&(queueOpen|queueAnonymous) != queueOpen {
			continue
		} else if state.is(queueDurable | queueDrained) {
			sum = &urgent
		}
		maphash.WriteComparable(sum, [...]uint64{
			uint64(q), uint64(state), uint64(a.durabilityOf(q)), uint64(h.limit.Load()), uint64(h.shareShift.Load()),
			h.mapTo.Load(), h.deadLetter.Load(), uint64(atomic.LoadInt64(&a.zlus[q].ZTIMER)),
		})
	}
	maphash.WriteComparable(&rest, a.journal.version.Load())
	return TablesVersion{urgent.Sum64(), rest.Sum64()}
}

// Tables returns the system's state, less its messages. It returns nil if the tables were changing, and the table lock was not free.
func (s *Scribe) Tables() (state *saved.State, version TablesVersion, err error) {
	a := s.a
	try := func() (int, error) {
		journal := a.journal.version.Load()
		if version = s.TablesVersion(); journal&1 == 0 {
			state, err = a.state()
		}
		if !a.journal.still(journal) || s.TablesVersion() != version {
			state, err = nil, nil
		}
		return nobody, nil
	}
	if _, _ = try(); state == nil && err == nil { // The lock comes second, since its holder may be stopped.
		_, _, _ = a.tryWithTableLock(try)
	}
	return state, version, err
}

// Bytes estimates, erring high, the size of what inv lists and of the messages for later.
func (s *Scribe) Bytes(inv *Inventory) int64 {
	a := s.a
	bytes := a.StoredBytes(Delayed)
	for _, stock := range inv.Lanes {
		if stock.First != stock.End {
			bytes += a.lanes[stock.Lane].poolBytes()
		}
	}
	for _, h := range inv.Held {
		if h.claimSlot != nobody && a.loadClaimed(h.claimSlot, &s.entry) == nil {
			bytes += a.CostOf(&s.entry.Envelope, len(s.entry.Data))
		}
	}
	return bytes
}
