package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
)

// Waiting starts call, and returns once that has taken its place among the waiters. Blocked may
// return sooner, since it takes any system call for a sleep.
func Waiting(t testing.TB, call func() error) *Task {
	t.Helper()
	task := Go(t, call)
	AllWaiting(t, task)
	return task
}

// AllWaiting returns once each of tasks has been seen to sleep.
func AllWaiting(t testing.TB, tasks ...*Task) {
	t.Helper()
	OK(t, awaitSleep(tasks))
}

func awaitSleep(tasks []*Task) error {
	awake := map[string]*Task{}
	for _, task := range tasks {
		awake[string(task.header)] = task
	}
	traces := make([]byte, 4096*runtime.NumGoroutine())
	for start := time.Now(); len(awake) > 0; {
		time.Sleep(200 * time.Microsecond)
		n := runtime.Stack(traces, true)
		for trace := range bytes.SplitSeq(traces[:n], []byte("\n\n")) {
			state := bytes.IndexByte(trace, '[') + 1
			if bytes.HasPrefix(trace[state:], []byte("select")) || bytes.Contains(trace, []byte("shm.(*Bell).Wait(")) ||
				bytes.Contains(trace, []byte("longwait.Wait(")) {
				delete(awake, string(trace[:state]))
			}
		}
		if n == len(traces) {
			traces = make([]byte, 2*n)
		}
		for _, task := range awake {
			if task.Done() {
				return fmt.Errorf("the call did not wait, but returned %v", <-task.result) //nolint:errorlint // It may be nil.
			} else if time.Since(start) > child.Patience {
				return errors.New("gave up waiting until the call sleeps")
			}
		}
	}
	return nil
}

// Done reports whether the call has returned, and Wait has yet to be called.
func (task *Task) Done() bool { return len(task.result) > 0 }

// Waiting gives an order, and returns once the puppet sleeps in it. Answer returns the result.
func (p *Puppet) Waiting(order ...string) {
	p.t.Helper()
	p.Do(append([]string{"waiting"}, order...)...)
}

// obeyWaiting is obey, but first answers "ok" when the call sleeps.
func (p *puppet) obeyWaiting(ctx context.Context, verb, first, second string) (string, error) {
	var result string
	task := Go(nil, func() (err error) { result, err = p.obey(ctx, verb, first, second); return err })
	if err := awaitSleep([]*Task{task}); err != nil {
		return "", err
	}
	fmt.Println("ok waiting")
	err := <-task.result
	return result, err
}

// Waits lists what each attachment's senders are waiting for.
func (w *World) Waits() []queue.Wait {
	w.t.Helper()
	waits, err := w.observer.Waits()
	OK(w.t, err)
	return waits
}

// Ways are the ways in which SendBy can send. Each is also an order for a puppet, as "by WAY".
var Ways = []string{"Send", "Sender", "Loan", "Tx", "Move", "Publish", "Call"}

// SendBy sends one message in one of the Ways. For Publish, to is a topic. For Call, somebody must reply.
func SendBy(ctx context.Context, way string, p *zcom.Program, to zcom.Addr, data []byte) error {
	switch way {
	case "Send":
		return p.Send(ctx, to, data)
	case "Sender", "Loan":
		s, err := p.Sender(to)
		if err != nil {
			return err
		}
		if way == "Sender" {
			return errors.Join(s.Send(ctx, data), s.Close())
		}
		loan, err := s.Loan(ctx, len(data))
		if err == nil {
			err = s.Commit(copy(loan, data))
		}
		return errors.Join(err, s.Close())
	case "Tx":
		tx := p.Begin()
		defer tx.Rollback()
		return errors.Join(tx.Put(to, data), tx.Commit(ctx))
	case "Move":
		return errors.Join(p.Send(ctx, p.Addr(), data), p.Move(ctx, to))
	case "Publish":
		return p.Publish(ctx, to, data)
	case "Call":
		_, err := p.Call(ctx, to, data)
		return err
	}
	return fmt.Errorf("there is no way %q", way)
}
