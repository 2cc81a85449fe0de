package queue

import (
	"context"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// Read consumes the next message, waiting for one. use sees it in the segment,
// and must copy what it wants.
func (p *Program) Read(ctx context.Context, use func(*msg.Message)) error {
	err := ctx.Err()
	if err == nil {
		err = p.reader.read(use, true, p.eager.Load())
	}
	if isEmpty(err) {
		return p.await(ctx, true, func() error { return p.reader.read(use, false, false) })
	}
	p.updateDescriptor()
	return err
}

// TryRead is Read without the wait.
func (p *Program) TryRead(use func(*msg.Message)) error {
	return p.try(func() error { return p.reader.read(use, false, false) })
}

// Peek is Read, but leaves the message queued. use may be called more than
// once; the last call counts.
func (p *Program) Peek(ctx context.Context, use func(*msg.Message)) error {
	return p.await(ctx, false, func() error { return p.reader.peek(use) })
}

// TryPeek is Peek without the wait.
func (p *Program) TryPeek(use func(*msg.Message)) error {
	return p.try(func() error { return p.reader.peek(use) })
}

func (p *Program) await(ctx context.Context, takes bool, try func() error) error {
	err := ctx.Err()
	if err != nil {
		return err
	}
	if err = try(); isEmpty(err) {
		// One goroutine watches the queue; any others line up behind it.
		if err = p.takeTurn(ctx, p.readTurn); err != nil {
			return err
		}
		err = p.reader.wait(ctx, &p.spinner, false, takes, try)
		p.eager.Store(p.spinner.eager())
		<-p.readTurn
	}
	p.updateDescriptor()
	return err
}

func (p *Program) try(try func() error) error {
	err := try()
	if isEmpty(err) && p.a.recoverIfDue() { // A dead process may have held a message.
		err = try()
	}
	p.updateDescriptor()
	return err
}

func (p *Program) takeTurn(ctx context.Context, turn chan<- struct{}) error {
	select {
	case turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-p.done:
		return errs.Closed
	}
}
