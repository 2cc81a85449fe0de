package ldm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"
)

// onlooker attaches read-only, so that a write would fault.
func onlooker(t *testing.T, a *Attachment) *Attachment {
	t.Helper()
	o, err := Observe(a.Location)
	must(t, err)
	t.Cleanup(func() { must(t, o.Close()) })
	return o
}

// numbered is message n, whose size takes it through the ring, or through a buffer.
func numbered(n int) []byte { return payload(n, []int{4, 60, 500, 600, 5000}[n%5]) }

func numberOf(data []byte) int { return int(data[0]) | int(data[1])<<8 | int(data[2])<<16 }

// backlogNumbers checks that each message is whole, and calls between after each.
func backlogNumbers(o *Attachment, addr Addr, between func()) (all, held []int, err error) {
	err = o.Backlog(addr, func(w *Waiting) error {
		if len(w.Data) < 4 || !bytes.Equal(w.Data, numbered(numberOf(w.Data))) {
			return fmt.Errorf("a torn message of %d bytes: %.40x", len(w.Data), w.Data)
		}
		if all = append(all, numberOf(w.Data)); w.Held {
			held = append(held, numberOf(w.Data))
		}
		between()
		return nil
	})
	return all, held, err
}

func wantBacklog(t *testing.T, o *Attachment, addr Addr, between func(), all, held []int) {
	t.Helper()
	gotAll, gotHeld, err := backlogNumbers(o, addr, between)
	if must(t, err); !slices.Equal(gotAll, all) || !slices.Equal(gotHeld, held) {
		t.Errorf("backlog %v with %v held, want %v with %v", gotAll, gotHeld, all, held)
	}
}

func sendNumbered(t *testing.T, p *Program, to Addr, numbers ...int) {
	t.Helper()
	for _, n := range numbers {
		must(t, p.TrySend(to, numbered(n), SendOptions{}))
	}
}

func takeOne(t *testing.T, p *Program) *Receiver {
	t.Helper()
	rc, err := p.Receiver()
	must(t, err)
	must(t, rc.TryNext(new(Message)))
	return rc
}

func TestBacklogIsInTheOrderThatAReaderGetsIt(t *testing.T) {
	a := newSystem(t, 1<<20)
	q, o := mustOpen(t, a, "Q", OpenOptions{}), onlooker(t, a)
	first, second, third := mustOpen(t, a, "", OpenOptions{}), mustOpen(t, a, "", OpenOptions{}), mustOpen(t, a, "", OpenOptions{})
	sendNumbered(t, first, q.addr, 1, 2)
	sendNumbered(t, second, q.addr, 3, 4)
	first.Close()
	sendNumbered(t, third, q.addr, 5, 6) // It adopts the first's lane.
	second.Close()
	want := []int{1, 2, 3, 4, 5, 6}
	wantBacklog(t, o, q.addr, func() {}, want, nil)

	takeOne(t, q).Close()
	wantBacklog(t, o, q.addr, func() {}, want, []int{1})
	for _, n := range want {
		if m, err := tryRead(q); err != nil || numberOf(m.Data) != n {
			t.Fatalf("read %.4x, %v; want message %d", m.Data, err, n)
		}
	}
	wantBacklog(t, o, q.addr, func() {}, nil, nil)
}

func TestBacklogHasWhatSharedReadersTakeBeforeAndMeanwhile(t *testing.T) {
	a := newSystem(t, 1<<20)
	q, o := mustOpen(t, a, "Q", OpenOptions{Shared: true}), onlooker(t, a)
	sendNumbered(t, q, q.addr, 1, 2, 3, 4, 5, 6, 7)
	takeOne(t, q)
	overtake := sync.OnceFunc(func() {
		takeOne(t, q)
		must(t, takeOne(t, q).Ack())
		takeOne(t, q)
		sendNumbered(t, q, q.addr, 8)
	})
	wantBacklog(t, o, q.addr, overtake, []int{1, 2, 4, 5, 6, 7}, []int{1, 2, 4})
}

func TestBacklogEndsWhenItsQueueIsDeletedAndItsMemoryReused(t *testing.T) {
	a := newSystem(t, 1<<20)
	q, o := mustOpen(t, a, "Q", OpenOptions{}), onlooker(t, a)
	sendNumbered(t, q, q.addr, 1, 2, 3, 4)
	wantBacklog(t, o, q.addr, sync.OnceFunc(func() {
		must(t, q.Delete())
		next := mustOpen(t, a, "NEXT", OpenOptions{})
		sendNumbered(t, next, next.addr, 11, 12, 13, 14)
	}), []int{1}, nil)
}

