package queue_test

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A transaction's messages for a lossy subscriber are one batch, which that gets whole or misses
// whole. If its queue comes first, the shared buffers are taken for it, and go back with its batch.
func TestTransactionToATopicTakesOneBufferForEachMessage(t *testing.T) {
	const messages, size = 4, 20_000
	// Each makes the lossy subscriber's queue full, and returns its backlog.
	for name, fill := range map[string]func(t *testing.T, lossy *ldm.Program) int{
		"at its limit": func(t *testing.T, lossy *ldm.Program) int {
			rig.OK(t, lossy.SetLimit(messages))
			return fillQueue(t, lossy, 8)
		},
		"with its whole share": func(t *testing.T, lossy *ldm.Program) int { return fillQueue(t, lossy, size) },
		"filling part-way": func(t *testing.T, lossy *ldm.Program) int {
			backlog := fillQueue(t, lossy, size)
			for range messages / 2 {
				rig.OK(t, fixture.ErrOf(fixture.TryRead(lossy)))
			}
			return backlog - messages/2
		},
	} {
		for place := range 3 {
			t.Run(fmt.Sprint(name, ", in place ", place), func(t *testing.T) {
				s := fixture.New(t, 2<<20)
				news, err := s.Topic("NEWS")
				rig.OK(t, err)
				subscribers := []*ldm.Program{s.MustOpen("A"), s.MustOpen("B"), s.MustOpen("C")}
				slices.SortFunc(subscribers, func(p, q *ldm.Program) int { return cmp.Compare(p.Addr(), q.Addr()) })
				lossy := subscribers[place]
				for _, p := range subscribers {
					rig.OK(t, p.Subscribe(news, terminal.RoleNormal, queue.Subscriber{Addr: p.Addr(), Lossy: p == lossy}))
				}
				backlog := fill(t, lossy)
				unshared := len(s.Blocks("message"))

				tx := s.MustOpen("").Begin()
				for n := range messages {
					rig.OK(t, tx.Put(news, fixture.Payload(n, size), msg.When{}, msg.SendOptions{}))
				}
				rig.OK(t, tx.TryCommit())
				rig.Equal(t, "shared buffers", len(s.Blocks("shared")), messages)
				rig.Equal(t, "other buffers", len(s.Blocks("message")), unshared)
				rig.Equal(t, "the lossy subscriber's backlog", s.MustStat(lossy).Queued, backlog)
				rig.Equal(t, "its misses", s.MustStat(lossy).Missed, messages)
				rig.Equal(t, "the system's misses", s.MustStatus().Counters.Missed, messages)
				fixture.MustBeSound(t, s)

				for _, p := range slices.Delete(subscribers, place, place+1) {
					for n := range messages {
						m, err := fixture.TryRead(p)
						if rig.OK(t, err); m.To != news || !bytes.Equal(m.Data, fixture.Payload(n, size)) {
							t.Fatalf("message %d came to %s by %v as %d bytes, %.8x", n, p.Name(), m.To, len(m.Data), m.Data)
						}
					}
					fixture.WantRead(t, p)
					fixture.MustBeSound(t, s)
				}
				rig.Equal(t, "shared buffers at the end", len(s.Blocks("shared")), 0)
			})
		}
	}
}

// fillQueue sends p messages of size bytes until its queue is full, and counts them.
func fillQueue(t *testing.T, p *ldm.Program, size int) int {
	for n := 0; ; n++ {
		if err := p.TrySend(p.Addr(), make([]byte, size), msg.SendOptions{}); err != nil {
			if !fixture.Lacks(err, errs.WantLimit) && !fixture.Lacks(err, errs.WantShare) {
				t.Fatal(err)
			}
			return n
		}
	}
}
