package exitwatch_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/queue/exitwatch"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/shm"
)

func TestMain(m *testing.M) {
	os.Exit(child.Main(m, map[string]func([]string) error{"armed": playArmed}))
}

// words is what the test and its child share.
type words struct {
	alarm        exitwatch.Alarm
	ours, theirs exitwatch.Flag
}

func open(path string) (*shm.Segment, *words, error) {
	s, err := shm.Open(path, true)
	if err != nil {
		return nil, nil, err
	}
	all, err := shm.Slice[words](s.Bytes(), 0, 1)
	return s, &all[0], err
}

// playArmed arms a thread, waits for a line, and then goes in the way that args[1] names.
func playArmed(args []string) error {
	_, w, err := open(args[0])
	if err != nil {
		return err
	}
	disarm := exitwatch.Arm(&w.theirs, &w.alarm)
	fmt.Println("armed")
	child.Hold()
	switch args[1] {
	case "exec":
		failure := make(chan error) // Another thread must do it; see Arm.
		go func() { failure <- unix.Exec("/bin/sh", []string{"sh", "-c", "read line"}, nil) }()
		return <-failure
	case "disarm":
		disarm()
		child.Hold()
	}
	return nil
}

// sleeper starts a Wait that only a wake-up can end in time, and returns once that is asleep.
func sleeper(t *testing.T, w *words, id int) (woken chan bool) {
	if os.Getenv("ZCOM_TEST_EXEC") != "" {
		t.Skip("/proc would show the emulator's own system calls")
	}
	woken, thread := make(chan bool, 1), make(chan int)
	go func() {
		disarm := exitwatch.Arm(&w.ours, &w.alarm)
		var former unix.Sigset_t // Any signal would end the Wait: a SIGCHLD, or the SIGURG by which Go preempts.
		_ = unix.PthreadSigmask(unix.SIG_BLOCK, &unix.Sigset_t{Val: [16]uint64{math.MaxUint64}}, &former)
		thread <- unix.Gettid()
		result := w.alarm.Wait(id, child.Patience)
		_ = unix.PthreadSigmask(unix.SIG_SETMASK, &former, nil)
		disarm()
		woken <- result
	}()
	path := fmt.Sprintf("/proc/self/task/%d/syscall", <-thread)
	child.Until(t, "it sleeps on the alarm", func() bool {
		call, err := os.ReadFile(path)
		if err != nil {
			child.Lacking(t, "this machine does not show a thread's system call: "+err.Error())
		}
		return strings.HasPrefix(string(call), fmt.Sprintf("%d %p ", unix.SYS_FUTEX, &w.alarm))
	})
	return woken
}

func create(t *testing.T) (string, *words) {
	path := filepath.Join(t.TempDir(), "words")
	if err := shm.Create(path, 4096, shm.Private, func([]byte) error { return nil }); err != nil {
		t.Fatal(err)
	}
	s, w, err := open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return path, w
}

func TestEveryWayOfGoingRaisesTheFlagAndSoundsTheAlarm(t *testing.T) {
	for _, how := range []string{"kill", "exit", "exec", "disarm"} {
		t.Run(how, func(t *testing.T) {
			path, w := create(t)
			p := child.Start(t, child.Self("armed", path, how))
			p.Await("armed")
			if !w.theirs.Armed() {
				child.Lacking(t, "this machine refuses robust futexes")
			}
			woken := sleeper(t, w, 0)
			if how == "kill" {
				p.Stop()
			}
			if w.theirs.Raised() || w.theirs.Notice() {
				t.Fatal("the flag is raised while its thread lives")
			}
			if how == "kill" {
				p.Kill()
			} else {
				p.Say("go")
			}
			if !<-woken || !w.theirs.Raised() {
				t.Fatalf("nobody was woken, or the flag is not raised (%v)", w.theirs.Raised())
			}
			if first, second := w.theirs.Notice(), w.theirs.Notice(); !first || second || !w.theirs.Raised() {
				t.Errorf("Notice = %v, then %v, and Raised = %v; want true, false and true", first, second, w.theirs.Raised())
			}
		})
	}
}

func TestWaitEndsAtAnInterruptOrItsTimeout(t *testing.T) {
	_, w := create(t)
	woken := sleeper(t, w, 40)
	if w.alarm.Interrupt(40); !<-woken {
		t.Error("Interrupt did not end the Wait")
	}
	if w.alarm.Wait(0, time.Millisecond) {
		t.Error("a Wait that timed out says that it was woken")
	}
}
