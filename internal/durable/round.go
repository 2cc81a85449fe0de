package durable

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
	"github.com/zcomrt/zcom/shm"
)

// A series is the Writer's knowledge of one run of files, which ends with the Writer or with a failure of the disk.
type series struct {
	*Writer
	*group
	inventory  queue.Inventory
	lanes      map[int]*lane // Those of the last inventory.
	held       []queue.HeldStock
	tables     tablesState
	checkpoint *checkpoint // Nil unless one is under way.
	counts     bool        // Its first checkpoint is complete. Until then a start would go by the series before.
	slack      int64

	rounds     int
	unsynced   bool          // Something has been written since the last sync,
	syncBy     time.Duration // which must be synced by then, on the process's clock.
	awaited    bool          // Some of that is to be synced at once.
	inheriting int           // Rounds to go for writeInherited.
	arrived    int           // The messages that the last round found.
	wasIdle    bool          // Nothing had asked for the last round.
}

// A lane is what the log has of one.
type lane struct {
	stock queue.LaneStock // As last written.
	next  queue.Bookmark  // The first message that has not been written.
	round int             // The last that it was in.
}

// round writes what has changed, and syncs if that is due. With idle, nothing has asked for it.
func (s *series) round(ctx context.Context, idle bool) error {
	oldest, err := s.takeInventory(ctx)
	if err != nil {
		return err
	}
	before := s.size()
	if err := s.writeChanges(); err != nil {
		return err
	} else if s.checkpoint != nil {
		s.checkpoint.arrived = s.size() - before
	}
	complete, err := s.advanceCheckpoint()
	if err != nil {
		return err
	}
	size, err := s.end()
	if err != nil {
		return err
	} else if size > 0 {
		s.mustSync(s.syncDelay(oldest))
	}
	shm.CrashPoint("durable.written")
	if s.counts {
		s.admit(false)
	}
	synced, err := s.sync(complete, size)
	if err != nil {
		return err
	} else if synced {
		s.unsynced, s.awaited = false, false
	}
	if !s.unsynced && s.counts {
		shm.CrashPoint("durable.synced")
		s.admit(true)
		s.scribe.Finish(s.log.Size(), synced)
		return s.reclaimIfDue(idle && s.arrived == 0)
	}
	return nil
}

// sync syncs if that is due, and reports whether all that has been written is on disk because of it.
// size is that of the round's group, and complete says that this has completed a checkpoint.
func (s *series) sync(complete bool, size int) (bool, error) {
	switch {
	case complete:
		return true, s.finishCheckpoint()
	case !s.unsynced || !s.counts:
		return false, nil
	case s.awaited || s.scribe.Asked():
	case clock.Now() < s.syncBy:
		return false, nil
	case size >= limits.stream && !s.reclaimDue(false): // More is on its way, and need not wait for the disk.
		begun, err := s.scribe.SyncBeside(s.log.SyncBeside)
		if begun {
			s.syncBy = clock.Now() + s.syncDelay(clock.WallNow()) // Unless more comes, that sync finds nothing to do, and finishes the round.
		}
		return false, err
	}
	return true, s.log.Sync()
}

// mustSync notes that something has been written which is to be synced within d.
func (s *series) mustSync(d time.Duration) {
	if by := clock.Now() + d; !s.unsynced || by < s.syncBy {
		s.unsynced, s.syncBy = true, by
	}
}

// takeInventory begins the round. It returns when the oldest commit was made that is not on disk, or 0.
//
// Whatever else is taken from the segment is taken before the inventory. Had a queue been deleted, or a message
// for later been stored, after it, then the log would show part of what led to that and not the rest.
func (s *series) takeInventory(ctx context.Context) (oldest int64, err error) {
	for check, start := false, clock.Now(); ; check = true {
		oldest = s.scribe.Begin()
		if current, err := s.writeTables(check); err != nil {
			return 0, err
		} else if !current {
			if err := s.giveWay(ctx, start); err != nil {
				return 0, err
			}
			continue
		}
		if err := s.copyOld(); err != nil {
			return 0, err
		}
		s.scribe.Inventory(&s.inventory)
		isNew := func(l queue.LaneStock) bool { return !s.tables.queues[l.Queue] && !s.isMemos(&l) }
		if !slices.ContainsFunc(s.inventory.Lanes, isNew) || s.scribe.TablesVersion().Urgent == s.tables.version.Urgent {
			return oldest, nil
		}
	}
}

func (s *series) isMemos(l *queue.LaneStock) bool { return l.Queue == s.memos }

// copier prepares the group for the messages of a lane.
func (s *series) copier(l *queue.LaneStock) *group {
	if s.isMemos(l) {
		return s.from(l.Lane, 0, 0)
	}
	return s.from(l.Lane, l.Queue, l.Front)
}

