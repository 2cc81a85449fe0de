package hosttest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestTwoClientsThatAreBothPID1(t *testing.T) {
	attr := &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID}
	needs(t, "a PID namespace", attr)
	w := rig.New(t)
	start := func(name string) *rig.Puppet {
		cmd := child.Self("puppet")
		cmd.SysProcAttr = attr
		p := rig.StartPuppet(t, cmd)
		rig.Equal(t, "its PID", p.Do("pid"), "1")
		p.Do("attach", w.At.System)
		p.Do("open", name)
		return p
	}
	a, b := start("A"), start("B")
	a.Begin("call", "B", "ask")
	rig.Equal(t, "the request", b.Do("read"), "ask")
	b.Do("reply", "answer")
	rig.Equal(t, "the reply", a.Answer(), "answer")
	rig.Mentions(t, a.Refused("open", "B"), "being read by pid 1")

	b.Do("send", "A", "in hand")
	a.Do("next")
	b.Do("loan", "A", "5000")
	a.Kill()
	w.Audit() // The other client may have begun the recovery first.
	child.Until(t, "one process is recovered", func() bool { return w.Status().Counters.Recoveries == 1 })
	b.Do("commit")
	q := w.Open("A")
	rig.Equal(t, "Redelivered", w.Read(q, "in hand").Redelivered, true)
	w.Drain(q, string(rig.Payload(1, 5000)))
	_, err := w.Sys.Open("B")
	rig.Fails(t, err, zcom.ErrBusy)
}

// With POSIX locks, closing any descriptor would drop all of the process's.
func TestTwoAttachmentsInOneProcessOneClosed(t *testing.T) {
	w := rig.New(t)
	kept := w.Open("KEPT")
	s := w.Sender(kept, kept.Addr())
	copy(w.Loan(s, 5000), "lent")
	second := w.Attach()
	closed, err := second.Open("CLOSED")
	rig.OK(t, err)
	w.Send(closed, kept.Addr(), "from the closed one")
	rig.OK(t, errors.Join(second.Close(), w.Attach(zcom.ReadOnly()).Close()))

	other := w.Puppet("CLOSED")
	rig.Mentions(t, other.Refused("open", "KEPT"), fmt.Sprint("pid ", os.Getpid()))
	rig.Equal(t, "Recoveries", w.Status().Counters.Recoveries, 0)
	w.Drain(kept, "from the closed one")
	rig.OK(t, s.Commit(4))
	w.Drain(kept, "lent")
}

// lifeline is the descriptor on which an orphan echoes bytes until it is closed.
const lifeline = 3

// playParent takes a queue, a message and a loan, starts a child and waits.
func playParent(args []string) error {
	sys, err := zcom.Attach(args[0])
	if err != nil {
		return err
	}
	p, err := sys.Open("PARENT")
	if err != nil {
		return err
	}
	s, sErr := p.Sender(p.Addr())
	r, rErr := p.Receiver()
	if err := errors.Join(sErr, rErr, p.TrySend(p.Addr(), []byte("in hand"))); err != nil {
		return err
	}
	_, rErr = r.TryNext()
	_, sErr = s.Loan(context.Background(), 100000)
	if err := errors.Join(sErr, rErr); err != nil {
		return err
	}
	if args[1] == "forked" {
		if errno := forkOrphan(); errno != 0 {
			return errno
		}
	} else {
		cmd := child.Self("orphan")
		cmd.ExtraFiles = []*os.File{os.NewFile(lifeline, "lifeline")}
		if err := cmd.Start(); err != nil {
			return err
		}
	}
	fmt.Println("ready")
	child.Hold()
	runtime.KeepAlive(sys)
	return nil
}

func playOrphan([]string) error {
	f := os.NewFile(lifeline, "lifeline")
	for one := make([]byte, 1); ; {
		if _, err := f.Read(one); err != nil {
			return nil //nolint:nilerr // The test is over.
		}
		if _, err := f.Write(one); err != nil {
			return err
		}
	}
}

var echoed byte

