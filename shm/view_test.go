package shm_test

import (
	"encoding/binary"
	"math"
	"testing"

	"github.com/zcomrt/zcom/shm"
)

func TestSliceChecksBoundsAndAlignment(t *testing.T) {
	mem := open(t, create(t), true).Bytes()[:64]
	for _, c := range []struct {
		offset, n uint64
		problem   string
	}{
		{0, 8, ""}, {56, 1, ""}, {8, 2, ""}, {64, 0, ""},
		{0, 9, "past the end"}, {64, 1, "past the end"}, {72, 0, "past the end"},
		{math.MaxUint64 - 7, 1, "past the end"}, {8, 1 << 61, "past the end"}, {8, math.MaxUint64, "past the end"},
		{4, 1, "multiple of 8"},
	} {
		words, err := shm.Slice[uint64](mem, c.offset, c.n)
		if c.problem != "" {
			fails(t, err, nil, c.problem)
			continue
		}
		must(t, err)
		equal(t, "len and cap", [2]int{len(words), cap(words)}, [2]int{int(c.n), int(c.n)})
		if c.n > 0 {
			words[0] = c.offset + 1
			equal(t, "the bytes beneath", binary.NativeEndian.Uint64(mem[c.offset:]), c.offset+1)
		}
	}
}

func TestWordAndAddressLeadToTheBytes(t *testing.T) {
	mem := open(t, create(t), true).Bytes()
	shm.Word(mem[16:]).Store(42)
	equal(t, "the bytes beneath", binary.NativeEndian.Uint64(mem[16:]), 42)
	equal(t, "the distance between two addresses", shm.Address(mem[16:])-shm.Address(mem), 16)
	defer func() { equal(t, "a short slice panics", recover() != nil, true) }()
	shm.Word(mem[:7])
}
