package monitor

import (
	"context"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// A Sending says how messages are to be sent.
type Sending struct {
	Priority zcom.SendOption
	After    time.Duration // From the commit; 0 for at once.
	At       *time.Time    // In place of After.
	Atomic   bool          // All go in one transaction.
	Remark   Remark
}

func (s Sending) timed() bool { return s.After > 0 || s.At != nil }

// An outbox takes the messages of one Sending to one address.
type outbox struct {
	Sending
	sys *zcom.System
	to  zcom.Addr

	sender    *zcom.Sender // Either this,
	tx        *zcom.Tx     // or this.
	staged    bool
	committed bool
}

func (s Sending) outbox(sys *zcom.System, p *zcom.Program, to zcom.Addr) (o *outbox, err error) {
	o = &outbox{Sending: s, sys: sys, to: to}
	if s.Atomic || s.timed() {
		o.tx = p.Begin()
	} else {
		o.sender, err = p.Sender(to, s.Priority)
	}
	return o, err
}

// put sends a message or, if the Sending is Atomic, keeps it for flush.
func (o *outbox) put(ctx context.Context, data []byte) (err error) {
	switch {
	case o.sender != nil:
		return o.sender.Send(ctx, data)
	case o.At != nil:
		err = o.tx.PutAt(*o.At, o.to, data, o.Priority)
	case o.After > 0:
		err = o.tx.PutAfter(o.After, o.to, data, o.Priority)
	default:
		err = o.tx.Put(o.to, data, o.Priority)
	}
	if err != nil {
		return err
	}
	if o.staged = true; o.Atomic {
		return nil
	}
	return o.flush(ctx)
}

// flush commits what put has kept.
func (o *outbox) flush(ctx context.Context) error {
	if !o.staged {
		return nil
	}
	if err := o.tx.Commit(ctx); err != nil {
		return err
	}
	if o.timed() && !o.committed {
		o.warnIfUnserved()
	}
	o.staged, o.committed = false, true
	return nil
}

func (o *outbox) warnIfUnserved() {
	// The messages are queued, so a failure to look must not make them seem unsent.
	_ = withCore(o.sys, ldm.Observe, func(core *ldm.Attachment) error {
		v, err := Look(core)
		if err == nil && v.delayWarning() != "" {
			o.Remark(v.delayWarning())
		}
		return err
	})
}
