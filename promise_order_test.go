package zcom_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// These tests show the part of promise 8 that is about the order in which waiters are served.

// inOrder runs a trial, which returns the numbers of its waiters in the order in which they were served.
//
// A waiter that the machine does not run for long enough is taken for stopped, and loses its place.
// So a trial that went wrong is repeated, but only if it lasted long enough for that to have happened.
func inOrder(t *testing.T, trial func() []int) {
	t.Helper()
	const tooShortToLoseAPlace, trials = 200 * time.Millisecond, 6
	for n := 1; ; n++ {
		start := time.Now()
		served := trial()
		if slices.IsSorted(served) {
			return
		}
		if n == trials || time.Since(start) < tooShortToLoseAPlace {
			t.Fatalf("the waiters were served in the order %v", served)
		}
	}
}

// labelled returns a message of size bytes that starts with a waiter's number.
func labelled(n, size int) []byte {
	data := bytes.Repeat([]byte(" "), size)
	copy(data, strconv.Itoa(n))
	return data
}

// waiterSize varies the size of the waiters' messages.
func waiterSize(n int) int { return [...]int{40_000, 8, 5000, 300}[n%4] }

func labelOf(t *testing.T, m *zcom.Message) int {
	t.Helper()
	return must(strconv.Atoi(strings.TrimSpace(string(m.Data))))(t)
}

// readLabels reads n messages, and returns their labels.
func readLabels(t *testing.T, w *rig.World, q *zcom.Program, n int) (labels []int) {
	t.Helper()
	for range n {
		labels = append(labels, labelOf(t, must(q.Read(w.Ctx))(t)))
	}
	return labels
}

// fullQueue returns a queue that is at its limit of one, with a message that says "filler".
func fullQueue(w *rig.World, name string) *zcom.Program {
	q := w.Open(name, zcom.Limit(1))
	w.Send(q, q.Addr(), "filler")
	return q
}

func waitAll(t *testing.T, tasks []*rig.Task) {
	t.Helper()
	for _, task := range tasks {
		rig.OK(t, task.Wait())
	}
}

func TestPromise8SendersAreServedInTheOrderInWhichTheyCame(t *testing.T) {
	waiters := len(rig.Ways) - 1
	for _, among := range []string{"one Program", "Programs", "processes"} {
		t.Run(among, func(t *testing.T) {
			w, topic, shared := newTopic(t)
			q := w.Open("Q", zcom.Limit(1))
			rig.OK(t, q.Subscribe(topic))
			programs, puppets := slices.Repeat([]*zcom.Program{shared}, waiters), make([]*rig.Puppet, waiters)
			for n := range waiters {
				switch among {
				case "Programs":
					programs[n] = w.Open("")
				case "processes":
					puppets[n] = w.Puppet("")
				}
			}
			begin := func(n int, way string) (finish func()) {
				to, data := "Q", labelled(n, waiterSize(n))
				if way == "Publish" {
					to = "NEWS"
				}
				if puppets[n] != nil {
					puppets[n].Waiting("by "+way, to, string(data))
					return func() { puppets[n].Answer() }
				}
				addr := w.Lookup(to)
				task := rig.Waiting(t, func() error { return rig.SendBy(w.Ctx, way, programs[n], addr, data) })
				return func() { rig.OK(t, task.Wait()) }
			}

			// An open loan does not count towards the limit, so whoever is behind one may commit first.
			ways := slices.DeleteFunc(slices.Clone(rig.Ways), func(way string) bool { return way == "Loan" })
			var lineUps [][]string
			for i, way := range ways {
				lineUps = append(lineUps, []string{way, way, way, "Loan"}, slices.Concat(ways[i:], ways[:i]))
			}
			for _, ways := range lineUps {
				t.Log(ways)
				inOrder(t, func() (served []int) {
					w.Send(q, q.Addr(), "filler")
					var finishes []func()
					for n, way := range ways {
						finishes = append(finishes, begin(n, way))
					}
					w.Read(q, "filler")
					for range ways {
						m := must(q.Read(w.Ctx))(t)
						if served = append(served, labelOf(t, m)); ways[labelOf(t, m)] == "Call" {
							rig.OK(t, q.Reply(w.Ctx, m, nil))
						}
					}
					for _, finish := range finishes {
						finish()
					}
					return served
				})
			}
		})
	}
}

