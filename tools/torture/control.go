package main

import (
	"context"
	"errors"
	"time"

	"github.com/zcomrt/zcom"
)

var requests = [...]zcom.Request{
	zcom.RequestDisable, zcom.RequestEnable, zcom.RequestDeactivate, zcom.RequestActivate, zcom.RequestClear, zcom.RequestControl,
}

// meddle sends any request to a terminal that the ledger does not follow. It hardly
// waits for room, since the tinker's own queue may be what holds the terminal back.
func (t *tinker) meddle(addr zcom.Addr) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Millisecond)
	defer cancel()
	err := t.control(ctx, t.program, addr, requests[t.random.IntN(len(requests))])
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, zcom.ErrUnavailable) {
		return nil
	}
	return err
}

// hush holds back the input of loop and wire for a moment, which must cost their traffic nothing.
func (t *tinker) hush() error {
	if err := t.tellBoth(t.program, zcom.RequestDeactivate); err != nil {
		return err
	}
	t.nap(3 * time.Millisecond)
	return t.tellBoth(t.program, zcom.RequestActivate)
}

// rouse ends any hush that a predecessor died in.
func (t *tinker) rouse() error {
	if t.roused {
		return nil
	}
	t.roused = true
	p, err := t.open("")
	if err != nil {
		return err
	}
	return t.closing(t.tellBoth(p, zcom.RequestActivate), p.Close)
}

func (t *tinker) tellBoth(p *zcom.Program, request zcom.Request) error {
	tell := func(q queue) func() error {
		return func() error {
			return t.control(context.Background(), p, t.addrs[q], request, zcom.Respond(zcom.ByWaiting))
		}
	}
	return t.inTurn(tell(loop), tell(wire))
}

func (t *tinker) control(ctx context.Context, p *zcom.Program, addr zcom.Addr, request zcom.Request, opts ...zcom.SendOption) error {
	err := p.Control(ctx, addr, request, nil, opts...)
	if err == nil {
		t.note(controlled, 0, 0)
	}
	return err
}
