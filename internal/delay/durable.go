package delay

import (
	"slices"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
)

// A message that is to go to a durable queue, or to a topic that has one among its subscribers, is kept in the data folder
// too. The commit that stores it queues a memo with a copy, and the commit that sends or withdraws it queues another.
// Both know it by its serial number, which it therefore gets while it is planned.

func (d *Delays) storeDurably(plan *queue.Plan, durability queue.Durability, note queue.Note, h *msg.Outgoing, data []byte) error {
	serial := d.nextSerial()
	plan.Store(queue.Delayed, serial, note, h, data)
	return plan.Memo(durability, h, (&saved.Memo{Kind: saved.Stored, Serial: serial, Delay: delayOf(note), Data: data}).Append(nil))
}

func goneMemo(s queue.Stored) []byte {
	return (&saved.Memo{Kind: saved.Gone, Serial: s.ID & serialMask}).Append(nil)
}

// Withdrawing is part of queue.Router.
func (d *Delays) Withdrawing(plan *queue.Plan, s queue.Stored) error {
	var e queue.Entry
	if d.core.Note(s).Short&queue.Logged == 0 {
		return nil
	} else if err := d.mustLoad(s, &e); err != nil {
		return err
	}
	return plan.Memo(plan.DurabilityAt(destination(&e)), nil, goneMemo(s))
}

// Unapplied lists the serial numbers of messages that commits have stored or withdrawn, and that the pool may not show
// so yet. Their memos must stay queued, or a log that was begun now would learn of the change from neither.
func (d *Delays) Unapplied() (serials []uint64) {
	d.core.PendingEffects(0, func(_ int, e queue.Effect) {
		if e.Kind == queue.Delayed && e.Remove {
			serials = append(serials, d.core.Subject(e).ID&serialMask)
		} else if e.Kind == queue.Delayed && e.Serial != 0 {
			serials = append(serials, e.Serial)
		}
	})
	return serials
}

// Memos returns a memo for each durable message that is stored, as the commit that stored it did.
func (d *Delays) Memos() (memos []*msg.Message, err error) {
	for _, s := range slices.DeleteFunc(d.core.StoredMessages(queue.Delayed), func(s queue.Stored) bool { return d.core.Note(s).Short&queue.Logged == 0 }) {
		var e queue.Entry
		serial, err := s.ID&serialMask, d.mustLoad(s, &e)
		m := e.Message
		m.Data = (&saved.Memo{Kind: saved.Stored, Serial: serial, Delay: delayOf(d.core.Note(s)), Data: e.Data}).Append(nil)
		if !d.exists(s.Offset, serial) {
			continue
		} else if err != nil {
			return nil, err
		}
		memos = append(memos, &m)
	}
	return memos, nil
}
