package msgio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/format"
)

// dial opens an anonymous program from which to reach addr.
func dial(ctx context.Context, sys *zcom.System, addr string) (*zcom.Program, zcom.Addr, error) {
	// Look the address up before opening: otherwise an unused ZLU number might resolve to our own new queue.
	to, err := monitor.FindAddr(ctx, sys, addr)
	if err = cmp.Or(err, monitor.RefuseLogProcessor(to)); err != nil {
		return nil, to, err
	}
	p, err := sys.Open("")
	return p, to, err
}

// Send queues one message, waiting for room.
func (s Sender) Send(ctx context.Context, sys *zcom.System, addr string, m format.Message) error {
	if err := checkPayload(m); err != nil {
		return err
	}
	p, to, err := dial(ctx, sys, addr)
	if err != nil {
		return err
	}
	out := s.outbox(sys, p, to)
	if err = out.put(ctx, m); err == nil {
		err = out.flush(ctx)
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted while waiting for room; the message was not sent")
	}
	return errors.Join(err, p.Close())
}

func checkPayload(m format.Message) error {
	if !m.Type.Payload() {
		return fmt.Errorf(`only the system sends a message of type %q; give "data", or leave the type out`, m.Type)
	}
	return nil
}

// SendInput queues each data message of in as soon as it is read or, if s is Atomic, all together at the end.
func (s Sender) SendInput(ctx context.Context, sys *zcom.System, addr string, in Input) error {
	messages, err := in.messages(sys)
	if err != nil {
		return err
	}
	noun := "message"
	if in.Format == format.Line {
		noun = "line"
	}
	_, err = s.sendAll(ctx, sys, addr, noun, messages)
	return err
}

func (s Sender) sendAll(ctx context.Context, sys *zcom.System, addr, noun string, messages messageSource) (sent int, err error) {
	p, to, err := dial(ctx, sys, addr)
	if err != nil {
		return 0, err
	}
	defer func() { _ = p.Close() }() // What was sent stays queued regardless.
	out := s.outbox(sys, p, to)

	// Discard answers. Left unread, they would fill our queue and block the program that answers, which would
	// then stop reading and block us. This read also notices a system stop while the input is idle.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var answers atomic.Int64
	go func() {
		for {
			if _, err := p.Read(ctx); err != nil {
				cancel(err)
				return
			}
			answers.Add(1)
		}
	}()

	others := 0
	err = messages(ctx, func(m format.Message) (err error) {
		if !m.Type.Payload() {
			others++
		} else if err = out.put(ctx, m); err == nil {
			sent++
		}
		return err
	})
	if err == nil {
		if err = out.flush(ctx); err != nil {
			err = fmt.Errorf("commit: %w", monitor.WordInterrupt(err))
		}
	}
	if others > 0 {
		s.Remark(fmt.Sprintf("left out %s that only the system can send, such as a terminal's status", monitor.Count(others, "message")))
	}
	if n := answers.Load(); n > 0 {
		s.Remark(fmt.Sprintf("ignored %s; zmon call prints an answer", monitor.Count(int(n), "answer")))
	}
	switch {
	case err == nil:
		return sent, nil
	case s.Atomic:
		return 0, fmt.Errorf("%w (nothing was sent)", err)
	}
	return sent, fmt.Errorf("%w (%s sent before it)", err, monitor.Count(sent, noun))
}

// Call sends a request and returns the reply. A timeout of 0 is none.
func Call(ctx context.Context, sys *zcom.System, addr string, request format.Message, timeout time.Duration) (none format.Message, err error) {
	if err := checkPayload(request); err != nil {
		return none, err
	}
	p, to, err := dial(ctx, sys, addr)
	if err != nil {
		return none, err
	}
	defer func() { _ = p.Close() }() // The outcome is settled by then.
	ctx, cancel := monitor.WithTimeout(ctx, timeout)
	defer cancel()
	switch reply, err := p.Call(ctx, to, request.Data, sendOptions(request.Header)...); {
	case errors.Is(err, context.DeadlineExceeded):
		return none, fmt.Errorf("timed out: no reply from %q in %v, though the request may yet be handled; "+
			"see that a program is answering there, or raise --timeout", addr, timeout)
	case errors.Is(err, context.Canceled):
		return none, fmt.Errorf("interrupted before %q replied; the request may yet be handled", addr)
	case errors.Is(err, zcom.ErrInvalid) && (monitor.IsTerminal(sys, to) || monitor.IsTopic(sys, to)):
		return none, fmt.Errorf("%q is a terminal or a topic, and only a queue answers a call; use zmon send", addr)
	case err != nil:
		return none, err
	default:
		return fromQueue(reply), nil
	}
}
