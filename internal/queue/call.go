package queue

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables"
)

// lateDelay is how long the reply queue may go unread while replies to
// cancelled calls are due.
const lateDelay = 10 * time.Millisecond

// A caller is a Program's open calls. Replies come to the reply queue of the Program's reader slot. One of
// the waiting goroutines reads that queue for all, so a lone call involves no other goroutine.
type caller struct {
	p       *Program
	addr    msg.Addr
	reader  *reader
	turn    chan struct{}
	spinner spinner // Belongs to the goroutine whose turn it is.

	mu         sync.Mutex
	open       map[uint64]*call
	lastID     uint64
	awaiting   int    // Open calls that have been sent, one of which reads the reply queue.
	owed       int    // Cancelled calls whose replies have not come.
	discards   uint64 // control.discards when the calls' queues were last checked.
	recheck    bool
	collecting bool // collectLate is running, or about to.
}

type call struct {
	target target // Zero until it has been sent.
	done   chan struct{}
	reply  msg.Message
	err    error
}

// Call sends a message and waits for the reply.
func (p *Program) Call(ctx context.Context, to msg.Addr, data []byte, opts msg.SendOptions) (*msg.Message, error) {
	var h outHeader
	if err := p.fillHeader(&h, len(data), &opts); err != nil {
		return nil, err
	}
	if opts.Mode != 0 {
		return nil, errs.BadMode("a call is answered by its reply, so it takes no send mode")
	}
	return p.call(ctx, to, &h, data)
}

// Reply answers a call, or else sends to from. A reply to a caller
// that has gone is counted, and is no error.
func (p *Program) Reply(ctx context.Context, from msg.Addr, route msg.Compact, data []byte, opts msg.SendOptions) error {
	if _, isCall := route.Call(); !isCall {
		opts.Session = route.Session
		return p.Send(ctx, from, data, opts)
	}
	h, err := p.replyHeader(route, len(data), opts)
	if err != nil {
		return err
	}
	if _, err = p.send(ctx, route.ReplyTo, &h, data); errors.Is(err, errs.Stale) {
		p.a.count(CountLateReplies, 1)
		return nil
	}
	return err
}

func (p *Program) replyHeader(route msg.Compact, size int, opts msg.SendOptions) (h outHeader, err error) {
	err = p.fillHeader(&h, size, &opts)
	if err == nil && opts.Mode != 0 {
		err = errs.BadMode("the reply to a call takes no send mode")
	}
	h.Call, _ = route.Call()
	return h, err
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
		q := len(p.a.zlus) + p.readerSlot
		p.a.createQueue(q, "", 0, tables.NoLimit)
		c := &caller{
			p: p, addr: p.a.addrOf(q, p.a.queueState(q)), reader: p.newReader(q, false),
			turn: make(chan struct{}, 1), spinner: spinner{forever: p.spin}, open: map[uint64]*call{},
		}
		c.lastID = uint64(c.addr.Generation()) << 32 // Other nodes keep only half of the generation, so the IDs tell reply queues apart.
		c.reader.also = &p.a.control.discarded
		p.caller.Store(c)
	}
	return p.caller.Load(), nil
}

func (p *Program) call(ctx context.Context, to msg.Addr, h *outHeader, data []byte) (*msg.Message, error) {
	c, err := p.needCaller()
	if err != nil {
		return nil, err
	}
	k := &call{done: make(chan struct{})}
	c.mu.Lock()
	c.lastID++
	h.Call, h.ReplyTo = c.lastID, c.addr
	c.open[h.Call] = k
	c.mu.Unlock()

	t, err := p.send(ctx, to, h, data)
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
	if k.target.addr != 0 {
		c.awaiting--
	}
	if _, open := c.open[h.Call]; !open {
		err = k.err
	} else if delete(c.open, h.Call); k.target.addr != 0 {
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
	c.awaiting++
	if a := c.p.a; !a.stillCurrent(t) { // The queue has gone, and readReplies may have looked for such calls already.
		c.recheck = true
		a.signal(&c.p.closedEvent)
	}
}

// awaitRemote is await for no longer than the node's timeout.
func (c *caller) awaitRemote(ctx context.Context, k *call, node *Peer) error {
	timeout := node.Timeout()
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := c.await(limited, k)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return errs.Timeout.Errorf("node %d has not replied in %v, and may yet act on the request; "+
			"see zmon show nodes, or raise the timeout on its Remote-Node line", node.Number, timeout)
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
		return errs.Closed
	}
	defer func() { <-c.turn }()
	for err == nil {
		select {
		case <-k.done:
			return nil
		default:
		}
		if err = ctx.Err(); err == nil {
			err = c.reader.wait(ctx, &c.spinner, true, true, c.readReplies)
		}
	}
	return err
}

