package remote

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/shm"
)

// Another node may send a batch twice. So a progress word says how far each of that node's
// lanes has been delivered. The word moves in the commit that queues the messages, just as a
// lane's cursor does when a transaction acknowledges a message.

// atOnce is the most messages in one such commit.
const atOnce = 256

// ErrOutdated says that a batch is from an earlier use of its lane, or an earlier incarnation.
var ErrOutdated = errors.New("the batch is out of date")

// A Delivery is a batch on its way into this node's queues. It belongs to one goroutine.
type Delivery struct {
	from        Remote
	incarnation uint64
	link        int
	c           Batch // The messages that are left.
	step        int
	round       queue.SyncRound // Puts on disk what the lane has delivered, as far as that is wanted.

	Next  uint32 // The first message of the lane that has not been dealt with.
	Stale bool   // The batch's address has proved stale.
}

// A laneOfNode is one of another node's lanes, by that node's index.
type laneOfNode struct {
	node int
	lane uint16
}

func (v *Delivery) lane() laneOfNode { return laneOfNode{v.from.p.Index, v.c.Lane} }

// Unpack checks a batch that has come by a link. One with no payload only asks for Next.
func (r Remote) Unpack(incarnation uint64, link int, b Batch) (*Delivery, error) {
	if b.Lane >= queue.RemoteLanes || b.To.Node() != r.d.core.Node {
		return nil, fmt.Errorf("lane %d cannot lead to %v", b.Lane, b.To)
	}
	if b.Serial&1 == 0 {
		return nil, fmt.Errorf("no lane has the serial %d", b.Serial)
	}
	var m msg.Message
	for n, rest, err := 0, b.Payload, error(nil); len(rest) > 0; n++ {
		if rest, err = cutPayload(rest, &m); err != nil {
			return nil, fmt.Errorf("message %d: %w", n, err)
		}
	}
	return &Delivery{from: r, incarnation: incarnation, link: link, c: b, step: atOnce, Next: b.First}, nil
}

// Try delivers what there is room for, and reports whether that was all. It also reports false, and keeps Next where
// it was, while a durable queue has messages of the lane that are not on disk: the other node must not forget them yet.
func (v *Delivery) Try() (bool, error) {
	first := v.Next
	err := v.attempt(nil)
	if err != nil && !queue.NoRoom(err) {
		return false, err
	} else if !v.from.d.core.OnDisk(v.round) {
		v.Next = first
		return false, nil
	}
	return err == nil, nil
}

// Finish delivers the rest of the batch, waiting for room and for the disk.
func (v *Delivery) Finish(ctx context.Context) error {
	if err := v.deliverAll(ctx); err != nil {
		return err
	}
	return v.from.d.core.AwaitRound(ctx, v.round)
}

func (v *Delivery) deliverAll(ctx context.Context) error {
	for {
		before := v.Next
		err := v.from.d.p.AwaitRoom(ctx, func(w *queue.Waiter) error {
			err := v.attempt(w)
			if queue.NoRoom(err) && v.Next != before { // The wait starts afresh.
				return errProgress
			}
			return err
		})
		if !errors.Is(err, errProgress) {
			return err
		}
	}
}

var errProgress = errors.New("some have been delivered")

func (v *Delivery) attempt(w *queue.Waiter) error {
	d := v.from.d
	d.arrivals.Lock()
	defer d.arrivals.Unlock()
	defer func() { v.round = max(v.round, d.rounds[v.lane()]) }()
	for {
		word, err := v.catchUp()
		if err != nil || len(v.c.Payload) == 0 {
			return err
		}
		n, err := v.deliver(word, w)
		failure := errs.Refusal(err)
		switch {
		case err == nil:
			v.step = min(2*v.step, atOnce)
		case failure == nil:
			return err
		case n > 1:
			v.step = n / 2
		case queue.NoRoom(err):
			return err
		default:
			v.refuse(word, failure)
		}
	}
}

// catchUp drops the messages that have been delivered before, and returns the lane's progress word.
func (v *Delivery) catchUp() (*atomic.Uint64, error) {
	batch, p := &v.c, v.from.p
	lane := &p.progress[batch.Lane]
	if v.incarnation == 0 || v.incarnation != p.incarnation.Load() || batch.Serial < lane.serial.Load() {
		return nil, ErrOutdated
	}
	if lane.serial.Swap(batch.Serial) != batch.Serial {
		shm.CrashPoint("import.begun")
	}
	v.Next = batch.First
	if word := lane.word.Load(); uint32(word>>32) == uint32(batch.Serial) && int32(uint32(word)-batch.First) > 0 {
		v.Next = uint32(word)
		if d := v.from.d; !d.core.OnDisk(d.firstRound) && v.isSynced() { // An earlier daemon may have delivered them.
			v.round = d.firstRound
		}
	}
	var m msg.Message
	for ; batch.First != v.Next && len(batch.Payload) > 0; batch.First++ {
		batch.Payload, _ = cutPayload(batch.Payload, &m) // Unpack has checked it.
	}
	return &lane.word, nil
}

