package pubsub

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/queue"
)

// Audit checks that each retained message is in its topic's history, or on its way there.
func (ps *PubSub) Audit(auditor *queue.Auditor) {
	linked := map[queue.Stored]bool{}
	for q := range ps.entries {
		for _, s := range ps.walk(nil, q, ps.newest(q), all) {
			linked[s] = true
		}
	}
	auditor.CheckStored(queue.Retained, "a retained message", func(s queue.Stored, e *queue.Entry) error {
		q := int(s.ID >> numberBits)
		if err := ps.core.Load(s, e); err != nil {
			return err
		} else if q >= len(ps.entries) || ps.core.Index(e.To) != q {
			return errors.New("it is of another topic than its owner word says")
		} else if !linked[s] && !ps.pending(s) && !ps.linked(q, s) {
			return errors.New("its topic's history does not lead to it")
		}
		return nil
	})
}

// pending reports whether a publisher is adding s to its history.
func (ps *PubSub) pending(s queue.Stored) (found bool) {
	ps.core.PendingEffects(0, func(_ int, e queue.Effect) { found = found || e.Offset == s.Offset })
	return found
}

// AuditTables checks the patterns, that each follower has its cursors, and that no join has been left half done.
func (ps *PubSub) AuditTables(t *queue.TableAudit) {
	patterns, err := ps.Patterns(t.Snapshot)
	if err != nil || slices.ContainsFunc(patterns, func(p Pattern) bool { return CheckPattern(p.Text) != nil }) {
		t.Fault(queue.FaultTable, "the list of patterns cannot be read")
	}
	var subscribers []queue.Subscriber
	for _, p := range patterns {
		subscribers = append(subscribers, p.Subscriber)
	}
	for _, topic := range t.Topics() {
		if of, err := t.TopicAudience(topic); err == nil {
			own, _ := t.Members(nil, of) // The core reports damage.
			subscribers = append(subscribers, own...)
		}
	}
	for _, s := range subscribers {
		if s.Latest != 0 && ps.cursorsOf(t.Snapshot, s.Addr) == nil {
			t.Fault(queue.FaultLink, "%s wants the latest messages of a topic, but has no cursors", t.NameOf(s.Addr))
		}
	}
	if version := &ps.control.join.version; atomic.LoadUint64(version) != 0 && !t.Locked() && atomic.LoadUint64(version) != 0 {
		t.Fault(queue.FaultTable, "a new subscriber has yet to get what its topics retain, and nobody is seeing to that")
	}
}
