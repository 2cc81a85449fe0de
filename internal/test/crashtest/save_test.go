package crashtest

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/wholefile"
	"github.com/zcomrt/zcom/shm"
)

// saving has the victim save a backlog. If it gets as far as stopping the system,
// what is restored takes that one's place.
func saving(w *world, _ fill) {
	w.begin()
	w.send(small, zcom.Never)
	w.send(large, zcom.Always)
	path := filepath.Join(w.t.TempDir(), "save")
	w.victim.arm(w.trial)
	w.victim.do(with("save", path))
	w.restoreIfStopped(path)
}

func (v *victim) save(ctx context.Context, path string) error {
	core, err := attachOrCreate(v.system)
	if err != nil {
		return err
	}
	_, err = core.StopAndSave(ctx, func(s *queue.Saving) error { return wholefile.Write(path, 0o600, s.Encode) })
	return errors.Join(err, core.Close())
}

func (w *world) restoreIfStopped(path string) {
	if _, err := w.core.Status(); !errors.Is(err, zcom.ErrSystemDown) {
		return
	}
	w.must(errors.Join(w.sys.Close(), w.core.Close()))
	data, err := os.ReadFile(path)
	w.must(err)
	save, err := queue.ParseSave(path, data)
	w.must(err)
	at := w.core.Location
	core, _, err := ldm.AttachOrMake(at, func() error { return ldm.Restore(at, save, shm.Private) })
	w.must(err)
	w.must(core.Close())
	w.sys = nil
	w.begin()
}

func TestStoppedSaverHoldsUpNoTrafficAndMissesNone(t *testing.T) {
	prepare(t)
	w, path := newWorld(t, trial{}), filepath.Join(t.TempDir(), "save")
	w.begin()
	w.send(small, zcom.Never)
	v := w.victim
	v.arm(trial{point: "save.written", nth: 1})
	v.tell(with("save", path))
	v.Await(`{"At":"save.written"`)
	v.Stop()

	if err := w.trySend(w.route, fromPeer, small, zcom.Never); !errors.Is(err, zcom.ErrFull) || !strings.Contains(err.Error(), "being saved") {
		t.Errorf("TrySend = %v, want ErrFull because of the save", err)
	}
	m := w.issue(fromPeer, large)
	w.must(w.peer.Send(w.ctx, w.q, m.bytes()))
	w.note(m, func(r *record) { r.accepted = true })

	v.Signal(syscall.SIGCONT)
	v.tell(do("resume"))
	if a := v.await(order{}); a.Error != "" {
		t.Fatalf("the save: %s", a.Error)
	}
	w.restoreIfStopped(path)
	if got := w.status("Q").Queued; got != 2 {
		t.Errorf("%d messages were restored, want 2", got)
	}
	w.end()
}
