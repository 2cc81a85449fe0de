package pubsub_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// withHistory returns a system whose topic, the first program ZLU, retains three messages for the second, which follows it by a pattern.
func withHistory(t *testing.T) fixture.System {
	s := fixture.WithTerminals(t, 1<<20)
	topic, err := s.Topic("md.eur")
	rig.OK(t, err)
	q := s.MustOpen("Q")
	defer q.Close()
	rig.OK(t, errors.Join(s.SetRetain(topic, 3), q.SubscribePattern("md.*", queue.Subscriber{Addr: q.Addr(), Lossy: true, Latest: 2})))
	for n := range 3 {
		rig.OK(t, q.TrySend(topic, fixture.Numbered(n), msg.SendOptions{Headers: msg.NewHeader("k", "v"), Timing: msg.Timing{TTL: time.Hour}}))
	}
	return s
}

func patterns(s fixture.System) []byte {
	return s.Mem[*fixture.Field[uint64](s.PubSub, "control", "patterns"):][:8+queue.SubscriberSize+1+len("md.*")]
}

func TestCheckNamesEachPlantedFault(t *testing.T) {
	fixture.CheckFaults(t, withHistory, []fixture.Fault{
		{"a history that has lost its head", queue.FaultLeak, "does not lead to it", func(s fixture.System) {
			fixture.Field[atomic.Uint64](s.PubSub, "entries", 0, "newest").Store(0)
		}},
		{"a retained message of no topic", queue.FaultLeak, "of another topic", func(s fixture.System) {
			clear(s.Take(300, fixture.StoredOwner(queue.Retained, 99)))
		}},
		{"a pattern that is none", queue.FaultTable, "list of patterns", func(s fixture.System) { b := patterns(s); b[len(b)-1] = '.' }},
		{"a list of patterns that nothing points to", queue.FaultLeak, "no table points", func(s fixture.System) {
			*fixture.Field[uint64](s.PubSub, "control", "patterns") = 0
		}},
		{"a follower with no cursors", queue.FaultLink, "has no cursors", func(s fixture.System) {
			*fixture.Field[uint32](s.PubSub, "entries", 1, "generation") = 0
		}},
		{"a join that nobody finishes", queue.FaultTable, "new subscriber", func(s fixture.System) {
			*fixture.Field[uint64](s.PubSub, "control", "join", "version") = 1
		}},
	})
}

func TestDamagedHistoriesGiveErrorsOnly(t *testing.T) {
	s := withHistory(t)
	image := s.Image(useHistory)
	for range 4 { // To weigh as much as the messages.
		image.Expose(patterns(s), fixture.FieldBytes(s.PubSub, "entries", 0), fixture.FieldBytes(s.PubSub, "entries", 1), fixture.FieldBytes(s.PubSub, "control", "patterns"))
	}
	for _, block := range s.Blocks("retained") {
		image.Expose(s.Body(block)[:200])
	}
	image.Expose(s.Mem[*fixture.Field[uint64](s.PubSub, "entries", 1, "cursors"):][:24])
	image.DamageAtRandom(t)
}

// useHistory publishes, follows, joins, purges and sweeps.
func useHistory(o fixture.Trial) {
	q, err := o.Open("Q", queue.OpenOptions{})
	if !o.OK(err) {
		return
	}
	defer q.Close()
	late, err := o.Open("", queue.OpenOptions{})
	if !o.OK(err) {
		return
	}
	defer late.Close()
	topic := o.Find("md.eur")
	o.OK(fixture.ErrOf(q.Stat()))
	o.OK(late.Subscribe(topic, terminal.RoleNormal, queue.Subscriber{Addr: late.Addr()}))
	o.Briefly(func(ctx context.Context) error { return q.Send(ctx, topic, nil, msg.SendOptions{}) })
	for range 5 {
		if err := errors.Join(q.TryRead(func(*msg.Message) {}), late.TryRead(func(*msg.Message) {})); !errors.Is(err, errs.Empty) {
			o.OK(err)
		}
	}
	o.OK(fixture.ErrOf(o.Purge(q.Addr())))
	o.OK(q.UnsubscribePattern("md.*"))
	o.Sweep(true)
}
