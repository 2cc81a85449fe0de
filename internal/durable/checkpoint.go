package durable

import (
	"errors"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// The log may have twice what is queued, and some slack, before its space is reclaimed. So each byte is written about
// twice at most, and a start reads little more than the backlog.
var limits = struct {
	maxSlack  int64
	idleSlack int64         // While no message arrives, and on a disk that is nearly full.
	copyStep  int           // What a checkpoint copies in one round, which senders may be waiting for.
	rest      time.Duration // Before it begins, so that readers who keep up consume what it would copy.
	stream    int           // A round that writes so much is likely to be followed by another at once.
}{32 << 20, 1 << 20, 1 << 20, 20 * time.Millisecond, 64 << 10}

// A checkpoint copies into the newest file all that is queued and that only older files have. It follows the way that
// messages move: first the lanes, and then the claim slots and the messages for later.
type checkpoint struct {
	lanes     []*oldMessages           // Those that are left.
	ends      map[int]uint32           // For each lane, the first message that the new file had anyway.
	memos     []*msg.Message           // For what is outside queues. They are taken again in each round, until one can use them.
	arrived   int                      // The bytes of new messages in the last round. It copies as many, so that the log stays bounded meanwhile.
	taken     bool                     // memos is of this round.
	done      bool                     // They have been written.
	held      map[queue.MessageID]bool // Copied from claim slots.
	notBefore time.Duration            // When it is to begin copying.
}

type oldMessages struct {
	stock queue.LaneStock
	at    queue.Bookmark
}

func newCheckpoint() *checkpoint {
	return &checkpoint{ends: map[int]uint32{}, held: map[queue.MessageID]bool{}}
}

// add has the messages of a lane copied, up to end.
func (c *checkpoint) add(stock *queue.LaneStock, end uint32) {
	old := &oldMessages{*stock, queue.Bookmark{Number: stock.Cursor}}
	if old.stock.End, c.ends[stock.Lane] = end, end; stock.Cursor != end {
		c.lanes, c.taken = append(c.lanes, old), false
	}
}

// reclaimDue reports whether the log has grown too large.
func (s *series) reclaimDue(idle bool) bool {
	slack, size := s.slack, s.log.Size()
	if idle {
		slack = limits.idleSlack
	}
	return s.checkpoint == nil && size > slack && size > slack+2*(s.scribe.Bytes(&s.inventory)+2*int64(len(s.tables.record)))
}

// reclaimIfDue starts a checkpoint if so. All must have been synced.
func (s *series) reclaimIfDue(idle bool) error {
	if !s.reclaimDue(idle) {
		return nil
	}
	if err := s.log.Split(); err != nil {
		return err
	}
	shm.CrashPoint("durable.split")
	s.checkpoint = newCheckpoint()
	s.checkpoint.notBefore = clock.Now() + limits.rest
	for _, l := range s.lanes {
		if s.isMemos(&l.stock) { // The next round writes all that are left, before it consumes any.
			l.next = queue.Bookmark{Number: l.stock.Cursor}
		} else {
			s.checkpoint.add(&l.stock, l.stock.End)
			s.writeStock(&l.stock)
		}
	}
	s.writeHeld()
	if err := s.repeatTables(); err != nil {
		return err
	}
	_, err := s.end()
	return err
}

// copyOld does the part of a round's checkpointing that comes before the inventory.
func (s *series) copyOld() error {
	c := s.checkpoint
	if c == nil {
		return nil
	} else if c.taken = false; !s.counts && s.rounds == 0 || clock.Now() < c.notBefore { // A new series learns of the lanes from its first inventory.
		return nil
	}
	for most := s.size() + max(limits.copyStep, c.arrived); len(c.lanes) > 0; {
		old := c.lanes[0]
		if old.at.Number == old.stock.End {
			c.lanes = c.lanes[1:]
		} else if s.counts && s.size() >= most {
			return nil
		} else if err := s.scribe.Copy(old.stock.Lane, &old.at, old.stock.End, s.copier(&old.stock)); errors.Is(err, queue.ErrMoving) {
			return nil // The move may yet be undone.
		} else if err != nil {
			return err
		} else if err := s.spill(); err != nil {
			return err
		}
	}
	if c.taken = true; c.done {
		return nil
	}
	memos, err := s.a.Delays.Memos()
	c.memos = slices.Concat(memos, s.a.Nodes.Memos())
	return err
}

// advanceCheckpoint does the part that comes after the inventory, and reports whether the new file now has all that the inventory lists.
func (s *series) advanceCheckpoint() (complete bool, err error) {
	c := s.checkpoint
	if c == nil || !c.taken {
		return false, nil
	}
	if !c.done && !s.inventory.Moving { // Otherwise they may show half of a commit.
		for _, m := range c.memos {
			if s.part = appendMemo(s.part, m); err == nil {
				err = s.spill()
			}
		}
		c.memos, c.done = nil, true
	}
	complete = c.done
	for _, h := range s.inventory.Held {
		if err != nil || c.held[h.MessageID] || s.hasHeld(h) {
			continue
		}
		c.held[h.MessageID] = s.copyHeld(h)
		complete, err = complete && c.held[h.MessageID], s.spill() // If it has just been consumed, only a later inventory shows what became of it.
	}
	return complete, err
}

// hasHeld reports whether a held message was copied from its lane, or written to the new file as it arrived.
func (s *series) hasHeld(h queue.HeldStock) bool {
	l := s.lanes[h.Lane]
	if l == nil {
		return false
	}
	end, old := s.checkpoint.ends[h.Lane]
	return l.stock.Has(h.Number) || old && h.Number-end < l.stock.End-end
}

func (s *series) finishCheckpoint() error {
	if err := s.log.Trim(); err != nil {
		return err
	}
	shm.CrashPoint("durable.trimmed")
	s.checkpoint, s.counts, s.slack = nil, true, limits.maxSlack
	s.keepSpare()
	if free, err := s.fs.Free(); err == nil {
		s.slack = min(max(free/4, limits.idleSlack), limits.maxSlack)
	}
	return nil
}
