package gateway_test

import (
	"testing"

	"github.com/zcomrt/zcom/internal/test/rig"
)

// A connection is in conversation from its third lone message at the latest.
const beforeConversation = 2

func TestConversationKeepsAllOutputInOrder(t *testing.T) {
	const rounds = 2000
	s := serve(t, plan{terminals: 2})
	talker, listener, other := s.call(1), s.call(2), s.addr(2)
	program := rig.Go(t, func() error {
		for range rounds {
			m, err := s.app.Read(s.Ctx)
			// The other terminal's output comes before and after the answers, so a stand-in both takes some and leaves some.
			for i := 0; i < 4 && err == nil; i++ {
				if data := append([]byte{'a' + byte(i)}, m.Data...); i == 1 || i == 2 {
					err = s.app.Reply(s.Ctx, m, data)
				} else {
					err = s.app.Send(s.Ctx, other, data)
				}
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	for n := range rounds {
		question := text(n, 20)
		talker.enter(question, "b"+question, "c"+question)
		listener.hear("a"+question, "d"+question)
	}
	rig.OK(t, program.Wait())
}

func TestConversationThatWaitsForRoomHoldsUpNoOutput(t *testing.T) {
	s := serve(t, plan{terminals: 2})
	talker, listener := s.call(1), s.call(2)
	rig.OK(t, s.app.SetLimit(beforeConversation))
	for n := range beforeConversation {
		talker.say(text(n, 10))
		s.until("the input is queued", func() bool { return s.Stat(s.app.Addr()).Queued == n+1 })
	}
	talker.say(text(beforeConversation, 10))
	s.until("the input waits", func() bool { return len(s.Waits()) == 1 })
	s.send(2, "meanwhile")
	listener.hear("meanwhile")
	for n := range beforeConversation + 1 {
		s.input(1, text(n, 10))
	}
	rig.Equal(t, "the count of input", s.terminal(1).PTT.PTRXCT, beforeConversation+1)
}

// The log processor waits until its replies have been taken, which it could not do as a stand-in.
func TestLogProcessorRepliesInAConversation(t *testing.T) {
	p := openBank(t, plan{}).call(1)
	for range 10 * beforeConversation {
		p.enter("LOGO", idle)
	}
}