func TestPromise8LoanIsNotPassedByALaterSend(t *testing.T) {
	inOrder(t, func() []int {
		w := rig.New(t)
		q := fullQueue(w, "")
		s, p := w.Sender(apart(t, w, ""), q.Addr()), apart(t, w, "")
		loan := rig.Waiting(t, func() error { return failure(s.Loan(w.Ctx, 40_000)) })
		send := rig.Waiting(t, func() error { return p.Send(w.Ctx, q.Addr(), nil) })
		w.Read(q, "filler")
		rig.OK(t, send.Wait())
		child.Until(t, "the loan is made, or still waits", func() bool { return loan.Done() || len(w.Waits()) > 0 })
		if !loan.Done() {
			return []int{1, 0}
		}
		rig.OK(t, loan.Wait())
		return []int{0, 1}
	})
}

// One Program sends them all, so the messages are read in the order in which they were accepted.
func TestPromise8SmallMessagesWaitBehindALargeOne(t *testing.T) {
	for _, way := range []string{"Send", "Tx", "Publish"} {
		t.Run(way, func(t *testing.T) {
			inOrder(t, func() []int {
				w, to, p := newTopic(t)
				q := subscriber(t, w, to)
				if way != "Publish" {
					to = q.Addr()
				}
				backlog := fillWith(t, p, q.Addr(), 100_000)
				rig.OK(t, failure(q.TryRead())) // Now there is room for any but the first.
				var sends []*rig.Task
				for n, size := range []int{1 << 20, 8, 50_000, 500_000, 8} {
					sends = append(sends, rig.Waiting(t, func() error { return rig.SendBy(w.Ctx, way, p, to, labelled(n, size)) }))
				}
				rig.Fails(t, w.Open("").TrySend(to, nil), zcom.ErrFull, "other senders are waiting")
				for range backlog - 1 {
					rig.OK(t, failure(q.Read(w.Ctx)))
				}
				served := readLabels(t, w, q, len(sends))
				waitAll(t, sends)
				return served
			})
		})
	}
}

func TestPromise8SingleMessagesWaitBehindABatch(t *testing.T) {
	const limit = 5
	inOrder(t, func() []int {
		w := rig.New(t)
		q, p := w.Open("", zcom.Limit(limit)), w.Open("")
		fillWith(t, p, q.Addr(), 0)
		tx := p.Begin()
		for range limit {
			rig.OK(t, tx.Put(q.Addr(), labelled(0, 8)))
		}
		sends := []*rig.Task{rig.Waiting(t, func() error { return tx.Commit(w.Ctx) })}
		for n := 1; n <= limit; n++ { // Each comes when there is room for it, but not yet for the batch.
			sends = append(sends, rig.Waiting(t, func() error { return p.Send(w.Ctx, q.Addr(), labelled(n, 8)) }))
			w.Read(q, "")
		}
		served := readLabels(t, w, q, 2*limit)
		waitAll(t, sends)
		return served
	})
}

func TestPromise8MessagesForLaterWaitInOrder(t *testing.T) {
	inOrder(t, func() []int {
		s := newSite(t, "Buffer-Pool 1M")
		fixture.KeepNoTime(fixture.Under(s.Sys))
		p, q, due := s.Open(""), s.Open(""), time.Now() // Those with one time come in the order of their commits.
		later := func(to zcom.Addr, data []byte) *zcom.Tx {
			tx := p.Begin()
			rig.OK(t, tx.PutAt(due, to, data))
			return tx
		}
		// Nobody subscribes, so the backlog leaves no copies in the pool for a waiter to wait for in another line.
		unheard := must(s.Sys.Topic("UNHEARD"))(t)
		for _, size := range []int{30_000, 8} {
			for later(unheard, make([]byte, size)).TryCommit() == nil {
			}
		}
		var commits []*rig.Task
		for n, size := range []int{100_000, 8, 40_000, 300} {
			tx := later(q.Addr(), labelled(n, size))
			commits = append(commits, rig.Waiting(t, func() error { return tx.Commit(s.Ctx) }))
		}
		s.keepTime()
		served := readLabels(t, s.World, q, len(commits))
		waitAll(t, commits)
		return served
	})
}

