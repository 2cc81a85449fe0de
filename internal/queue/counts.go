package queue

import "github.com/zcomrt/zcom/internal/msg"

// Counts of 32 bits wrap within minutes at full speed. Which of two came first can be
// told from their difference only while they are less than 2^31 apart. A lane's cursor
// and tail always are, since a backlog has fewer than 2^28 messages. But a count that is
// kept can be any distance behind, so it is never compared that way:
//
//   - A message's number is tested for lying between its lane's cursor and tail.
//   - The sequence numbers of runs and of stored messages have 56 bits or more.
//   - Generations and versions are only tested for being equal.

// stillQueued reports whether the message with owner word t, which its lane's tail has
// counted, is still in the lane.
func (v *View) stillQueued(t blockOwner) bool {
	l := &v.lanes[t.lane()]
	cursor := l.cursorAt().Count()
	backlog := max(0, int32(v.tailOf(l).Count()-cursor))
	return t.count()-cursor < uint32(backlog)
}

// A Mark says where a message was queued. It may be kept for any length of time.
type Mark struct {
	To    msg.Addr // The queue. The message's lane may go on to serve others.
	owner blockOwner
}

// Consumed reports whether the message at m has left its lane. The zero Mark's has.
// A very old Mark may pass for a message that waits in the same queue, until that is read.
func (v *View) Consumed(m Mark) bool {
	return m.owner == 0 || !v.stillQueued(m.owner) || msg.Addr(v.lanes[m.owner.lane()].to.Load()) != m.To
}
