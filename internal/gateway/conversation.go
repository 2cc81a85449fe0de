package gateway

import (
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// Waking the dispatcher takes longer than a quick program does to answer. So while a connection is in conversation,
// its reader takes the answer from the queue of output and writes it. A connection is in conversation while its
// messages come singly, and no other connection's come between them. Any more traffic keeps the dispatcher awake,
// and then a reader had better go on reading.

// A conversation is what a connection's reader remembers of its input. Only that goroutine uses it.
type conversation struct {
	heard      int  // Messages since the last pause.
	conversing bool // As of the last pause.
}

// pass gives input to the receivers.
func (s *session) pass(in terminal.Input) (delivered bool, m queue.Mark, err error) {
	if s.heard++; s.conversing && s.heard == 1 {
		return s.g.x.Ask(s.ctx, in, s.g.dispatch)
	}
	return s.g.x.Input(s.ctx, in)
}

func (s *session) Pause() {
	if ptt := int64(s.at.PTT); s.heard > 0 {
		s.conversing, s.heard = s.g.speaker.Swap(ptt) == ptt && s.heard == 1, 0
	}
}
