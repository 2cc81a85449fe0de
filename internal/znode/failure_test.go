package znode

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

var quickly = []string{"Node-Heartbeat 1"}

// amend changes the answer file.
func (s *site) amend(from, to string) {
	s.t.Helper()
	text, err := os.ReadFile(s.file)
	rig.OK(s.t, err)
	rig.Mentions(s.t, string(text), from)
	rig.OK(s.t, os.WriteFile(s.file, []byte(strings.Replace(string(text), from, to, 1)), 0o600))
}

// A stream is numbered messages from one node to a queue on another.
type stream struct {
	to      *site
	queue   *zcom.Program
	read    int
	sent    int // Once sending has ended.
	cancel  context.CancelFunc
	sending *rig.Task
}

// streamTo starts one. Its sender gives up on any error, but for the node's being down if patient.
func (s *site) streamTo(to *site, patient bool) *stream {
	ctx, cancel := context.WithCancel(s.Ctx)
	st, p := &stream{to: to, queue: to.Open("", zcom.Limit(100)), cancel: cancel}, s.Open("")
	st.sending = rig.Go(s.t, func() error {
		for ctx.Err() == nil {
			switch err := p.Send(ctx, st.queue.Addr(), rig.Numbered(st.sent)); {
			case err == nil:
				st.sent++
			case patient && zcom.Code(err) == -61:
				time.Sleep(time.Millisecond)
			case ctx.Err() == nil:
				return err
			}
		}
		return nil
	})
	return st
}

func (st *stream) advance(n int) {
	st.to.t.Helper()
	st.to.ReadStream(st.queue, st.read, st.read+n)
	st.read += n
}

// end checks that just what was accepted arrives.
func (st *stream) end(from *site) {
	from.t.Helper()
	st.cancel()
	rig.OK(from.t, st.sending.Wait())
	st.advance(st.sent - st.read)
	rig.OK(from.t, from.Open("").Send(from.Ctx, st.queue.Addr(), []byte("end")))
	st.to.Read(st.queue, "end")
}

func TestOnceAndInOrderThroughKills(t *testing.T) {
	t.Parallel()
	sites := plan{nodes: 3, network: []string{"Node-Heartbeat 30"}, settings: []string{"Buffer-Pool 16M", "Queue-Limit 300"}}.start(t)
	var streams []*stream
	var events []*zcom.Program
	for i, s := range sites {
		streams = append(streams, s.streamTo(sites[(i+1)%3], false), s.streamTo(sites[(i+2)%3], false))
		events = append(events, s.Open(""))
		rig.OK(t, events[i].Subscribe(s.node(0).NodeEvents(0)))
	}
	random := rand.New(rand.NewPCG(8, 1))
	for range effort.Scale(24, 6) {
		if s := sites[random.IntN(3)]; random.IntN(2) == 0 {
			s.restart()
		} else {
			s.killDaemon()
		}
		for _, st := range streams {
			st.advance(random.IntN(600))
		}
	}
	for i, st := range streams {
		st.end(sites[i/2])
	}
	for i, s := range sites {
		s.Drain(events[i]) // Nobody noticed.
		s.awaitBacklog(0)
	}
}

func TestCallOutlastsRestarts(t *testing.T) {
	a, b := plan{}.pair(t)
	server, client := b.Open("SERVER"), a.Open("")
	call := rig.Go(t, func() error {
		reply, err := client.Call(a.Ctx, server.Addr(), nil)
		return errors.Join(err, rig.CheckNumbered(reply.Data, 3))
	})
	m := b.Read(server, "")
	a.monitor.Kill()
	b.monitor.Kill()
	rig.OK(t, server.Reply(b.Ctx, m, rig.Numbered(3)))
	a.serve()
	b.serve()
	rig.OK(t, call.Wait())
	b.Drain(server)
}

