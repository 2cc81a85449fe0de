package side

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/bench/internal/bare"
)

func TestBatchesFindWrongDelivery(t *testing.T) {
	var sound []uint64
	for seq := range uint64(stride + 1) {
		sound = append(sound, seq+1)
	}
	for name, c := range map[string]struct {
		numbers []uint64
		length  int
	}{
		"sound":    {sound, 64},
		"short":    {sound, 32},
		"lost":     {slices.Delete(slices.Clone(sound), 9, 10), 64},
		"repeated": {slices.Insert(slices.Clone(sound), 9, 9), 64},
	} {
		memory, in := new([bare.Size]byte), make([]byte, c.length)
		writer := bare.New(memory, 1, 0)
		markFinal(in)
		for _, seq := range c.numbers {
			number(in, seq)
			writer.Send(in)
		}
		reader := bareStream{ring: bare.New(memory, 1, 0), spec: Spec{Role: Sink, Work: Work{Size: 64}}}
		r, err := reader.play(&window{until: math.MaxInt64})
		if name == "sound" && (err != nil || r.Received != stride) {
			t.Errorf("with nothing wrong: received %d, error %v", r.Received, err)
		} else if name != "sound" && (err == nil || !strings.Contains(err.Error(), "wrong delivery")) {
			t.Errorf("with a %s message: error = %v", name, err)
		}
	}
}

func TestMixedLengthsSpanTheirRange(t *testing.T) {
	if low, high := slices.Min(mixedLengths[:]), slices.Max(mixedLengths[:]); low != shortestMixed || high != LongestMixed {
		t.Errorf("lengths run from %d to %d", low, high)
	}
}
