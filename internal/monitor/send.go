package monitor

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// dial opens an anonymous program from which to reach addr.
func dial(ctx context.Context, sys *zcom.System, addr string) (*zcom.Program, zcom.Addr, error) {
	// Looked up afterwards, an unused ZLU number might be our own.
	to, err := sys.Lookup(ctx, addr)
	if err = cmp.Or(err, refuseLogProcessor(to)); err != nil {
		return nil, to, err
	}
	p, err := sys.Open("")
	return p, to, err
}

// Send queues one message, waiting for room.
func (s Sending) Send(ctx context.Context, sys *zcom.System, addr string, data []byte) error {
	p, to, err := dial(ctx, sys, addr)
	if err != nil {
		return err
	}
	out, err := s.outbox(sys, p, to)
	if err == nil {
		err = out.put(ctx, data)
	}
	if err == nil {
		err = out.flush(ctx)
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted while waiting for room; the message was not sent")
	}
	return errors.Join(err, p.Close())
}

// SendLines queues each line of in, without its LF or CRLF: as it comes, unless s is Atomic.
func (s Sending) SendLines(ctx context.Context, sys *zcom.System, addr string, in io.Reader) error {
	longest, err := maxMessage(sys)
	if err != nil {
		return err
	}
	p, to, err := dial(ctx, sys, addr)
	if err != nil {
		return err
	}
	defer func() { _ = p.Close() }() // What was sent stays queued regardless.
	out, err := s.outbox(sys, p, to)
	if err != nil {
		return err
	}

	// Left unread, answers would fill our queue and stall whoever sends them, who
	// would then stall us. This is also how we hear of a stop while input is idle.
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

	taken, err := sendLines(ctx, out, interruptible(ctx, in), longest)
	where := fmt.Sprint("line ", taken+1)
	if err == nil {
		where, err = "commit", out.flush(ctx)
	}
	if n := answers.Load(); n > 0 {
		s.Remark(fmt.Sprintf("ignored %s; zmon call prints an answer", Count(int(n), "answer")))
	}
	if errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	switch {
	case err == nil:
		return nil
	case s.Atomic:
		return fmt.Errorf("%s: %w (nothing was sent)", where, err)
	}
	return fmt.Errorf("%s: %w (%s sent before it)", where, err, Count(taken, "line"))
}

func sendLines(ctx context.Context, out *outbox, in io.Reader, longest int) (taken int, err error) {
	lines := bufio.NewScanner(in)
	lines.Buffer(make([]byte, 64<<10), longest+len("\r\n"))
	// A Scanner hands over what it has when reading fails, but that is no line.
	for lines.Scan() && lines.Err() == nil {
		if err := out.put(ctx, lines.Bytes()); err != nil {
			return taken, err
		}
		taken++
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return taken, fmt.Errorf("it is longer than the system's Max-Message of %d bytes; shorten it, or raise that setting", longest)
	}
	return taken, lines.Err()
}

// interruptible returns in as a reader that fails when ctx ends, even in mid-read.
func interruptible(ctx context.Context, in io.Reader) io.Reader {
	r, w := io.Pipe()
	go func() {
		_, err := io.Copy(w, in)
		w.CloseWithError(err)
	}()
	context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	return r
}

func maxMessage(sys *zcom.System) (longest int, err error) {
	err = withCore(sys, ldm.Observe, func(core *ldm.Attachment) error {
		longest = int(core.Tables().Settings().MaxMessage)
		return nil
	})
	return longest, err
}

// Call sends a request and returns the reply. A timeout of 0 is none.
func Call(ctx context.Context, sys *zcom.System, addr string, data []byte, timeout time.Duration) ([]byte, error) {
	p, to, err := dial(ctx, sys, addr)
	if err != nil {
		return nil, err
	}
	defer func() { _ = p.Close() }() // The outcome is settled by then.
	ctx, cancel := withTimeout(ctx, timeout)
	defer cancel()
	switch reply, err := p.Call(ctx, to, data); {
	case errors.Is(err, context.DeadlineExceeded):
		return nil, fmt.Errorf("timed out: no reply from %q in %v, though the request may yet be handled; "+
			"see that a program is answering there, or raise --timeout", addr, timeout)
	case errors.Is(err, context.Canceled):
		return nil, fmt.Errorf("interrupted before %q replied; the request may yet be handled", addr)
	case err != nil:
		return nil, err
	default:
		return reply.Data, nil
	}
}

func withTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, timeout)
}
