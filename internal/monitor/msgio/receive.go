package msgio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Reader takes messages from a named queue, which it makes if need be.
//
// A Reader acknowledges a message only after handling it. So if the process is killed, the queue's next reader
// gets the message that was being handled.
type Reader struct {
	Name    string
	Shared  bool
	From    []string      // Terminals whose primary receiver it becomes, and topics and patterns that it subscribes to.
	Latest  int           // If not 0, it gets only the newest so many messages of each topic in From.
	Topics  bool          // Read gives each message its Topic.
	Count   int           // Data messages after which to end; 0 for no limit.
	Timeout time.Duration // For the whole run; 0 for none.
	Remark  monitor.Remark

	// PatternEmit, if set, takes the place of Read's emit when From has a pattern. It is always given the Topic.
	PatternEmit Emit
}

// Read calls emit for each data message. Cancelling ctx is not an error. Reaching the Timeout is an error only
// if there is a Count that has not been reached.
func (r Reader) Read(ctx context.Context, sys *zcom.System, emit Emit) error {
	r.Name = monitor.BareName(ctx, sys, r.Name)
	p, byPattern, err := r.open(ctx, sys)
	if err != nil {
		return err
	}
	if byPattern && r.PatternEmit != nil {
		emit, r.Topics = r.PatternEmit, true
	}
	topics := monitor.NewTopicNames(sys)
	defer topics.Close()
	return r.readUntilDone(ctx, sys, p, func(m *zcom.Message) error {
		out := fromQueue(m)
		if r.Topics || out.Missed > 0 {
			out.Topic = topics.Of(m)
		}
		if out.Missed > 0 {
			r.Remark(fmt.Sprintf("missed %s of topic %q", monitor.Count(int(out.Missed), "message"), cmp.Or(out.Topic, out.To)))
		}
		if err := emit(out); err != nil {
			return fmt.Errorf("%w; that message stays queued", err)
		}
		return nil
	})
}

// open opens the queue and subscribes it to From. It resolves every source first, so that a bad name leaves no
// new queue behind.
func (r Reader) open(ctx context.Context, sys *zcom.System) (p *zcom.Program, byPattern bool, err error) {
	var sources monitor.Sources
	for _, text := range r.From {
		if err := sources.Add(ctx, sys, text, r.Latest != 0); err != nil {
			return nil, false, fmt.Errorf("--from %q: %w", text, err)
		}
	}
	for i, addr := range sources.Addrs {
		if primary := monitor.PrimaryOf(sys, addr); primary != addr {
			r.Remark(fmt.Sprintf("%s is an alias, and stands for its primary, %s", monitor.NameOf(sys, addr), monitor.NameOf(sys, primary)))
			sources.Addrs[i] = primary
		}
	}
	var sharing zcom.OpenOption
	if r.Shared {
		sharing = zcom.Shared()
	}
	p, err = sys.Open(r.Name, sharing)
	if inUse, _ := errors.AsType[queue.InUseError](err); inUse.Shared {
		return nil, false, fmt.Errorf("%w (zmon's flag for that is --shared)", err)
	} else if err != nil {
		return nil, false, err
	}
	if err := r.subscribe(sys, p, sources); err != nil {
		return nil, false, errors.Join(err, p.Close())
	}
	return p, len(sources.Patterns) > 0, nil
}

func (r Reader) subscribe(sys *zcom.System, p *zcom.Program, sources monitor.Sources) error {
	var latest zcom.SubscribeOption
	if r.Latest != 0 {
		latest = zcom.KeepLatest(r.Latest)
	}
	for _, pattern := range sources.Patterns {
		if err := p.SubscribePattern(pattern, latest); err != nil {
			return err
		}
		r.Remark(fmt.Sprintf("%q is a subscriber of every topic that matches %q", r.Name, pattern))
	}
	for _, addr := range sources.Addrs {
		how, what := latest, "a subscriber of topic"
		if monitor.IsTerminal(sys, addr) {
			how, what = zcom.Primary(), "the primary receiver of terminal"
		}
		if err := p.Subscribe(addr, how); err != nil {
			return err
		}
		r.Remark(fmt.Sprintf("%q is %s %s", r.Name, what, monitor.NameOf(sys, addr)))
		if len(monitor.RoutedByLogProcessor(sys, append(monitor.MembersOf(sys, addr), addr))) > 0 {
			r.Remark(fmt.Sprintf("warning: the log processor routes the input of terminal %s to applications, so this brings only its status; "+
				"to get the input, read an application's program", monitor.NameOf(sys, addr)))
		}
	}
	return nil
}

func isData(m *zcom.Message) bool {
	return m.Type == zcom.TypeData || m.Type == zcom.TypeInput && m.Request() == zcom.RequestRead
}

// readUntilDone handles p's messages until the Count, the Timeout or the end of ctx, and then closes p.
func (r Reader) readUntilDone(ctx context.Context, sys *zcom.System, p *zcom.Program, handle func(*zcom.Message) error) error {
	ctx, cancel := monitor.WithTimeout(ctx, r.Timeout)
	defer cancel()
	handled, err := r.consume(ctx, sys, p, handle)
	switch timedOut := errors.Is(err, context.DeadlineExceeded); {
	case timedOut && r.Count > 0:
		err = fmt.Errorf("timed out after %v with %d of %s", r.Timeout, handled, monitor.Count(r.Count, "message"))
	case timedOut || errors.Is(err, context.Canceled):
		err = nil
	}
	return errors.Join(err, p.Close())
}

