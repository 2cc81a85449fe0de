package ldm

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// OpenOptions are an opener's choices.
type OpenOptions struct {
	Spin   bool
	Shared bool
	New    bool // The name must not exist.
	Limit  int  // 0 keeps the queue's limit, or gives a new one the default.

	kind ident // identTopic or 0.
}

// A Program is a seat at a queue, and an address to send from. It is safe for
// concurrent use.
type Program struct {
	a     *Attachment
	name  string
	addr  Addr
	queue int
	seat  int // The system's have none.
	spin  bool

	post    post
	linesMu sync.Mutex
	lines   map[Addr]*line

	reader     *reader
	readTurn   chan struct{}
	spinner    spinner     // Goes with readTurn.
	eager      atomic.Bool // A copy of what spinner says.
	caller     atomic.Pointer[caller]
	descriptor atomic.Pointer[descriptor]
	heard      atomic.Pointer[[]atomic.Uint64] // For each terminal ZLU; see noteSession.

	stir event         // Signalled when something of the Program's has been closed.
	done chan struct{} // Closed when it is.

	// mu is held through every change to what the Program has, Close included.
	// Gates are taken under it, never the reverse.
	mu        sync.Mutex
	closed    bool
	senders   map[*Sender]struct{}
	receivers map[*Receiver]struct{}
}

func checkLimit(limit int) error {
	if limit < 0 || limit > tables.NoLimit {
		return ErrInvalid.because(fmt.Errorf("%d cannot be a queue limit; use 0 to %d", limit, tables.NoLimit))
	}
	return nil
}

// Open creates the queue called name, or resumes it. An empty name makes an
// anonymous queue, which ends with the Program.
func (a *Attachment) Open(name string, opts OpenOptions) (*Program, error) {
	if err := a.enter(true); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	if err := errors.Join(checkName(name), checkLimit(opts.Limit)); err != nil {
		return nil, err
	}
	if a.findLTERM(name) != 0 || name == LogName && len(a.rcbs) > 0 {
		return nil, ErrExists.because(fmt.Errorf("%q is the name of an LTERM, an access point or the log processor; "+
			"open a queue of another name", name))
	}
	p := a.newProgram(name, opts)
	sit := func() (int, error) { return a.sit(p, opts) }
	err := a.update(sit)
	if errors.Is(err, ErrFull) && a.recoverDead() > 0 {
		err = a.update(sit)
	}
	if err != nil {
		return nil, err
	}
	p.begin(opts.Shared)
	if atomic.LoadInt64(&p.zlu().ZTIMER) != 0 {
		a.janitor.nudge()
	}
	return p, nil
}

func (a *Attachment) newProgram(name string, opts OpenOptions) *Program {
	return &Program{
		a: a, name: name, spin: opts.Spin, spinner: spinner{forever: opts.Spin}, post: post{a: a, sleepless: opts.Spin},
		lines: map[Addr]*line{}, readTurn: make(chan struct{}, 1), done: make(chan struct{}),
		senders: map[*Sender]struct{}{}, receivers: map[*Receiver]struct{}{},
	}
}

// systemProgram returns the monitor's or the node daemon's Program for one of the system's queues.
func (a *Attachment) systemProgram(q int) (*Program, error) {
	if err := a.enter(true); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	if q >= a.delayQueue() && !a.isMonitor() {
		return nil, Invalid("only the monitor serves terminals, and messages that are put off")
	}
	p := a.newProgram("", OpenOptions{})
	p.queue, p.seat, p.addr = q, nobody, a.systemAddr(q)
	p.begin(false)
	return p, nil
}

// begin follows the taking of a seat.
func (p *Program) begin(shared bool) {
	p.reader = p.newReader(p.queue, shared)
	p.a.mu.Lock()
	defer p.a.mu.Unlock()
	p.a.programs[p] = struct{}{}
}

// Addr returns the Program's address.
func (p *Program) Addr() Addr { return p.addr }

// Attachment returns what the Program was opened on.
func (p *Program) Attachment() *Attachment { return p.a }

// Name returns the name that it was opened with.
func (p *Program) Name() string { return p.name }

func (p *Program) zlu() *tables.ZLU { return &p.a.zlus[p.queue] }

// enter keeps the Program open until p.mu.Unlock, if it returns nil.
func (p *Program) enter() error {
	p.mu.Lock()
	var err error
	switch {
	case p.closed:
		err = ErrClosed
	case p.a.down():
		err = ErrSystemDown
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
	p.post.close()
	p.senders, p.receivers = nil, nil
	if d := p.descriptor.Load(); d != nil {
		d.close()
	}
	a.signal(&p.stir)
	shm.CrashPoint("close.quiet")
	if p.seat != nobody {
		a.vacate(p.seat)
	}
	a.mu.Lock()
	delete(a.programs, p)
	a.mu.Unlock()
}

// alone refuses what would pull the queue from under another reader. It needs
// the table lock.
func (p *Program) alone(what string) (blocker int, err error) {
	if h := p.a.otherHolder(p.queue, p.seat); h != 0 {
		return h.slot(), ErrBusy.because(fmt.Errorf("cannot %s %q while %s is reading it too; close it there first",
			what, p.name, p.a.describe(h.slot())))
	}
	return nobody, nil
}

// Delete throws away the queue and its backlog, and closes the Program.
func (p *Program) Delete() error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	a := p.a
	err := a.update(func() (int, error) {
		blocker, err := p.alone("delete")
		if err == nil {
			err = a.record(func(e *edit) error { // The commit.
				dying := uint64(a.ident(p.queue).only(identDying))
				e.write(shm.Bytes(&a.idents[p.queue]), shm.Bytes(&dying))
				return e.setList(&a.queues[p.queue].subscribers, nil)
			})
			shm.CrashPoint("delete.decided")
			a.queues[p.queue].epoch.Add(1)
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
	err := checkLimit(limit)
	if err == nil {
		p.a.setLimit(p.queue, limit)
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
