package queue

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// OpenOptions are an opener's choices.
type OpenOptions struct {
	Spin       bool
	Shared     bool
	New        bool        // The name must not exist.
	Limit      int         // 0 keeps the queue's limit, or gives a new one the default.
	DeadLetter *DeadLetter // Nil keeps the queue's rule.
	Durability Durability  // 0 keeps the queue's.
	Drained    bool        // The queue is for a Drain. It has no limit, and its name may have a colon, which keeps users from it.

	kind queueState // queueTopic or 0.
}

// A Program is a reader of a queue, and an address to send from. It is safe for concurrent use.
type Program struct {
	a          *Attachment
	name       string
	addr       msg.Addr
	queue      int
	readerSlot int // -1 for a Program that reads one of the system's queues.
	spin       bool

	writers writerCache

	reader      *reader
	readTurn    chan struct{}
	spinner     spinner     // Belongs to the goroutine that has readTurn.
	eager       atomic.Bool // A copy of what spinner says.
	caller      atomic.Pointer[caller]
	descriptor  atomic.Pointer[descriptor]
	extension   Extension
	spareCommit atomic.Pointer[commit] // Kept for the next routed send, which then allocates nothing.

	closedEvent Event         // Signalled when something of the Program's has been closed.
	done        chan struct{} // Closed when the Program is.

	// mu is held through every change to what the Program has, Close included.
	// Writers' and readers' locks are taken under it, never the reverse.
	mu          sync.Mutex
	closed      bool
	withdrawing map[*Tx]struct{} // Transactions that have set stored messages aside.
	senders     map[*Sender]struct{}
	receivers   map[*Receiver]struct{}
}

func CheckLimit(limit int) error {
	if limit < 0 || limit > tables.NoLimit {
		return errs.Invalid.Errorf("%d cannot be a queue limit; use 0 to %d", limit, tables.NoLimit)
	}
	return nil
}

// Open creates the queue called name, or resumes it. An empty name makes an
// anonymous queue, which ends with the Program.
func (a *Attachment) Open(name string, opts OpenOptions) (*Program, error) {
	p, err := a.openProgram(name, opts)
	if err == nil {
		a.Settle(opts.Durability)
	}
	return p, err
}

func (a *Attachment) openProgram(name string, opts OpenOptions) (*Program, error) {
	if err := a.Enter(true); err != nil {
		return nil, err
	}
	defer a.Leave()
	checked := name
	if opts.Drained {
		checked = strings.ReplaceAll(name, ":", "-")
	}
	if err := errors.Join(checkName(checked), CheckLimit(opts.Limit), a.checkDurability(name, opts.Durability)); err != nil {
		return nil, err
	}
	if err := a.wiring.CheckName(name); err != nil {
		return nil, err
	}
	p := a.newProgram(name, opts)
	register := func() (int, error) { return a.register(p, opts) }
	err := a.withTableLock(register)
	if errors.Is(err, errs.Full) && a.recoverDead() > 0 {
		err = a.withTableLock(register)
	}
	if err != nil {
		return nil, err
	}
	p.begin(opts.Shared)
	if atomic.LoadInt64(&p.zlu().ZTIMER) != 0 {
		a.janitor.wake()
	}
	return p, nil
}

func (a *Attachment) newProgram(name string, opts OpenOptions) *Program {
	p := &Program{
		a: a, name: name, spin: opts.Spin, spinner: spinner{forever: opts.Spin}, writers: writerCache{a: a, neverSleep: opts.Spin},
		readTurn: make(chan struct{}, 1), done: make(chan struct{}),
		senders: map[*Sender]struct{}{}, receivers: map[*Receiver]struct{}{},
	}
	p.eager.Store(true)
	p.extension = a.wiring.Extend(p)
	return p
}

// begin makes the Program's reader, once it has its queue.
func (p *Program) begin(shared bool) {
	p.reader = p.newReader(p.queue, shared)
	p.a.mu.Lock()
	defer p.a.mu.Unlock()
	p.a.programs[p] = struct{}{}
}

// Addr returns the Program's address.
func (p *Program) Addr() msg.Addr { return p.addr }

// Name returns the name that it was opened with.
func (p *Program) Name() string { return p.name }

func (p *Program) zlu() *tables.ZLU { return &p.a.zlus[p.queue] }

// enter keeps the Program open until p.mu.Unlock, if it returns nil.
func (p *Program) enter() error {
	p.mu.Lock()
	var err error
	switch {
	case p.closed:
		err = errs.Closed
	case p.a.Down():
		err = errs.SystemDown
	default:
		return nil
	}
	p.mu.Unlock()
	return err
}

