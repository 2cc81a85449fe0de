package main

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/terminal"
)

const (
	idSize      = 4   // A shorter message has its number in its tags.
	inlineSize  = 512 // The longest message that travels in a ring.
	largestSize = 3 << 20
	chunkSize   = 4096
)

// noise is random bytes. A payload is its message's number, and then chunks of
// noise from places that depend on that number, the size and the chunk.
type noise [1<<16 + chunkSize]byte

func (n *noise) chunk(id uint32, size, at int) []byte {
	h := (uint64(id)<<32 | uint64(size)) * 0x9e3779b97f4a7c15
	h = (h ^ h>>32 + uint64(at)) * 0xd6e8feb86659fd93
	return n[h>>48:][:min(chunkSize, size-at)]
}

func (n *noise) fill(data []byte, id uint32) {
	at := 0
	if len(data) >= idSize {
		binary.LittleEndian.PutUint32(data, id)
		at = idSize
	}
	for ; at < len(data); at += chunkSize {
		copy(data[at:], n.chunk(id, len(data), at))
	}
}

func (n *noise) matches(data []byte, id uint32) bool {
	at := 0
	if len(data) >= idSize {
		if binary.LittleEndian.Uint32(data) != id {
			return false
		}
		at = idSize
	}
	for ; at < len(data); at += chunkSize {
		if !bytes.HasPrefix(data[at:], n.chunk(id, len(data), at)) {
			return false
		}
	}
	return true
}

// whole reports whether data, which is long enough to have a number, is all of one payload.
func (n *noise) whole(data []byte) bool { return n.matches(data, binary.LittleEndian.Uint32(data)) }

// spellsLog reports whether the log processor would take a payload for its own.
func spellsLog(id uint32) bool {
	return bytes.EqualFold(binary.LittleEndian.AppendUint32(nil, id)[:3], []byte("LOG"))
}

func tagged(id uint32) zcom.SendOption { return zcom.Tags(uint16(id>>16), uint16(id)) }

// identify returns m's number, and whether its data and any tags agree with that.
func (n *noise) identify(m *zcom.Message) (id uint32, intact bool) {
	tags := uint32(m.Tags[0])<<16 | uint32(m.Tags[1])
	if id = tags; len(m.Data) >= idSize {
		id = binary.LittleEndian.Uint32(m.Data)
	}
	return id, (tags == 0 || tags == id) && n.matches(m.Data, id)
}

// anySize draws a message size. Most are small, and many are near a boundary.
func anySize(random *rand.Rand) int {
	switch n := random.IntN(2000); {
	case n == 0:
		return 1<<20 + random.IntN(largestSize-1<<20+1)
	case n < 10:
		return random.IntN(256 << 10)
	case n < 200:
		return random.IntN(8 << 10)
	case n < 300:
		return 1<<(8+random.IntN(6)) + random.IntN(3) - 1
	case n < 700:
		return inlineSize - 40 + random.IntN(80)
	case n < 900:
		return random.IntN(2 * idSize)
	}
	return random.IntN(inlineSize)
}

// terminalSize draws a size that a terminal takes, with room for the number: tags do not come back from one.
func terminalSize(random *rand.Rand) int {
	return min(max(anySize(random), idSize), terminal.MaxTerminalMessage)
}

// replyTo returns the number and size of the reply to a call.
func replyTo(id uint32) (uint32, int) {
	return ^id, anySize(rand.New(rand.NewPCG(uint64(id), 1)))
}
