package examples

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const lastOrder = "the last"

// Orders flow all the while, so each kill finds the worker somewhere in its loop.
func TestOrders(t *testing.T) {
	e := build(t, "orders")
	serve(t)
	sys, err := zcom.Attach("")
	rig.OK(t, err)
	defer func() { rig.OK(t, sys.Close()) }()
	open := func(name string) *zcom.Program {
		p, err := sys.Open(name, zcom.Limit(1000))
		rig.OK(t, err)
		return p
	}
	queue := open("ORDERS")
	orders := queue.Addr()
	rig.OK(t, queue.Close())

	var (
		placed  int
		enough  atomic.Bool
		got     [3]atomic.Int64
		readers []*rig.Task
	)
	customer := open("")
	placing := rig.Go(t, func() error {
		for ; !enough.Load(); placed++ {
			if err := customer.Send(t.Context(), orders, []byte(strconv.Itoa(placed))); err != nil {
				return err
			}
		}
		return customer.Send(t.Context(), orders, []byte(lastOrder))
	})
	for i, output := range [...]struct{ queue, verb string }{{"PICKING", "pick"}, {"BILLING", "bill"}, {"SURVEY", "ask about"}} {
		p := open(output.queue)
		readers = append(readers, rig.Go(t, func() error {
			err := readEachOnce(t.Context(), p, output.verb, &got[i])
			if err != nil {
				t.Error(err) // Now, since the worker will stall.
			}
			return err
		}))
	}

	for range effort.Scale(30, 8) {
		worker := e.start("-survey", "1ms")
		worker.Await("taking orders")
		before := got[0].Load()
		child.Until(t, "the worker is in mid-stream", func() bool { return got[0].Load() > before+100 })
		worker.Kill()
	}
	enough.Store(true)
	worker := e.start("-survey", "1ms")
	rig.OK(t, placing.Wait())
	for i, reader := range readers {
		rig.OK(t, reader.Wait())
		rig.Equal(t, "the number of outputs", got[i].Load(), int64(placed))
	}
	worker.Signal(syscall.SIGINT)
	e.expect(worker, "taking orders\n")
	stat, err := sys.Stat(orders)
	rig.OK(t, err)
	rig.Equal(t, "the orders left", stat.Queued, 0)
}

// readEachOnce fails unless the outputs of orders 0, 1, 2 and so on come in turn, and then the last.
func readEachOnce(ctx context.Context, p *zcom.Program, verb string, count *atomic.Int64) error {
	for ; ; count.Add(1) {
		m, err := p.Read(ctx)
		if err != nil || string(m.Data) == verb+" "+lastOrder {
			return err
		}
		if want := fmt.Sprint(verb, " ", count.Load()); string(m.Data) != want {
			return fmt.Errorf("got %q, want %q", m.Data, want)
		}
	}
}
