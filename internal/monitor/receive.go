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
	var last string // Not said again, since a sender's whole backlog will fail alike.
	return l.listen(ctx, p, func(m *zcom.Message) error {
		var why string
		switch err := p.Reply(ctx, m, m.Data); {
		case errors.Is(err, zcom.ErrStale), errors.Is(err, zcom.ErrNotFound):
			why = "that sender has gone"
		case errors.Is(err, zcom.ErrUnavailable), errors.Is(err, zcom.ErrTooLarge):
			why = err.Error()
		default:
			return err
		}
		if text := fmt.Sprintf("not answering %v: %s", m.From, why); text != last {
			last = text
			l.Remark(text)
		}
		return nil
	})
}

// open makes no queue unless every one of From can be subscribed to.
func (l Listener) open(ctx context.Context, sys *zcom.System) (*zcom.Program, error) {
	var sources []zcom.Addr
	for _, text := range l.From {
		addr, err := sys.Lookup(ctx, text)
		if err == nil {
			_, err = sys.Subscribers(addr, zcom.RoleNormal)
		}
		if err != nil {
			return nil, fmt.Errorf("--from %q: %w", text, err)
		}
		sources = append(sources, addr)
	}
	var sharing zcom.OpenOption
	if l.Shared {
		sharing = zcom.Shared()
	}
	p, err := sys.Open(l.Name, sharing)
	if err != nil {
		return nil, err
	}
	for _, addr := range sources {
		how, what := zcom.SubscribeOption{}, "a subscriber of topic"
		if isTerminal(sys, addr) {
			how, what = zcom.Primary(), "the primary receiver of terminal"
		}
		if err := p.Subscribe(addr, how); err != nil {
			return nil, errors.Join(err, p.Close())
		}
		l.Remark(fmt.Sprintf("%q is %s %v", l.Name, what, addr))
	}
	return p, nil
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
	case m.Type == zcom.TypeResponse:
		l.Remark(fmt.Sprintf("response from %v: status %d, tags %d and %d", m.From, m.Status, m.Tags[0], m.Tags[1]))
	case m.Type == zcom.TypeCompletion:
		l.Remark(fmt.Sprintf("completion from terminal %v: status %d (%s), tags %d and %d",
			m.From, m.Status, zcom.StatusText(m.Status), m.Tags[0], m.Tags[1]))
	case m.Type == zcom.TypeEvent:
		l.Remark("event: " + eventText(m))
	case m.Type == zcom.TypeInput && !isData(m):
		l.Remark(fmt.Sprintf("control message from terminal %v: %.64q", m.From, m.Data))
	case m.Type == zcom.TypeOutput:
		l.Remark(fmt.Sprintf("dropped output from %v for terminal %v, whose multiplexer this queue is", m.From, m.To()))
	case !isData(m):
		l.Remark(fmt.Sprintf("message of type %d from %v", m.Type, m.From))
	case m.Redelivered:
		l.Remark("the next message is redelivered: an earlier reader had it, and did not acknowledge it")
	}
}

func eventText(m *zcom.Message) string {
	switch e, ok := m.Event(); {
	case !ok:
		return "of an unknown kind"
	case e.Class == zcom.EventTerminal && e.Info < 0:
		return fmt.Sprintf("terminal %d has been deleted", -e.Info)
	case e.Class == zcom.EventTerminal:
		return fmt.Sprintf("terminal %d has been added or moved", e.Info)
	case e.Class == zcom.EventPort:
		return fmt.Sprintf("port %d:%d has been set", e.Info>>8, e.Info&0xff)
	case e.Class == zcom.EventSystem:
		return "the system's limits or title have been set"
	default:
		return fmt.Sprintf("class %d, info %d", e.Class, e.Info)
	}
}
