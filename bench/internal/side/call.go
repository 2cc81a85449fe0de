package side

import (
	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/bench/internal/payload"
)

// callLink is Ping's, and makes the whole round trip by Program.Call.
type callLink struct {
	zcomLink
	answer *zcom.Message
}

func (l *callLink) connect() error { return l.findPeer() }

func (l *callLink) send(s payload.Stamp) (err error) {
	l.answer, err = l.program.Call(l.ctx, l.to, l.write(s))
	return err
}

func (l *callLink) receive() (payload.Stamp, error) { return l.read(l.answer.Data) }

// replyLink is Echo's, and uses Receiver.Next and Program.Reply.
type replyLink struct {
	zcomLink
	question *zcom.Message
}

func (l *replyLink) connect() (err error) {
	l.receiver, err = l.program.Receiver()
	return err
}

func (l *replyLink) receive() (_ payload.Stamp, err error) {
	if l.question, err = l.receiver.Next(l.ctx); err != nil {
		return 0, err
	}
	return l.read(l.question.Data)
}

func (l *replyLink) send(s payload.Stamp) error {
	return l.program.Reply(l.ctx, l.question, l.write(s))
}
