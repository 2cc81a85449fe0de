package queue

import (
	"github.com/zcomrt/zcom/internal/msg"
)

// The scribe sees only what is in lanes. So if a commit does something else that must outlast a power cut, such as
// storing a message for later, it also queues a memo that says so. MemoQueue is durable, and the scribe consumes
// each memo once that is on disk. Package saved has their format.

// Logged is a flag in a Delayed message's Note.Short. It says that the message is in the data folder too.
const Logged = 1 << 31

// Memo plans one. It has the envelope and sender of h, if that is not nil. With a Durability other than 0
// it fails if the disk is not ready, and the committer waits for a sync if that is Synced.
func (p *Plan) Memo(d Durability, h *msg.Outgoing, memo []byte) error {
	own := msg.Outgoing{}
	if h != nil {
		own.Envelope, own.From = h.Envelope, h.From
	}
	own.Exempt, p.synced = true, p.synced || d == Synced
	p.add(p.SystemAddr(MemoQueue), &own, memo, MustDeliver)
	p.memos = true
	return p.a.CheckDisk(d)
}

// Durability returns the strictest that the queues have which the Plan has deliveries for so far.
func (p *Plan) Durability() (d Durability) {
	for i := range p.deliveries {
		if to := p.deliveries[i].to; to.Node() != 0 && (i == 0 || to != p.deliveries[i-1].to) {
			d = d.Stricter(p.View.Durability(to))
		}
	}
	return d
}

// DurabilityAt returns the strictest that a message would get if it were sent now to a queue or a topic.
func (s Snapshot) DurabilityAt(to msg.Addr) (d Durability) {
	if !s.HasDataFolder() {
		return 0
	}
	t, err := s.resolve(to)
	if err == nil {
		return s.durabilityOf(t.queue)
	} else if !s.IsTopic(t.addr) {
		return 0
	}
	list, _, _ := s.wiring.Receivers(s, t.addr, nil) // Damage shows when the message is sent.
	for _, subscriber := range list {
		if !subscriber.Lossy {
			d = d.Stricter(s.Durability(subscriber.Addr))
		}
	}
	return d
}