func TestBacklogOfATerminalIsByPriority(t *testing.T) {
	b := newBranch(t, 1<<20)
	p, one, x := mustOpen(t, b.Attachment, "", OpenOptions{}), b.term(1).addr, b.exchange()
	sendNumbered(t, p, b.term(2).addr, 99)
	for n := range 6 {
		must(t, p.TrySend(one, numbered(n), SendOptions{Priority: Priority(n % 3)}))
	}
	o := onlooker(t, b.Attachment)
	for range 7 { // It is the same however much of it has been parked.
		_, err := x.Next(t.Context())
		must(t, err)
		wantBacklog(t, o, one, func() {}, []int{2, 5, 0, 3, 1, 4}, nil)
		_, err = x.Park(0)
		must(t, err)
		wantBacklog(t, o, b.term(2).addr, func() {}, []int{99}, nil)
	}
}

func TestBacklogOfATerminalMissesNothingThatIsBeingParked(t *testing.T) {
	const count = 1000
	b := newBranch(t, 16<<20)
	p, one, x, o := mustOpen(t, b.Attachment, "", OpenOptions{}), b.term(1).addr, b.exchange(), onlooker(t, b.Attachment)
	var want []int
	for n := range count {
		sendNumbered(t, p, one, n)
		want = append(want, n)
	}
	parked := make(chan error, 1)
	go func() {
		var err error
		for n := 0; n < count && err == nil; n++ {
			if _, err = x.Next(context.Background()); err == nil {
				_, err = x.Park(0)
			}
		}
		parked <- err
	}()
	for len(parked) == 0 && !t.Failed() {
		wantBacklog(t, o, one, func() {}, want, nil)
	}
	must(t, <-parked)
}

// The pool is small, so what an onlooker is reading is soon overwritten.
func TestBacklogOfABusyQueueHasNoTornMessage(t *testing.T) {
	const count = 5000
	for _, shared := range []bool{false, true} {
		a := newSystem(t, 300000)
		q, next := mustOpen(t, a, "Q", OpenOptions{Shared: shared}), mustOpen(t, a, "NEXT", OpenOptions{})
		ctx, fail := context.WithCancelCause(t.Context())
		var workers sync.WaitGroup
		work := func(step func(n int) error) {
			workers.Go(func() {
				for n := 0; n < count && ctx.Err() == nil; n++ {
					if err := step(n); err != nil {
						fail(err)
					}
				}
			})
		}
		sender, o := mustOpen(t, a, "", OpenOptions{}), onlooker(t, a)
		must(t, errors.Join(q.SetLimit(30), next.SetLimit(10)))
		work(func(n int) error { return sender.Send(ctx, q.addr, numbered(n), SendOptions{}) })
		work(func(int) error {
			if err := q.Peek(ctx, func(*Message) {}); err != nil {
				return err
			}
			return q.Move(ctx, next.addr)
		})
		work(func(n int) error {
			err := next.Read(ctx, func(*Message) {})
			if n == count-1 {
				fail(err)
			}
			return err
		})
		for ctx.Err() == nil {
			runtime.Gosched()
			all, _, err := backlogNumbers(o, q.addr, func() {})
			if err == nil && (!slices.IsSorted(all) || len(slices.Compact(slices.Clone(all))) != len(all)) {
				err = fmt.Errorf("out of order, or repeated: %v", all)
			}
			if err != nil {
				fail(err)
			}
		}
		if workers.Wait(); !errors.Is(context.Cause(ctx), context.Canceled) {
			t.Fatalf("shared %v: %v", shared, context.Cause(ctx))
		}
	}
}

func TestBacklogOfADamagedQueueIsAnError(t *testing.T) {
	for name, spoil := range map[string]func(a *Attachment, l *lane){
		"its ring":  func(a *Attachment, l *lane) { copy(a.mem[l.cursorAt().Offset():], bytes.Repeat([]byte{0x7f}, 16)) },
		"its count": func(_ *Attachment, l *lane) { l.tail.Add(1 << 60) },
		"a buffer": func(a *Attachment, _ *lane) {
			for block, owner := range a.pool.Held() {
				if tag(owner).kind() == tagMessage {
					a.pool.Free(block.Offset, owner)
				}
			}
		},
	} {
		a := newSystem(t, 1<<20)
		q := mustOpen(t, a, "Q", OpenOptions{})
		sendNumbered(t, q, q.addr, 1, 4)
		for i := range a.lanesOf(q.queue) {
			spoil(a, &a.lanes[i])
		}
		if _, _, err := backlogNumbers(onlooker(t, a), q.addr, func() {}); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: error = %v, want ErrDamaged", name, err)
		}
	}
}
