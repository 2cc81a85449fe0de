package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestAttachFindsTheSystemByNameAndEnvironment(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("ZCOM_DIR", dir)
	for _, c := range []struct{ argument, variable, want string }{
		{"", "", "default"}, {"", "shop", "shop"}, {"bank", "shop", "bank"},
	} {
		t.Setenv("ZCOM_SYSTEM", c.variable)
		sys, err := zcom.Attach(c.argument, zcom.Create())
		rig.OK(t, err)
		rig.Equal(t, "Name", sys.Name(), c.want)
		rig.OK(t, sys.Close())
		path := filepath.Join(dir, "zcom."+c.want)
		info, err := os.Stat(path)
		rig.OK(t, err)
		rig.Equal(t, "mode", info.Mode(), 0o600)
		rig.OK(t, os.Remove(path))
	}
}

func TestCreateKeepsASystemThatExists(t *testing.T) {
	w := rig.New(t)
	w.Send(w.Open(""), w.Queue("Q"), "kept")
	p, err := w.Attach(zcom.Create()).Open("Q")
	rig.OK(t, err)
	w.Drain(p, "kept")
}

func TestRacingCreatorsShareOneSystem(t *testing.T) {
	at := rig.Place(t)
	var tasks []*rig.Task
	for n := range 4 {
		tasks = append(tasks, rig.Go(t, func() error {
			sys, err := zcom.Attach(at.System, zcom.Create())
			if err != nil {
				return err
			}
			_, err = sys.Open(fmt.Sprint("Q", n))
			return errors.Join(err, sys.Close())
		}))
	}
	for _, task := range tasks {
		rig.OK(t, task.Wait())
	}
	rig.Equal(t, "queues", len(rig.Join(t, at).Status().Programs), len(tasks))
}

func TestReadOnlyLooksButChangesNothing(t *testing.T) {
	w := rig.New(t)
	addr := w.Queue("Q")
	dead := w.Puppet("")
	dead.Do("send", "Q", "one")
	dead.Kill()
	before, err := os.ReadFile(w.At.Path)
	rig.OK(t, err)

	observer := w.Attach(zcom.ReadOnly())
	found, err := observer.Lookup(w.Ctx, "Q")
	rig.OK(t, err)
	rig.Equal(t, "address", found, addr)
	stat, err := observer.Stat(addr)
	rig.OK(t, err)
	rig.Equal(t, "Queued", stat.Queued, 1)
	_, err = observer.Open("R")
	rig.Fails(t, err, zcom.ErrInvalid, "ReadOnly")

	after, err := os.ReadFile(w.At.Path)
	rig.OK(t, err)
	rig.Equal(t, "the segment is unchanged", string(after) == string(before), true)
}

func TestObserverDoesNotCountAsAttached(t *testing.T) {
	w := rig.New(t)
	observer := w.Attach(zcom.ReadOnly())
	rig.OK(t, w.Sys.Close())
	a, err := ldm.Attach(w.At)
	rig.OK(t, err)
	census, err := a.Stop(queue.StopIfUnused)
	rig.OK(t, errors.Join(err, a.Close()))
	rig.Equal(t, "census", census, queue.Census{Stopped: true})
	_, err = observer.Lookup(w.Ctx, "Q")
	rig.Fails(t, err, zcom.ErrSystemDown)
}

func TestZeroOptionsChangeNothing(t *testing.T) {
	w := rig.New(t)
	p, err := w.Attach(zcom.Option{}).Open("Q", zcom.OpenOption{})
	rig.OK(t, err)
	rig.OK(t, p.TrySend(p.Addr(), []byte("x"), zcom.Tags(1, 2), zcom.SendOption{}))
	rig.Equal(t, "Tags", w.Read(p, "x").Tags, [2]uint16{1, 2})
}

func TestLookupTakesEveryFormOfAddress(t *testing.T) {
	w := rig.New(t, "Node-Definition", `Local-Node 7 "127.0.0.1:8001"`)
	p := w.Open("AUTH")
	node, zlu, _ := strings.Cut(p.Addr().String(), ":")
	rig.Equal(t, "node", node, "7")
	for _, text := range []string{"AUTH", "7:AUTH", zlu, "7:" + zlu} {
		rig.Equal(t, "Lookup of "+text, w.Lookup(text), p.Addr())
	}
	anonymous := w.Open("")
	rig.Equal(t, "an anonymous address", w.Lookup(anonymous.Addr().String()), anonymous.Addr())

	ended, cancel := context.WithCancel(w.Ctx)
	cancel()
	_, err := w.Sys.Lookup(ended, "AUTH")
	rig.Fails(t, err, context.Canceled)
}

func TestNamesAreCaseSensitiveAndUpTo63Bytes(t *testing.T) {
	w := rig.New(t)
	long := strings.Repeat("n", 62)
	seen := map[zcom.Addr]bool{{}: true}
	for _, name := range []string{"auth", "AUTH", "1a", "-1", "a b", "a ", "a", "größe", "a/b", long, long + "a", long + "b"} {
		p := w.Open(name, zcom.MustBeNew())
		rig.Equal(t, "Name", p.Name(), name)
		rig.Equal(t, "Lookup of "+name, w.Lookup(name), p.Addr())
		rig.Equal(t, name+" shares an address", seen[p.Addr()], false)
		seen[p.Addr()] = true
	}
}

func TestAddressIsKeptOnReopenAndChangedByDelete(t *testing.T) {
	w := rig.New(t, "Program-ZLU 2")
	me, old := w.Open(""), w.Queue("Q")
	p := w.Open("Q")
	rig.Equal(t, "address after reopening", p.Addr(), old)
	rig.OK(t, p.Delete())
	p = w.Open("Q")
	rig.Equal(t, "ZLU", p.Addr().String(), old.String())
	rig.Fails(t, me.TrySend(old, nil), zcom.ErrStale)
	w.Drain(p)
}