func TestDownNodeAndFullQueueHoldUpNobodyElse(t *testing.T) {
	t.Parallel()
	sites := plan{nodes: 3, network: append(quickly, "Flow-Control 20 50")}.start(t)
	a, b, c := sites[0], sites[1], sites[2]
	full, lost := a.streamTo(b, true), a.streamTo(c, true)
	c.monitor.Kill()
	a.await(3, false)
	child.Until(t, "the queue is full", func() bool { return b.Stat(full.queue.Addr()).Queued == 100 })
	coded(t, a.Open("").Send(a.Ctx, lost.queue.Addr(), nil), zcom.ErrUnavailable, -61, "node 3 is down")
	_, err := a.Sys.Lookup(a.Ctx, "3:ANY")
	coded(t, err, zcom.ErrUnavailable, -61)

	other := a.streamTo(b, true)
	other.advance(2000)
	other.end(a)
	rig.Mentions(t, a.zmon("status"), "node 3 is down", "node 2 is holding up")
	full.end(a)
	c.serve()
	a.await(3, true)
	lost.end(a)
}

func TestEventsAndColdStart(t *testing.T) {
	a, b := plan{network: quickly}.pair(t)
	watcher, client, old := a.Open(""), a.Open(""), b.Open("SERVER")
	rig.OK(t, watcher.Subscribe(a.node(0).NodeEvents(2)))
	down := zcom.NodeEvent{Observer: 1, Node: 2, Change: -1, Links: [4]int{-1}}
	up := zcom.NodeEvent{Observer: 1, Node: 2, Change: 1, Links: [4]int{1}}

	pid := b.daemon()
	rig.OK(t, syscall.Kill(pid, syscall.SIGSTOP))
	rig.Equal(t, "the event", a.event(watcher), down)
	rig.OK(t, syscall.Kill(pid, syscall.SIGCONT))
	rig.Equal(t, "the event", a.event(watcher), up)

	// Each of its lanes starts again from nothing, and must not be taken for a repeat.
	inbox := a.Open("INBOX")
	b.await(1, true)
	b.Send(old, inbox.Addr(), "1", "2")
	a.Read(inbox, "1")
	a.Read(inbox, "2")
	call := rig.Go(t, func() error {
		_, err := client.Call(a.Ctx, old.Addr(), []byte("unanswered"))
		return err
	})
	b.Read(old, "unanswered")
	b.coldStart()
	up.New = true
	rig.Equal(t, "the event", a.event(watcher), down)
	rig.Equal(t, "the event", a.event(watcher), up)
	rig.Fails(t, call.Wait(), zcom.ErrStale)

	successor := b.Open("SERVER")
	b.Send(successor, b.Lookup("1:INBOX"), "3")
	a.Read(inbox, "3")
	rig.Fails(t, client.Send(a.Ctx, old.Addr(), nil, byWaiting), zcom.ErrStale)
	a.Send(client, a.Lookup("2:SERVER"), "new")
	b.Read(successor, "new")
}

func TestTimeouts(t *testing.T) {
	a, b := plan{timeout: 1}.pair(t)
	client, silent := a.Open(""), b.Open("SILENT")
	_, err := client.Call(a.Ctx, silent.Addr(), nil)
	coded(t, err, zcom.ErrTimeout, -23, "node 2", "1s")
	rig.OK(t, a.node(2).SetTimeout(20*time.Millisecond))
	coded(t, client.Send(a.Ctx, silent.Addr(), nil, byWaiting), zcom.ErrTimeout, -23, "20ms")

	rig.OK(t, silent.Reply(b.Ctx, b.Read(silent, ""), nil))
	child.Until(t, "the late reply is counted", func() bool { return a.Status().Counters.LateReplies == 1 })
}

