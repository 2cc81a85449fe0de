package ldm

import (
	"errors"
	"testing"
)

func subscribed(t *testing.T, a *Attachment, names ...string) (topic Addr, last *Program) {
	topic, err := a.Topic("NEWS")
	must(t, err)
	for _, name := range names {
		last = mustOpen(t, a, name, OpenOptions{})
		must(t, last.Subscribe(topic, RoleNormal, Subscriber{Addr: last.addr}))
	}
	return topic, last
}

func TestSubscriberMappedToATerminalIsCountedAsMissing(t *testing.T) {
	b := newBranch(t, 1<<20)
	news, p := subscribed(t, b.Attachment, "MAPPED")
	must(t, p.Map(b.term(1).addr))
	must(t, p.TrySend(news, nil, SendOptions{}))
	if own, all := b.stat(p.queue).Missed, b.control.counters[countMissed].Load(); own != 1 || all != 1 {
		t.Errorf("the queue has missed %d, and the system %d; want 1 and 1", own, all)
	}
}

func TestSharedMessageThatCanNeverFitIsRefused(t *testing.T) {
	a := newSystem(t, 1<<20)
	a.maxMessage = a.pool.Largest()
	news, p := subscribed(t, a, "LEFT", "RIGHT")
	if err := p.TrySend(news, make([]byte, a.maxMessage), SendOptions{}); !errors.Is(err, ErrTooLarge) {
		t.Errorf("TrySend = %v, want ErrTooLarge", err)
	}
}
