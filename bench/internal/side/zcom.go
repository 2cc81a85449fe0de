package side

import (
	"context"
	"errors"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/bench/internal/payload"
)

// queueNames has the queue that each end reads.
var queueNames = [2]string{"FRONT", "BACK"}

// zcomLink uses Sender.Send and Receiver.Next. The other zcom links embed it.
type zcomLink struct {
	codec
	ctx      context.Context
	sender   *zcom.Sender
	receiver *zcom.Receiver
	program  *zcom.Program
	to       zcom.Addr
	system   *zcom.System
	spec     Spec
}

// attachZcom attaches, and opens the role's program if it has just one.
func attachZcom(spec Spec) (zcomLink, error) {
	system, err := zcom.Attach(spec.Address)
	if err != nil {
		return zcomLink{}, err
	}
	l := zcomLink{codec: newCodec(spec), ctx: context.Background(), system: system, spec: spec}
	if spec.Role == Bystander || spec.Role == Gatherer || spec.Role == Replayer {
		return l, nil
	}
	name := queueNames[spec.End()]
	if spec.Role == Source || spec.Role == Writer {
		name = ""
	} else if spec.Role == Sink && spec.Subscribers > 0 {
		name = subscriberName(spec.Index)
	}
	var opts []zcom.OpenOption
	if spec.Spin {
		opts = append(opts, zcom.Spin())
	}
	if spec.Role == Worker || spec.Shared && spec.End() == 1 {
		opts = append(opts, zcom.Shared())
	}
	if spec.End() == 1 {
		opts = append(opts, zcom.Limit(spec.Limit))
		opts = append(opts, spec.Keeping.durability()...)
	}
	if l.program, err = system.Open(name, opts...); err == nil && spec.Role != Source && spec.Role != Lender {
		err = l.subscribe()
	}
	if err != nil {
		return l, errors.Join(err, system.Close())
	}
	return l, nil
}

func openZcom(spec Spec) (link, error) {
	l, err := attachZcom(spec)
	if err != nil {
		return nil, err
	}
	if spec.Role == Bystander {
		return &idleLink{l}, nil
	}
	if spec.Transport == ZcomTx {
		return txLinkFor(l), nil
	}
	switch spec.Transport {
	case ZcomLoan:
		if spec.Role == Sink && spec.Untouched {
			return &borrower{l}, nil
		}
		return &loanLink{l}, nil
	case ZcomCall:
		if spec.Role == Echo {
			return &replyLink{zcomLink: l}, nil
		}
		return &callLink{zcomLink: l}, nil
	case ZcomInto:
		return &intoLink{programLink: programLink{l}}, nil
	case ZcomRemote:
		return &remoteLink{l}, nil
	case ZcomProgram:
		return &programLink{l}, nil
	}
	return &l, nil
}

func (l *zcomLink) Close() error { return l.system.Close() }

func (l *zcomLink) findPeer() (err error) {
	switch {
	case l.spec.Role == Sink:
	case l.spec.Topics > 0:
		l.to, err = l.topic(1-l.spec.End(), 0)
	default:
		l.to, err = l.system.Lookup(l.ctx, l.spec.Queue())
	}
	return err
}

func (l *zcomLink) connect() error {
	if err := l.findPeer(); err != nil {
		return err
	}
	return l.openEnds()
}

func (l *zcomLink) openEnds() (err error) {
	if l.spec.Role != Sink {
		var opts []zcom.SendOption
		if l.spec.Tags {
			opts = append(opts, zcom.Tags(1, 2))
		}
		if l.sender, err = l.program.Sender(l.to, opts...); err != nil {
			return err
		}
	}
	if l.receiver, err = l.program.Receiver(); err != nil {
		return err
	}
	for range l.spec.Idle * l.spec.End() { // The one message of each idle sender.
		if _, err := l.receive(); err != nil {
			return err
		}
	}
	return l.receiver.Ack()
}

func (l *zcomLink) send(s payload.Stamp) error { return l.sender.Send(l.ctx, l.write(s)) }

// receive spells out codec.read, which is too large to be inlined. At this
// link's rate the call would show.
func (l *zcomLink) receive() (payload.Stamp, error) {
	m, err := l.receiver.Next(l.ctx)
	if err != nil {
		return 0, err
	}
	if !l.sound(m.Data) {
		return 0, errDamaged
	}
	return payload.StampOf(m.Data), nil
}

type loanLink struct{ zcomLink }

func (l *loanLink) send(s payload.Stamp) error {
	b, err := l.sender.Loan(l.ctx, len(l.buffer))
	if err != nil {
		return err
	}
	if l.untouched {
		payload.Mark(b, s)
	} else {
		payload.Fill(b, s)
	}
	return l.sender.Commit(len(b))
}

type programLink struct{ zcomLink }

func (l *programLink) connect() error { return l.findPeer() }

func (l *programLink) send(s payload.Stamp) error { return l.program.Send(l.ctx, l.to, l.write(s)) }

func (l *programLink) receive() (payload.Stamp, error) {
	m, err := l.program.Read(l.ctx)
	if err != nil {
		return 0, err
	}
	return l.read(m.Data)
}

type intoLink struct {
	programLink
	message zcom.Message
}

func (l *intoLink) receive() (payload.Stamp, error) {
	if err := l.program.ReadInto(l.ctx, &l.message); err != nil {
		return 0, err
	}
	return l.read(l.message.Data)
}

// idleLink holds programs that do nothing once they are set up.
type idleLink struct{ zcomLink }

func (l *idleLink) connect() error {
	for range l.spec.Idle {
		p, err := l.system.Open("")
		if err != nil {
			return err
		}
		if err := l.sendOnce(p); err != nil {
			return err
		}
	}
	return nil
}

// sendOnce gives p a lane to the reader, which a Sender makes on first use.
func (l *idleLink) sendOnce(p *zcom.Program) (err error) {
	if err := l.findPeer(); err != nil {
		return err
	}
	if l.sender, err = p.Sender(l.to); err != nil {
		return err
	}
	return l.send(payload.First(0))
}

// attach times Attach and Open together: a new process's first, and some more.
func attach(spec Spec) (Result, error) {
	var r Result
	times := newTally()
	for i := range 10 {
		before := Now()
		system, err := zcom.Attach(spec.Address)
		if err != nil {
			return r, err
		}
		_, err = system.Open(queueNames[0])
		took := Now() - before
		if err := errors.Join(err, system.Close()); err != nil {
			return r, err
		}
		if i == 0 {
			r.First = took
		} else {
			times.add(took)
		}
	}
	r.Latency = times.counts()
	return r, nil
}
