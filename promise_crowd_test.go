package zcom_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// These tests show the part of promise 8 that is about crowds of waiters, and waiters that do not run.

func TestPromise8ThousandSendersAreAllServed(t *testing.T) {
	const senders, longestBurst = 1000, 256
	w := rig.New(t, "Buffer-Pool 16M")
	q, p := w.Open("", zcom.Limit(5)), w.Open("")
	fillWith(t, p, q.Addr(), 0)
	ctx, cancel := context.WithCancel(w.Ctx)
	defer cancel()
	var tasks []*rig.Task
	for n := range senders {
		s, data := w.Sender(p, q.Addr()), labelled(n, 8)
		tasks = append(tasks, rig.Go(t, func() (err error) {
			for err == nil {
				err = s.Send(ctx, data)
			}
			return err
		}))
	}
	rig.AllWaiting(t, tasks...)
	served := map[int]bool{}
	for read := 0; len(served) < senders; read++ {
		if read > 2*senders*longestBurst {
			t.Fatalf("%d senders have sent nothing, while the rest sent %d messages", senders-len(served), read)
		}
		if m := must(q.Read(w.Ctx))(t); len(m.Data) > 0 {
			served[labelOf(t, m)] = true
		}
	}
	cancel()
	for _, task := range tasks {
		rig.Fails(t, task.Wait(), context.Canceled)
	}
}

// withHaltedWaiter runs test for each place in a line of three, and each way to halt the process
// that waits there. The cases run together, since they spend their time waiting for the product's timers.
func withHaltedWaiter(t *testing.T, test func(t *testing.T, place int, halt func(*rig.Puppet), resumes bool)) {
	var running sync.WaitGroup
	for place, name := range []string{"first", "middle", "last"} {
		running.Go(func() { t.Run("killed "+name, func(t *testing.T) { test(t, place, (*rig.Puppet).Kill, false) }) })
		running.Go(func() { t.Run("stopped "+name, func(t *testing.T) { test(t, place, (*rig.Puppet).Stop, true) }) })
	}
	running.Wait()
}

func TestPromise8HaltedSenderDelaysTheRestOnlyForAWhile(t *testing.T) {
	t.Parallel()
	withHaltedWaiter(t, func(t *testing.T, place int, halt func(*rig.Puppet), resumes bool) {
		w := rig.New(t)
		q, victim := fullQueue(w, "Q"), w.Puppet("")
		var sends []*rig.Task
		for n := range 3 {
			if p := apart(t, w, ""); n == place {
				victim.Waiting("send", "Q", "halted")
			} else {
				sends = append(sends, rig.Waiting(t, func() error { return p.Send(w.Ctx, q.Addr(), []byte("running")) }))
			}
		}
		halt(victim)
		for _, text := range []string{"filler", "running", "running"} {
			w.Read(q, text)
		}
		waitAll(t, sends)
		passThrough(t, w, q, 8) // A newcomer is not held up either.
		if resumes {
			victim.Signal(syscall.SIGCONT)
			victim.Answer()
			w.Drain(q, "halted")
		}
	})
}

func TestPromise8HaltedSharedReaderDelaysTheRestOnlyForAWhile(t *testing.T) {
	t.Parallel()
	withHaltedWaiter(t, func(t *testing.T, place int, halt func(*rig.Puppet), resumes bool) {
		w := rig.New(t)
		p, victim := w.Open(""), w.Puppet("Q", "shared")
		var reads []*rig.Task
		for n := range 3 {
			if n == place {
				victim.Waiting("read")
			} else {
				reader := apart(t, w, "Q", zcom.Shared())
				reads = append(reads, rig.Waiting(t, func() error { return failure(reader.Read(w.Ctx)) }))
			}
		}
		halt(victim)
		w.Send(p, w.Lookup("Q"), "one", "two")
		waitAll(t, reads)
		if resumes {
			w.Send(p, w.Lookup("Q"), "three")
			victim.Signal(syscall.SIGCONT)
			rig.Equal(t, "what the stopped reader read", victim.Answer(), "three")
		}
	})
}

// A crowd is goroutines that each have a thread and an attachment of their own, and so sleep and
// wake as processes would.
type crowd struct {
	t      *testing.T
	sleeps map[int]int // How often each thread has gone to sleep.
}

const crowdSize = 200

// newCrowd returns once every member waits in step, which it repeats until the test ends.
func newCrowd(t *testing.T, open func() *zcom.Program, step func(context.Context, *zcom.Program) error) *crowd {
	t.Helper()
	c, tasks := &crowd{t, map[int]int{}}, []*rig.Task{}
	for range crowdSize {
		p, thread := open(), make(chan int)
		task := rig.Go(t, func() (err error) {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			for thread <- syscall.Gettid(); err == nil; {
				err = step(t.Context(), p)
			}
			return err
		})
		t.Cleanup(func() { rig.Fails(t, task.Wait(), context.Canceled) })
		c.sleeps[<-thread], tasks = 0, append(tasks, task)
	}
	rig.AllWaiting(t, tasks...)
	return c
}

