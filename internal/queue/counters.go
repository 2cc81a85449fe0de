package queue

// A Counter counts one kind of repair, or of message that was not delivered. Counters says what each means.
type Counter int

// The counters.
const (
	CountRecoveries Counter = iota
	CountReclaimed
	CountRedelivered
	CountDiscarded
	CountLateReplies
	CountLostResponses
	CountSkippedTicks
	CountUnheard
	CountMissed
	CountFailedOutput
	CountUndeliverable
	CountExpired
	CountDeadLetters
)

func (v *View) count(c Counter, n int) { v.control.counters[c].Add(uint64(n)) }

// Count adds n to a counter. It may be called after Close.
func (a *Attachment) Count(c Counter, n int) {
	a.count(c, n)
	a.keepMapped()
}

// Counters count every repair, and every message that was not delivered.
type Counters struct {
	Recoveries    uint64 `json:"recoveries"`        // Dead processes.
	Reclaimed     uint64 `json:"reclaimed_buffers"` // Buffers that they left.
	Redelivered   uint64 `json:"redelivered"`
	Discarded     uint64 `json:"discarded"`      // With a queue that was deleted, mapped or purged, or ended with its owner.
	LateReplies   uint64 `json:"late_replies"`   // Replies and responses that nobody was waiting for.
	LostResponses uint64 `json:"lost_responses"` // For want of any room, even in the reserve.
	SkippedTicks  uint64 `json:"skipped_ticks"`
	Unheard       uint64 `json:"unheard_input"` // Input from a device that had no receiver.
	Missed        uint64 `json:"missed"`        // By a lossy receiver that was full.
	FailedOutput  uint64 `json:"failed_output"` // Completed with a status other than 0.
	Undeliverable uint64 `json:"undeliverable"` // Put off until later or sent between nodes, and refused then.
	Expired       uint64 `json:"expired"`       // Dropped because their TTL had run out.
	DeadLetters   uint64 `json:"dead_letters"`  // Moved to a dead-letter queue.
}

// counterNames are part of the format of a save.
var counterNames = [...]string{
	CountRecoveries: "recoveries", CountReclaimed: "reclaimed_buffers", CountRedelivered: "redelivered", CountDiscarded: "discarded",
	CountLateReplies: "late_replies", CountLostResponses: "lost_responses", CountSkippedTicks: "skipped_ticks",
	CountUnheard: "unheard_input", CountMissed: "missed", CountFailedOutput: "failed_output", CountUndeliverable: "undeliverable",
	CountExpired: "expired", CountDeadLetters: "dead_letters",
}
