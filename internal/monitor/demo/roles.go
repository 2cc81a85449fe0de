package demo

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
)

// The roles.
const (
	roleRelay       = "relay"        // Passes messages from queueIn to queueOut.
	roleSender      = "sender"       // Streams small messages to queueIn.
	roleMixedSender = "mixed-sender" // The same, in many sizes.
	roleReader      = "reader"       // Checks and times a stream from queueIn.
)

// The queues. Each scene leaves them empty for the next.
const (
	queueIn  = "IN"
	queueOut = "OUT"
)

// Play is the life of a process that Run has launched.
func Play(ctx context.Context, system, role string, cues io.Reader, out io.Writer) error {
	sys, err := zcom.Attach(system)
	if err != nil {
		return err
	}
	var cued atomic.Bool
	go func() {
		for lines := bufio.NewScanner(cues); lines.Scan(); {
			cued.Store(true)
		}
		abandon(system)
	}()

	var r result
	switch role {
	case roleRelay:
		r, err = relay(ctx, sys)
	case roleSender:
		r, err = send(ctx, sys, small, &cued)
	case roleMixedSender:
		r, err = send(ctx, sys, mixed, &cued)
	case roleReader:
		r, err = read(ctx, sys)
	default:
		err = fmt.Errorf("the demo has no role %q", role)
	}
	if errors.Is(err, zcom.ErrSystemDown) {
		abandon(system) // Whoever stopped it may not live to unlink it.
	}
	if err = errors.Join(err, sys.Close()); err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(r)
}

// abandon clears up after a demo that was killed: stopping the system ends every
// actor. There is nobody left to tell of a failure.
func abandon(system string) {
	at, err := queue.Locate(system)
	if err != nil || !strings.HasPrefix(system, namePrefix) {
		return
	}
	if core, err := ldm.Attach(at); err == nil {
		_, _ = core.Stop(queue.StopAndDiscard)
		_ = core.Close()
	}
	_ = queue.Remove(at)
}

// A station is a program's fast way in, and its fast way to one other queue.
type station struct {
	*zcom.Program
	in  *zcom.Receiver
	out *zcom.Sender
}

// openStation opens the queue name. Closing sys undoes whatever a failure leaves.
func openStation(ctx context.Context, sys *zcom.System, name, to string) (s station, err error) {
	if s.Program, err = sys.Open(name); err != nil {
		return s, err
	}
	if s.in, err = s.Receiver(); err != nil {
		return s, err
	}
	addr, err := sys.Lookup(ctx, to)
	if err != nil {
		return s, err
	}
	s.out, err = s.Sender(addr)
	return s, err
}

// relay acknowledges a message only after passing it on, so its death loses none.
func relay(ctx context.Context, sys *zcom.System) (r result, err error) {
	s, err := openStation(ctx, sys, queueIn, queueOut)
	if err != nil {
		return r, err
	}
	for ; ; r.Messages++ {
		m, err := s.in.Next(ctx)
		if err != nil {
			return r, err
		}
		data := m.Data
		if m.Redelivered && len(data) > 0 {
			data = append([]byte(nil), data...)
			markRepeat(data)
		}
		if err := s.out.Send(ctx, data); err != nil {
			return r, err
		}
		if len(data) == 0 {
			return r, s.in.Ack()
		}
	}
}

// send streams until it is cued, and reports how many messages were accepted.
func send(ctx context.Context, sys *zcom.System, size sizing, cued *atomic.Bool) (r result, err error) {
	s, err := openStation(ctx, sys, "", queueIn)
	if err != nil {
		return r, err
	}
	for buffer := make([]byte, largestSize); !cued.Load(); r.Messages++ {
		data := buffer[:size(r.Messages)]
		fill(data, r.Messages)
		if err := s.out.Send(ctx, data); err != nil {
			return r, err
		}
	}
	return r, s.out.Send(ctx, nil)
}

// read times a stream from its first message to its end. It says on queueOut when
// it is ready, and again when the stream has begun.
func read(ctx context.Context, sys *zcom.System) (r result, err error) {
	s, err := openStation(ctx, sys, queueIn, queueOut)
	if err != nil {
		return r, err
	}
	if err := s.out.Send(ctx, nil); err != nil {
		return r, err
	}
	var start time.Time
	for book := (ledger{size: small}); ; {
		m, err := s.in.Next(ctx)
		if err != nil {
			return r, err
		}
		if book.arrived == 0 {
			start = time.Now()
			if err := s.out.Send(ctx, nil); err != nil {
				return r, err
			}
		}
		if len(m.Data) == 0 {
			return result{book.arrived, time.Since(start)}, s.in.Ack()
		}
		if err := book.enter(m.Data); err != nil {
			return r, err
		}
	}
}
