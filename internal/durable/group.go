package durable

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/wal"
)

// partSize is about how much is written at once, and so the most that one spot of damage can cost.
const partSize = 512 << 10

// A group gathers one round's records, and writes them to the log in parts.
type group struct {
	log   *wal.Log
	part  []byte // It starts with wal.Headroom.
	begun bool   // A part has been written.
	bytes int    // In those parts.

	// For Copy.
	lane       int
	queue      msg.Addr // 0 for memos.
	front      uint64
	run        run    // The last that the part has, if its queue is not 0,
	next       uint32 // and the number of its next message.
	beforeCopy int    // The part's length.
}

func newGroup(log *wal.Log) *group {
	return &group{log: log, part: make([]byte, wal.Headroom, 2*partSize)}
}

func (g *group) size() int { return g.bytes + len(g.part) - wal.Headroom }

// from prepares Copy for the messages of a lane. queue is 0 if they are memos.
func (g *group) from(lane int, queue msg.Addr, front uint64) *group {
	g.lane, g.queue, g.front = lane, queue, front
	return g
}

// Copy is part of queue.Copier. It wants no more once the part is full.
func (g *group) Copy(m *msg.Message, number uint32, seq uint64) bool {
	if g.beforeCopy = len(g.part); g.queue == 0 {
		g.part = appendMemo(g.part, m)
		return len(g.part) < partSize
	}
	if r := (run{g.lane, g.queue, m.From, g.front, seq}); r != g.run || number != g.next {
		g.part, g.run = appendRun(g.part, r, number), r
	}
	g.part, g.next = appendMessage(g.part, m), number+1
	return len(g.part) < partSize
}

// Uncopy is part of queue.Copier.
func (g *group) Uncopy() { g.part, g.run = g.part[:g.beforeCopy], run{} }

// spill writes the part if it is full.
func (g *group) spill() error {
	if len(g.part) < partSize {
		return nil
	}
	return g.write(false)
}

func (g *group) write(last bool) error {
	err := g.log.Append(g.part, last)
	g.begun, g.bytes, g.part, g.run = true, g.size(), g.part[:wal.Headroom], run{}
	if cap(g.part) > 16*partSize { // It has had a large message.
		g.part = make([]byte, wal.Headroom, 2*partSize)
	}
	return err
}

// end writes the rest of the group, and returns its size. A group with no records is left out.
func (g *group) end() (size int, err error) {
	if size = g.size(); size > 0 || g.begun {
		err = g.write(true)
	}
	g.begun, g.bytes = false, 0
	return size, err
}
