package zcom

import "github.com/zcomrt/zcom/internal/watch"

// Watch has the Program's queue get a message of [TypeEvent] whenever another queue gains its first reader, or loses its
// last; see [Message.QueueEvent]. So a client learns of its server's death within milliseconds. The
// events pass the queue's [Limit]. None is sent for the present state, which [System.Queues] gives.
//
// A watch belongs to the Program's queue, as a subscription does, and ends with either queue. Watching again is no
// error. A system can have 4096 watches. For a queue on another node, no event says that the node is down; see [Node.NodeEvents].
func (p *Program) Watch(queue Addr) error { return p.core.Watch(queue.word) }

// Unwatch ends a watch, if there is one.
func (p *Program) Unwatch(queue Addr) error { return p.core.Unwatch(queue.word) }

// A QueueEvent says that a watched queue has gained its first reader, or has lost its last.
type QueueEvent struct {
	Queue     Addr
	HasReader bool
}

// QueueEvent returns the event that m brings, and reports false if m is of another kind. Its From is the queue too.
func (m *Message) QueueEvent() (QueueEvent, bool) {
	hasReader, ok := watch.ParseEvent(m.Data)
	if !ok || m.Type != TypeEvent {
		return QueueEvent{}, false
	}
	return QueueEvent{m.From, hasReader}, true
}
