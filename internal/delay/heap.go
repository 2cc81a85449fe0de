package delay

import (
	"cmp"
	"container/heap"

	"github.com/zcomrt/zcom/internal/queue"
)

// A timer is a message in the timetable.
type timer struct {
	due int64 // On its heap's clock.
	queue.Stored
}

// A timerHeap has the earliest timer first.
type timerHeap []timer

func (h timerHeap) Len() int { return len(h) }

func (h timerHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }

func (h timerHeap) Less(i, j int) bool {
	return cmp.Or(cmp.Compare(h[i].due, h[j].due), cmp.Compare(h[i].ID, h[j].ID)) < 0
}

// Push and Pop only make and drop a place, so that no timer is boxed.
func (h *timerHeap) Push(any) {}

func (h *timerHeap) Pop() any {
	*h = (*h)[:len(*h)-1]
	return nil
}

func (h *timerHeap) add(t timer) {
	*h = append(*h, t)
	heap.Push(h, nil)
}
