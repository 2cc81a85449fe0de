package queue_test

import (
	"errors"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func subscribed(t *testing.T, a fixture.System, names ...string) (topic msg.Addr, last *ldm.Program) {
	topic, err := a.Topic("NEWS")
	rig.OK(t, err)
	for _, name := range names {
		last = a.MustOpen(name)
		rig.OK(t, last.Subscribe(topic, terminal.RoleNormal, queue.Subscriber{Addr: last.Addr()}))
	}
	return topic, last
}

func TestSubscriberMappedToATerminalIsCountedAsMissing(t *testing.T) {
	b := fixture.WithTerminals(t, 1<<20)
	news, p := subscribed(t, b, "MAPPED")
	rig.OK(t, p.Map(b.Term(1).Addr))
	rig.OK(t, p.TrySend(news, nil, msg.SendOptions{}))
	if own, all := b.MustStat(p).Missed, b.MustStatus().Counters.Missed; own != 1 || all != 1 {
		t.Errorf("the queue has missed %d, and the system %d; want 1 and 1", own, all)
	}
}

func TestSharedMessageThatCanNeverFitIsRefused(t *testing.T) {
	a := fixture.New(t, 1<<20)
	a.MaxMessage = a.Pool.Largest()
	news, p := subscribed(t, a, "LEFT", "RIGHT")
	if err := p.TrySend(news, make([]byte, a.MaxMessage), msg.SendOptions{}); !errors.Is(err, errs.TooLarge) {
		t.Errorf("TrySend = %v, want errs.TooLarge", err)
	}
}

// Subscribe never lists a queue twice, but damage can.
func TestSubscriberThatIsListedTwiceGetsOneCopy(t *testing.T) {
	a := fixture.New(t, 1<<20)
	news, p := subscribed(t, a, "LEFT", "RIGHT")
	rig.OK(t, a.Amend(func(e *queue.Edit) error {
		of, err := e.TopicAudience(news)
		rig.OK(t, err)
		list, err := e.Members(nil, of)
		return errors.Join(err, e.SetSubscribers(of.Shared, []queue.Subscriber{list[1], list[0], list[1]}))
	}))
	rig.OK(t, p.TrySend(news, nil, msg.SendOptions{}))
	stat, err := p.Stat()
	rig.OK(t, err)
	rig.Equal(t, "copies", stat.Queued, 1)
}
