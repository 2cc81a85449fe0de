package zcom_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// Each test here shows one of the seven promises, whose number it bears. None
// of them runs a monitor.

func TestPromise1KilledSenderLosesNothingAccepted(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q")
	for round := range effort.Scale(40, 5) {
		sender := w.Puppet("")
		accepted := w.Stream(sender, "Q")
		read := 1 + 97*round
		w.ReadStream(q, 0, read)
		sender.Kill()
		if round%2 == 0 { // The backlog is the same before recovery and after.
			w.Audit()
		}
		// The send that was cut off may have been queued, but was not counted.
		if arrived, want := w.DrainStream(q, read), int(accepted.Load()); arrived != want && arrived != want+1 {
			t.Fatalf("%d messages arrived, of %d accepted", arrived, want)
		}
	}
}

func TestPromise1BacklogOutlivesEveryProcess(t *testing.T) {
	w := rig.New(t)
	rig.OK(t, w.Sys.Close())
	reader, sender := w.Puppet("Q"), w.Puppet("")
	large := strings.Repeat("x", 5000)
	sender.Do("send", "Q", "small")
	sender.Do("send", "Q", large)
	sender.Do("loan", "Q", "5000") // Never committed.
	reader.Kill()
	sender.Kill()

	q, err := w.Attach().Open("Q")
	rig.OK(t, err)
	w.Drain(q, "small", large)
}

func TestPromise2ProgramsMessagesArriveInOrder(t *testing.T) {
	w := rig.New(t)
	me, q := w.Open("ME"), w.Open("Q")
	var want []string
	text := func() []byte {
		want = append(want, string(rig.Numbered(len(want))))
		return []byte(want[len(want)-1])
	}
	for range 30 {
		rig.OK(t, me.Send(w.Ctx, q.Addr(), text()))
		data := text()
		rig.Blocked(t, func() error { _, err := me.Call(w.Ctx, q.Addr(), data); return err })
		rig.OK(t, me.TrySend(q.Addr(), text(), zcom.Tags(1, 1)))
		rig.OK(t, me.Reply(w.Ctx, &zcom.Message{From: q.Addr()}, text()))
	}
	w.Drain(q, want...)
}

func TestPromise2SenderFollowsItsProgram(t *testing.T) {
	w := rig.New(t)
	me, q := w.Open(""), w.Open("Q")
	s, n := w.Sender(me, q.Addr()), 0
	for round := range 20 { // An old Sender, then a new one, each after the Program.
		first := n
		for range 10 * round {
			rig.OK(t, me.Send(w.Ctx, q.Addr(), rig.Numbered(n)))
			n++
		}
		if round%2 == 1 {
			s = w.Sender(me, q.Addr())
		}
		for range 300 {
			rig.OK(t, s.Send(w.Ctx, rig.Numbered(n)))
			n++
		}
		rig.Equal(t, "messages read", w.DrainStream(q, first), n)
	}
}

func TestPromise2DeadSenderIsReadBeforeItsSuccessor(t *testing.T) {
	w := rig.New(t)
	q := w.Open("Q")
	// These attach first, so that attaching is not what recovers the dead.
	senders := []*rig.Puppet{w.Puppet(""), w.Puppet(""), w.Puppet(""), w.Puppet(""), w.Puppet("")}
	var want []string
	for i, sender := range senders {
		for n := range 300 {
			want = append(want, fmt.Sprint(i, ".", n))
			sender.Do("send", "Q", want[len(want)-1])
		}
		switch i {
		case 1:
			sender.Do("detach")
		case 0, 2, 3:
			sender.Kill()
		}
	}
	w.Drain(q, want...)
}

func TestPromise2LiveSendersAreServedFairly(t *testing.T) {
	const senders, each = 3, 5000
	w := rig.New(t)
	q := w.Open("Q")
	for range senders {
		s := w.Sender(w.Open(""), q.Addr())
		for range each {
			rig.OK(t, s.TrySend(nil))
		}
	}
	r, served := w.Receiver(q), map[zcom.Addr]int{}
	for range each {
		served[w.Next(r, "").From]++
	}
	rig.Equal(t, "senders served", len(served), senders)
	for from, n := range served {
		if n < each/senders/2 {
			t.Errorf("%v had %d of the first %d turns", from, n, each)
		}
	}
}

