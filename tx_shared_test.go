package zcom_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A lossy subscriber's batch is rolled back after it has brought a shared block, or has been
// given another's. Each queue takes a turn at being full, so either order is met.
func TestSharedBlockOutlivesASkippedBatch(t *testing.T) {
	for full := range 3 {
		w, topic, p := newTopic(t, "Buffer-Pool 1M", "Pool-Share 50")
		var readers []*zcom.Program
		for range 3 {
			readers = append(readers, w.Open(""))
			rig.OK(t, readers[len(readers)-1].Subscribe(topic, zcom.Lossy()))
		}
		// This leaves room in the queue's share for the first message, and not for the second.
		w.Send(p, readers[full].Addr(), strings.Repeat("f", 400<<10))
		first, second := strings.Repeat("a", 1000), strings.Repeat("b", 150<<10)
		tx := p.Begin()
		rig.OK(t, errors.Join(tx.Put(topic, []byte(first)), tx.Put(topic, []byte(second)), tx.TryCommit()))
		for i, r := range readers {
			if i != full {
				w.Drain(r, first, second)
			}
		}
		w.Drain(readers[full], strings.Repeat("f", 400<<10))
	}
}
