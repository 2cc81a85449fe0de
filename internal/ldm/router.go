package ldm

import (
	"github.com/zcomrt/zcom/internal/delay"
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// A router is the one place that decides where a message goes if its address is not simply a
// queue's. It serves single sends, transactions, delayed messages and other nodes' messages alike.
type router struct {
	p       *Program
	output  terminal.Router
	delayed delay.Router
	command []byte // For the log processor, if logging is set.
	logging bool
}

// NewRouter is part of queue.Extension.
func (p *Program) NewRouter() queue.Router {
	return &router{p: p, output: p.Terminals.NewRouter(), delayed: p.a.Delays.NewRouter()}
}

func (r *router) Vet(to msg.Addr, size int, when *msg.When) (err error) {
	if r.p.a.IsDevice(to) {
		err = terminal.CheckSize(size)
	}
	if err == nil && when != nil {
		err = r.p.a.Delays.Vet(*when, size)
	}
	return err
}

func (r *router) Route(plan *queue.Plan, items []queue.Item) error {
	r.output.Begin(plan, items)
	r.delayed.Begin()
	r.command, r.logging = nil, false
	for i := range items {
		if err := r.route(plan, &items[i]); err != nil {
			return err
		}
	}
	if n := len(items); n > 0 && items[n-1].Memo != nil && plan.Durability() != 0 {
		_ = plan.Memo(0, nil, items[n-1].Memo) // With no Durability of its own, it cannot fail.
	}
	if err := r.output.Check(plan); err != nil {
		return err
	}
	return r.delayed.Check(plan)
}

func (r *router) route(plan *queue.Plan, it *queue.Item) error {
	at, err := plan.Destination(it)
	switch {
	case err != nil:
		return err
	case at.Addr == msg.LogProcessor && plan.Transaction:
		return errs.Invalid.New("a message to the log processor cannot be part of a transaction; use Send")
	case at.Addr == msg.LogProcessor && it.Header.Mode != 0:
		return errs.BadMode("a message to the log processor is obeyed before Send returns, so it takes no send mode")
	case at.Addr == msg.LogProcessor:
		r.command, r.logging = it.Data, true
	case it.When.Timed:
		options := msg.OutputOptions{Priority: it.Header.Output.Priority, Direct: it.Header.Output.Direct}
		if at.Routed {
			err = r.output.Bind(plan, at.Addr, len(it.Data), &options)
		}
		if err == nil {
			err = r.delayed.Add(plan, it, options)
		}
	case at.Routed:
		err = r.output.Add(plan, it, at.Addr)
	default:
		err = plan.Add(it, at)
	}
	return err
}

func (r *router) Prepare() error {
	if r.logging {
		return r.p.Logons.Obey(r.command)
	}
	return r.output.Prepare()
}

func (r *router) Finish() { r.output.Finish() }

func (r *router) Withdraw(to msg.Addr, key string, own []queue.Stored) (queue.Stored, []byte, error) {
	return r.p.a.Delays.Withdraw(to, key, own)
}

func (r *router) Withdrawing(plan *queue.Plan, s queue.Stored) error {
	return r.p.a.Delays.Withdrawing(plan, s)
}

func (r *router) Reinstate(s queue.Stored) { r.p.a.Delays.Reinstate(s) }
