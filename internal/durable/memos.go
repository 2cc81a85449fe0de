package durable

import (
	"slices"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
)

// dropMemos consumes the inventory's memos, which are on disk.
//
// A new file gets whatever memos are still queued, and the Writer may be killed between any two. So the memo that
// says that a message for later has gone must outlast the one that stored it, or a start would bring the message back.
func (s *series) dropMemos() {
	var lanes []*queue.LaneStock
	for i := range s.inventory.Lanes {
		if stock := &s.inventory.Lanes[i]; s.isMemos(stock) && stock.Cursor != stock.End {
			lanes = append(lanes, stock)
		}
	}
	if lanes == nil {
		return
	}
	stored, unapplied := storedMemos{}, s.a.Delays.Unapplied()
	for _, stock := range lanes {
		if s.scribe.Copy(stock.Lane, &queue.Bookmark{Number: stock.Cursor}, stock.End, stored) != nil {
			return // The audit reports damage.
		}
	}
	keep := func(data []byte) bool {
		m, _ := saved.ParseMemo(data) // A start reports what is wrong with it.
		if m.Kind != saved.Delivered && slices.Contains(unapplied, m.Serial) || m.Kind == saved.Gone && stored[m.Serial] {
			return true
		} else if m.Kind == saved.Stored {
			delete(stored, m.Serial)
		}
		return false
	}
	for before := -1; len(stored) != before; {
		before = len(stored)
		lanes = slices.DeleteFunc(lanes, func(stock *queue.LaneStock) bool { return s.scribe.DropMemos(stock, keep) })
	}
}

// storedMemos is a queue.Copier that notes the serial number in each memo that stores a message.
type storedMemos map[uint64]bool

func (set storedMemos) Copy(m *msg.Message, _ uint32, _ uint64) bool {
	if memo, err := saved.ParseMemo(m.Data); err == nil && memo.Kind == saved.Stored {
		set[memo.Serial] = true
	}
	return true
}

// Uncopy has nothing to do, since only the Writer consumes memos.
func (storedMemos) Uncopy() {}