func TestGenerationIsWiderThan16Bits(t *testing.T) {
	effort.SkipIfQuick(t, "it takes 65,536 deletions")
	w := rig.New(t, "Program-ZLU 1")
	seen := map[zcom.Addr]bool{}
	for range 1<<16 + 1 {
		p := w.Open("Q")
		rig.Equal(t, "an address came back", seen[p.Addr()], false)
		seen[p.Addr()] = true
		rig.OK(t, p.Delete())
	}
}

func TestSecondReaderIsRefusedUnlessAllShare(t *testing.T) {
	w := rig.New(t)
	sole, sharer := w.Puppet("SOLE"), w.Puppet("SHARED", "shared")
	for _, c := range []struct {
		name   string
		opts   []zcom.OpenOption
		holder *rig.Puppet
	}{{"SOLE", nil, sole}, {"SOLE", []zcom.OpenOption{zcom.Shared()}, sole}, {"SHARED", nil, sharer}} {
		_, err := w.Sys.Open(c.name, c.opts...)
		rig.Fails(t, err, zcom.ErrBusy, c.name, pid(c.holder))
		rig.Equal(t, "code", zcom.Code(err), -28)
	}
	p := w.Open("SHARED", zcom.Shared())
	rig.Fails(t, p.Delete(), zcom.ErrBusy, pid(sharer))
	sharer.Kill()
	rig.OK(t, p.Delete())
}

func TestAnonymousQueueEndsWithItsOwner(t *testing.T) {
	w := rig.New(t)
	me, closed := w.Open(""), w.Open("")
	rig.Equal(t, "Name", closed.Name(), "")
	rig.OK(t, closed.Close())
	rig.Fails(t, me.TrySend(closed.Addr(), nil), zcom.ErrStale)

	owner := w.Puppet("")
	owner.Do("send", me.Addr().String(), "hello")
	killed := w.Read(me, "hello").From
	w.Send(me, killed, "unread")
	owner.Kill()
	w.Audit()
	rig.Fails(t, me.TrySend(killed, nil), zcom.ErrStale)
	rig.Equal(t, "Discarded", w.Status().Counters.Discarded, 1)
}

func TestDeadProcessesGiveUpTheirZLUs(t *testing.T) {
	w := rig.New(t, "Program-ZLU 1")
	owner := w.Puppet("")
	_, err := w.Sys.Open("")
	rig.Fails(t, err, zcom.ErrFull, "Program-ZLU")
	owner.Kill()
	w.Open("")
}

func TestStatDescribesTheQueue(t *testing.T) {
	w := rig.New(t)
	q, a, b := w.Open("Q", zcom.Limit(9)), w.Open(""), w.Open("")
	large := strings.Repeat("x", 10000)
	w.Send(a, q.Addr(), large, "2")
	w.Send(b, q.Addr(), "3")
	stat, err := q.Stat()
	rig.OK(t, err)
	rig.Equal(t, "Bytes covers the data", stat.Bytes > 10000, true)
	rig.Equal(t, "Stat", stat, zcom.QueueStat{Queued: 3, Bytes: stat.Bytes, Limit: 9, Peak: 3, Total: 3, Senders: 2})
	rig.Equal(t, "System.Stat", w.Stat(q.Addr()), stat)

	rig.OK(t, errors.Join(a.Close(), b.Close()))
	r := w.Receiver(q)
	for want := 3; want > 0; want-- {
		_, err := r.Next(w.Ctx)
		rig.OK(t, err)
		rig.Equal(t, "Queued with one in hand", w.Stat(q.Addr()).Queued, want)
	}
	rig.OK(t, r.Ack())
	rig.Equal(t, "Stat when read", w.Stat(q.Addr()), zcom.QueueStat{Limit: 9, Peak: 3, Total: 3})
}

// A recorder stands in for a user's test.
type recorder struct {
	*testing.T
	cleanup func()
	errors  []string
}

func (r *recorder) Cleanup(f func())  { r.cleanup = f }
func (r *recorder) Error(args ...any) { r.errors = append(r.errors, fmt.Sprint(args...)) }

func TestNewTestSystemIsPrivateAndRemoved(t *testing.T) {
	user := &recorder{T: t}
	sys, other := zcom.NewTestSystem(user), zcom.NewTestSystem(t)
	p, err := sys.Open("Q")
	rig.OK(t, err)
	rig.OK(t, p.TrySend(p.Addr(), []byte("left behind")))
	_, err = other.Lookup(t.Context(), "Q")
	rig.Fails(t, err, zcom.ErrNotFound)

	user.cleanup()
	rig.Equal(t, "errors", strings.Join(user.errors, "\n"), "")
	_, err = os.Stat(filepath.Join(os.Getenv("ZCOM_DIR"), "zcom."+sys.Name()))
	rig.Fails(t, err, fs.ErrNotExist)
}

func TestNewTestSystemReportsDamage(t *testing.T) {
	user := &recorder{T: t}
	path := filepath.Join(os.Getenv("ZCOM_DIR"), "zcom."+zcom.NewTestSystem(user).Name())
	overwrite(t, path, 0, []byte("JUNK"))
	user.cleanup()
	rig.Mentions(t, strings.Join(user.errors, "\n"), "damaged")
	_, err := os.Stat(path)
	rig.Fails(t, err, fs.ErrNotExist)
}

func overwrite(t *testing.T, path string, offset int64, data []byte) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	rig.OK(t, err)
	_, err = f.WriteAt(data, offset)
	rig.OK(t, errors.Join(err, f.Close()))
}
