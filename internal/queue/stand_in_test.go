package queue_test

import (
	"testing"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A post is a Receiver that allows stand-ins, and a sender to it from another attachment.
type post struct {
	*queue.Receiver
	t    *testing.T
	send func(text string)
}

func newPost(t *testing.T) post {
	s := fixture.New(t, 1<<20)
	p, sender := s.MustOpen("Q"), s.Attach().MustOpen("")
	rc, err := p.Receiver()
	rig.OK(t, err)
	rc.AllowStandIns()
	return post{rc, t, func(text string) { rig.OK(t, sender.TrySend(p.Addr(), []byte(text), msg.SendOptions{})) }}
}

func (p post) take(text *string) error {
	e, err := p.TryEntry()
	if err == nil {
		*text = string(e.Data)
		p.Consume(0)
	}
	return err
}

// sleep has the Receiver's goroutine wait for one message, and returns a function that gives its text.
func (p post) sleep() (woken func() string) {
	var text string
	task := rig.Blocked(p.t, func() error { return p.Await(p.t.Context(), nil, func() error { return p.take(&text) }) })
	return func() string {
		rig.OK(p.t, task.Wait())
		return text
	}
}

func TestStandInTakesAMessageAndLeavesTheNextToTheSleeper(t *testing.T) {
	p := newPost(t)
	woken := p.sleep()
	for _, want := range []string{"first", "second"} {
		var got string
		p.StandIn(func() bool { p.send(want); return true }, func() bool { return p.take(&got) == nil })
		rig.Equal(t, "the stand-in's message", got, want)
	}
	p.send("third")
	rig.Equal(t, "the sleeper's message", woken(), "third")
}

func TestMessageThatAStandInLeavesWakesTheSleeper(t *testing.T) {
	for name, spins := range map[string]bool{"after a spin": true, "with no spin": false} {
		t.Run(name, func(t *testing.T) {
			p := newPost(t)
			woken := p.sleep()
			var got string
			p.StandIn(func() bool { p.send("first"); p.send("second"); return spins }, func() bool { return p.take(&got) == nil })
			rig.Equal(t, "the two messages", got+"/"+woken(), map[bool]string{true: "first/second", false: "/first"}[spins])
		})
	}
}

func TestNobodyStandsInForAReceiverThatIsAwake(t *testing.T) {
	called := func() bool { t.Error("StandIn has made a call"); return true }
	newPost(t).StandIn(called, called)
}

func TestStandInsThatFailBecomeRare(t *testing.T) {
	p := newPost(t)
	woken, asked := p.sleep(), 0
	for range 1000 {
		p.StandIn(func() bool { asked++; return true }, func() bool { return false })
	}
	rig.Equal(t, "stand-ins", asked, 10) // The gaps are 0, 1, 3 and so on to 255.
	p.send("late")
	rig.Equal(t, "the sleeper's message", woken(), "late")
}
