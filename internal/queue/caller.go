package queue

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue/biased"
	"github.com/zcomrt/zcom/tables"
)

// lateDelay is how long the reply queue may go unread while replies to
// cancelled calls are due.
const lateDelay = 10 * time.Millisecond

// A caller is a Program's open calls. Replies come to the reply queue of the Program's reader slot. One of the waiting
// goroutines has the turn, and reads that queue for all. So a lone call involves no other goroutine, and no channel.
type caller struct {
	p      *Program
	addr   msg.Addr
	reader *reader

	// These belong to the goroutine whose turn it is.
	spinner  spinner
	discards uint64 // control.discards when the calls' queues were last checked.

	recheck   atomic.Bool   // They are to be checked anyway.
	turnFreed chan struct{} // Wakes one of those who want the turn.

	mu         biased.Mutex
	first      call             // In use if its id is not 0. Most Programs make one call at a time.
	others     map[uint64]*call // Open calls besides that.
	lastID     uint64
	reading    bool // Somebody has the turn,
	wanting    int  // and this many wait for it.
	awaiting   int  // Open calls that have been sent, one of which reads the reply queue.
	owed       int  // Cancelled calls whose replies have not come.
	collecting bool // collectLate is running, or about to.
}

// A call's fields are guarded by its caller's mu. Only the goroutine whose turn it is sets ended.
type call struct {
	id      uint64
	keep    ReplyKeeper
	target  target        // Zero until it has been sent.
	hasTurn bool          // Its goroutine has.
	done    chan struct{} // Made if its goroutine has to wait for the turn.
	ended   bool
	reply   any
	err     error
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
			turnFreed: make(chan struct{}, 1), spinner: spinner{forever: p.spin}, others: map[uint64]*call{},
		}
		c.lastID = uint64(c.addr.Generation()) << 32 // Other nodes keep only half of the generation, so the IDs tell reply queues apart.
		c.reader.also = &p.a.control.discarded
		p.caller.Store(c)
	}
	return p.caller.Load(), nil
}

func (c *caller) begin(keep ReplyKeeper) *call {
	c.mu.Lock()
	c.lastID++
	k := &c.first
	if k.id != 0 {
		k = new(call)
		c.others[c.lastID] = k
	}
	k.id, k.keep = c.lastID, keep
	c.mu.Unlock()
	return k
}

// find returns the call with an ID, unless that has ended or been given up. It needs c.mu.
func (c *caller) find(id uint64) *call {
	k := &c.first
	if k.id != id || id == 0 {
		k = c.others[id]
	}
	if k == nil || k.ended {
		return nil
	}
	return k
}

// finish forgets k, and returns its outcome. That is err unless it has ended.
func (c *caller) finish(k *call, err error) (any, error) {
	c.mu.Lock()
	reply, sent := k.reply, k.target.addr != 0
	if sent {
		c.awaiting--
	}
	if k.ended {
		err = k.err
	} else if sent {
		c.owed++
	}
	if k != &c.first {
		delete(c.others, k.id)
	}
	c.passTurn(k)
	*k = call{}
	c.scheduleCollection()
	c.mu.Unlock()
	return reply, err
}

// passTurn gives up k's turn or its wish for one. It needs c.mu.
func (c *caller) passTurn(k *call) {
	if c.reading = c.reading && !k.hasTurn; !c.reading && c.wanting > 0 {
		select {
		case c.turnFreed <- struct{}{}:
		default:
		}
	}
}

// takeTurn returns nil once k has the turn, or has ended. It needs c.mu, and releases that.
func (c *caller) takeTurn(ctx context.Context, k *call) (err error) {
	for c.reading && !k.ended && err == nil {
		if c.wanting++; k.done == nil {
			k.done = make(chan struct{})
		}
		c.mu.Unlock()
		select {
		case <-k.done:
		case <-c.turnFreed:
		case <-ctx.Done():
			err = ctx.Err()
		case <-c.p.done:
			err = errs.Closed
		}
		c.mu.Lock()
		c.wanting--
	}
	if !k.ended && err == nil {
		c.reading, k.hasTurn = true, true
	}
	c.mu.Unlock()
	return err
}

