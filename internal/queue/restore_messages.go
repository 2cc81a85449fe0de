package queue

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/ring"
)

// Saved messages are put back with the ordinary code for sending, past every limit but the
// pool's. Each run ends before the next begins, so readers take them in the order of the save.

func (r *Restoring) restoreMessage(m *saved.Message) error {
	a, at := r.a, m.At
	if m.Envelope != nil && msg.Headers(m.Envelope.Headers).Check() != nil {
		return saved.Unsound("it has a message whose headers cannot be read")
	}
	switch chain := r.chains[at]; {
	case chain != nil:
		return a.record(func(e *Edit) error {
			err := e.appendLink(chain, m.Data)
			Set(e, &chain.QTMSG, chain.QTMSG) // The saved total has counted it.
			return err
		})
	case r.handlers[at.Kind] != nil:
		return r.handlers[at.Kind](m)
	case at.Kind == saved.InTransit && m.Transit != nil && a.Remote(msg.Addr(m.Transit.To)) && at.Index >= 0 && at.Index < RemoteLanes:
		return r.Enqueue(msg.Addr(m.Transit.To), m)
	case at.Kind == saved.InQueue && at.Index >= 0 && at.Index < len(a.zlus) && a.queueState(at.Index)&(queueOpen|queueMapped|queueTopic) == queueOpen:
		return r.Enqueue(a.queueAddr(at.Index), m)
	}
	return saved.ErrNowhere
}

// Enqueue puts a saved message at the end of the queue at to.
func (r *Restoring) Enqueue(to msg.Addr, m *saved.Message) error {
	w, err := r.writerFor(to, m)
	if err != nil {
		return err
	}
	if r.last != w && r.last != nil {
		r.last.endRun()
	}
	h := outHeader{Outgoing: msg.Outgoing{Envelope: m.Restored().Envelope, From: msg.Addr(m.From), Exempt: true}, size: len(m.Data)}
	if w.envelope = &h.Envelope; w.lane != nil && m.At.Kind != saved.InTransit { // As a Sender's did, like envelopes take no room.
		w.mark = 0
		w.choosePreset()
	}
	if r.last = w; m.Shared != 0 {
		err = r.share(w, &h, m)
	} else {
		err = w.send(&h, m.Data)
	}
	if err == nil && m.Redelivered {
		held := Entry{lane: w.index, count: ring.Position(w.lane.cursor.Or(cursorHeld)).Count()}
		w.lane.leave(false)
		r.stamps[Stamp(m.Stamp)] = held.Stamp()
	}
	return err
}

// writerFor gives a message that was in hand a lane of its own, since only a lane's first can
// be marked so. A message for another node gets the lane and number that it had.
func (r *Restoring) writerFor(to msg.Addr, m *saved.Message) (*laneWriter, error) {
	a, w := r.a, r.writers[m.At]
	if w != nil && !m.Redelivered {
		return w, nil
	}
	w = &laneWriter{a: a, to: to}
	r.writers[m.At], r.all = w, append(r.all, w)
	if m.At.Kind != saved.InTransit {
		return w, nil
	}
	t, err := a.resolve(to)
	if err != nil {
		return nil, saved.Unsound("it has a message for no node")
	}
	i := a.remoteLane(m.At.Index)
	if i < 0 || a.laneState(i).phase() != laneFree {
		return nil, errLanes
	}
	a.lanes[i].tail.Store(uint64(ring.At(m.Transit.Number, 0)))
	a.buildLane(i, t)
	a.lanes[i].serial.Store(m.Transit.Serial)
	err = w.useLane(i, t)
	w.peer = nil // Its messages have been through prepareRemote already.
	return w, err
}

// share sends a message whose data is in one block with others'.
func (r *Restoring) share(w *laneWriter, h *outHeader, m *saved.Message) error {
	s := r.shared[m.Shared]
	if s == nil && (m.Readers < 1 || m.Readers > MaxAudience || len(m.Data) <= maxInline) || s != nil && s.filled == s.places {
		return saved.Unsound("it has a message that shares no data")
	} else if s == nil {
		s = &sharedData{places: m.Readers, data: m.Data}
		r.shared[m.Shared] = s
	}
	s.describe(h)
	if _, err := w.stage(h); err != nil {
		return err
	}
	s.fill(w)
	if s.addHolder(r.a, w.nextOwner()); s.filled == 1 {
		s.passToHolders(r.a)
	}
	return w.commit(h.size)
}
