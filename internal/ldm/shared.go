package ldm

import (
	"sync/atomic"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/shm"
)

// A message for several receivers is committed to all their lanes or to none,
// and large data is in one block that they share. That starts with a roster:
//
//	+-------+---------------------------+---------+------+
//	| count | a tag for each message... | padding | data |
//	+-------+---------------------------+---------+------+
//
// The block is garbage once all of those messages would be. Each reader zeroes
// its word after consuming its message, and frees the block if it was the last.

func rosterSize(readers int) int { return int(roundUp(uint64(8+8*readers), 64)) }

// roster returns the words of a shared block. If the block has been reused, they are nonsense.
func (a *Attachment) roster(block alloc.Block) []atomic.Uint64 {
	if block.Size == 0 {
		return nil
	}
	n := min(shm.Word(a.mem[block.Offset:]).Load(), maxAudience, uint64(block.Size)/8-1)
	words, _ := shm.Slice[atomic.Uint64](a.mem, uint64(block.Offset)+8, n) // It lies inside the block.
	return words
}

func (a *Attachment) fateOfShared(block alloc.Block) fate {
	roster, f := a.roster(block), fateGarbage
	for i := 0; i < len(roster) && f != fateQueued; i++ {
		if t := tag(roster[i].Load()); t.kind() == tagMessage && t.lane() < len(a.lanes) {
			f = min(f, a.fateInLane(block, t))
		}
	}
	return f
}

// leaveShared follows the consuming of e. Once that is done anybody may free the
// block and reuse it, so a word is changed only if it still holds e's own tag.
func (a *Attachment) leaveShared(e *entry) {
	owner, roster := a.pool.Owner(e.block.Offset), a.roster(e.block)
	if tag(owner).kind() != tagShared {
		return
	}
	for i := range roster {
		if tag(roster[i].Load()) == e.tag() {
			roster[i].CompareAndSwap(uint64(e.tag()), 0) // Also the fence between two last readers.
		}
	}
	shm.CrashPoint("shared.left")
	if a.fateOfShared(e.block) == fateGarbage {
		a.pool.Free(e.block.Offset, owner)
	}
}

func (o *outlet) nextTag() tag { return newTag(tagMessage, o.index, o.w.Tail().Count()) }

// shareBlock fills the block that the first of boxes has staged, and the others refer to.
func (a *Attachment) shareBlock(boxes []*box, places int, data []byte) {
	leader := boxes[0]
	block := leader.staged.block
	body := a.mem[block.Offset:][:block.Size]
	clear(body[:rosterSize(places)])
	native.PutUint64(body, uint64(places))
	for i, b := range boxes {
		native.PutUint64(body[8+8*i:], uint64(b.nextTag()))
	}
	leader.stream.Copy(body[rosterSize(places):], data)
	// A message's number is used again if its sender dies, but this tag must not be: whoever
	// has judged the block by a roster that was being overwritten could then free it.
	owner := newTag(tagShared, leader.index, leader.lane.pledge.shared.Add(1))
	a.pool.Transfer(block.Offset, uint64(leader.nextTag()), uint64(owner))
	shm.CrashPoint("shared.filled")
}