func TestPromise8SendersToATerminalAreServedInOrder(t *testing.T) {
	inOrder(t, func() []int {
		s := newSite(t, "Transmit-Limit 1")
		q := s.subscriber(s.desk)
		backlog, err := fill(s.Open(""), s.desk, func(int) []byte { return labelled(-1, 8) })
		rig.Fails(t, err, zcom.ErrFull)
		var sends []*rig.Task
		for n := range 6 {
			p := apart(t, s.World, "")
			sends = append(sends, rig.Waiting(t, func() error { return p.Send(s.Ctx, s.desk, labelled(n, 900>>(n%3*3))) }))
		}
		s.serve()
		var served []int
		for len(served) < backlog+len(sends) {
			if m := must(q.Read(s.Ctx))(t); m.Type == zcom.TypeInput {
				served = append(served, labelOf(t, m))
			}
		}
		waitAll(t, sends)
		return served
	})
}

// One Program sends them all, so the messages arrive in the order in which they were accepted.
func TestPromise8SendersToARemoteAddressAreServedInOrder(t *testing.T) {
	inOrder(t, func() (served []int) {
		near, far := fixture.TwoNodes(t)
		p, w := near.MustOpen(""), rig.Join(t, far.Location)
		q, to := w.Open("Q"), far.MustFind("Q")
		backlog := 0
		for p.TrySend(to, labelled(-1, 8), msg.SendOptions{}) == nil {
			backlog++
		}
		var sends []*rig.Task
		for n := range 12 {
			sends = append(sends, rig.Waiting(t, func() error { return p.Send(w.Ctx, to, labelled(n, 900>>(n%3*3)), msg.SendOptions{}) }))
		}
		child.Until(t, "all have arrived", func() bool { near.Carry(far); return w.Stat(q.Addr()).Queued == backlog+len(sends) })
		waitAll(t, sends)
		return readLabels(t, w, q, backlog+len(sends))
	})
}

func TestPromise8CancelledWaitersLeaveTheRestInOrder(t *testing.T) {
	const waiters = 5
	w := rig.New(t)
	for _, cancelled := range [][]int{{0}, {2}, {4}, {0, 1}, {4, 3}, {3, 1, 2}, {0, 4, 2}, {4, 0, 1, 2, 3}} {
		t.Run(fmt.Sprint(cancelled), func(t *testing.T) {
			inOrder(t, func() []int {
				q := fullQueue(w, "")
				sends, cancels := map[int]*rig.Task{}, map[int]context.CancelFunc{}
				join := func(n int) {
					p := w.Open("")
					ctx, cancel := context.WithCancel(w.Ctx)
					t.Cleanup(cancel)
					sends[n], cancels[n] = rig.Waiting(t, func() error { return p.Send(ctx, q.Addr(), labelled(n, waiterSize(n))) }), cancel
				}
				for n := range waiters {
					join(n)
				}
				for _, n := range cancelled {
					cancels[n]()
					rig.Fails(t, sends[n].Wait(), context.Canceled)
					delete(sends, n)
				}
				join(waiters)
				w.Read(q, "filler")
				served := readLabels(t, w, q, len(sends))
				for n, send := range sends {
					rig.OK(t, send.Wait())
					rig.Equal(t, fmt.Sprint("waiter ", n, " was served"), slices.Contains(served, n), true)
				}
				w.Drain(q)
				return served
			})
		})
	}
}

