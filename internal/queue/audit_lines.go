package queue

import "fmt"

// checkLines checks every waiter's entry, and whoever is retiring a lane.
func (c *Auditor) checkLines() {
	for i := range c.waiters {
		e := &c.waiters[i]
		s := waiterState(e.state.Load())
		if s == 0 {
			continue
		}
		still := func() bool { return waiterState(e.state.Load()).same(s) }
		if id := s.line(); uint(id) >= uint(len(c.lines)) || c.entryOf(s) != e {
			c.Fault(FaultTable, "waiter %d has an impossible state", i)
		} else if l := &c.lines[id]; s.is(waiterListed) && !l.hasIssued(s.ticket()) && still() && !l.hasIssued(s.ticket()) {
			c.Fault(FaultLink, "waiter %d has ticket %d, which is not in line %d, so nobody would wake it", i, s.ticket(), id)
		}
		c.CheckHolder(fmt.Sprint("waiter ", i), s.slot(), still)
	}
	for q := range c.queues {
		if word := c.queues[q].retirer.Load(); uint32(word) != 0 {
			c.CheckHolder(fmt.Sprint("the set of busy lanes of queue ", q), int(uint32(word))-1, func() bool { return c.queues[q].retirer.Load() == word })
		}
	}
}

func (l *line) hasIssued(ticket uint32) bool {
	first := uint32(l.first.Load())
	return ticket-first < l.next.Load()-first
}
