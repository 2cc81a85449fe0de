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
	if err := p.verify(ctx, discard); err != nil {
		return err
	}
	program, to, err := dial(ctx, sys, addr)
	if err != nil {
		return err
	}
	return p.send(ctx, sys, program, func(format.Message) (zcom.Addr, error) { return to, nil })
}

// Publish plays each data message to the topic of this node that has the name of the one that it came by. It makes
// the topic if there is none.
func (p Player) Publish(ctx context.Context, sys *zcom.System) error {
	free := map[string]bool{} // Names that are no queue's or terminal's.
	check := func(m format.Message) error {
		switch {
		case !m.Type.Payload() || free[m.Topic]:
			return nil
		case m.Topic == "":
			return errors.New("a message has no topic's name, as in a recording of terminals or of version 1; give an ADDR in place of --topics")
		}
		if addr, err := sys.Lookup(ctx, m.Topic); err == nil && !monitor.IsTopic(sys, addr) {
			return fmt.Errorf("a message came by the topic %q, and here that is no topic; delete it, or give an ADDR in place of --topics", m.Topic)
		}
		free[m.Topic] = true
		return nil
	}
	if err := p.verify(ctx, check); err != nil {
		return err
	}
	program, err := sys.Open("")
	if err != nil {
		return err
	}
	topics := map[string]zcom.Addr{}
	return p.send(ctx, sys, program, func(m format.Message) (_ zcom.Addr, err error) {
		if _, known := topics[m.Topic]; !known {
			if err = check(m); err == nil { // verify skips a pipe.
				topics[m.Topic], err = sys.Topic(m.Topic)
			}
		}
		return topics[m.Topic], err
	})
}

// send plays each data message to the address that destination gives, and then closes program.
func (p Player) send(ctx context.Context, sys *zcom.System, program *zcom.Program, destination func(format.Message) (zcom.Addr, error)) error {
	out := Sender{Remark: p.Remark}.outbox(sys, program, zcom.Addr{})
	sent, err := out.sendAll(ctx, "message", func(ctx context.Context, take func(format.Message) error) error {
		return p.play(ctx, func(m format.Message) (err error) {
			if m.Type.Payload() {
				if out.to, err = destination(m); err != nil {
					return err
				}
				out.Extras = asRecorded(m.Header)
			}
			return take(m)
		})
	})
	if err == nil {
		p.Remark("replayed " + monitor.Count(sent, "message"))
	}
	return err
}

func discard(format.Message) error { return nil }

// Print plays all of the recording's messages to emit.
func (p Player) Print(ctx context.Context, emit Emit) error {
	if err := p.verify(ctx, discard); err != nil {
		return err
	}
	return p.play(ctx, emit)
}

// verify reads the whole file first, so that nothing is played from a flawed recording, or from one with a
// message that check refuses. It skips a pipe, which cannot be read twice.
func (p Player) verify(ctx context.Context, check func(format.Message) error) error {
	if err := checkReadable(p.File); err != nil || p.Partial || p.File == StandardStream {
		return err
	}
	if info, err := os.Stat(p.File); err != nil || !info.Mode().IsRegular() {
		return err
	}
	_, err := p.scan(ctx, check)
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