// isSynced reports whether the batch is for a queue whose senders wait for the disk, or for a topic that has one.
func (v *Delivery) isSynced() (synced bool) {
	core := v.from.d.core
	_ = core.Query(func(s queue.Snapshot) error { // It fails only as the system ends.
		synced = s.DurabilityAt(core.FromWire(v.c.To)) == queue.Synced
		return nil
	})
	return synced
}

// past returns an Entry which, when it is consumed, moves the progress word past the next n messages.
func (v *Delivery) past(word *atomic.Uint64, n int) queue.Entry {
	return v.from.d.core.WordEntry(word, word.Load(), v.c.Serial<<32|uint64(v.Next+uint32(n)))
}

// deliver queues the next few messages and moves the progress word, or does neither. It returns how many it tried.
func (v *Delivery) deliver(word *atomic.Uint64, w *queue.Waiter) (n int, err error) {
	d := v.from.d
	to := d.core.FromWire(v.c.To)
	var at queue.Destination
	if err := d.core.Query(func(s queue.Snapshot) (err error) { at, err = s.Resolve(to); return err }); err != nil {
		return 1, err
	}
	step, bytes := v.step, 0
	if at.Routed || at.Topic { // One at a time, so that a bundle spreads them, and a lossy subscriber takes as many as fit.
		step = 1
	}
	var m msg.Message
	d.items = d.items[:0]
	defer func() { clear(d.items) }() // They would keep the payload alive.
	for rest := v.c.Payload; len(rest) > 0 && n < step; n++ {
		rest, _ = cutPayload(rest, &m)
		d.items, bytes = append(d.items, queue.Item{To: to, Header: arrive(&d.core.View, &m), Data: m.Data}), bytes+len(m.Data)
		if err := d.checkArrival(&d.items[n], at); err != nil {
			return n + 1, err
		}
	}
	if d.core.HasDataFolder() { // Otherwise the messages would be taken again, if the node sent them again after a cut.
		tally := saved.Tally{Lane: int(v.c.Lane), Serial: v.c.Serial, Of: uint32(v.c.Serial), Next: v.Next + uint32(n)}
		d.memo = (&saved.Memo{Kind: saved.Delivered, Node: v.from.p.Index, Incarnation: v.incarnation, Tally: tally}).Append(d.memo[:0])
		d.items[n-1].Memo = d.memo
	}
	receipt, err := d.p.TryCommit(d.items, new(v.past(word, n)), w)
	if receipt.Owed != 0 {
		d.rounds[v.lane()] = receipt.Owed
	}
	if receipt.Committed {
		v.from.p.countTraffic(v.link, true, n, bytes)
	}
	return n, err
}

// checkArrival refuses a message that Send, Call, Control or Move would refuse on this node.
func (d *Daemon) checkArrival(it *queue.Item, at queue.Destination) error {
	h, terminal := &it.Header, d.core.IsDevice(at.Addr)
	switch onward := d.core.Remote(at.Addr); {
	case onward && h.Visited > maxHops:
		return errs.Invalid.New("the mappings form a loop")
	case onward:
	case (at.Routed || at.Topic) && (h.Type != 0 || h.ReplyTo != 0 && (h.Mode != msg.ModeWait || !terminal)):
		return errs.Indirect
	case h.Output.Request != 0 && !terminal:
		return errs.Invalid.New("only a terminal takes a control request")
	}
	return d.core.CheckSize(len(it.Data))
}

// refuse counts the next message as undeliverable, and moves the progress word past it. The
// same commit sends any response that the message's mode asks for.
func (v *Delivery) refuse(word *atomic.Uint64, why *errs.Error) {
	core, p, e := v.from.d.core, v.from.p, v.past(word, 1)
	_, _ = cutPayload(v.c.Payload, &e.Message)
	h := arrive(&core.View, &e.Message)
	e.Envelope, e.From = h.Envelope, h.From
	e.To = v.c.To
	if v.Stale = errors.Is(why, errs.Stale); v.Stale && v.c.To.ZLU() == 0 {
		core.Count(queue.CountLateReplies, 1)
	} else {
		core.Count(queue.CountUndeliverable, 1)
		p.refusedHere.Add(1)
	}
	shm.CrashPoint("import.refusing")
	core.Consume(&e, int16(why.Code))
	p.countTraffic(v.link, true, 1, len(e.Data))
}
