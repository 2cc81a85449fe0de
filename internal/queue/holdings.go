package queue

// A Feed is one sender's lane to a program's queue.
type Feed struct {
	Queue  int // Its ZLU.
	Slot   int // Negative if the sender has gone.
	Queued int
}

// Holdings say who has what, beyond what a Status does. Bytes are estimates.
type Holdings struct {
	Readers map[int][]int // Slots, by ZLU.
	Feeds   []Feed

	// Pool bytes outside programs' queues.
	Kept, Remote int64
}

// Holdings reads them.
func (a *Attachment) Holdings() (Holdings, error) {
	if err := a.Enter(false); err != nil {
		return Holdings{}, err
	}
	defer a.Leave()
	h := Holdings{
		Readers: map[int][]int{}, Kept: a.HeldBytes(), Remote: a.loadOf(a.remoteQueue()).bytes,
	}
	for rs := range a.readerSlots {
		if holder := a.readerState(rs); a.inUse(holder.slot()) && holder.queue() < len(a.zlus) {
			zlu := int(a.FirstProgram) + holder.queue()
			h.Readers[zlu] = append(h.Readers[zlu], holder.slot())
		}
	}
	for i := range a.lanesUsed() {
		if s := a.laneState(i); s.feeds(s.queue()) && s.queue() < len(a.zlus) {
			feed := Feed{int(a.FirstProgram) + s.queue(), nobody, a.backlogOf(&a.lanes[i])}
			if s.owned() {
				feed.Slot = s.owner()
			}
			h.Feeds = append(h.Feeds, feed)
		}
	}
	return h, nil
}

// Progress counts the messages that have left the lanes of the program at a ZLU,
// which wraps, and those that it has yet to consume.
func (a *Attachment) Progress(zlu int) (taken uint32, queued int) {
	q := zlu - int(a.FirstProgram)
	if q < 0 || q >= len(a.zlus) || a.Enter(false) != nil {
		return 0, 0
	}
	defer a.Leave()
	for i := range a.lanesOf(q) {
		l := &a.lanes[i]
		taken, queued = taken+l.cursorAt().Count()-l.counted.Load(), queued+a.backlogOf(l)
	}
	return taken + uint32(a.queues[q].total.Load()), queued + a.claimedMessages(q)
}
