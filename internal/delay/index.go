package delay

import (
	"maps"
	"structs"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
)

// A log has the offsets of the latest messages. It is only a hint at where to look: a reader
// checks each against the pool, and one that has fallen too far behind searches the pool instead.
type log struct {
	_       structs.HostLayout
	next    atomic.Uint32 // The number of the next entry. It may be one behind.
	_       [4]byte
	entries [4096]atomic.Uint64 // Its number, plus one, <<32 | an offset.
}

// add takes the next entry with one swap, so a writer that stops leaves no hole. Anybody moves next on.
func (l *log) add(offset uint32) {
	for added := false; !added; {
		n := l.next.Load()
		entry := &l.entries[n%uint32(len(l.entries))]
		if old := entry.Load(); uint32(old>>32) != n+1 && l.next.Load() == n {
			added = entry.CompareAndSwap(old, uint64(n+1)<<32|uint64(offset))
			shm.CrashPoint("delay.logged")
		}
		if uint32(entry.Load()>>32) == n+1 {
			l.next.CompareAndSwap(n, n+1)
		}
	}
}

// An index is the delayed messages that one process knows of. Some may have gone since.
type index struct {
	serials map[uint32]uint64 // By offset. Nil until it has searched the pool.
	next    uint32            // In the log.
	pruneAt int
}

func (x *index) has(s queue.Stored) bool {
	serial, known := x.serials[s.Offset]
	return known && serial == s.ID
}

func (x *index) forget(s queue.Stored) {
	if x.has(s) {
		delete(x.serials, s.Offset)
	}
}

// update shows add each message that the index has yet to know of, by a handle that has no claimant. It reports whether
// it has forgotten those that have gone, as it does whenever it has been shown as many again as it had.
func (x *index) update(d *Delays, add func(queue.Stored, queue.Note, *queue.Entry)) (pruned bool, err error) {
	l := &d.control.log
	if x.serials == nil || l.next.Load()-x.next > uint32(len(l.entries)) {
		err = x.search(d, add)
	}
	for end := l.next.Load(); err == nil && x.next != end; {
		entry := l.entries[x.next%uint32(len(l.entries))].Load()
		if x.next++; uint32(entry>>32) != x.next { // It has been overwritten just now.
			return false, x.search(d, add)
		} else if s, found := d.core.StoredAt(queue.Delayed, uint32(entry)); found {
			err = x.enter(d, s, add)
		}
	}
	if pruned = x.pruneAt < 0; pruned {
		maps.DeleteFunc(x.serials, func(offset uint32, serial uint64) bool { return !d.exists(offset, serial) })
		x.pruneAt = len(x.serials) + 1024
	}
	return pruned, err
}

func (x *index) search(d *Delays, add func(queue.Stored, queue.Note, *queue.Entry)) error {
	if x.next = d.control.log.next.Load(); x.serials == nil {
		x.serials = map[uint32]uint64{}
	}
	for _, s := range d.core.StoredMessages(queue.Delayed) {
		if err := x.enter(d, s, add); err != nil {
			return err
		}
	}
	return nil
}

func (x *index) enter(d *Delays, s queue.Stored, add func(queue.Stored, queue.Note, *queue.Entry)) error {
	if s.ID &= serialMask; x.has(s) {
		return nil
	}
	var e queue.Entry
	err := d.mustLoad(s, &e)
	if note := d.core.Note(s); !d.exists(s.Offset, s.ID) {
		return nil
	} else if err == nil {
		x.serials[s.Offset], x.pruneAt = s.ID, x.pruneAt-1
		add(s, note, &e)
	}
	return err
}

// exists reports whether a message is still stored, claimed or not, and so whether what has been read of it is good.
func (d *Delays) exists(offset uint32, serial uint64) bool {
	s, found := d.core.StoredAt(queue.Delayed, offset)
	return found && s.ID&serialMask == serial
}
