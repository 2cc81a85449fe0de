package msg

import (
	"cmp"
	"math"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/util/clock"
)

// SendOptions are a sender's choices for a message.
type SendOptions struct {
	Mode     uint8
	Tags     [2]uint16
	Priority Priority
	Direct   bool    // Bypass any outbound multiplexer.
	Request  Request // 0 stands for Write.
	From     Addr    // 0 for the sending Program.
	Session  uint32  // The connection that output is meant for; 0 for any.
	Keyed    bool    // Headers has the key of a message for later.
	Timing
	Headers Headers
}

// A Timing says which times a message is to carry.
type Timing struct {
	Timestamp bool
	TTL       time.Duration // 0 for none. A negative one is refused.
}

// Stamp sets the times of a message that is being sent now.
func (t Timing) Stamp(e *Envelope) {
	now := clock.WallNow()
	if t.Timestamp {
		e.Time = now
	}
	if t.TTL != 0 {
		e.Expires = clock.WallAfter(now, t.TTL)
	}
}

// Check refuses options that are not valid, for a message that is due later or at once.
func (o *SendOptions) Check(later bool) error {
	if o.Mode == 0 && o.TTL == 0 && o.Headers == "" {
		return nil
	}
	return o.check(later)
}

func (o *SendOptions) check(later bool) error {
	switch {
	case !ValidMode(o.Mode):
		return errs.BadMode("%d is not a send mode; use 0, 1, 2, 5, 7 or 8", o.Mode)
	case o.TTL < 0:
		return errs.Invalid.New("a TTL must be more than 0; leave it out for a message that never expires")
	case o.Keyed && !later:
		return errs.Invalid.New("only a message for later has a key; give it to PutAfter or PutAt")
	case o.Keyed && o.Headers.Get(HeaderKey) == "":
		return errs.Invalid.Errorf("the key is empty; use 1 to %d bytes", MaxKey)
	}
	return o.Headers.Check()
}

// An Outgoing is a message about to be sent, less its data.
type Outgoing struct {
	Envelope
	From    Addr
	Output  OutputOptions
	Exempt  bool  // From the queue's limit and its share of the pool.
	Onward  bool  // It was accepted earlier, so it may go to a node that is down or busy.
	Visited uint8 // The nodes that it has come through.
}

// OutputOptions count only if the message's address proves to lead to a terminal.
type OutputOptions struct {
	Session  uint32
	Priority Priority
	Request  Request
	Direct   bool
	Own      bool   // It is the log processor's, which may be running in the multiplexer that it goes to.
	Slave    uint16 // For a bundle, 1 more than the index of the PTT to prefer.
}

// Apply makes h, which is zero, the header of a message from sender with these options, which have been checked.
func (h *Outgoing) Apply(sender Addr, o *SendOptions) {
	h.Mode, h.Tags, h.From = o.Mode, o.Tags, cmp.Or(o.From, sender)
	h.Output.Session, h.Output.Priority, h.Output.Request, h.Output.Direct = o.Session, o.Priority, o.Request, o.Direct
	if o.Headers != "" {
		h.Headers = o.Headers
	}
	if o.Timing != (Timing{}) {
		o.Stamp(&h.Envelope)
	}
}

// IsRequest reports whether a program starts something with h, rather than replies, responds,
// feeds a subscription or passes on what was accepted earlier.
func (h *Outgoing) IsRequest() bool {
	return h.Type == 0 && h.To == 0 && (h.Call == 0 || h.ReplyTo != 0) && !h.Onward
}

// PackForNode moves into the envelope what only the receiving node can act on, and clears
// what means something only here.
func (h *Outgoing) PackForNode() {
	h.PTT, h.Life, h.Login, h.Hops, h.Direct = 0, 0, 0, h.Visited, false
	if o := h.Output; h.Type == 0 {
		h.Priority, h.Request, h.Session, h.Direct = o.Priority, o.Request, o.Session, o.Direct
	}
}

// UnpackFromNode undoes PackForNode on the receiving node.
func (h *Outgoing) UnpackFromNode() {
	h.Onward, h.Exempt, h.Visited = true, h.IsResponse(), min(h.Hops, math.MaxUint8-1)+1
	if h.Type == 0 {
		h.Output = OutputOptions{Session: h.Session, Priority: h.Priority, Request: h.Request, Direct: h.Direct}
		h.Session, h.Priority, h.Request = 0, 0, 0
	} else if h.FromTerminal() {
		h.Call = 0 // The first release sends its login stamp there.
	}
	h.Hops, h.Direct = 0, false
}

// When says when a message is due. The zero When is at once.
type When struct {
	Timed bool
	At    time.Time
	After time.Duration // Negative if At counts.
}

// At returns the When of a moment on the wall clock.
func At(t time.Time) When { return When{Timed: true, At: t, After: -1} }

// After returns the When that is d after the commit.
func After(d time.Duration) When { return When{Timed: true, After: max(d, 0)} }