func TestPromise3KilledReadersMessageComesAgainOnlyAfterNext(t *testing.T) {
	bothSizes(t, func(t *testing.T, pad func(string) string) {
		for _, c := range []struct {
			orders      []string
			first       string
			redelivered bool
		}{
			{[]string{"read"}, "2", false},
			{[]string{"next"}, "1", true},
			{[]string{"next", "ack"}, "2", false},
			{[]string{"next", "next"}, "2", true},
			{[]string{"next", "next", "detach"}, "2", true},
		} {
			for _, mode := range []string{"sole", "shared"} {
				t.Run(strings.Join(c.orders, ",")+"/"+mode, func(t *testing.T) {
					w := rig.New(t)
					reader := w.Puppet("Q", mode)
					w.Send(w.Open(""), w.Lookup("Q"), pad("1"), pad("2"), "3")
					for _, order := range c.orders {
						reader.Do(order)
					}
					reader.Kill()
					q := w.Open("Q")
					rig.Equal(t, "Redelivered", w.Read(q, pad(c.first)).Redelivered, c.redelivered)
					if c.first == "1" {
						w.Read(q, pad("2"))
					}
					rig.Equal(t, "the last is Redelivered", w.Read(q, "3").Redelivered, false)
					w.Drain(q)
				})
			}
		}
	})
}

func TestPromise3MoveIsExactlyOnceThroughKills(t *testing.T) {
	w := rig.New(t)
	out := w.Open("OUT", zcom.Limit(200))
	w.Queue("IN", zcom.Limit(200))
	w.Stream(w.Puppet(""), "IN")
	read := 0
	for round := range effort.Scale(40, 5) {
		relay := w.Puppet("IN")
		relay.Do("relay", "OUT")
		w.ReadStream(out, read, read+300+round)
		read += 300 + round
		relay.Kill()
	}
	w.DrainStream(out, read)
}

func TestPromise4OthersWorkWhileAProcessIsStopped(t *testing.T) {
	w := rig.New(t)
	q, me, sender := w.Open("Q", zcom.Limit(100)), w.Open(""), w.Puppet("")
	w.Puppet("ECHO").Do("echo")
	accepted, read := w.Stream(sender, "Q"), 0
	for range effort.Scale(50, 5) {
		w.ReadStream(q, read, read+150)
		sender.Stop()
		read = w.DrainStream(q, read+150)
		w.Send(me, q.Addr(), "past the stopped one")
		w.Drain(q, "past the stopped one")
		rig.OK(t, call(w.Ctx, me, w.Lookup("ECHO"), "ping", "ping"))
		rig.Equal(t, "processes recovered", w.Audit().Recovered, 0)
		sender.Signal(syscall.SIGCONT)
	}
	sender.Do("halt")
	rig.Equal(t, "messages read", w.DrainStream(q, read), int(accepted.Load()))
	rig.Equal(t, "Recoveries", w.Status().Counters.Recoveries, 0)
}

func TestPromise4StopInATableUpdateIsNamed(t *testing.T) {
	t.Parallel() // It waits out the bound.
	w := rig.New(t)
	me, q, updater := w.Open(""), w.Open("Q"), w.Puppet("")
	updater.Do("churn", "CHURN")
	child.Until(t, "it is stopped in an update", func() bool {
		if updater.Stop(); w.Process(updater.PID()).Updating {
			return true
		}
		updater.Signal(syscall.SIGCONT)
		return false
	})
	_, err := w.Sys.Open("NEW")
	rig.Fails(t, err, zcom.ErrBusy, pid(updater))

	task := rig.Go(t, func() error { return call(w.Ctx, me, q.Addr(), "ask", "answer") })
	rig.OK(t, q.Reply(w.Ctx, w.Read(q, "ask"), []byte("answer")))
	rig.OK(t, task.Wait())
	updater.Kill()
	w.Open("NEW")
}

func TestPromise5EveryBufferIsAccountedFor(t *testing.T) {
	w := rig.New(t)
	before := w.Status().Pool
	reader, sharer, dead, live := w.Puppet("Q"), w.Puppet("SHARED", "shared"), w.Puppet(""), w.Puppet("")
	large := strings.Repeat("x", 5000)
	for _, to := range []string{"Q", "SHARED"} {
		dead.Do("send", to, large)
		dead.Do("loan", to, "100000")
		dead.Do("loan", to, "10")
	}
	live.Do("loan", "Q", "100000")
	reader.Do("next")
	sharer.Do("next")
	dead.Begin("call", "Q", large)
	child.Until(t, "the call is queued", func() bool { return w.Status().Queued == 3 })
	for _, p := range []*rig.Puppet{reader, sharer, dead} {
		p.Kill()
	}
	audit := w.Audit()
	rig.Equal(t, "buffers queued or held", audit.Queued+audit.Held, w.Status().Pool.Buffers)
	rig.Equal(t, "Recoveries", w.Status().Counters.Recoveries, 3)
	rig.Equal(t, "the live process has its loan", w.Process(live.PID()).Loaned >= 100000, true)

	live.Kill()
	w.Audit()
	w.Drain(w.Open("Q"), large, large)
	w.Drain(w.Open("SHARED"), large)
	rig.Equal(t, "the pool", w.Status().Pool, before)
}