func TestPromise8SendIsNotHeldUpByOneThatWaitsForSomethingElse(t *testing.T) {
	for _, way := range []string{"Publish", "Tx"} {
		for _, by := range []string{"the same Program", "another attachment"} {
			for freed := range 2 { // Whichever the first send waited for, it ends up waiting for the other.
				t.Run(fmt.Sprint(way, "/", by, "/", freed), func(t *testing.T) {
					w, topic, p := newTopic(t)
					queues, other, tx := []*zcom.Program{fullQueue(w, ""), fullQueue(w, "")}, p, p.Begin()
					if by == "another attachment" {
						other = apart(t, w, "")
					}
					for _, q := range queues {
						rig.OK(t, errors.Join(q.Subscribe(topic), tx.Put(q.Addr(), []byte("both"))))
					}
					both := rig.Waiting(t, func() error {
						if way == "Tx" {
							return tx.Commit(w.Ctx)
						}
						return p.Publish(w.Ctx, topic, []byte("both"))
					})
					q := queues[freed]
					one := rig.Waiting(t, func() error { return other.Send(w.Ctx, q.Addr(), []byte("one")) })
					w.Read(q, "filler")
					rig.OK(t, one.Wait())
					w.Drain(q, "one")

					w.Read(queues[1-freed], "filler")
					rig.OK(t, both.Wait())
					for _, q := range queues {
						w.Drain(q, "both")
					}
				})
			}
		}
	}
}

func TestPromise8LargeSenderIsNotStarvedByAStreamOfSmallOnes(t *testing.T) {
	for _, stream := range []string{"another attachment", "the same Program", "a Sender", "TrySend"} {
		for _, size := range []int{400, 8000} {
			t.Run(fmt.Sprint(stream, "/", size), func(t *testing.T) {
				w := rig.New(t, "Buffer-Pool 1M")
				q, p, small, large := w.Open(""), w.Open(""), make([]byte, size), rig.Payload(1, 200_000)
				streamer := p
				if stream != "the same Program" {
					streamer = apart(t, w, "")
				}
				sender := w.Sender(streamer, q.Addr())
				try := func() error { return streamer.TrySend(q.Addr(), small) }
				step := func(ctx context.Context) error { return streamer.Send(ctx, q.Addr(), small) }
				if stream == "a Sender" {
					try = func() error { return sender.TrySend(small) }
					step = func(ctx context.Context) error { return sender.Send(ctx, small) }
				}
				refill := func() {
					for try() == nil {
					}
				}
				refill()
				backlog := w.Stat(q.Addr()).Queued
				if stream != "TrySend" {
					keepDoing(t, step)
					child.Until(t, "the stream waits", func() bool { return len(w.Waits()) > 0 })
				}
				send := rig.Waiting(t, func() error { return p.Send(w.Ctx, q.Addr(), large) })
				for read := 0; len(must(q.Read(w.Ctx))(t).Data) != len(large); read++ {
					if read > 20*backlog {
						t.Fatalf("%d small messages have passed the large one, and the queue holds only %d", read, backlog)
					}
					if stream == "TrySend" {
						refill()
					} else if read%(16_000/size) == 0 {
						time.Sleep(50 * time.Microsecond) // The work, which lets the stream keep up.
					}
				}
				rig.OK(t, send.Wait())
			})
		}
	}
}

func TestPromise8PublisherGetsIntoTwoContendedQueues(t *testing.T) {
	w, topic, p := newTopic(t)
	var queues []*zcom.Program
	for range 2 {
		q := w.Open("", zcom.Limit(1))
		rig.OK(t, q.Subscribe(topic))
		for range 3 {
			rival := apart(t, w, "")
			keepDoing(t, func(ctx context.Context) error { return rival.Send(ctx, q.Addr(), nil) })
		}
		queues = append(queues, q)
	}
	child.Until(t, "the rivals wait", func() bool { return len(w.Waits()) == 6 })
	const published = 10
	var tasks []*rig.Task
	for _, q := range queues {
		tasks = append(tasks, rig.Go(t, func() error {
			for n := 0; n < published; {
				m, err := q.Read(w.Ctx)
				if err != nil {
					return err
				}
				if m.To() == topic {
					n++
				}
				time.Sleep(50 * time.Microsecond) // The work, during which a rival fills the queue again.
			}
			return nil
		}))
	}
	rig.OK(t, rig.Go(t, func() (err error) {
		for n := 0; n < published && err == nil; n++ {
			err = p.Publish(w.Ctx, topic, nil)
		}
		return err
	}).Wait())
	waitAll(t, tasks)
}
