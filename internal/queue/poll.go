package queue

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/errs"
)

// Select waits until one of programs has a message, and returns its index. Of
// several it picks one at random, so that none is starved. The index is -1 if
// an error concerns none of them in particular.
func Select(ctx context.Context, programs []*Program) (int, error) {
	if len(programs) == 0 {
		return -1, errs.Invalid.New("there is no Program to wait for; give Select at least one")
	}
	a := programs[0].a
	for _, p := range programs {
		if p.a != a {
			return -1, errs.Invalid.New("the Programs belong to different Systems; open them all on one")
		}
	}
	var ready int
	var err error
	settled := func() bool {
		if err = ctx.Err(); err != nil {
			ready = -1
			return true
		}
		start := rand.IntN(len(programs))
		for i := range programs {
			ready = (start + i) % len(programs)
			if err = programs[ready].look(); !isEmpty(err) {
				return true
			}
		}
		return false
	}
	s := spinner{forever: programs[0].spin}
	if settled() || s.forever && s.spin(settled, a.reaper.watch) {
		return ready, err
	}
	for {
		sleepOnAll(ctx, programs)
		if settled() {
			return ready, err
		}
	}
}

// look returns nil if the queue has a message, even one that its Receiver holds.
func (p *Program) look() error {
	p.reader.Lock()
	defer p.reader.Unlock()
	if err := p.reader.first(); !errors.Is(err, errHeld) {
		return err
	}
	return nil
}

// sleepOnAll sleeps until one of programs may have a message.
func sleepOnAll(ctx context.Context, programs []*Program) {
	a := programs[0].a
	watches := make([]watch, 0, 2*len(programs))
	for _, p := range programs {
		watches = append(watches, a.listen(&p.reader.queue.arrived), a.listen(&p.closedEvent))
		pending := p.reader.arm(false)
		defer p.reader.disarm()
		if pending {
			return
		}
	}
	a.sleep(ctx, 0, watches...)
}

// A descriptor is an eventfd that is readable while a Program has messages. A
// goroutine raises it, and the Program's reads lower it.
type descriptor struct {
	mu      sync.Mutex
	fd      int // -1 once closed.
	raised  bool
	lowered chan struct{}
}

// Descriptor returns a file descriptor for poll, select or epoll.
func (p *Program) Descriptor() (int, error) {
	if err := p.enter(); err != nil {
		return -1, err
	}
	defer p.mu.Unlock()
	if d := p.descriptor.Load(); d != nil {
		return d.fd, nil
	}
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return -1, errs.Unavailable.Errorf("make a descriptor: %w", err)
	}
	d := &descriptor{fd: fd, lowered: make(chan struct{}, 1)}
	p.descriptor.Store(d)
	d.update(p) // This also ends any fast path, which would bypass later updates.
	go d.follow(p)
	return fd, nil
}

func (p *Program) updateDescriptor() {
	if d := p.descriptor.Load(); d != nil {
		d.update(p)
	}
}

// update makes the descriptor tell the truth, and reports whether it is raised.
// An error counts as a message, since a read would not wait.
func (d *descriptor) update(p *Program) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.fd < 0 {
		return true
	}
	p.reader.Lock()
	pending := p.reader.pending()
	p.reader.Unlock()
	d.set(pending)
	return pending
}

// set needs d.mu.
func (d *descriptor) set(pending bool) {
	count := [8]byte{0: 1, 7: 1}
	// Neither call can block, and they fail only if the user has closed d.fd.
	switch {
	case pending && !d.raised:
		_, _ = unix.Write(d.fd, count[:])
	case !pending && d.raised:
		_, _ = unix.Read(d.fd, count[:])
		select {
		case d.lowered <- struct{}{}:
		default:
		}
	}
	d.raised = pending
}

func (d *descriptor) follow(p *Program) {
	for {
		if !d.update(p) {
			sleepOnAll(context.Background(), []*Program{p})
			continue
		}
		select {
		case <-d.lowered:
		case <-p.done:
			return
		}
	}
}

func (d *descriptor) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.set(true)          // For whoever is polling it, or a copy of it.
	_ = unix.Close(d.fd) // An eventfd has nothing to flush.
	d.fd = -1
}
