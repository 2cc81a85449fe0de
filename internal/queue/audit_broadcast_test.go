package queue_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// untilBroadcast is the first of a Sender's messages to a topic that can be broadcast.
const untilBroadcast = 256

// A studio is a system with a topic, NEWS, and a Sender to it from another attachment.
type studio struct {
	fixture.System
	news        msg.Addr
	subscribers []*ldm.Program
	out         *queue.Sender
}

// newStudio subscribes a queue of each name. One called SHARED is shared.
func newStudio(system fixture.System, names ...string) *studio {
	s, t := &studio{System: system}, system.T
	var err error
	s.news, err = s.Topic("NEWS")
	rig.OK(t, err)
	for _, name := range names {
		p := s.OpenWith(name, queue.OpenOptions{Shared: name == "SHARED"})
		rig.OK(t, s.subscribe(p))
		s.subscribers = append(s.subscribers, p)
	}
	s.out, err = s.Attach().MustOpen("").Sender(s.news, msg.SendOptions{})
	rig.OK(t, err)
	return s
}

func (s *studio) subscribe(p *ldm.Program) error {
	return p.Subscribe(s.news, terminal.RoleNormal, queue.Subscriber{Addr: p.Addr()})
}

func (s *studio) publish(n, size int) {
	for range n {
		rig.OK(s.T, s.out.TrySend(make([]byte, size)))
	}
}

func (s *studio) read(n int, subscribers ...*ldm.Program) {
	for _, p := range subscribers {
		for range n {
			rig.OK(s.T, p.TryRead(func(*msg.Message) {}))
		}
	}
}

// withBroadcast returns a system in mid-broadcast to LEFT, RIGHT and SHARED, of which the last has read
// all and holds one. A large message came before. LEFT keeps that, and RIGHT has yet to read it.
func withBroadcast(t testing.TB) *studio {
	s := newStudio(fixture.WithTerminals(t, 300_000), "LEFT", "RIGHT", "SHARED")
	next := func(p *ldm.Program) *queue.Receiver {
		rc, err := p.Receiver()
		rig.OK(t, err)
		rig.OK(t, rc.TryNext(new(msg.Message)))
		return rc
	}
	s.publish(1, 5000)
	s.publish(untilBroadcast+4, 8)
	rig.Equal(t, "broadcasting", s.out.Broadcasting(), true)
	rig.OK(t, fixture.ErrOf(next(s.subscribers[0]).Keep()))
	s.read(untilBroadcast+4, s.subscribers[2])
	next(s.subscribers[2])
	return s
}

func TestCheckGivesNoFalseAlarmOverBroadcasts(t *testing.T) {
	s := newStudio(fixture.New(t, 4<<20))
	ctx, work, stop := fixture.Workers(t)
	defer stop()
	b := s.Attach()
	for _, name := range []string{"LEFT", "SHARED", "SHARED"} {
		p := b.OpenWith(name, queue.OpenOptions{Shared: name == "SHARED"})
		rc, err := p.Receiver()
		rig.OK(t, errors.Join(err, s.subscribe(p)))
		var kept [3]*queue.Kept
		work(func(random *rand.Rand) error {
			var m msg.Message
			if err := rc.Next(ctx, &m); err != nil || len(m.Data) < 600 && random.IntN(50) != 0 {
				return err
			}
			k, err := rc.Keep()
			if errors.Is(err, errs.Full) {
				return nil
			}
			i := random.IntN(len(kept))
			if k, kept[i] = kept[i], k; k != nil {
				k.Release()
			}
			return err
		})
	}
	var broadcasts atomic.Int64
	for range 2 {
		p := b.MustOpen("")
		work(func(random *rand.Rand) error {
			out, err := p.Sender(s.news, msg.SendOptions{})
			if err != nil {
				return err
			}
			defer out.Close()
			for n := untilBroadcast + random.IntN(500); n > 0 && err == nil; n-- {
				err = out.Send(ctx, make([]byte, random.IntN(300)))
			}
			if out.Broadcasting() {
				broadcasts.Add(1)
			}
			if err == nil && random.IntN(4) == 0 {
				err = s.visit(b)
			}
			for n := random.IntN(4); n > 0 && err == nil; n-- {
				var loan []byte
				if loan, err = out.Loan(ctx, 1<<random.IntN(15)); err == nil {
					err = out.Commit(len(loan))
				}
			}
			return err
		})
	}
	for o := s.Observe(); broadcasts.Load() < effort.Scale[int64](1000, 100) && !t.Failed(); {
		fixture.MustBeSound(t, o)
	}
}

// visit has a queue subscribe, and go.
func (s *studio) visit(by fixture.System) error {
	p, err := by.Open("", queue.OpenOptions{})
	if err != nil {
		return fmt.Errorf("open a visitor: %w", err)
	}
	defer p.Close()
	if err = s.subscribe(p); queue.NoRoom(err) {
		return nil
	}
	return err
}

// A new lane's count is 0, and the first ring wakes the janitor, which must not take that for an idle second.
func TestJanitorLeavesANewBroadcastAlone(t *testing.T) {
	s := newStudio(fixture.New(t, 4<<20), "LEFT", "RIGHT")
	s.publish(untilBroadcast-1, 8)
	rig.OK(t, fixture.ErrOf(s.out.Loan(t.Context(), 8)))
	s.out.Abort()
	rig.Equal(t, "broadcasting", s.out.Broadcasting(), true)
	s.out.FirstIdleCheck()
	rig.Equal(t, "still broadcasting", s.out.Broadcasting(), true)
}