// Close ends the Program and all its Senders and Receivers. A second Close does nothing.
func (p *Program) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.close()
	}
}

func (p *Program) close() {
	a := p.a
	p.closed = true
	close(p.done)
	for rc := range p.receivers {
		rc.close()
	}
	p.reader.close()
	if c := p.caller.Load(); c != nil {
		c.reader.close()
	}
	for s := range p.senders {
		s.close(false)
	}
	p.writers.close()
	for tx := range p.withdrawing {
		tx.reinstate()
	}
	p.senders, p.receivers = nil, nil
	if d := p.descriptor.Load(); d != nil {
		d.close()
	}
	a.signal(&p.closedEvent)
	shm.CrashPoint("close.quiet")
	if p.readerSlot != nobody {
		a.unregister(p.readerSlot)
	}
	a.mu.Lock()
	delete(a.programs, p)
	a.mu.Unlock()
	if p.readerSlot != nobody { // Only now, since the janitor leaves alone the lanes of a Program that is closing.
		a.askToShrink(p.queue)
	}
}

// checkSoleReader refuses what would pull the queue from under another reader. It needs
// the table lock.
func (p *Program) checkSoleReader(what string) (blocker int, err error) {
	if h := p.a.otherReader(p.queue, p.readerSlot); h != 0 {
		return h.slot(), errs.Busy.Errorf("cannot %s %q while %s is reading it too; close it there first",
			what, p.name, p.a.describeSlot(h.slot()))
	}
	return nobody, nil
}

// Delete throws away the queue and its backlog, and closes the Program.
func (p *Program) Delete() error {
	if err := p.enter(); err != nil {
		return err
	}
	a := p.a
	defer a.Settle(a.durabilityOf(p.queue))
	defer p.mu.Unlock()
	err := a.withTableLock(func() (int, error) {
		blocker, err := p.checkSoleReader("delete")
		if err == nil {
			err = a.record(func(e *Edit) error { // The commit.
				dying := uint64(a.queueState(p.queue).only(queueDeleted))
				e.Write(shm.Bytes(&a.queueStates[p.queue]), shm.Bytes(&dying))
				e.everywhere = a.queueState(p.queue).is(queueTopic) // Its broadcasts may be to queues that are not on its list.
				return e.SetSubscribers(&a.queues[p.queue].subscribers, nil)
			})
			shm.CrashPoint("delete.decided")
			a.raiseEpoch(&a.queues[p.queue])
		}
		return blocker, err
	})
	if err == nil {
		p.close()
	}
	return err
}

// SetLimit changes the queue's limit. 0 shuts the queue.
func (p *Program) SetLimit(limit int) error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	err := CheckLimit(limit)
	if err == nil {
		p.a.setLimit(p.queue, limit)
		p.a.changedTables.Store(true)
	}
	return err
}

// Stat describes the Program's queue.
func (p *Program) Stat() (QueueStat, error) {
	if err := p.enter(); err != nil {
		return QueueStat{}, err
	}
	defer p.mu.Unlock()
	return p.a.stat(p.queue), nil
}

// Extension returns what Wiring.Extend made for the Program.
func (p *Program) Extension() Extension { return p.extension }

// CheckOpen fails if the Program has been closed. Unlike enter, it may be called under any lock.
func (p *Program) CheckOpen() error { return p.writers.checkOpen() }

// LimitShare keeps the Program's queue to a quarter of the Pool-Share.
func (p *Program) LimitShare() error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	header := &p.a.queues[p.queue]
	header.shareShift.Store(2)
	p.a.setLimit(p.queue, int(header.limit.Load())) // So that senders look again.
	return nil
}

// Proxy returns a Program that stands for the queue at addr, and is not one of its readers.
// It is good for its Addr and, if that is of this node, for SetLimit, SetTimer, SetDeadLetter and SetDurability. It needs no Close.
func (a *Attachment) Proxy(addr msg.Addr) (p *Program, err error) {
	p = a.newProgram("", OpenOptions{})
	p.queue, p.readerSlot, p.addr = nobody, nobody, addr
	if a.Remote(addr) {
		return p, nil
	}
	if err := a.Enter(true); err != nil {
		return nil, err
	}
	defer a.Leave()
	if a.IsTopic(addr) {
		return nil, errs.Indirect
	}
	p.queue, _, err = a.queueAt(addr)
	return p, err
}
