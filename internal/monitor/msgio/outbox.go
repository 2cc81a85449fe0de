package msgio

import (
	"cmp"
	"context"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/monitor/diagnose"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/show"
)

// A Sender sends messages. Its fields say with what priority, when, and whether in one transaction.
type Sender struct {
	Priority format.Priority // If set, overrides each message's own.
	After    time.Duration   // The delay from the commit; 0 for none.
	At       *time.Time      // If set, overrides After.
	Atomic   bool            // All go in one transaction.
	Key      string          // For Withdraw, if the messages are delayed.
	Extras
	Remark monitor.Remark
}

func (s Sender) timed() bool { return s.After > 0 || s.At != nil }

// An outbox sends one Sender's messages to one address, through a transaction if they need one.
type outbox struct {
	Sender
	sys  *zcom.System
	p    *zcom.Program
	to   zcom.Addr
	disk *diagnose.DiskWatch

	tx        *zcom.Tx // Nil if each message goes by itself, at once.
	staged    bool
	committed bool
}

func (s Sender) outbox(sys *zcom.System, p *zcom.Program, to zcom.Addr) *outbox {
	o := &outbox{Sender: s, sys: sys, p: p, to: to, disk: diagnose.WatchDisk(sys, s.Remark)}
	if s.Atomic || s.timed() {
		o.tx = p.Begin()
	}
	return o
}

// put sends a message or, if the Sender is Atomic, stages it for finish.
func (o *outbox) put(ctx context.Context, m format.Message) (err error) {
	m.Priority = cmp.Or(o.Priority, m.Priority)
	options := o.sendOptions(m.Header)
	if o.Key != "" {
		options = append(options, zcom.Key(o.Key))
	}
	switch {
	case o.tx == nil:
		return o.disk.Send(o.to, func() error { return o.p.Send(ctx, o.to, m.Data, options...) })
	case o.At != nil:
		err = o.tx.PutAt(*o.At, o.to, m.Data, options...)
	case o.After > 0:
		err = o.tx.PutAfter(o.After, o.to, m.Data, options...)
	default:
		err = o.tx.Put(o.to, m.Data, options...)
	}
	if err != nil {
		return err
	}
	if o.staged = true; o.Atomic {
		return nil
	}
	return o.commit(ctx)
}

// finish commits what is staged, and waits until all that has gone to durable queues is on disk.
func (o *outbox) finish(ctx context.Context) error {
	if err := o.commit(ctx); err != nil {
		return err
	}
	return o.disk.Flush(ctx, o.p)
}

// commit sends the messages that put has staged.
func (o *outbox) commit(ctx context.Context) error {
	if !o.staged {
		return nil
	}
	if err := o.disk.Send(o.to, func() error { return o.tx.Commit(ctx) }); err != nil {
		return err
	}
	if o.timed() && !o.committed {
		o.warnIfNobodyKeepsTime()
	}
	o.staged, o.committed = false, true
	return nil
}

func (o *outbox) warnIfNobodyKeepsTime() {
	// Ignore errors: the messages are queued, and failing here would make them seem unsent.
	_ = monitor.WithCore(o.sys, ldm.Observe, func(core *ldm.Attachment) error {
		v, err := show.Look(core)
		if err != nil {
			return err
		}
		if warning := diagnose.DelayWarning(v); warning != "" {
			o.Remark(warning)
		}
		return nil
	})
}