func (r Reader) consume(ctx context.Context, sys *zcom.System, p *zcom.Program, handle func(*zcom.Message) error) (handled int, err error) {
	receiver, err := p.Receiver()
	if err != nil {
		return 0, err
	}
	name := monitor.NewNamer(sys).NameOf
	for again := 0; r.Count == 0 || handled < r.Count; {
		if err := ctx.Err(); err != nil { // Next checks ctx only when it has to wait.
			return handled, err
		}
		m, err := receiver.Next(ctx)
		if err != nil {
			return handled, err
		}
		r.remarkOn(ctx, sys, m, name)
		if isData(m) {
			again = r.remarkOnRedelivery(m, again)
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

// remarkOn tells the user of a message that is not data.
func (r Reader) remarkOn(ctx context.Context, sys *zcom.System, m *zcom.Message, name func(zcom.Addr) string) {
	from := func() string { return name(m.From) }
	switch {
	case m.Type == zcom.TypeTimer:
		r.Remark("timer tick")
	case m.Type == zcom.TypeStatus && m.Request() == zcom.RequestLogin:
		r.Remark(fmt.Sprintf("terminal %s has logged in to %s", from(), m.Login().Application()))
	case m.Type == zcom.TypeStatus && m.Request() == zcom.RequestLogout && m.Status == msg.StatusIsDown:
		r.Remark(fmt.Sprintf("terminal %s has logged out of %s", from(), m.Login().Application()))
	case m.Type == zcom.TypeStatus && m.Request() == zcom.RequestLogout:
		r.Remark(fmt.Sprintf("terminal %s has left %s: %s", from(), m.Login().Application(), zcom.StatusText(m.Status)))
	case m.Type == zcom.TypeStatus && m.Status == 0:
		r.Remark(fmt.Sprintf("terminal %s is up", from()))
	case m.Type == zcom.TypeStatus:
		r.Remark(fmt.Sprintf("terminal %s is down: %s", from(), zcom.StatusText(m.Status)))
	case m.Type == zcom.TypeResponse:
		r.Remark(fmt.Sprintf("response from %s: status %d, tags %d and %d", from(), m.Status, m.Tags[0], m.Tags[1]))
	case m.Type == zcom.TypeCompletion:
		r.Remark(fmt.Sprintf("completion from terminal %s: status %d (%s), tags %d and %d",
			from(), m.Status, zcom.StatusText(m.Status), m.Tags[0], m.Tags[1]))
	case m.Type == zcom.TypeEvent:
		r.Remark("event: " + eventText(ctx, sys, m))
	case m.Type == zcom.TypeInput && !isData(m):
		r.Remark(fmt.Sprintf("control message from terminal %s: %.64q", from(), m.Data))
	case m.Type == zcom.TypeOutput:
		r.Remark(fmt.Sprintf("dropped output from %s for terminal %s, whose multiplexer this queue is", from(), name(m.To())))
	case !isData(m):
		r.Remark(fmt.Sprintf("message of type %d from %s", m.Type, from()))
	}
}

// remarkOnRedelivery is given how many messages in a row have been redelivered before m, and returns that number with m.
// After a power cut a whole backlog is, so it does not remark on each.
func (r Reader) remarkOnRedelivery(m *zcom.Message, before int) int {
	switch {
	case !m.Redelivered && before > 1:
		r.Remark("the next message is not redelivered")
	case !m.Redelivered:
	case before == 0:
		r.Remark("the next message is redelivered: an earlier reader may have had it")
	case before == 1:
		r.Remark("so are the next and those after it, until further notice")
	}
	if !m.Redelivered {
		return 0
	}
	return before + 1
}

func eventText(ctx context.Context, sys *zcom.System, m *zcom.Message) string {
	if e, ok := m.QueueEvent(); ok {
		return fmt.Sprintf("queue %s %s", monitor.NameOf(sys, e.Queue), readerText(e.HasReader))
	}
	if e, ok := m.NodeEvent(); ok {
		return fmt.Sprintf("node %d %s", e.Node, [...]string{"is down", "has other links up", "is up"}[min(max(e.Change, -1), 1)+1])
	}
	switch e, ok := m.Event(); {
	case !ok:
		return "of an unknown kind"
	case e.Class == zcom.EventTerminal && e.Info < 0:
		return fmt.Sprintf("terminal %d has been deleted", -e.Info)
	case e.Class == zcom.EventTerminal:
		if l, err := monitor.FindLTERM(ctx, sys, fmt.Sprint(e.Info)); err == nil {
			return fmt.Sprintf("terminal %s has another primary, or other slaves", l.Name)
		}
		name := fmt.Sprint(e.Info)
		if t, err := monitor.FindTerminal(ctx, sys, name); err == nil { // An error means that it has been deleted since.
			name = monitor.NameOf(sys, t.Addr)
		}
		return fmt.Sprintf("terminal %s has been added or moved", name)
	case e.Class == zcom.EventPort:
		return fmt.Sprintf("port %d:%d has been set", e.Info>>8, e.Info&0xff)
	case e.Class == zcom.EventSystem:
		return "the system's limits or title have been set"
	default:
		return fmt.Sprintf("class %d, info %d", e.Class, e.Info)
	}
}
