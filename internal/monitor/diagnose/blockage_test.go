package diagnose

import (
	"testing"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

func TestFreeSpaceInPiecesIsToldFromAFullPool(t *testing.T) {
	w := newWatchedSystem(t, "Configuration\nBuffer-Pool 8M\nPool-Share 100\n")
	kept, dropped, empty := w.program("KEPT", queue.OpenOptions{}), w.program("DROPPED", queue.OpenOptions{}), w.program("EMPTY", queue.OpenOptions{})
	send := func(to *ldm.Program) bool {
		return empty.TrySend(to.Addr(), make([]byte, 500<<10), msg.SendOptions{}) == nil
	}
	for send(kept) && send(dropped) {
	}
	w.must(dropped.Delete())
	w.flood(empty, empty.Addr(), 2<<20)
	w.says("the buffer pool has", "MiB free, but in pieces of at most", `in queue "KEPT"`, "send smaller messages")
}
