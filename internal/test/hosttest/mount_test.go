package hosttest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
)

// playOnTmpfs mounts 4 MiB on $ZCOM_DIR, and then plays the puppet. It must be
// in a mount namespace of its own.
func playOnTmpfs([]string) error {
	if err := unix.Mount("tmpfs", os.Getenv("ZCOM_DIR"), "tmpfs", 0, "size=4m"); err != nil {
		fmt.Println("mount:", err)
		return nil
	}
	fmt.Println("mount: done")
	return rig.Play()
}

// onTmpfs returns a puppet whose segments go on a 4 MiB tmpfs, and the way to
// that from outside the puppet's namespace. The mount ends with the puppet.
func onTmpfs(t *testing.T) (p *rig.Puppet, dir string) {
	t.Helper()
	attr := &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS} // Go also makes every mount in it private.
	needs(t, "a mount namespace", attr)
	dir = t.TempDir()
	cmd := child.Self("tmpfs")
	cmd.Env, cmd.SysProcAttr = append(cmd.Env, "ZCOM_DIR="+dir), attr
	p = rig.StartPuppet(t, cmd)
	if result := p.Await("mount:"); result != "done" {
		child.Lacking(t, "this machine refuses to mount a tmpfs: "+result)
	}
	return p, fmt.Sprintf("/proc/%d/root%s", p.PID(), dir)
}

func freeBytes(t *testing.T, dir string) uint64 {
	t.Helper()
	var fs unix.Statfs_t
	rig.OK(t, unix.Statfs(dir, &fs))
	return fs.Bavail * uint64(fs.Bsize)
}

func TestTmpfsOf4MiBIsRefusedWithTheSizeNeeded(t *testing.T) {
	p, dir := onTmpfs(t)
	elsewhere := rig.Place(t)
	sys, err := zcom.Attach(elsewhere.System, zcom.Create())
	rig.OK(t, err)
	info, err := os.Stat(elsewhere.Path)
	rig.OK(t, errors.Join(err, sys.Close()))
	words := []string{fmt.Sprintf("needs %d bytes", info.Size()), "4194304 free", "--shm-size"}

	rig.Mentions(t, p.Refused("attach", "big", "create"), words...)
	rig.Mentions(t, failZmon(t, queue.Location{System: "big", Path: filepath.Join(dir, "zcom.big")}, "start"), words...)
	files, err := os.ReadDir(dir)
	rig.OK(t, err)
	rig.Equal(t, "files left", len(files), 0)
	rig.Equal(t, "free bytes", freeBytes(t, dir), 4<<20)
}

func TestTmpfsFilledAfterCreationRaisesNoSIGBUS(t *testing.T) {
	p, dir := onTmpfs(t)
	p.Do("create", "small", "-1")
	rig.Fails(t, os.WriteFile(filepath.Join(dir, "ballast"), make([]byte, 4<<20), 0o600), unix.ENOSPC)
	rig.Equal(t, "free bytes", freeBytes(t, dir), 0)

	p.Do("attach", "small")
	text := strings.Repeat("x", 4000)
	for n := range 4 { // Between them, the queues take most of the pool.
		p.Do("open", "Q"+strconv.Itoa(n))
		for range 6 {
			p.Do("send", "Q"+strconv.Itoa(n), text)
		}
	}
	rig.Equal(t, "a message arrives", p.Do("read") == text, true)

	// Every page can be written, and not only those that this traffic came to.
	segment, err := shm.Open(filepath.Join(dir, "zcom.small"), true)
	rig.OK(t, err)
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	for mem := segment.Bytes(); len(mem) >= 8; mem = mem[min(len(mem), os.Getpagesize()):] {
		shm.Word(mem).Add(0)
	}
	rig.OK(t, segment.Close())

	rig.Mentions(t, p.Refused("create", "second", "-1"), "needs", "has 0 free")
	files, err := os.ReadDir(dir)
	rig.OK(t, err)
	rig.Equal(t, "files, with the segment and the ballast", len(files), 2)
}
