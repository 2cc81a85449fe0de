package monitor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom"
)

// A Listener takes messages from a named queue, which it makes if need be.
//
// It acknowledges a message only once that has been dealt with, so if the process
// is killed the queue's next reader gets the one that was in hand.
type Listener struct {
	Name    string
	Shared  bool
	From    []string      // Terminals whose primary receiver it becomes, and topics that it subscribes to.
	Count   int           // Data messages after which to end; 0 for no limit.
	Timeout time.Duration // For all of them; 0 for none.
	Remark  Remark
}

// Read hands each data message to emit. The end of ctx is no error, and nor is
// the Timeout unless a Count has not been reached.
func (l Listener) Read(ctx context.Context, sys *zcom.System, emit func(data []byte) error) error {
	p, err := l.open(ctx, sys)
	if err != nil {
		return err
	}
	return l.listen(ctx, p, func(m *zcom.Message) error { return emit(m.Data) })
}

// Echo answers each data message with its own bytes.
func (l Listener) Echo(ctx context.Context, sys *zcom.System) error {
	p, err := l.open(ctx, sys)
	if err != nil {
		return err
	}
	l.Remark(fmt.Sprintf("answering on %q at %v", l.Name, p.Addr()))
	var gone zcom.Addr // The last one remarked on, since its whole backlog will fail alike.
	return l.listen(ctx, p, func(m *zcom.Message) error {
		err := p.Reply(ctx, m, m.Data)
		if !errors.Is(err, zcom.ErrStale) && !errors.Is(err, zcom.ErrNotFound) && !errors.Is(err, zcom.ErrUnavailable) {
			return err
		}
		if m.From != gone {
			gone = m.From
			l.Remark(fmt.Sprintf("not answering %v: that sender has gone", m.From))
		}
		return nil
	})
}

func (l Listener) open(ctx context.Context, sys *zcom.System) (*zcom.Program, error) {
	sources := map[zcom.Addr]zcom.SubscribeOption{}
	for _, text := range l.From {
		addr, err := sys.Lookup(ctx, text)
		if err == nil {
			_, err = sys.Subscribers(addr, zcom.RoleNormal) // It must be something that has them.
		}
		if err != nil {
			return nil, err
		}
		sources[addr] = zcom.SubscribeOption{}
		if _, err := sys.Terminal(addr); err == nil {
			sources[addr] = zcom.Primary()
		}
	}
	var sharing zcom.OpenOption
	if l.Shared {
		sharing = zcom.Shared()
	}
	p, err := sys.Open(l.Name, sharing)
	for addr, how := range sources {
		if err == nil {
			err = p.Subscribe(addr, how)
		}
	}
	return p, err
}

func isData(m *zcom.Message) bool {
	return m.Type == zcom.TypeData || m.Type == zcom.TypeInput && m.Request() == zcom.RequestRead
}

// listen handles p's messages, and closes it.
func (l Listener) listen(ctx context.Context, p *zcom.Program, handle func(*zcom.Message) error) error {
	ctx, cancel := withTimeout(ctx, l.Timeout)
	defer cancel()
	handled, err := l.consume(ctx, p, handle)
	switch timedOut := errors.Is(err, context.DeadlineExceeded); {
	case timedOut && l.Count > 0:
		err = fmt.Errorf("timed out after %v with %d of %s", l.Timeout, handled, Count(l.Count, "message"))
	case timedOut || errors.Is(err, context.Canceled):
		err = nil
	}
	return errors.Join(err, p.Close())
}

func (l Listener) consume(ctx context.Context, p *zcom.Program, handle func(*zcom.Message) error) (handled int, err error) {
	receiver, err := p.Receiver()
	if err != nil {
		return 0, err
	}
	for l.Count == 0 || handled < l.Count {
		if err := ctx.Err(); err != nil { // Next looks only when it has to wait.
			return handled, err
		}
		m, err := receiver.Next(ctx)
		if err != nil {
			return handled, err
		}
		l.remarkOn(m)
		if isData(m) {
			if err := handle(m); err != nil {
				return handled, err
			}
			handled++
		}
		if err := receiver.Ack(); err != nil {
			return handled, err
		}
	}
	return handled, nil
}

func (l Listener) remarkOn(m *zcom.Message) {
	switch {
	case m.Type == zcom.TypeTimer:
		l.Remark("timer tick")
	case m.Type == zcom.TypeStatus && m.Status == 0:
		l.Remark(fmt.Sprintf("terminal %v is up", m.From))
	case m.Type == zcom.TypeStatus:
		l.Remark(fmt.Sprintf("terminal %v is down: %s", m.From, zcom.StatusText(m.Status)))
	case m.Type == zcom.TypeResponse || m.Type == zcom.TypeCompletion:
		l.Remark(fmt.Sprintf("response from %v: status %d, tags %d and %d", m.From, m.Status, m.Tags[0], m.Tags[1]))
	case !isData(m):
		l.Remark(fmt.Sprintf("message of type %d from %v", m.Type, m.From))
	case m.Redelivered:
		l.Remark("the next message is redelivered: an earlier reader had it, and did not acknowledge it")
	}
}
