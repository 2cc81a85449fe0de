package queue

import (
	"slices"
	"testing"

	"github.com/zcomrt/zcom/internal/msg"
)

func TestDistinctMergesOnlyTheSameQueue(t *testing.T) {
	a, farZLU, otherNode := msg.NewAddr(1, 5, 1), msg.NewAddr(1, 5+1024, 1), msg.NewAddr(2, 5, 1)
	got := Distinct([]Subscriber{{Addr: a, Lossy: true}, {Addr: farZLU}, {Addr: otherNode, Lossy: true}, {Addr: a}, {Addr: otherNode, Lossy: true}})
	if want := []Subscriber{{Addr: a}, {Addr: farZLU}, {Addr: otherNode, Lossy: true}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