// woken counts the members that are awake, or have gone to sleep again since the last call.
func (c *crowd) woken() (n int) {
	for thread, before := range c.sleeps {
		status := string(must(os.ReadFile(fmt.Sprintf("/proc/self/task/%d/status", thread)))(c.t))
		_, rest, _ := strings.Cut(status, "\nvoluntary_ctxt_switches:")
		c.sleeps[thread] = must(strconv.Atoi(strings.Fields(rest)[0]))(c.t)
		if c.sleeps[thread] != before || strings.Contains(status, "(running)") {
			n++
		}
	}
	return n
}

// wakesFew ends the test if event wakes much of the crowd each time. Members also wake by their
// timers, more often the slower the machine, so it is enough that three events in a row wake few.
func (c *crowd) wakesFew(event func()) {
	c.t.Helper()
	var woken []int
	for len(woken) < 200 {
		event()
		if woken = append(woken, c.woken()); len(woken) >= 3 && slices.Max(woken[len(woken)-3:]) <= crowdSize/20 {
			return
		}
	}
	c.t.Fatalf("of %d waiters, each event woke %v", crowdSize, woken)
}

func TestPromise8MessageWakesOneSharedReader(t *testing.T) {
	w := rig.New(t)
	p := w.Open("")
	workers := newCrowd(t, func() *zcom.Program { return apart(t, w, "Q", zcom.Shared()) }, func(ctx context.Context, worker *zcom.Program) error {
		m, err := worker.Read(ctx)
		if err != nil {
			return err
		}
		return worker.Reply(ctx, m, m.Data)
	})
	workers.wakesFew(func() { rig.OK(t, call(w.Ctx, p, w.Lookup("Q"), "work", "work")) })
}

func TestPromise8ReadWakesOneWaitingSender(t *testing.T) {
	w := rig.New(t)
	q := fullQueue(w, "")
	senders := newCrowd(t, func() *zcom.Program { return apart(t, w, "") }, func(ctx context.Context, p *zcom.Program) error {
		return p.Send(ctx, q.Addr(), nil)
	})
	senders.wakesFew(func() { rig.OK(t, failure(q.Read(w.Ctx))) })
}

// Each reader takes one message and does not come back, like a worker with a long job.
func TestPromise8BatchWakesAReaderForEachMessage(t *testing.T) {
	const readers = 60
	w := rig.New(t)
	got := make(chan int, readers)
	var reads []*rig.Task
	for n := range readers {
		reader := apart(t, w, "Q", zcom.Shared())
		reads = append(reads, rig.Go(t, func() error { defer func() { got <- n }(); return failure(reader.Read(w.Ctx)) }))
	}
	rig.AllWaiting(t, reads...)
	p, to := w.Open(""), w.Lookup("Q")
	for _, way := range []string{"Tx", "Send"} {
		tx := p.Begin()
		for range readers / 2 {
			if way == "Tx" {
				rig.OK(t, tx.Put(to, nil))
			} else {
				w.Send(p, to, "")
			}
		}
		rig.OK(t, tx.Commit(w.Ctx))
		for range readers / 2 {
			rig.OK(t, reads[<-got].Wait())
		}
	}
}

func TestPromise8WaitEndsWithItsContextAmongManyAttachments(t *testing.T) {
	const attachments, lanesEach = 100, 10
	w, topic, p := newTopic(t)
	full, empty := w.Open("", zcom.Limit(attachments*lanesEach)), w.Open("EMPTY", zcom.Shared())
	rig.OK(t, full.Subscribe(topic))
	for range attachments {
		other := apart(t, w, "")
		for range lanesEach {
			rig.OK(t, w.Sender(other, full.Addr()).TrySend(nil))
		}
	}
	for _, way := range append([]string{"Read"}, rig.Ways...) {
		ctx, cancel := context.WithTimeout(w.Ctx, 5*time.Millisecond)
		rig.Fails(t, rig.Go(t, func() error {
			switch way {
			case "Read":
				return failure(empty.Read(ctx))
			case "Publish":
				return p.Publish(ctx, topic, nil)
			}
			return rig.SendBy(ctx, way, p, full.Addr(), nil)
		}).Wait(), context.DeadlineExceeded)
		cancel()
	}
	rig.OK(t, failure(full.Read(w.Ctx)))
	rig.OK(t, p.TrySend(full.Addr(), nil)) // None of them has kept its place.
}

// Lanes leave the reader's round as their senders close or idle, which must not make it pass over another.
func TestTryReadFindsABacklogWhileSendersComeAndGo(t *testing.T) {
	w, random := rig.New(t), rand.New(rand.NewPCG(1, 2))
	q, p := w.Open(""), w.Open("")
	senders, queued := make([]*zcom.Sender, 8), 0
	for step := range 3000 {
		i := random.IntN(len(senders))
		if senders[i] == nil {
			senders[i] = must(p.Sender(q.Addr()))(t)
		}
		for range 1 << random.IntN(3) * []int{1, 1, 1, 100}[random.IntN(4)] {
			rig.OK(t, senders[i].TrySend(nil))
			queued++
		}
		if random.IntN(3) == 0 {
			rig.OK(t, senders[i].Close())
			senders[i] = nil
		}
		for n := random.IntN(queued + 1); n > 0; n, queued = n-1, queued-1 {
			if _, err := q.TryRead(); err != nil {
				t.Fatalf("step %d, with %d messages queued: %v", step, queued, err)
			}
		}
	}
}
