package gateway

import (
	"slices"
	"time"
)

// SetPatience replaces graceTime and lingerTime, so that no test has to beat a clock.
func (g *Gateway) SetPatience(grace, linger time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.grace, g.linger = grace, linger
}

// SetReminders replaces the hour between reminders of unsolicited messages. It must come before Run.
func (g *Gateway) SetReminders(period time.Duration) { g.reminders = period }

// Vacant reports whether a terminal can take a connection, which is a moment after
// its receivers can know that the last has ended.
func (g *Gateway) Vacant(zlu uint16) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.ContainsFunc(g.terminals, func(t servedTerminal) bool { return t.ZLU == zlu && t.vacant() })
}
