package side

import (
	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/bench/internal/payload"
	"github.com/zcomrt/zcom/shm"
)

// A slot has a sequence number, 8 unused bytes, and a message of one Block. Slots of 128 bytes are slower.
const (
	slotHeader = 16
	slotSize   = slotHeader + payload.Block
	slotCount  = 400
	slotsAhead = 192 // How far on the sender dirties a cache line, so that it has that when it gets there.
)

// slotLink is the quickest way found to pass a whole message to and fro. It has a ring for each
// direction, and no cursors, since only one message is ever in flight.
type slotLink struct {
	codec
	out, in        shm.Unchecked
	outAt, inAt    uint64
	sent, received uint64
	memory         []byte
}

func openSlots(spec Spec) (link, error) {
	memory, err := mapInherited(BoardSize)
	if err != nil {
		return nil, err
	}
	half := func(end int) shm.Unchecked { return shm.Uncheck(memory[end*BoardSize/2:]) }
	return &slotLink{codec: newCodec(spec), out: half(spec.End()), in: half(1 - spec.End()), memory: memory}, nil
}

func (l *slotLink) connect() error { return nil }
func (l *slotLink) Close() error   { return unix.Munmap(l.memory) }

func slotAfter(at uint64) uint64 {
	if at += slotSize; at == slotCount*slotSize {
		return 0
	}
	return at
}

func (l *slotLink) send(s payload.Stamp) error {
	l.sent++
	shm.CopyShort(l.out.Bytes(l.outAt+slotHeader, payload.Block), l.write(s))
	shm.StoreRelease(l.out.Word(l.outAt), l.sent)
	l.outAt = slotAfter(l.outAt)
	shm.StoreRelease(l.out.Word(l.outAt+slotsAhead), 0)
	return nil
}

// receive polls both of the slot's cache lines, so that they arrive together.
func (l *slotLink) receive() (payload.Stamp, error) {
	at := l.inAt
	l.inAt, l.received = slotAfter(at), l.received+1
	for due, number, second := l.received, l.in.Word(at), l.in.Word(at+64); ; shm.Pause() {
		if second.Load(); number.Load() == due {
			return l.read(l.in.Bytes(at+slotHeader, payload.Block))
		}
	}
}
