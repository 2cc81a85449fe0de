package zcom

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// An OpenOption changes what [System.Open] does.
type OpenOption struct{ apply func(*queue.OpenOptions) }

// Spin makes the Program's waits poll and never sleep, which takes a whole core and saves
// the time of waking up. By default a wait polls briefly, for as long as polling has been
// paying off, and then sleeps.
func Spin() OpenOption { return OpenOption{func(o *queue.OpenOptions) { o.Spin = true }} }

// Limit sets how many messages the queue holds before senders wait. The limit
// stays with the queue. 0 leaves it as it is, or at the system's Queue-Limit.
//
// The limit is exact for one sender at a time. Senders that send at the same moment can
// each exceed it by one message.
func Limit(n int) OpenOption { return OpenOption{func(o *queue.OpenOptions) { o.Limit = n }} }

// Shared lets the queue have other readers, if they too ask for it. Each message
// goes to one of them.
func Shared() OpenOption { return OpenOption{func(o *queue.OpenOptions) { o.Shared = true }} }

// MustBeNew makes Open fail with [ErrExists] rather than resume a queue.
func MustBeNew() OpenOption { return OpenOption{func(o *queue.OpenOptions) { o.New = true }} }

// A SendOption changes what is sent.
type SendOption struct {
	values                     msg.SendOptions
	tags, mode, from, priority bool
}

// Tags gives a message two numbers of the sender's choosing. They reach the
// reader, and come back in any response.
func Tags(first, second uint16) SendOption {
	return SendOption{values: msg.SendOptions{Tags: [2]uint16{first, second}}, tags: true}
}

// Respond asks for a response that says what became of the message; see [Mode].
func Respond(mode Mode) SendOption {
	return SendOption{values: msg.SendOptions{Mode: uint8(mode)}, mode: true}
}

// From gives a message another sender, to which replies and responses then go.
func From(addr Addr) SendOption {
	return SendOption{values: msg.SendOptions{From: addr.word}, from: true}
}

// Express puts output ahead of all else that is waiting for its terminal, and exempts it
// from the terminal's limits. It has no effect on a message to a program's queue.
func Express() SendOption {
	return SendOption{values: msg.SendOptions{Priority: msg.Express}, priority: true}
}

// LowPriority lets output go only when nothing else is waiting for its terminal.
func LowPriority() SendOption {
	return SendOption{values: msg.SendOptions{Priority: msg.Low}, priority: true}
}

// Direct makes output bypass its terminal's outbound multiplexer.
func Direct() SendOption { return SendOption{values: msg.SendOptions{Direct: true}} }

func merge(opts []SendOption) (all msg.SendOptions) {
	for _, o := range opts {
		switch {
		case o.tags:
			all.Tags = o.values.Tags
		case o.mode:
			all.Mode = o.values.Mode
		case o.from:
			all.From = o.values.From
		case o.priority:
			all.Priority = o.values.Priority
		case o.values.Direct:
			all.Direct = true
		}
	}
	return all
}

// A Mode says when a message's sender gets a response: a message of
// [TypeResponse] in its own queue. A message succeeds when it is consumed, and
// fails when it is thrown away with its queue. Output to a terminal succeeds when it
// has been written, and its response has [TypeCompletion]. The numbers are those
// of HP's ZCOM.
type Mode uint8

// The send modes.
const (
	Never             Mode = 0 // The default.
	OnFailure         Mode = 1
	Always            Mode = 2
	OnFailureWithData Mode = 5 // The response brings the data back.
	AlwaysWithData    Mode = 7
	// ByWaiting queues no response: [Program.Send] itself waits until the
	// message is consumed, and returns [ErrStale] if it is thrown away, or
	// [ErrUnavailable] if a terminal fails it.
	ByWaiting Mode = 8
)