// readReplies ends at least one call, or counts a late reply, or returns an error.
func (c *caller) readReplies() error {
	// A server may reply and then delete its queue, so note which calls have
	// lost their queue before reading what has come.
	lost := c.abandoned()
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
			c.end(id, k, msg.Failure(c.p.a.NameOf(k.target.addr), errs.Stale.Code))
		}
	}
	return nil
}

// abandoned returns the open calls whose queue has been thrown away.
func (c *caller) abandoned() (ids []uint64) {
	a := c.p.a
	c.mu.Lock()
	defer c.mu.Unlock()
	discards := a.control.discards.Load()
	if discards == c.discards && !c.recheck || a.Down() {
		return nil
	}
	c.discards, c.recheck = discards, false
	for id, k := range c.open {
		if k.target.addr != 0 && !a.stillCurrent(k.target) && !a.Down() {
			ids = append(ids, id)
		}
	}
	return ids
}

func (c *caller) deliver(m *msg.Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch k := c.open[m.Call]; {
	case k == nil:
		c.owed = max(0, c.owed-1)
		if !m.IsResponse() {
			c.p.a.count(CountLateReplies, 1)
		}
	case m.Status != 0:
		c.end(m.Call, k, msg.Failure(c.p.a.NameOf(m.From), int(m.Status)))
	default:
		k.reply = *m
		k.reply.Data = append([]byte{}, m.Data...)
		c.end(m.Call, k, nil)
	}
}

func (c *caller) end(id uint64, k *call, err error) {
	delete(c.open, id)
	k.err = err
	close(k.done)
}

// scheduleCollection sees that late replies do not sit in the pool when no call
// is there to read them. One that is still waiting to be sent reads nothing. It needs c.mu.
func (c *caller) scheduleCollection() {
	if c.owed > 0 && c.awaiting == 0 && !c.collecting {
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
		err = c.reader.wait(ctx, &spinner{rest: 1}, true, true, c.readReplies)
		c.mu.Lock()
		wanted = c.owed > 0 && c.awaiting == 0
		c.collecting = wanted
		c.mu.Unlock()
	}
	<-c.turn
}

// dropLateReplies empties the reply queue if no call is reading it. It is for replies that
// nobody knew to be owed, such as a second answer to one call.
func (p *Program) dropLateReplies() {
	c := p.caller.Load()
	if c == nil {
		return
	}
	select {
	case c.turn <- struct{}{}:
		for c.reader.read(c.deliver, false) == nil {
		}
		<-c.turn
	default:
	}
}

// askToDropReplies has that done for queue q, which is full, if it is a reply queue.
func (v *View) askToDropReplies(q int) {
	if rs := q - len(v.zlus); rs >= 0 && rs < len(v.readerSlots) {
		v.askToTidy(v.readerState(rs).slot(), tidyOwn)
	}
}

// CallOnward is Call for a message that may go to a node which is busy.
func (p *Program) CallOnward(ctx context.Context, to msg.Addr, data []byte) (*msg.Message, error) {
	return p.call(ctx, to, &outHeader{Outgoing: msg.Outgoing{From: p.addr, Onward: true}, size: len(data)}, data)
}
