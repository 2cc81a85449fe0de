package msgio

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio/recording"
)

// A Player plays a recording back, in order.
type Player struct {
	File    string
	Stdin   io.Reader // Used if File is StandardStream.
	Speed   float64   // 1 keeps the times between messages, 2 halves them, and 0 does away with them.
	Partial bool      // If the recording has a flaw, play the messages before the flaw.
	Remark  monitor.Remark
}

// Send plays the recording's data messages to an address.
func (p Player) Send(ctx context.Context, sys *zcom.System, addr string) error {
	if err := p.verify(ctx); err != nil {
		return err
	}
	sent, err := Sender{Remark: p.Remark}.sendAll(ctx, sys, addr, "message", p.play)
	if err == nil {
		p.Remark("replayed " + monitor.Count(sent, "message"))
	}
	return err
}

// Print plays all of the recording's messages to emit.
func (p Player) Print(ctx context.Context, emit Emit) error {
	if err := p.verify(ctx); err != nil {
		return err
	}
	return p.play(ctx, emit)
}

// verify reads the whole file first, so that nothing is played from a flawed recording. It skips a pipe, which
// cannot be read twice.
func (p Player) verify(ctx context.Context) error {
	if err := checkReadable(p.File); err != nil || p.Partial || p.File == StandardStream {
		return err
	}
	if info, err := os.Stat(p.File); err != nil || !info.Mode().IsRegular() {
		return err
	}
	_, err := p.scan(ctx, func(format.Message) error { return nil })
	if flaw, ok := errors.AsType[*recording.Flaw](err); ok && flaw.Messages > 0 {
		return fmt.Errorf("%w, so nothing was played; --partial plays the %s before that", err, monitor.Count(flaw.Messages, "message"))
	}
	return err
}

func (p Player) play(ctx context.Context, take func(format.Message) error) error {
	var first, began time.Time
	missed, err := p.scan(ctx, func(m format.Message) error {
		if p.Speed > 0 && m.Type.Payload() {
			if began.IsZero() {
				first, began = m.Time, time.Now()
			}
			// Time each message from the first one, so that small delays do not add up.
			due := time.Duration(min(float64(m.Time.Sub(first))/p.Speed, math.MaxInt64/2))
			if err := sleep(ctx, due-time.Since(began)); err != nil {
				return err
			}
		}
		return take(m)
	})
	if missed > 0 {
		p.Remark(fmt.Sprintf("warning: the recording lacks %s that its recorder missed", monitor.Count(int(missed), "message")))
	}
	if _, flawed := errors.AsType[*recording.Flaw](err); flawed && p.Partial {
		p.Remark("warning: " + err.Error())
		return nil
	}
	return err
}

func (p Player) scan(ctx context.Context, take func(format.Message) error) (missed uint64, err error) {
	err = withFile(p.File, p.Stdin, func(file io.Reader) error {
		r, err := recording.NewReader(interruptible(ctx, file))
		for err == nil {
			var m format.Message
			if m, err = r.Next(); err == nil {
				err = take(m)
			}
			missed = r.Missed
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		return monitor.WordInterrupt(err)
	})
	return missed, err
}

func sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}