// awaitRemote is await for no longer than the node's timeout.
func (c *caller) awaitRemote(ctx context.Context, k *call, t target) error {
	node := c.p.a.numbered[t.addr.Node()]
	timeout := node.Timeout()
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := c.await(limited, k, t)
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return errs.Timeout.Errorf("node %d has not replied in %v, and may yet act on the request; "+
			"see zmon show nodes, or raise the timeout on its Remote-Node line", node.Number, timeout)
	}
	return err
}

// await returns nil once k, which has been sent to t, has ended.
func (c *caller) await(ctx context.Context, k *call, t target) error {
	c.mu.Lock()
	k.target = t
	c.awaiting++
	if a := c.p.a; !a.stillCurrent(t) { // The queue has gone, and readReplies may have looked for such calls already.
		c.recheck.Store(true)
		a.signal(&c.p.closedEvent)
	}
	err := c.takeTurn(ctx, k)
	if !k.hasTurn {
		return err
	}
	_ = c.reader.read(c.deliver, true, c.spinner.eager()) // Any error is met again below.
	for err == nil && !k.ended {
		if err = ctx.Err(); err == nil {
			err = c.reader.wait(ctx, &c.spinner, false, true, c.readReplies)
		}
	}
	return err
}

func (c *caller) readReply() error { return c.reader.read(c.deliver, false, false) }

// readReplies ends at least one call, or counts a late reply, or returns an error.
func (c *caller) readReplies() error {
	// A server may reply and then delete its queue, so note which calls have
	// lost their queue before reading what has come.
	lost := c.abandoned()
	err := c.readReply()
	if len(lost) == 0 {
		return err
	}
	for err == nil {
		err = c.readReply()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, id := range lost {
		if k := c.find(id); k != nil {
			k.end(msg.Failure(c.p.a.NameOf(k.target.addr), errs.Stale.Code))
		}
	}
	return nil
}

// abandoned returns the open calls whose queue has been thrown away.
func (c *caller) abandoned() (ids []uint64) {
	a := c.p.a
	discards := a.control.discards.Load()
	if discards == c.discards && !c.recheck.Load() || a.Down() {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.discards = discards
	c.recheck.Store(false)
	for _, k := range append(slices.Collect(maps.Values(c.others)), &c.first) {
		if k.target.addr != 0 && !k.ended && !a.stillCurrent(k.target) && !a.Down() {
			ids = append(ids, k.id)
		}
	}
	return ids
}

func (c *caller) deliver(m *msg.Message) {
	c.mu.Lock()
	switch k := c.find(m.Call); {
	case k == nil:
		c.owed = max(0, c.owed-1)
		if !m.IsResponse() {
			c.p.a.count(CountLateReplies, 1)
		}
	case m.Status != 0:
		k.end(msg.Failure(c.p.a.NameOf(m.From), int(m.Status)))
	default:
		k.reply = k.keep(m)
		k.end(nil)
	}
	c.mu.Unlock()
}

func (k *call) end(err error) {
	if k.ended, k.err = true, err; k.done != nil {
		close(k.done)
	}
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
	ctx, k := context.Background(), new(call)
	c.mu.Lock()
	err := c.takeTurn(ctx, k)
	for wanted := true; wanted && err == nil; {
		err = c.reader.wait(ctx, &spinner{rest: 1}, false, true, c.readReplies)
		c.mu.Lock()
		wanted = c.owed > 0 && c.awaiting == 0
		c.collecting = wanted
		c.mu.Unlock()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.passTurn(k)
}

// dropLateReplies empties the reply queue if no call is reading it. It is for replies that
// nobody knew to be owed, such as a second answer to one call.
func (p *Program) dropLateReplies() {
	c := p.caller.Load()
	if c == nil {
		return
	}
	c.mu.Lock()
	k := call{hasTurn: !c.reading}
	c.reading = true
	c.mu.Unlock()
	for k.hasTurn && c.readReply() == nil {
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.passTurn(&k)
}

// askToDropReplies has that done for queue q, which is full, if it is a reply queue.
func (v *View) askToDropReplies(q int) {
	if rs := q - len(v.zlus); rs >= 0 && rs < len(v.readerSlots) {
		v.askToTidy(v.readerState(rs).slot(), tidyOwn)
	}
}
