package durable

import (
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/clock"
)

// restRatio is how many times longer than it takes to write them the tables rest, unless their change is urgent.
const restRatio = 20

// tablesState is what the log has of the tables.
type tablesState struct {
	tablesEncoder
	record         []byte
	version        queue.TablesVersion
	touched, asked uint64            // The scribe's counts when they were last looked at.
	queues         map[msg.Addr]bool // That are durable, and not mapped.
	within         time.Duration     // The shortest time that any of those allows, or 0.
	stale          bool              // They have changed in ways that can wait,
	restUntil      time.Duration     // until then.
}

// writeTables writes the tables if they have changed; with check, even if nobody has said so yet.
// It reports false if they have to be written, and cannot be read just now.
func (s *series) writeTables(check bool) (current bool, err error) {
	t, start := &s.tables, clock.Now()
	touched, wanted := s.scribe.TablesTouched(), s.scribe.TablesAsked() != t.asked
	if touched == t.touched && !check && !wanted && t.record != nil && (!t.stale || start < t.restUntil) {
		return true, nil
	}
	defer func() {
		if current {
			t.touched, t.asked = touched, s.scribe.TablesAsked()
		}
	}()
	version := s.scribe.TablesVersion()
	urgent := t.record == nil || version.Urgent != t.version.Urgent || wanted
	if t.stale = t.record == nil || version != t.version; !t.stale || !urgent && start < t.restUntil {
		return true, nil
	}
	state, version, err := s.scribe.Tables()
	if state == nil || err != nil {
		t.restUntil = start + pollEvery
		return !urgent, err
	}
	for i := range state.Nodes { // Only memos have them, in step with the messages.
		state.Nodes[i].Tallies = nil
	}
	if t.record, err = t.encode(state); err != nil {
		return false, err
	}
	known := t.queues
	t.version, t.stale, t.within, t.queues = version, false, 0, map[msg.Addr]bool{}
	for q, p := range state.Programs {
		if p.Durability != 0 && !p.Mapped {
			addr := msg.NewAddr(s.a.Node, s.a.FirstProgram+uint16(q), p.Generation)
			if t.queues[addr] = true; !known[addr] && s.counts {
				s.inheriting = 2
			}
			t.within = clock.Sooner(t.within, time.Duration(max(p.Durability, 0)))
		}
	}
	t.restUntil = start + restRatio*(clock.Now()-start)
	return true, s.repeatTables()
}

// repeatTables writes the tables twice, each time in a part of its own, since no message could be salvaged without them.
func (s *series) repeatTables() (err error) {
	s.mustSync(0)
	s.awaited = true
	for i := 0; i < 2 && err == nil; i++ {
		s.part = append(s.part, s.tables.record...)
		err = s.write(false)
	}
	return err
}