// writeChanges writes the inventory's new messages, and how it differs from the last.
func (s *series) writeChanges() error {
	s.rounds, s.arrived = s.rounds+1, 0
	for i := range s.inventory.Lanes {
		stock := &s.inventory.Lanes[i]
		l := s.lanes[stock.Lane]
		if l == nil || l.stock.Queue != stock.Queue || l.next.Number-stock.Cursor > stock.End-stock.Cursor {
			if l != nil && s.isMemos(stock) { // Memos have no stock, so nothing else would replace that of the lane's last queue.
				s.writeEmpty(stock.Lane, l.stock.End)
			}
			l = s.meet(stock)
		}
		if l.round = s.rounds; l.next.Number != stock.End {
			s.arrived += int(stock.End - l.next.Number)
			if stock.Durability == queue.Synced {
				s.awaited = true
			}
			if err := s.writeNew(stock, l); err != nil {
				return err
			}
		}
		if old := &l.stock; (old.First != stock.First || old.End != stock.End || old.Taken != stock.Taken || old.Queue == 0) && !s.isMemos(stock) {
			s.writeStock(stock)
		}
		l.stock = *stock
	}
	for i, l := range s.lanes {
		if l.round != s.rounds {
			s.writeEmpty(i, l.stock.End)
			delete(s.lanes, i)
		}
	}
	if held := s.inventory.Held; !slices.Equal(held, s.held) {
		s.held = append(s.held[:0], held...)
		s.writeHeld()
	}
	return s.writeInherited()
}

// writeInherited writes the messages that shared readers had taken from a queue before it became durable. They may have taken
// more while its backlog was being copied, so it does that in two rounds.
func (s *series) writeInherited() (err error) {
	if s.inheriting == 0 {
		return nil
	}
	s.inheriting--
	for i := 0; i < len(s.held) && err == nil; i++ {
		s.copyHeld(s.held[i])
		err = s.spill()
	}
	return err
}

// copyHeld writes a message that is in a claim slot, and reports false if it is in none.
func (s *series) copyHeld(h queue.HeldStock) bool {
	if l := s.lanes[h.Lane]; l == nil || s.isMemos(&l.stock) { // Its lane has been freed, and a salvage keeps every message of a lane that has no stock.
		s.writeEmpty(h.Lane, h.Number+1)
	}
	return s.scribe.CopyHeld(h, func(to msg.Addr) queue.Copier { return s.from(h.Lane, to, 0) })
}

func (s *series) writeHeld() {
	s.part = appendNumbers(append(s.part, heldRecord), uint64(len(s.held)))
	for _, h := range s.held {
		s.part = appendNumbers(s.part, uint64(h.Lane), uint64(h.Number))
	}
}

// meet starts to follow a lane. Messages that have been admitted already are left to a checkpoint, since readers may take them at any moment.
func (s *series) meet(stock *queue.LaneStock) *lane {
	l := &lane{next: queue.Bookmark{Number: stock.Cursor}}
	if s.lanes[stock.Lane] = l; s.checkpoint != nil && !s.counts && !s.isMemos(stock) && stock.Has(stock.Admitted-1) {
		l.next.Number = stock.Admitted
		s.checkpoint.add(stock, stock.Admitted)
	}
	return l
}

func (s *series) writeNew(stock *queue.LaneStock, l *lane) error {
	for l.next.Number != stock.End {
		err := s.scribe.Copy(stock.Lane, &l.next, stock.End, s.copier(stock))
		if errors.Is(err, queue.ErrMoving) { // Its queue is being deleted, or had it before it became durable.
			l.next.Number++
		} else if err != nil {
			return err
		} else if err := s.spill(); err != nil {
			return err
		}
	}
	return nil
}

func (s *series) writeStock(l *queue.LaneStock) {
	s.part = appendNumbers(append(s.part, stockRecord), uint64(l.Lane), uint64(l.First), uint64(l.End), bit(l.Taken && l.First == l.Cursor))
}

// writeEmpty says that a lane has none of its messages before end.
func (s *series) writeEmpty(lane int, end uint32) {
	s.writeStock(&queue.LaneStock{Lane: lane, First: end, End: end})
}

// syncDelay returns how long a sync can wait for more to share it, given when the oldest commit was made that needs it. Senders go by
// that commit whatever its queue, so it gets half of the shortest time that any queue allows. The rest is for the sync itself.
func (s *series) syncDelay(oldest int64) time.Duration {
	if oldest == 0 || s.tables.within == 0 {
		return maxSyncDelay
	}
	return min(s.tables.within/2-max(time.Duration(clock.WallNow()-oldest), 0), maxSyncDelay)
}

// admit lets readers have what has been written, or with synced, what has been synced too. It then also consumes the memos.
func (s *series) admit(synced bool) {
	if s.scribe.Admit(&s.inventory, synced); synced {
		s.dropMemos()
	}
}

// backlogged reports whether the last inventory had any message, and so whether readers may acknowledge some.
func (s *series) backlogged() bool {
	return len(s.held) > 0 || slices.ContainsFunc(s.inventory.Lanes, func(l queue.LaneStock) bool { return l.Cursor != l.End })
}
