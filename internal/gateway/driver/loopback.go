package driver

import (
	"context"
	"net"
	"sync"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// loopback connects every terminal of its port to itself. An idle one has no goroutine.
type loopback struct{}

func (loopback) Run(ctx context.Context, board Board) {
	board.Report(nil)
	for board.AwaitVacancy(ctx) == nil {
		// It fails only if the vacancy has gone again.
		_, _ = board.Connect(ctx, Call{}, func(s Session) Conn { return &loop{session: s} })
	}
}

type loop struct {
	session Session
	closing sync.Once
}

func (*loop) Offer([]byte) bool { return false } // Its input may have to wait.

func (l *loop) Write(messages [][]byte) (int, error) {
	for sent, message := range messages {
		if err := l.session.Input(frame.Frame{Data: message}); err != nil {
			return sent, err
		}
	}
	return len(messages), nil
}

func (*loop) Unsent() int { return 0 }

func (l *loop) Control(data []byte) error {
	return l.session.Input(frame.Frame{Data: data, Control: true})
}

func (l *loop) Close() { l.closing.Do(func() { go l.session.End(net.ErrClosed) }) }
