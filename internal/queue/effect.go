package queue

import (
	"errors"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// A commit can do more than queue messages: it can store one, or remove a stored one. Each such effect is a record in the
// committer's own lane to EffectQueue, so it is decided with all the rest. The committer then has the features apply
// the records, and consumes them. If it dies first, its recoverer does so. The lane is thus a redo log.

// An Effect is something for a Feature to do because a commit has been made.
type Effect struct {
	To     msg.Addr // Where the message was sent.
	Owner  uint64   // The owner word of its block: a draft's, which Adopt takes, or else a stored message's.
	Serial uint64   // The ID that the feature has chosen for it already, or 0.
	Offset uint32   // Of that block. It is 0 if a message was to be retained, and the pool had no room for it.
	Kind   StoredKind
	Remove bool
	_      [2]byte
}

// Subject returns a handle on the message that an Effect is about, by the owner word that the Effect gives.
func (v *View) Subject(e Effect) Stored {
	block, _ := v.pool.Find(e.Offset)
	block.Offset = e.Offset
	return storedIn(block, e.Owner)
}

// Drafted returns a handle on the message that an Effect is to store, and reports whether that has yet to be adopted.
func (v *View) Drafted(e Effect) (Stored, bool) {
	block, owner := v.pool.Find(e.Offset)
	return Stored{Block: block, Kind: e.Kind}, owner == e.Owner && block.Size != 0
}

// Adopt stores the message of an Effect under an ID. It reports false if that had been done.
func (a *Attachment) Adopt(e Effect, id uint64) (Stored, bool) {
	s, _ := a.Drafted(e)
	s.ID = id
	adopted := a.pool.Transfer(e.Offset, e.Owner, s.owner())
	if adopted {
		shm.CrashPoint("effect.adopted")
		a.pool.countStored(s.Kind, int64(s.Size))
	}
	return s, adopted
}

// Store plans the storing of a message. serial is for the Effect.
func (p *Plan) Store(kind StoredKind, serial uint64, note Note, h *msg.Outgoing, data []byte) {
	p.addEffect(Effect{Kind: kind, To: h.To, Serial: serial}, h, data, MustDeliver).note = note
}

// retain plans the keeping of a message by its topic, which never makes the publisher wait.
// The high half of its Note's Long is the version of the tables that said who would be sent it.
func (p *Plan) retain(h *msg.Outgoing, data []byte) {
	d := p.addEffect(Effect{Kind: Retained, To: h.To}, h, data, toLossy)
	d.header.Mode, d.note.Long = 0, p.Version()<<32
}

func (p *Plan) remove(s Stored) {
	p.addEffect(Effect{Kind: s.Kind, Offset: s.Offset, Owner: s.owner(), Remove: true}, &msg.Outgoing{}, nil, MustDeliver)
}

func (p *Plan) addEffect(e Effect, h *msg.Outgoing, data []byte, policy FailurePolicy) *delivery {
	d := p.add(p.SystemAddr(EffectQueue), h, data, policy)
	d.effect, p.effects = e, true
	return d
}

// stageEffect adds an effect to w's batch, after writing any message that it stores to a draft.
func (c *commit) stageEffect(w *cachedWriter, d *delivery) error {
	a, effect := w.a, d.effect
	if !effect.Remove {
		if err := c.draftStored(w, d, &effect); err != nil && d.policy == MustDeliver {
			return err
		}
	}
	body, err := w.reserve(&outHeader{Outgoing: msg.Outgoing{Exempt: true}, size: len(shm.Bytes(&effect)), waiter: c.plan.waiter})
	if err != nil {
		if !effect.Remove {
			a.pool.Free(effect.Offset, effect.Owner)
		}
		return err
	}
	copy(body, shm.Bytes(&effect))
	if w.addToBatch(); !effect.Remove {
		w.batch.blocks = append(w.batch.blocks, ownedBlock{effect.Offset, blockOwner(effect.Owner)})
	}
	return nil
}

// draftStored writes a delivery's message to a new block, and notes that in effect. The feature has allowed it the room.
func (c *commit) draftStored(w *cachedWriter, d *delivery, effect *Effect) error {
	a, h := w.a, &d.header
	size, owner := storedHeader+len(d.data)+overflow(&h.Envelope), uint64(a.newDraftOwner())
	if d.effect.Kind == Retained && size > a.PoolSize/8 {
		return errPool
	}
	a.pool.noteMessage(a.pool.SizeFor(size))
	block, ok := a.pool.allocBelow(a.mostHeadroom(a.Share), size, owner, &w.rover)
	if !ok {
		if block, ok = a.pool.allocBelow(0, size, owner, &w.rover); !ok {
			return errCrowded
		}
	}
	shm.CrashPoint("effect.drafted")
	s := Stored{Block: block, Kind: effect.Kind}
	_, data := a.partsOf(s)
	copy(data, d.data)
	a.label(s, d.note, &h.Envelope, h.From, len(d.data))
	effect.Offset, effect.Owner = block.Offset, owner
	return nil
}

// effectWriter returns the writer of the commit's effects, or nil if they have been skipped.
func (c *commit) effectWriter() *cachedWriter {
	for i, w := range c.writers {
		if w.target.queue == w.a.effectQueue() {
			c.writers[0], c.writers[i] = w, c.writers[0] // It leads, so its lane is the first to show the decision.
			return w
		}
	}
	return nil
}

var errOutdated = errors.New("the tables have changed since the commit was planned")

// confirmVersion fails if the commit has to be planned again. If not, whoever changes the tables from now on
// can tell that the commit goes by the old ones; see PendingEffects.
func (c *commit) confirmVersion() error {
	w, version := c.effectWriter(), c.plan.Version()
	if w == nil {
		return nil
	}
	w.lane.deciding.Store(version + 1)
	shm.CrashPoint("effect.deciding")
	if (Snapshot{version: w.a.journal.version.Load()}).Version() != version {
		return errOutdated
	}
	return nil
}

// applyEffects ends what confirmVersion began, whether or not the commit was made.
func (c *commit) applyEffects() {
	if w := c.effectWriter(); w != nil {
		w.a.applyEffects(w.index)
	}
}

// applyEffects empties lane i, if that is one of effects. Its writer is the caller, or dead.
func (a *Attachment) applyEffects(i int) {
	if s := a.laneState(i); !s.feeds(a.effectQueue()) {
		return
	}
	shm.StoreRelease(&a.lanes[i].deciding, 0)
	var e Entry
	for a.backlogOf(&a.lanes[i]) > 0 {
		if found, _ := a.head(i, a.laneState(i), &e); !found || a.checkCounts(i) != nil { // The audit reports damage.
			return
		}
		shm.CrashPoint("effect.committed")
		a.apply(effectIn(&e))
		shm.CrashPoint("effect.applied")
		a.remove(&e)
	}
}

func effectIn(e *Entry) (effect Effect) {
	copy(shm.Bytes(&effect), e.Data)
	return effect
}

func (a *Attachment) apply(e Effect) {
	for _, f := range a.wiring.Features() {
		f.Apply(e)
	}
}

// PendingEffects shows visit the effects that have been committed, and that may not have been applied. It first waits for
// any commit that is about to be decided by tables older than version, but not for longer than a table lock.
// A commit that it does not show has therefore been applied, or knows that version. With 0 it does not wait.
func (a *Attachment) PendingEffects(version uint64, visit func(lane int, e Effect)) {
	end := clock.Now() + lockPatience
	for i := range a.lanesOf(a.effectQueue()) {
		for l := &a.lanes[i]; l.deciding.Load()-1 < version && !a.hasMessage(i) && a.isAlive(a.laneState(i).owner()) && clock.Now() < end; {
			time.Sleep(10 * time.Microsecond)
		}
		// The lane holds one commit at a time. Its tail may not count that yet, but then the commit says how long it is.
		l := &a.lanes[i]
		most := 1 + int32(min(l.prepared.chained.Load(), maxBatch))
		for it := a.iterate(i); it.found && it.left() > -most && it.left() <= maxBatch; {
			effect := effectIn(&it.Entry)
			fence.Loads()
			if cursor := l.cursorAt(); int32(cursor.Count()-it.count) > 0 {
				it.seek(cursor)
			} else {
				visit(i, effect)
				it.next()
			}
		}
	}
}
