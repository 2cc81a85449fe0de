package durable_test

import (
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/datafolder"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, nil)) }

// A world is a system whose data folder is in memory.
type world struct {
	*rig.World
	t      *testing.T
	fs     *faultfs.FS
	scribe *datafolder.Scribe
	me     *zcom.Program
}

// newWorld takes lines for the answer file.
func newWorld(t *testing.T, lines ...string) *world {
	t.Helper()
	if len(lines) == 0 {
		lines = []string{"Program-ZLU 32"}
	}
	return join(t, rig.New(t, lines...), faultfs.New())
}

func join(t *testing.T, rw *rig.World, fs *faultfs.FS) *world {
	t.Helper()
	w := &world{World: rw, t: t, fs: fs, scribe: datafolder.Write(t, rw.At, fs)}
	w.me = w.Open("")
	return w
}

// restart makes a new system from a folder.
func restart(t *testing.T, fs *faultfs.FS) *world {
	t.Helper()
	return join(t, rig.Join(t, datafolder.Restore(t, fs)), fs)
}

// cut returns the system that a power cut now would lead to, if it spared nothing unsynced.
func (w *world) cut() *world {
	w.t.Helper()
	return restart(w.t, w.fs.OnlySynced())
}

func (w *world) flush() {
	w.t.Helper()
	rig.OK(w.t, w.me.Flush(w.Ctx))
}

// texts returns the data of a queue's messages in a folder.
func texts(t *testing.T, fs disk.FS, name string) (list []string) {
	t.Helper()
	all, err := datafolder.Messages(fs)
	rig.OK(t, err)
	for _, m := range all[name] {
		list = append(list, string(m.Data))
	}
	return list
}

// holdSyncs stops the scribe as it is about to sync. reached waits until it has come there.
func (w *world) holdSyncs() (reached, release func()) {
	came, released := make(chan struct{}), make(chan struct{})
	note := sync.OnceFunc(func() { close(came) })
	w.fs.Watch(func(e faultfs.Event) {
		if e.Op == faultfs.Sync && !e.After {
			note()
			<-released
		}
	})
	release = sync.OnceFunc(func() { close(released) })
	w.t.Cleanup(release)
	return func() {
		w.t.Helper()
		select {
		case <-came:
		case <-w.Ctx.Done():
			w.t.Fatal("the scribe did not come to a sync")
		}
	}, release
}

func (w *world) until(what string, done func() bool) {
	w.t.Helper()
	child.Until(w.t, what, done)
}

func numbered(n int) []byte { return fmt.Append(nil, n) }

// readNumbered checks that p has just those messages.
func (w *world) readNumbered(p *zcom.Program, from, to int) {
	w.t.Helper()
	for n := from; n < to; n++ {
		w.Read(p, string(numbered(n)))
	}
	w.Drain(p)
}
