package delay

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

const (
	serialBits = 44 // They last half a year at a million a second, and wrapping only upsets the order of messages with one time.
	serialMask = 1<<serialBits - 1
	forSending = 1 << serialBits // The claim is a timetable's, and will not last.

	// claimPatience is how long Withdraw waits to see what becomes of another's claim.
	claimPatience = time.Second
)

// claimant returns the slot that has claimed s, or -1.
func claimant(s queue.Stored) int { return int(s.ID>>(serialBits+1)) - 1 }

// claim makes s, which has no claimant, the attachment's own. It reports false if another has done so, or s has gone.
func (d *Delays) claim(s queue.Stored, purpose uint64) (queue.Stored, bool) {
	claimed, won := d.core.Renumber(s, uint64(d.core.Slot()+1)<<(serialBits+1)|purpose|s.ID)
	if won {
		shm.CrashPoint("delay.claimed")
	}
	return claimed, won
}

// claimToSend is claim for a timetable. Two can be running for a moment, and to keep the order
// neither passes over a message that the other is trying to send, unless that one seems to be stopped.
func (d *Delays) claimToSend(s queue.Stored) (queue.Stored, bool) {
	for end := time.Duration(0); ; time.Sleep(20 * time.Microsecond) {
		if claimed, won := d.claim(s, forSending); won {
			return claimed, true
		}
		now, found := d.core.StoredAt(queue.Delayed, s.Offset)
		if end = cmp.Or(end, clock.Now()+overdue); !found || now.ID&serialMask != s.ID || claimant(now) >= 0 && now.ID&forSending == 0 || clock.Now() > end {
			return s, false
		}
	}
}

// Reinstate takes a claim back, unless its message has been removed.
func (d *Delays) Reinstate(claimed queue.Stored) {
	due := delayOf(d.core.Note(claimed)).Due
	if _, found := d.core.Renumber(claimed, claimed.ID&serialMask); found {
		shm.CrashPoint("delay.reinstated")
		d.announce(claimed.Offset, due)
	}
}

// reinstateAll takes back the claims of the process in slot. It may have died half way through
// doing so, and so every index is made to search the pool.
func (d *Delays) reinstateAll(slot int) {
	list := d.core.StoredMessages(queue.Delayed)
	for _, s := range list {
		if claimant(s) == slot {
			d.Reinstate(s)
		}
	}
	if len(list) > 0 && slot != d.core.Slot() {
		d.control.log.next.Add(2 * uint32(len(d.control.log.entries)))
		d.Remind(clock.WallNow())
	}
}

// A keyIndex finds delayed messages by their keys. A process builds one when it first withdraws any.
type keyIndex struct {
	mu    sync.Mutex
	index index
	byKey map[key][]queue.Stored // Oldest first.
}

type key struct {
	to   msg.Addr
	text string
}

// find returns the messages that have a key, oldest first.
func (x *keyIndex) find(d *Delays, wanted key) ([]queue.Stored, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.byKey == nil {
		x.byKey = map[key][]queue.Stored{}
	}
	pruned, err := x.index.update(d, func(s queue.Stored, _ queue.Note, e *queue.Entry) {
		if k := (key{e.To, e.Headers.Get(msg.HeaderKey)}); k.text != "" && e.Queue == 0 { // One that is being retried has fallen due.
			i, _ := slices.BinarySearchFunc(x.byKey[k], s, func(s, t queue.Stored) int { return cmp.Compare(s.ID, t.ID) })
			x.byKey[k] = slices.Insert(x.byKey[k], i, s)
		}
	})
	prune := func(k key, list []queue.Stored) bool {
		x.byKey[k] = slices.DeleteFunc(list, func(s queue.Stored) bool { return !d.exists(s.Offset, s.ID) })
		return len(x.byKey[k]) == 0
	}
	if pruned {
		maps.DeleteFunc(x.byKey, prune)
	} else if prune(wanted, x.byKey[wanted]) {
		delete(x.byKey, wanted)
	}
	return slices.Clone(x.byKey[wanted]), err
}

// Withdraw claims the oldest message that waits for an address under a key, and returns it with a copy of its data.
// It passes over own, which the caller's transaction has claimed already.
func (d *Delays) Withdraw(to msg.Addr, text string, own []queue.Stored) (s queue.Stored, data []byte, err error) {
	if text == "" || len(text) > msg.MaxKey {
		return s, nil, errs.Invalid.Errorf("a key of %d bytes is none that a message can have; use 1 to %d", len(text), msg.MaxKey)
	}
	d.claimed.Store(true)
	for nap, end := 20*time.Microsecond, clock.Now()+claimPatience; ; nap = min(2*nap, 5*time.Millisecond) {
		var contested bool
		if s, data, contested, err = d.tryWithdraw(key{to, text}, own); !contested {
			return s, data, err
		} else if clock.Now() > end {
			return s, nil, errs.Busy.Errorf("the message for later with the key %q is being withdrawn by an open transaction, "+
				"or is held by a process that is stopped; end that transaction or continue that process, and try again", text)
		}
		time.Sleep(nap)
		d.core.Reclaim(nil) // The claimant may have died.
	}
}

// tryWithdraw reports contested if all that have the key are claimed by others.
func (d *Delays) tryWithdraw(k key, own []queue.Stored) (s queue.Stored, data []byte, contested bool, err error) {
	if err := d.core.Enter(true); err != nil {
		return s, nil, false, err
	}
	defer d.core.Leave()
	d.core.PendingEffects(0, func(_ int, e queue.Effect) { // A message has been committed before it is stored, and others may have seen the commit.
		contested = contested || e.Kind == queue.Delayed && e.To == k.to && !e.Remove && d.hasKey(e, k.text)
	})
	list, err := d.keys.find(d, k)
	if err != nil {
		return s, nil, false, err
	}
	for _, s := range list {
		if claimed, won := d.claim(s, 0); won {
			var e queue.Entry
			if err := d.mustLoad(claimed, &e); err != nil {
				d.Reinstate(claimed)
				return s, nil, false, err
			}
			return claimed, bytes.Clone(e.Data), false, nil
		}
	}
	isAnothers := func(s queue.Stored) bool {
		return !slices.ContainsFunc(own, func(mine queue.Stored) bool { return mine.ID&serialMask == s.ID })
	}
	if contested || slices.ContainsFunc(list, isAnothers) {
		return s, nil, true, nil
	}
	return s, nil, false, errs.NotFound.Errorf("no message for later waits for %s with the key %q; "+
		"it has fallen due, has been withdrawn, or has yet to be committed",
		d.core.NameOf(k.to), k.text)
}

// hasKey reports whether the message that an effect is about to store has a key.
func (d *Delays) hasKey(e queue.Effect, text string) bool {
	var entry queue.Entry
	s, _ := d.core.Drafted(e)
	s.Offset = e.Offset
	return d.core.Load(s, &entry) == nil && entry.Headers.Get(msg.HeaderKey) == text
}
