package hosttest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
)

// playOverlay mounts an overlayfs at args[0]/merged, and waits. It must be in a mount
// namespace of its own.
func playOverlay(args []string) error {
	in := func(name string) string { return filepath.Join(args[0], name) }
	err := unix.Mount("tmpfs", args[0], "tmpfs", 0, "size=32m") // The temporary folder may be an overlay itself.
	for _, name := range []string{"lower", "upper", "work", "merged"} {
		err = errors.Join(err, os.Mkdir(in(name), 0o700))
	}
	if err == nil {
		err = unix.Mount("overlay", in("merged"), "overlay", 0,
			fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s", in("lower"), in("upper"), in("work")))
	}
	fmt.Println("mount:", err)
	child.Hold()
	return nil
}

// useOverlay puts the test's segments, and its children's, on an overlayfs.
func useOverlay(t *testing.T) {
	t.Helper()
	attr := &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	needs(t, "a mount namespace", attr)
	dir := t.TempDir()
	cmd := child.Self("overlay", dir)
	cmd.SysProcAttr = attr
	p := child.Start(t, cmd)
	if result := p.Await("mount:"); result != "<nil>" {
		child.Lacking(t, "this machine refuses to mount an overlayfs: "+result)
	}
	t.Setenv("ZCOM_DIR", fmt.Sprintf("/proc/%d/root%s/merged", p.PID(), dir))
}

func TestOverlayfsTellsTheLivingFromTheDead(t *testing.T) {
	useOverlay(t)
	w := rig.New(t)
	q := w.Open("Q", zcom.Shared())
	senders := []*rig.Puppet{w.Puppet("A"), w.Puppet("B")}
	for n := range 20 {
		senders[n%2].Do("send", "Q", strconv.Itoa(n))
		w.Read(q, strconv.Itoa(n))
		rig.OK(t, w.Attach().Close()) // Each attach recovers whoever seems dead.
	}
	senders[0].Stop()
	rig.OK(t, w.Attach().Close())
	for _, p := range senders {
		rig.Equal(t, "a running or stopped sender is alive", w.Process(p.PID()).Alive, true)
	}

	worker := w.Puppet("Q", "shared")
	senders[1].Do("send", "Q", "in hand")
	worker.Do("next")
	var m *zcom.Message
	read := rig.Blocked(t, func() (err error) { m, err = q.Read(w.Ctx); return err })
	worker.Kill()
	rig.OK(t, read.Wait())
	rig.Equal(t, "what the dead worker held", string(m.Data), "in hand")
}

// A child has copies of its parent's descriptors until it calls exec. That must not
// pass for a file system on which the mapping keeps the lock.
func TestOverlayfsPlaceIsHeldThoughTheProcessForksAsItJoins(t *testing.T) {
	useOverlay(t)
	w := rig.New(t)
	var done atomic.Bool
	forking := rig.Go(t, func() (err error) {
		for err == nil && !done.Load() {
			err = exec.Command("true").Run()
		}
		return err
	})
	var segments []*shm.Segment
	for n := range 300 {
		s, err := shm.Open(w.At.Path, true)
		rig.OK(t, err)
		defer func() { rig.OK(t, s.Close()) }()
		_, err = s.Join(2000+n+1, func(place int) bool { return place == 2000+n })
		rig.OK(t, err)
		segments = append(segments, s)
	}
	done.Store(true)
	rig.OK(t, forking.Wait())
	for n, s := range segments {
		rig.Equal(t, fmt.Sprintf("place %d is held", n), s.Alive(2000+n), true)
	}
}

func TestOverlayfsPlaceIsGivenUpByClose(t *testing.T) {
	useOverlay(t)
	w := rig.New(t)
	p := w.Puppet("P")
	slot := w.Process(p.PID()).Slot
	s, err := shm.Open(w.At.Path, false)
	rig.OK(t, err)
	defer func() { rig.OK(t, s.Close()) }()
	rig.Equal(t, "held while attached", s.Alive(slot), true)
	p.Do("detach")
	rig.Equal(t, "held after Close", s.Alive(slot), false)
}

// Whatever its name, a file system may refuse locks, or grant them and keep none.
func TestFileSystemWhoseLocksDoNotHoldIsRefused(t *testing.T) {
	for name, errno := range map[string]syscall.Errno{"ignored": 0, "refused": unix.ENOLCK} {
		t.Run(name, func(t *testing.T) {
			w := rig.New(t)
			p := filteredPuppet(t, filter{call: unix.SYS_FCNTL, command: unix.F_OFD_SETLK, errno: errno})
			remedy := []string{"locks hold", "/dev/shm"}
			rig.Mentions(t, p.Refused("attach", w.At.System), append(remedy, w.At.Path)...)
			rig.Equal(t, "attachments", len(w.Status().Processes), 1)

			fresh := rig.Place(t)
			rig.Mentions(t, p.Refused("attach", fresh.System, "create"), remedy...)
			_, err := ldm.Observe(fresh)
			rig.Fails(t, err, zcom.ErrSystemDown)
		})
	}
}
