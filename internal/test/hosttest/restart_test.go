package hosttest

import (
	"strconv"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
)

// Each successor is running and attached before the kill, and opens the name
// without waiting for the kernel to finish with the dying process.
func TestProgramRestartsInstantlyUnderItsName(t *testing.T) {
	w := rig.New(t)
	me, server := w.Open(""), w.Puppet("SERVER")
	to := w.Lookup("SERVER")
	var killed []*rig.Puppet
	for n := range effort.Scale(1000, 10) {
		successor := rig.StartPuppet(t, child.Self("puppet"))
		successor.Do("attach", w.At.System)
		text := strconv.Itoa(n)
		w.Send(me, to, text)
		rig.Equal(t, "the message", server.Do("next"), text)

		server.Signal(syscall.SIGKILL)
		successor.Do("open", "SERVER")
		rig.Equal(t, "the message that was in hand", successor.Do("next"), text)
		successor.Do("ack")
		if killed, server = append(killed, server), successor; len(killed) > 10 {
			killed[0].Kill() // Waiting for the latest would double the test's time.
			killed = killed[1:]
		}
	}
	rig.Equal(t, "the address", w.Lookup("SERVER"), to)
	rig.Equal(t, "attachments", len(w.Status().Processes), 2)
}

// A client of the old system is still attached when the new one is made.
func TestSystemRestartsInstantlyUnderItsName(t *testing.T) {
	at := rig.Place(t)
	var old *zcom.System
	var oldQueue *zcom.Program
	for n := range effort.Scale(1000, 50) {
		rig.OK(t, rig.Create(at, shm.Private, "Buffer-Pool 200000", "Program-ZLU 4"))
		sys, err := zcom.Attach(at.System)
		rig.OK(t, err)
		q, err := sys.Open("Q", zcom.MustBeNew())
		rig.OK(t, err)
		if n > 0 {
			rig.Fails(t, oldQueue.TrySend(oldQueue.Addr(), nil), zcom.ErrSystemDown)
			rig.Fails(t, q.TrySend(oldQueue.Addr(), nil), zcom.ErrStale)
			rig.OK(t, old.Close())
		}
		rig.OK(t, q.TrySend(q.Addr(), nil))

		stopper, err := ldm.Attach(at)
		rig.OK(t, err)
		census, err := stopper.Stop(queue.StopAndDiscard)
		rig.OK(t, err)
		rig.OK(t, stopper.Close())
		rig.Equal(t, "census", census, queue.Census{Stopped: true, Queued: 1, Attached: 1})
		old, oldQueue = sys, q
	}
	rig.OK(t, old.Close())
}
