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
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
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
		err = out.finish(ctx)
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted while waiting; the message was not sent")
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
	p, to, err := dial(ctx, sys, addr)
	if err == nil {
		_, err = s.outbox(sys, p, to).sendAll(ctx, noun, messages)
	}
	return err
}

// sendAll sends the data messages of a source, and then closes the outbox's program.
func (o *outbox) sendAll(ctx context.Context, noun string, messages messageSource) (sent int, err error) {
	p := o.p
	defer func() { _ = p.Close() }() // What was sent stays queued regardless.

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
		} else if err = o.put(ctx, m); err == nil || errors.Is(err, zcom.ErrNotSynced) {
			sent++
		}
		return err
	})
	if err == nil {
		if err = o.finish(ctx); err != nil && !errors.Is(err, zcom.ErrNotSynced) {
			err = fmt.Errorf("commit: %w", monitor.WordInterrupt(err))
		}
	}
	if others > 0 {
		o.Remark(fmt.Sprintf("left out %s that only the system can send, such as a terminal's status", monitor.Count(others, "message")))
	}
	if n := answers.Load(); n > 0 {
		o.Remark(fmt.Sprintf("ignored %s; zmon call prints an answer", monitor.Count(int(n), "answer")))
	}
	switch {
	case err == nil:
		return sent, nil
	case errors.Is(err, zcom.ErrNotSynced):
		return sent, fmt.Errorf("%w (%s sent in all)", err, monitor.Count(sent, noun))
	case o.Atomic:
		return 0, fmt.Errorf("%w (nothing was sent)", err)
	}
	return sent, fmt.Errorf("%w (%s sent before it)", err, monitor.Count(sent, noun))
}

// Call sends a request and returns the reply. A timeout of 0 is none.
func Call(ctx context.Context, sys *zcom.System, addr string, request format.Message, extras Extras, timeout time.Duration, remark monitor.Remark) (none format.Message, err error) {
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
	var reply *zcom.Message
	err = diagnose.WatchDisk(sys, remark).Send(to, func() (err error) {
		reply, err = p.Call(ctx, to, request.Data, extras.sendOptions(request.Header)...)
		return err
	})
	switch {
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

// Withdraw removes the oldest message that waits under a key to be sent to addr, once emit has written its data out.
func Withdraw(ctx context.Context, sys *zcom.System, addr, key string, emit Emit, remark monitor.Remark) error {
	p, to, err := dial(ctx, sys, addr)
	if err != nil {
		return err
	}
	defer func() { _ = p.Close() }() // That rolls back whatever has not been committed.
	tx := p.Begin()
	data, err := tx.Withdraw(to, key)
	if errors.Is(err, zcom.ErrNotFound) {
		return fmt.Errorf("no message with the key %q is waiting to be sent to %q; it has fallen due or been withdrawn, "+
			"unless it was sent with another address or key", key, addr)
	} else if err != nil {
		return err
	}
	disk := diagnose.WatchDisk(sys, remark)
	if err = emit(format.Message{Header: format.Header{Type: format.Data, To: to.String()}, Data: data}); err == nil {
		err = disk.Send(to, func() error {
			if ctx.Err() != nil { // The data has been written out, so an interruption alone must not keep the message.
				return tx.TryCommit()
			}
			return tx.Commit(ctx) // It sends nothing, and so waits only for the data folder.
		})
	}
	if err == nil {
		err = disk.Flush(ctx, p)
	}
	if errors.Is(err, zcom.ErrNotSynced) {
		return errors.New("the message has been withdrawn, but that is not known to be on disk, so a power cut could bring it back; zmon status says why")
	} else if err != nil {
		return fmt.Errorf("%w; the message has not been withdrawn", monitor.WordInterrupt(err))
	}
	return nil
}
