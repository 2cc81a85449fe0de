package terminal

import (
	"slices"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/saved"
)

// SaveState adds each PTT's numbering of its connections, and each master's next slave.
func (ts *Terminals) SaveState(state *saved.State) {
	for i := range ts.states {
		state.Circuits = append(state.Circuits, saved.Circuit{Session: ts.states[i].session.Load(), Turn: ts.states[i].turn.Load()})
	}
}

// SaveMessages writes the output that is spooled, and then what the monitor has yet to take.
func (ts *Terminals) SaveMessages(s *queue.Saving) error {
	var e queue.Entry
	for _, sp := range slices.DeleteFunc(ts.spooled(), ts.isDuplicate) {
		if err := ts.load(sp, &e); err != nil {
			return sp.damaged(err)
		} else if err := s.Put(saved.Place{Kind: saved.InOutput}, &e, nil); err != nil {
			return err
		}
	}
	return s.EachQueued(queue.OutputQueue, func(e *queue.Entry) error { return s.Put(saved.Place{Kind: saved.InExchange}, e, nil) })
}

// Restore puts back what those two saved, and takes out of the tables what they said of processes and connections.
func (ts *Terminals) Restore(r *queue.Restoring) error {
	if len(r.State.Circuits) != len(ts.states) {
		return saved.ErrMismatch
	}
	b := ts.core.Tables
	b.Header().HCSTATE, b.Header().HCSWAIT = min(b.Header().HCSTATE, 0), 0
	ts.standDown()
	for i, c := range r.State.Circuits {
		ts.states[i].session.Store(c.Session)
		ts.states[i].turn.Store(c.Turn)
	}
	var serial uint64
	restore := func(m *saved.Message) error {
		out := m.Restored()
		if out.Type != msg.TypeTransmit || int(out.PTT) >= len(ts.states) {
			return saved.Unsound("it has output for no terminal")
		}
		ts.reserve(new(ts.reservationFor(&msg.Outgoing{Envelope: out.Envelope, Exempt: true}, 0, len(m.Data))))
		if m.At.Kind == saved.InExchange {
			return r.Enqueue(ts.core.SystemAddr(queue.OutputQueue), m)
		}
		serial++
		_, err := ts.store(out, serial, 0)
		return err
	}
	r.Handle(saved.InOutput, restore)
	r.Handle(saved.InExchange, restore)
	r.Finally(func() {
		for i := 0; b.LTT(i) != nil; i++ { // See parts.go.
			parts := &b.LTT(i).LTHLDQ
			parts.QFDATA = uint32(r.Stamp(queue.Stamp(parts.QFDATA)))
		}
	})
	return nil
}