func TestWaterMarks(t *testing.T) {
	a, b := plan{network: []string{"Flow-Control 2 5", "Node-Heartbeat 60"}}.pair(t)
	client, server, there := a.Open(""), a.Open(""), b.Open("")
	b.Send(there, server.Addr(), "question")
	question := a.Read(server, "question")
	pid := a.daemon()
	a.freeze(pid)

	a.Send(client, there.Addr(), "1", "2", "3", "4", "5")
	rig.Fails(t, client.TrySend(there.Addr(), nil), zcom.ErrFull, "Flow-Control")
	var suspended []*rig.Task
	for range 2 {
		p := a.Open("")
		suspended = append(suspended, rig.Blocked(t, func() error { return p.Send(a.Ctx, there.Addr(), []byte("late")) }))
	}
	child.Until(t, "HNWAIT counts them", func() bool { return a.tables().Header.HNWAIT == 2 })
	rig.Equal(t, "HLCLND", a.tables().Header.HLCLND, 1)

	topic, err := a.Sys.Topic("NEWS") // What the system passes on is exempt.
	rig.OK(t, err)
	rig.OK(t, syscall.Kill(pid, syscall.SIGCONT))
	for _, task := range suspended {
		rig.OK(t, task.Wait())
	}
	rig.OK(t, there.Subscribe(topic))
	a.awaitBacklog(0)
	rig.Equal(t, "HNWAIT", a.tables().Header.HNWAIT, 0)

	a.freeze(pid)
	for range 8 {
		rig.OK(t, client.Publish(a.Ctx, topic, nil))
	}
	rig.Equal(t, "HRDATAQ's length", a.tables().Header.HRDATAQ.QNMSG, 8)
	rig.Fails(t, server.TrySend(question.From, nil), zcom.ErrFull)
	rig.OK(t, syscall.Kill(pid, syscall.SIGCONT))
}

// freeze stops the node daemon.
func (s *site) freeze(pid int) {
	s.t.Helper()
	rig.OK(s.t, syscall.Kill(pid, syscall.SIGSTOP))
	s.t.Cleanup(func() { _ = syscall.Kill(pid, syscall.SIGCONT) }) // Its monitor has not waited for it yet.
	child.Until(s.t, "every thread has stopped", func() bool {
		tasks, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
		rig.OK(s.t, err)
		for _, task := range tasks {
			if status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%s/status", pid, task.Name())); !strings.Contains(string(status), "State:\tT") {
				return false
			}
		}
		return true
	})
}

func TestEqualMarksRefuse(t *testing.T) {
	a, b := plan{network: []string{"Flow-Control 3 3", "Node-Heartbeat 60"}}.pair(t)
	client, there := a.Open(""), b.Open("")
	a.freeze(a.daemon())
	a.Send(client, there.Addr(), "1", "2", "3")
	coded(t, client.Send(a.Ctx, there.Addr(), nil), zcom.ErrBusy, -1, "Flow-Control")
}

func TestIdleTimerTakesNodesDown(t *testing.T) {
	effort.SkipIfQuick(t, "it waits out the idle timer")
	a, b := plan{}.pair(t)
	watcher, there := a.Open(""), b.Open("")
	rig.OK(t, watcher.Subscribe(a.node(0).NodeEvents(2)))
	rig.Equal(t, "that HNIDLE is kept low", a.tables().Header.HNIDLE <= 2, true)
	a.monitor.Kill()
	child.Until(t, "HNIDLE ticks", func() bool { return a.tables().Header.HNIDLE >= 3 })
	a.Send(watcher, there.Addr(), "accepted")

	rig.Equal(t, "the change", a.event(watcher).Change, -1)
	rig.Equal(t, "that HNIDLE is past 20", a.tables().Header.HNIDLE > 20, true)
	rig.Equal(t, "the local node's being up", a.entry(1).Flags&tables.NodeUp, 0)
	coded(t, watcher.Send(a.Ctx, there.Addr(), nil), zcom.ErrUnavailable, -61)
	a.serve()
	rig.Equal(t, "the change", a.event(watcher).Change, 1)
	b.Read(there, "accepted")
}
