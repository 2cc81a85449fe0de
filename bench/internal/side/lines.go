package side

import (
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/bench/internal/payload"
	"github.com/zcomrt/zcom/shm"
)

// inherited is the first descriptor that the harness passes down.
const inherited = 3

func mapInherited(size int) ([]byte, error) {
	return unix.Mmap(inherited, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
}

// A cache line's distance from the cores depends on its address, so the floor
// moves to the next of several places after each stint of round trips.
const (
	places = 64
	stint  = 256
)

// A place has 64 words, so that neither of the two lines in use is prefetched
// with another. End 0 writes the first word.
type place [64]atomic.Uint64

type board struct {
	places [places]place
	bells  [2]struct {
		shm.Bell
		_ [252]byte
	}
}

// BoardSize is the size of the file that the floor, the slots and the futex need.
const BoardSize = 64 << 10

// lineLink passes the stamp alone: one plain store, and a loop of loads.
type lineLink struct {
	board        *board
	mine, theirs int // Words of a place.
	received     uint64
	pause        bool
	memory       []byte
}

func openLines(spec Spec) (link, error) {
	memory, err := mapInherited(BoardSize)
	if err != nil {
		return nil, err
	}
	boards, err := shm.Slice[board](memory, 0, 1)
	if err != nil {
		return nil, err
	}
	end, apart := spec.End(), 1
	if spec.Transport == TwoLines {
		apart = len(place{}) / 2
	}
	l := lineLink{board: &boards[0], mine: end * apart, theirs: (1 - end) * apart, pause: spec.Pause, memory: memory}
	if spec.Transport == Futex {
		return &futexLink{l, &l.board.bells[end].Bell, &l.board.bells[1-end].Bell}, nil
	}
	return &l, nil
}

func (l *lineLink) connect() error { return nil }
func (l *lineLink) Close() error   { return unix.Munmap(l.memory) }

func (l *lineLink) word(seq uint64, i int) *atomic.Uint64 {
	return &l.board.places[seq/stint%places][i]
}

func (l *lineLink) send(s payload.Stamp) error {
	shm.StoreRelease(l.word(s.Seq(), l.mine), uint64(s))
	return nil
}

func (l *lineLink) receive() (payload.Stamp, error) {
	l.received++
	for due, word, pause := l.received, l.word(l.received, l.theirs), l.pause; ; {
		if pause {
			shm.Pause()
		}
		if s := word.Load(); s >= due {
			return payload.Stamp(s), nil
		}
	}
}

// futexLink sleeps for every message that is not there yet, and never spins.
type futexLink struct {
	lineLink
	own, other *shm.Bell
}

func (l *futexLink) send(s payload.Stamp) error {
	err := l.lineLink.send(s)
	l.other.Ring()
	return err
}

func (l *futexLink) receive() (payload.Stamp, error) {
	for seen := uint32(l.received); l.own.Rings() == seen; {
		l.own.Wait(seen, 0)
	}
	return l.lineLink.receive()
}
