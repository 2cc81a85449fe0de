package ldm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/zcomrt/zcom/tables"
)

// lateDelay is how long the reply queue may go unread while replies to
// cancelled calls are due.
const lateDelay = 10 * time.Millisecond

// A caller is a Program's open calls. Replies come to its seat's reply queue.
// One of the waiting goroutines reads that for all, so a lone call involves no
// other goroutine.
type caller struct {
	p       *Program
	addr    Addr
	reader  *reader
	turn    chan struct{}
	spinner spinner // Goes with turn.

	mu          sync.Mutex
	open        map[uint64]*call
	lastID      uint64
	owed        int    // Cancelled calls whose replies have not come.
	retirements uint64 // control.retirements when the calls' queues were last checked.
	recheck     bool
	collecting  bool // collectLate is running, or about to.
}

type call struct {
	target target // Zero until it has been sent.
	done   chan struct{}
	reply  Message
	err    error
}

// Call sends a message and waits for the reply.
func (p *Program) Call(ctx context.Context, to Addr, data []byte, opts SendOptions) (*Message, error) {
	l, err := p.letter(len(data), opts)
	if err != nil {
		return nil, err
	}
	if opts.Mode != 0 {
		return nil, errMode(errors.New("a call is answered by its reply, so it takes no send mode"))
	}
	return p.call(ctx, to, &l, data)
}

// Reply answers a call, or else sends to from. A reply to a caller
// that has gone is counted, and is no error.
func (p *Program) Reply(ctx context.Context, from Addr, route Route, data []byte, opts SendOptions) error {
	if !route.isCall() {
		opts.session = route.session
		return p.Send(ctx, from, data, opts)
	}
	l, err := p.replyLetter(route, len(data), opts)
	if err != nil {
		return err
	}
	if _, err = p.send(ctx, route.replyTo, &l, data); errors.Is(err, ErrStale) {
		p.a.count(countLateReplies, 1)
		return nil
	}
	return err
}

func (r *Route) isCall() bool { return r.replyTo != 0 && r.mode == 0 }

func (p *Program) replyLetter(route Route, size int, opts SendOptions) (letter, error) {
	l, err := p.letter(size, opts)
	if err == nil && opts.Mode != 0 {
		err = errMode(errors.New("the reply to a call takes no send mode"))
	}
	l.call = route.call
	return l, err
}

func (p *Program) needCaller() (*caller, error) {
	if c := p.caller.Load(); c != nil {
		return c, nil
	}
	if err := p.enter(); err != nil {
		return nil, err
	}
	defer p.mu.Unlock()
	if p.caller.Load() == nil {
		q := len(p.a.zlus) + p.seat
		p.a.found(q, "", 0, tables.NoLimit)
		c := &caller{
			p: p, addr: p.a.addrOf(q, p.a.ident(q)), reader: p.newReader(q, false),
			turn: make(chan struct{}, 1), spinner: spinner{forever: p.spin}, open: map[uint64]*call{},
		}
		c.lastID = uint64(c.addr.generation()) << 32 // Other nodes know only half of that.
		c.reader.also = &p.a.control.retired
		p.caller.Store(c)
	}
	return p.caller.Load(), nil
}

func (p *Program) call(ctx context.Context, to Addr, l *letter, data []byte) (*Message, error) {
	c, err := p.needCaller()
	if err != nil {
		return nil, err
	}
	k := &call{done: make(chan struct{})}
	c.mu.Lock()
	c.lastID++
	l.call, l.replyTo = c.lastID, c.addr
	c.open[l.call] = k
	c.mu.Unlock()

	t, err := p.send(ctx, to, l, data)
	if err == nil {
		c.sent(k, t)
		if t.queue == p.a.remoteQueue() {
			err = c.awaitRemote(ctx, k, p.a.numbered[t.addr.Node()])
		} else {
			err = c.await(ctx, k)
		}
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if _, open := c.open[l.call]; !open {
		err = k.err
	} else if delete(c.open, l.call); k.target.addr != 0 {
		c.owed++
	}
	c.scheduleCollection()
	if err != nil {
		return nil, err
	}
	return &k.reply, nil
}

func (c *caller) sent(k *call, t target) {
	c.mu.Lock()
	defer c.mu.Unlock()
	k.target = t
	if a := c.p.a; !a.current(t) { // Its retirement may have been dealt with already.
		c.recheck = true
		a.signal(&c.p.stir)
	}
}

// awaitRemote is await for no longer than the node's timeout.
func (c *caller) awaitRemote(ctx context.Context, k *call, node *peer) error {
	timeout := c.p.a.timeoutOf(node)
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := c.await(limited, k)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return ErrTimeout.because(fmt.Errorf("node %d has not replied in %v, and may yet act on the request; "+
			"see zmon show nodes, or raise the timeout on its Remote-Node line", node.number, timeout))
	}
	return err
}

