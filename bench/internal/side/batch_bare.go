package side

import (
	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/bench/internal/bare"
)

// A bareStream is one end of a Copied stream through the bare ring.
type bareStream struct {
	ring   *bare.Ring
	memory []byte
	spec   Spec
}

func openBare(spec Spec) (actor, error) {
	memory, err := mapInherited(bare.Size)
	if err != nil {
		return nil, err
	}
	return &bareStream{bare.New((*[bare.Size]byte)(memory), max(spec.Subscribers, 1), spec.Index), memory, spec}, nil
}

func (b *bareStream) connect() error { return nil }
func (b *bareStream) Close() error   { return unix.Munmap(b.memory) }

func (b *bareStream) play(w *window) (Result, error) {
	switch {
	case b.spec.Role == Sink:
		return receiveBatches(b.spec, b.next, w)
	case b.spec.Mixed:
		return sendBatches(b.spec, b.sendMixed, w)
	}
	return sendBatches(b.spec, b.send, w)
}

func (b *bareStream) send(in []byte, first uint64) error {
	ring := b.ring
	for seq := first; seq < first+stride; seq++ {
		number(in, seq)
		ring.Send(in)
	}
	return nil
}

func (b *bareStream) sendMixed(in []byte, first uint64) error {
	ring := b.ring
	for seq := first; seq < first+stride; seq++ {
		number(in, seq)
		ring.Send(in[:mixedLength(seq)])
	}
	return nil
}

func (b *bareStream) next(out []byte, first uint64) ([]byte, error) {
	ring, n := b.ring, 0
	for seq := first; seq < first+stride; seq++ {
		if n = copy(out, ring.Next()); numberOf(out) != seq {
			return nil, outOfTurn(out, seq)
		}
	}
	return out[:n], nil
}
