package hosttest

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// These IDs need no accounts. Each user's primary group has the user's number.
const (
	owner, colleague, outsider = 61001, 61002, 61003
	team                       = 61100
)

// A commons is a folder that anybody may write, as /dev/shm is.
type commons struct {
	t       *testing.T
	dir     string
	program string // A copy of the test binary that anybody may run.
}

func newCommons(t *testing.T) commons {
	t.Helper()
	needs(t, "processes of other users", &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: owner, Gid: owner}})
	dir, err := os.MkdirTemp("", "zcom-commons")
	rig.OK(t, err)
	t.Cleanup(func() { rig.OK(t, os.RemoveAll(dir)) })
	self, err := os.Executable()
	rig.OK(t, err)
	binary, err := os.ReadFile(self)
	rig.OK(t, err)
	c := commons{t, dir, filepath.Join(dir, "puppet")}
	rig.OK(t, errors.Join(os.WriteFile(c.program, binary, 0o700), os.Chmod(c.program, 0o755), os.Chmod(dir, 0o777|fs.ModeSticky)))
	t.Setenv("ZCOM_DIR", dir)
	return c
}

func (c commons) puppet(user uint32, groups ...uint32) *rig.Puppet {
	c.t.Helper()
	cmd := child.Command(c.program)
	cmd.Env, cmd.Dir = child.Self("puppet").Env, c.dir
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: user, Gid: user, Groups: groups}}
	return rig.StartPuppet(c.t, cmd)
}

func TestTwoUsersInOneGroupAndAnOutsider(t *testing.T) {
	c := newCommons(t)
	a, b, stranger := c.puppet(owner, team), c.puppet(colleague, team), c.puppet(outsider)
	a.Do("create", "team", strconv.Itoa(team))
	a.Do("attach", "team")
	a.Do("open", "A")
	b.Do("attach", "team")
	b.Do("open", "B")
	b.Begin("call", "A", "ask")
	rig.Equal(t, "the request", a.Do("next"), "ask")

	// One user recovers another's process, which it could not even signal.
	a.Kill()
	successor := c.puppet(colleague, team)
	successor.Do("attach", "team")
	successor.Do("open", "A")
	rig.Equal(t, "the request", successor.Do("next"), "ask")
	successor.Do("reply", "answer")
	rig.Equal(t, "the reply", b.Answer(), "answer")

	for _, how := range []string{"", "create"} {
		rig.Mentions(t, stranger.Refused("attach", "team", how), fmt.Sprint("owner uid ", owner), fmt.Sprint("gid ", team), "mode 0660")
	}
	rig.Mentions(t, stranger.Refused("create", "theirs", strconv.Itoa(team)), "a group that you are in")

	successor.Do("create", "private", "-1")
	rig.Mentions(t, c.puppet(owner, team).Refused("attach", "private"), fmt.Sprint("owner uid ", colleague), "mode 0600")

	rig.OK(t, os.Chmod(c.dir, 0o700))
	rig.Mentions(t, stranger.Refused("attach", "team"), "permission denied", "its folder")
}

func TestAnotherUsersFileAtTheSegmentsName(t *testing.T) {
	c := newCommons(t)
	c.puppet(outsider).Do("create", "planted", "-1") // A true segment, so only its owner gives it away.
	path := filepath.Join(c.dir, "zcom.planted")
	before, err := os.ReadFile(path)
	rig.OK(t, err)
	user := c.puppet(owner, team)
	for _, mode := range []fs.FileMode{0o600, 0o644, 0o660, 0o666} {
		rig.OK(t, os.Chmod(path, mode))
		words := []string{fmt.Sprint("owner uid ", outsider), fmt.Sprintf("mode %04o", mode)}
		rig.Mentions(t, user.Refused("attach", "planted", "create"), words...)
		_, err := zcom.Attach("planted", zcom.Create()) // Root could open it, but must not.
		rig.Fails(t, err, fs.ErrPermission, words...)
	}
	after, err := os.ReadFile(path)
	rig.OK(t, err)
	rig.Equal(t, "the file is unchanged", string(after) == string(before), true)
}

func TestSymlinkAtTheSegmentsName(t *testing.T) {
	genuine, dangling := rig.New(t).At.Path, filepath.Join(t.TempDir(), "absent")
	before, err := os.ReadFile(genuine)
	rig.OK(t, err)
	for _, target := range []string{genuine, dangling} {
		at := rig.Place(t)
		rig.OK(t, os.Symlink(target, at.Path))
		for _, opt := range []zcom.Option{{}, zcom.Create(), zcom.ReadOnly()} {
			_, err := zcom.Attach(at.System, opt)
			rig.Fails(t, err, zcom.ErrUnavailable, at.Path, "symbolic link")
		}
		rig.Mentions(t, failZmon(t, at, "start"), "symbolic link")
	}
	_, err = os.Stat(dangling)
	rig.Fails(t, err, fs.ErrNotExist)
	after, err := os.ReadFile(genuine)
	rig.OK(t, err)
	rig.Equal(t, "the link's target is unchanged", string(after) == string(before), true)
}