// await returns nil once k is done.
func (c *caller) await(ctx context.Context, k *call) (err error) {
	select {
	case <-k.done:
		return nil
	case c.turn <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	case <-c.p.done:
		return ErrClosed
	}
	defer func() { <-c.turn }()
	for err == nil {
		select {
		case <-k.done:
			return nil
		default:
		}
		if err = ctx.Err(); err == nil {
			err = c.reader.wait(ctx, &c.spinner, true, c.pump)
		}
	}
	return err
}

// pump ends at least one call, or counts a late reply, or returns an error.
func (c *caller) pump() error {
	// A server may reply and then delete its queue, so note which calls have
	// lost their queue before reading what has come.
	lost := c.lost()
	err := c.reader.read(c.deliver, false)
	if len(lost) == 0 {
		return err
	}
	for err == nil {
		err = c.reader.read(c.deliver, false)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range lost {
		if k := c.open[id]; k != nil {
			c.end(id, k, c.p.a.unanswered(k.target.addr))
		}
	}
	return nil
}

func (a *Attachment) unanswered(to Addr) error {
	return ErrStale.because(fmt.Errorf("the queue %s was deleted or mapped before it answered; look the name up again", a.nameOf(to)))
}

// refused returns the error for a response with a negative status.
func (a *Attachment) refused(to Addr, code int) error {
	if code == ErrStale.Code {
		return a.unanswered(to)
	}
	why := map[*Error]string{
		ErrTooLarge: "is too large for it; split it",
		ErrInvalid:  "is of a kind that it does not take; only a queue answers a call, and only a terminal takes a control request",
	}[kindOf(code)]
	return kindOf(code).because(fmt.Errorf("the message to %s %s", a.nameOf(to),
		cmp.Or(why, "could not be delivered; see whether that is enabled and served"))).coded(code)
}

// lost returns the open calls whose queue has been thrown away.
func (c *caller) lost() (ids []uint64) {
	a := c.p.a
	c.mu.Lock()
	defer c.mu.Unlock()
	retirements := a.control.retirements.Load()
	if retirements == c.retirements && !c.recheck || a.down() {
		return nil
	}
	c.retirements, c.recheck = retirements, false
	for id, k := range c.open {
		if k.target.addr != 0 && !a.current(k.target) && !a.down() {
			ids = append(ids, id)
		}
	}
	return ids
}

func (c *caller) deliver(m *Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch k := c.open[m.call]; {
	case k == nil:
		c.owed = max(0, c.owed-1)
		if m.Type != TypeResponse && m.Type != TypeCompletion {
			c.p.a.count(countLateReplies, 1)
		}
	case m.Status > 0:
		c.end(m.call, k, c.p.a.notTransmitted(m.From, m.Status))
	case m.Status != 0:
		c.end(m.call, k, c.p.a.refused(m.From, int(m.Status)))
	default:
		k.reply = *m
		k.reply.Data = append([]byte{}, m.Data...)
		c.end(m.call, k, nil)
	}
}

func (c *caller) end(id uint64, k *call, err error) {
	delete(c.open, id)
	k.err = err
	close(k.done)
}

// scheduleCollection sees that late replies do not sit in the pool when no call
// is open to read them. It needs c.mu.
func (c *caller) scheduleCollection() {
	if c.owed > 0 && len(c.open) == 0 && !c.collecting {
		c.collecting = true
		time.AfterFunc(lateDelay, c.collectLate)
	}
}

// collectLate reads replies until none is owed, or a caller could take over.
func (c *caller) collectLate() {
	ctx := context.Background()
	err := c.p.takeTurn(ctx, c.turn)
	if err != nil {
		return
	}
	for wanted := true; wanted && err == nil; {
		err = c.reader.wait(ctx, &spinner{rest: 1}, true, c.pump)
		c.mu.Lock()
		wanted = c.owed > 0 && len(c.open) == 0
		c.collecting = wanted
		c.mu.Unlock()
	}
	<-c.turn
}