// forkOrphan is playOrphan in a plain fork, as a C library might make. The copy
// has no Go runtime to speak of, so it makes only raw system calls.
//
//go:nosplit
//go:norace
func forkOrphan() syscall.Errno {
	pid, _, errno := syscall.RawSyscall6(syscall.SYS_CLONE, uintptr(syscall.SIGCHLD), 0, 0, 0, 0, 0)
	if errno != 0 || pid != 0 {
		return errno
	}
	for {
		if n, _, _ := syscall.RawSyscall6(syscall.SYS_READ, lifeline, uintptr(unsafe.Pointer(&echoed)), 1, 0, 0, 0); n != 1 {
			_, _, _ = syscall.RawSyscall6(syscall.SYS_EXIT_GROUP, 0, 0, 0, 0, 0, 0)
		}
		_, _, _ = syscall.RawSyscall6(syscall.SYS_WRITE, lifeline, uintptr(unsafe.Pointer(&echoed)), 1, 0, 0, 0)
	}
}

func TestChildThatOutlivesItsKilledParent(t *testing.T) {
	for _, how := range []string{"forked", "executed"} {
		t.Run(how, func(t *testing.T) {
			if how == "forked" && os.Getenv("ZCOM_TEST_EXEC") != "" {
				t.Skip("qemu-user accepts MADV_DONTFORK but does not pass it to the kernel")
			}
			w := rig.New(t)
			pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
			rig.OK(t, err)
			rig.OK(t, unix.SetNonblock(pair[0], true))
			ours, theirs := os.NewFile(uintptr(pair[0]), "ours"), os.NewFile(uintptr(pair[1]), "theirs")
			defer func() { rig.OK(t, ours.Close()) }() // This ends the orphan.
			rig.OK(t, ours.SetDeadline(time.Now().Add(child.Patience)))
			orphanAnswers := func() {
				t.Helper()
				_, err := ours.WriteString("?")
				rig.OK(t, err)
				_, err = io.ReadFull(ours, make([]byte, 1))
				rig.OK(t, err)
			}
			cmd := child.Self("parent", w.At.System, how)
			cmd.ExtraFiles = []*os.File{theirs}
			parent := child.Start(t, cmd)
			rig.OK(t, theirs.Close())
			parent.Await("ready")
			orphanAnswers()

			parent.Kill()
			q := w.Open("PARENT")
			rig.Equal(t, "Redelivered", w.Read(q, "in hand").Redelivered, true)
			w.Drain(q)
			rig.Equal(t, "pool bytes in use", w.Status().Pool.Used, 0)
			orphanAnswers()
		})
	}
}

func TestStoppedProcessKeepsWhatItHolds(t *testing.T) {
	w := rig.New(t)
	startMonitor(t, w.At)
	me, held := w.Open("ME"), strings.Repeat("held", 1000)
	stopped := w.Puppet("STOPPED")
	w.Send(me, w.Lookup("STOPPED"), held, "second")
	stopped.Do("next")
	stopped.Do("loan", "ME", "100000")
	before := w.Process(stopped.PID())
	stopped.Stop()

	// A death has everybody look for the dead, and the pool is then used many times over.
	w.Puppet("").Kill()
	child.Until(t, "the monitor has recovered the other", func() bool { return w.Status().Counters.Recoveries == 1 })
	mustZmon(t, w.At, "check")
	for n := range 200 {
		text := string(rig.Payload(n, []int{4000, 100000}[n%2]))
		w.Send(me, me.Addr(), text)
		w.Drain(me, text)
	}
	_, err := w.Sys.Open("STOPPED")
	rig.Fails(t, err, zcom.ErrBusy, fmt.Sprint("pid ", stopped.PID()))
	rig.Equal(t, "its status", w.Process(stopped.PID()), before)

	stopped.Signal(syscall.SIGCONT)
	rig.Equal(t, "its message is intact", stopped.Do("held") == held, true)
	rig.Equal(t, "its next message", stopped.Do("next"), "second")
	stopped.Do("commit")
	w.Drain(me, string(rig.Payload(1, 100000)))
	rig.Equal(t, "Redelivered", w.Status().Counters.Redelivered, 0)
}