func TestPromise6FullMeansWait(t *testing.T) {
	for name, settings := range map[string][]string{
		"limit":      {"Queue-Limit 50"},
		"Pool-Share": {"Buffer-Pool 200000"},
		"pool":       {"Buffer-Pool 200000", "Pool-Share 100"},
	} {
		t.Run(name, func(t *testing.T) {
			w := rig.New(t, settings...)
			me, q := w.Open(""), w.Open("Q")
			n, err := fill(me, q.Addr(), rig.Numbered)
			rig.Fails(t, err, zcom.ErrFull, name)
			task := rig.Blocked(t, func() (err error) {
				for i := n; i < 20*n && err == nil; i++ {
					err = me.Send(w.Ctx, q.Addr(), rig.Numbered(i))
				}
				return err
			})
			w.ReadStream(q, 0, 20*n)
			rig.OK(t, task.Wait())
			w.Drain(q)
			rig.Equal(t, "Counters", w.Status().Counters, queue.Counters{})
		})
	}
}

// fill sends until it cannot, and returns how many it sent and why it stopped.
func fill(p *zcom.Program, to zcom.Addr, data func(n int) []byte) (int, error) {
	for n := 0; ; n++ {
		if err := p.TrySend(to, data(n)); err != nil {
			return n, err
		}
	}
}

func TestPromise6EveryDropIsCounted(t *testing.T) {
	w := rig.New(t)
	me, deleted, mapped, anonymous := w.Open(""), w.Open("D"), w.Open("M"), w.Open("")
	for _, p := range []*zcom.Program{deleted, mapped, anonymous} {
		w.Send(me, p.Addr(), "small", strings.Repeat("x", 5000), "")
	}
	w.Next(w.Receiver(deleted), "small") // In hand, but never acknowledged.
	gone := w.Open("")
	rig.OK(t, gone.Send(w.Ctx, me.Addr(), nil, zcom.Respond(zcom.Always)))
	rig.OK(t, errors.Join(deleted.Delete(), mapped.Map(me.Addr()), anonymous.Close(), gone.Close()))
	w.Drain(me, "")
	counters := w.Status().Counters
	rig.Equal(t, "Discarded", counters.Discarded, 9)
	rig.Equal(t, "LateReplies", counters.LateReplies, 1)
}

func TestPromise7SleepingReaderRecoversADeadOne(t *testing.T) {
	w := rig.New(t)
	q, other := w.Open("Q", zcom.Shared()), w.Puppet("Q", "shared")
	w.Send(q, q.Addr(), "held")
	other.Do("next")
	var m *zcom.Message
	read := rig.Blocked(t, func() (err error) { m, err = q.Read(w.Ctx); return err })
	other.Kill()
	rig.OK(t, read.Wait())
	rig.Equal(t, "the message", string(m.Data), "held")
	rig.Equal(t, "Redelivered", m.Redelivered, true)
}

func TestPromise7WaitingSenderRecoversADeadBorrower(t *testing.T) {
	w := rig.New(t)
	q, borrower := w.Open("Q"), w.Puppet("")
	w.Queue("ELSEWHERE")
	borrower.Do("loan", "ELSEWHERE", strconv.Itoa(w.Status().Pool.MaxMessage))
	w.Send(q, w.Queue("BALLAST"), string(make([]byte, 1<<20)))
	data := rig.Payload(1, 3<<19)
	send := rig.Blocked(t, func() error { return q.Send(w.Ctx, q.Addr(), data) })
	borrower.Kill()
	rig.OK(t, send.Wait())
	w.Drain(q, string(data))
}

func TestPromise7IdleProcessesUseNoCPU(t *testing.T) {
	t.Parallel() // It watches for a second.
	w := rig.New(t, "Queue-Limit 1")
	reader, sender, caller := w.Puppet("R"), w.Puppet("S"), w.Puppet("")
	w.Queue("DEAF")
	sender.Do("send", "S", "fills it")
	reader.Begin("read")
	sender.Begin("send", "S", "waits")
	caller.Begin("call", "DEAF", "waits")
	child.Until(t, "they are waiting", func() bool {
		status := w.Status()
		return status.Queued == 2 && status.Programs[0].Waiting
	})
	ticks := func() int { return cpuTicks(t, reader) + cpuTicks(t, sender) + cpuTicks(t, caller) }
	before := ticks()
	time.Sleep(time.Second) // A busy machine can only lower the count.
	if used := ticks() - before; used > 15 {
		t.Errorf("three waiting processes used %d ms of CPU in a second", 10*used)
	}
}

// cpuTicks returns the hundredths of a second for which p has run.
func cpuTicks(t *testing.T, p *rig.Puppet) (sum int) {
	t.Helper()
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.PID()))
	rig.OK(t, err)
	afterName := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	for _, field := range afterName[11:13] { // utime and stime.
		n, err := strconv.Atoi(field)
		rig.OK(t, err)
		sum += n
	}
	return sum
}
