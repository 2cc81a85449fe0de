package hosttest

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A user has 128 inotify instances for all programs, editors and systemd among them.
func TestHundredsOfSleepingAttachmentsTakeNoInotifyInstance(t *testing.T) {
	const sleepers = 200
	w := rig.New(t, "Program-ZLU 256")
	var reads []*rig.Task
	for n := range sleepers {
		p, err := w.Attach().Open("S" + strconv.Itoa(n))
		rig.OK(t, err)
		reads = append(reads, rig.Go(t, func() error { _, err := p.Read(w.Ctx); return err }))
	}
	child.Until(t, "all sleep", func() bool {
		waiting := 0
		for _, p := range w.Status().Programs {
			if p.Waiting {
				waiting++
			}
		}
		return waiting == sleepers
	})
	victim := w.Puppet("")
	victim.Kill()
	child.Until(t, "a sleeper has recovered the dead", func() bool { return len(w.Status().Processes) == sleepers+1 })

	links, err := filepath.Glob("/proc/self/fd/*")
	rig.OK(t, err)
	for _, link := range links {
		if target, _ := os.Readlink(link); strings.Contains(target, "inotify") { // Glob's own has gone.
			t.Fatalf("%s is an inotify instance", link)
		}
	}
	me := w.Open("")
	for n, read := range reads {
		w.Send(me, w.Lookup("S"+strconv.Itoa(n)), "wake up")
		rig.OK(t, read.Wait())
	}
}

// The kernel tells one watcher of a death. That one may be stopped, or dying too.
func TestSleeperRecoversTheDeadWhateverTheOtherWatchersDo(t *testing.T) {
	w := rig.New(t)
	var doomed []*rig.Puppet
	for n := range 8 {
		p := w.Puppet(fmt.Sprint("W", n))
		p.Begin("read")
		child.Until(t, "it sleeps", func() bool { return w.Status().Programs[n].Waiting })
		if n%2 == 0 {
			p.Stop()
		} else {
			doomed = append(doomed, p)
		}
	}
	q, worker := w.Open("Q", zcom.Shared()), w.Puppet("Q", "shared")
	w.Send(q, q.Addr(), "held")
	worker.Do("next")
	read := rig.Blocked(t, func() error { _, err := q.Read(w.Ctx); return err })
	for _, p := range append(doomed, worker) {
		p.Signal(unix.SIGKILL)
	}
	rig.OK(t, read.Wait())
	child.Until(t, "only we and the stopped are left", func() bool { return len(w.Status().Processes) == 5 })
}

func TestDeathIsNoticedWhereRobustFutexesAreForbidden(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q", zcom.Shared())
	worker := filteredPuppet(t, filter{call: unix.SYS_SET_ROBUST_LIST, errno: unix.EPERM})
	worker.Do("attach", w.At.System)
	worker.Do("open", "Q", "shared")
	w.Send(q, q.Addr(), "held")
	worker.Do("next")
	var m *zcom.Message
	read := rig.Blocked(t, func() (err error) { m, err = q.Read(w.Ctx); return err })
	worker.Kill()
	rig.OK(t, read.Wait())
	rig.Equal(t, "the message", string(m.Data), "held")
}
