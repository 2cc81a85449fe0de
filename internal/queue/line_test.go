package queue_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A crowd is goroutines that wait at queue 0 of a system whose table of waiters is small.
type crowd struct {
	fixture.System
	t     *testing.T
	ctx   context.Context
	q     *ldm.Program
	tasks []*rig.Task
}

func newCrowd(t *testing.T, opts queue.OpenOptions, prepare func(fixture.System)) *crowd {
	ctx, cancel := context.WithTimeout(t.Context(), child.Patience)
	t.Cleanup(cancel)
	s := fixture.New(t, 1<<17)
	prepare(s)
	return &crowd{System: s, t: t, ctx: ctx, q: s.OpenWith("Q", opts)}
}

// atFullQueue returns a crowd whose queue has room for only message 0.
func atFullQueue(t *testing.T, prepare func(fixture.System)) *crowd {
	c := newCrowd(t, queue.OpenOptions{Limit: 1}, prepare)
	fixture.SendNumbered(t, c.q, c.q.Addr(), 0)
	return c
}

// addSender has one more sender wait. Its message has the next number.
func (c *crowd) addSender() {
	p, data := c.MustOpen(""), fixture.Payload(len(c.tasks)+1, 8)
	c.tasks = append(c.tasks, rig.Blocked(c.t, func() error { return p.Send(c.ctx, c.q.Addr(), data, msg.SendOptions{}) }))
}

// serveSenders returns the numbers of all the messages, as they came.
func (c *crowd) serveSenders() (got []int) {
	for range 1 + len(c.tasks) {
		rig.OK(c.t, c.q.Read(c.ctx, func(m *msg.Message) { got = append(got, fixture.NumberOf(m.Data)) }))
	}
	c.finish()
	return got
}

func (c *crowd) serveSendersInOrder() {
	fixture.MustBeSound(c.t, c.System)
	if got := c.serveSenders(); !slices.IsSorted(got) {
		c.t.Errorf("the senders were served in the order %v", got)
	}
}

// serveReaders has n shared readers wait, and then sends each a message.
func (c *crowd) serveReaders(n int) {
	for range n {
		p := c.OpenWith("Q", queue.OpenOptions{Shared: true})
		c.tasks = append(c.tasks, rig.Blocked(c.t, func() error { return p.Read(c.ctx, func(*msg.Message) {}) }))
	}
	fixture.MustBeSound(c.t, c.System)
	for range n {
		rig.OK(c.t, c.q.TrySend(c.q.Addr(), nil, msg.SendOptions{}))
	}
	c.finish()
}

func (c *crowd) finish() {
	for _, task := range c.tasks {
		rig.OK(c.t, task.Wait())
	}
	fixture.MustBeSound(c.t, c.System)
}

func TestTicketsWrap(t *testing.T) {
	atEachEdge(t, func(t *testing.T, e edge) {
		nearEdge := func(s fixture.System) { setCounts(s, e, 3) }
		c := atFullQueue(t, nearEdge)
		for range 8 {
			c.addSender()
		}
		c.serveSendersInOrder()
		newCrowd(t, queue.OpenOptions{Shared: true}, nearEdge).serveReaders(8)
	})
}

func TestLineKeepsItsOrderWhoeverJoinsAndLeaves(t *testing.T) {
	atEachEdge(t, func(t *testing.T, e edge) {
		for seed := range uint64(20) {
			c := newCrowd(t, queue.OpenOptions{}, func(s fixture.System) { setCounts(s, e, uint32(seed)) })
			random := rand.New(rand.NewPCG(seed, 0))
			var want []queue.Place
			for step := range 200 {
				switch n := random.IntN(8); {
				case n < 2:
					want = slices.Insert(want, 0, c.JoinLine(0, true))
				case n < 4 || len(want) == 0:
					want = append(want, c.JoinLine(0, false))
				default:
					i := random.IntN(len(want))
					c.LeaveLine(want[i])
					want = slices.Delete(want, i, i+1)
				}
				if got := c.Line(0); !slices.Equal(got, want) {
					t.Fatalf("seed %d, step %d: the line is %x, want %x", seed, step, got, want)
				}
			}
			fixture.MustBeSound(t, c.System)
		}
	})
}

func TestLineOutlastsMoreGivenUpTicketsThanThereAreEntries(t *testing.T) {
	atEachEdge(t, func(t *testing.T, e edge) {
		c := atFullQueue(t, func(s fixture.System) { setCounts(s, e, uint32(2*s.MaxWaiters())) })
		for range 4 {
			c.addSender()
			for range c.MaxWaiters() * 3 / 2 {
				c.LeaveLine(c.JoinLine(0, false))
			}
		}
		rig.Equal(t, "the senders in line", len(c.Line(0)), 4)
		c.serveSendersInOrder()
	})
}

// fillTable gives every free entry to the line of another queue.
func fillTable(s fixture.System) {
	for range s.MaxWaiters() {
		s.JoinLine(1, false)
	}
	if s.JoinLine(1, false) != 0 {
		rig.OK(s.T, errors.New("the table is not full"))
	}
}

func TestWaitersWithoutAPlaceAreServed(t *testing.T) {
	for name, placed := range map[string]int{"senders": 0, "senders behind some that have one": 2} {
		t.Run(name, func(t *testing.T) {
			c := atFullQueue(t, func(fixture.System) {})
			for range placed {
				c.addSender()
			}
			fillTable(c.System)
			for range 4 {
				c.addSender()
			}
			rig.Equal(t, "the senders in line", len(c.Line(0)), placed)
			c.serveSenders()
		})
	}
	t.Run("readers", func(t *testing.T) { newCrowd(t, queue.OpenOptions{Shared: true}, fillTable).serveReaders(4) })
}
