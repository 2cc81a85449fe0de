package zcom

import (
	"cmp"
	"time"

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

// DeadLetter moves a message to another queue once it has so many [Message.Failures], from 1 to 65,535. Open makes that
// queue if there is none of its name, as [Durable] as this one. The move is exactly once. It keeps the sender, tags and headers, and adds the headers
// "zcom-queue" and "zcom-reason". A caller gets [ErrUnavailable], and a sender that asked with [Respond] is told.
//
// The rule stays with the queue, and DeadLetter("", 0) removes it. It also ends if the dead-letter queue is deleted.
// Open fails with [ErrInvalid] if dead letters could come back to the queue, by other such rules or by mappings.
func DeadLetter(queue string, failures int) OpenOption {
	return OpenOption{func(o *openOptions) { o.DeadLetter = &deadLetter{Queue: queue, Failures: failures} }}
}

// Durable keeps the queue in the system's data folder, so that it outlasts a power cut. However a message comes to the
// queue, it is on disk before its send returns nil, and before any reader gets it. Senders share syncs.
//
// The monitor writes the folder, and sends wait while it is away or the disk fails. A send that stops waiting once its
// message is queued fails with [ErrNotSynced]. After a cut, a message that was acknowledged outside a transaction may come
// again, so all that come back are marked as [Message.Redelivered].
//
// The queue stays durable until it is deleted. Open fails with [ErrInvalid] if the queue has no name, or the system was not
// started with "zmon start --data DIR".
func Durable() OpenOption {
	return OpenOption{func(o *queue.OpenOptions) { o.Durability = queue.Synced }}
}

// DurableWithin is [Durable], but a send does not wait for the sync, which follows within d: more than 0, and up to an hour.
// If the disk falls further behind than d, sends wait until it has caught up. So a cut loses at most what was
// sent during one stretch of d. [Program.Flush] waits for the sync.
func DurableWithin(d time.Duration) OpenOption {
	return OpenOption{func(o *queue.OpenOptions) { o.Durability = queue.Within(d) }}
}

// These are for DeadLetter, whose parameter hides their package.
type (
	openOptions = queue.OpenOptions
	deadLetter  = queue.DeadLetter
)

// A SendOption changes what is sent.
type SendOption struct {
	kind   optionKind
	number uint64
	header msg.Headers
}

type optionKind uint8

const (
	optionTags optionKind = iota + 1
	optionMode
	optionFrom
	optionPriority
	optionDirect
	optionHeader
	optionKey
	optionTTL
	optionTimestamp
)

// Header gives a message a key and a value beside its data, for [Message.Header]. A key has 1 to 127 printable ASCII
// characters, without spaces or colons, and its case matters. A later value for a key replaces an earlier one. A
// message may have 64 headers, with 3000 bytes of keys and values; more gives [ErrTooLarge]. Terminals get no headers.
func Header(key, value string) SendOption {
	return SendOption{kind: optionHeader, header: msg.NewHeader(key, value)}
}

// Timestamp dates a message by the wall clock, for [Message.Time].
func Timestamp() SendOption { return SendOption{kind: optionTimestamp} }

// TTL makes a message expire d after it is sent, by the wall clock. It is then never given to a reader, nor written
// to a terminal. It is counted, its memory is freed, and a caller or a sender that asked with [Respond] is told,
// with the code -206. d must be more than 0. For a message for later it counts from when that is due.
func TTL(d time.Duration) SendOption {
	return SendOption{kind: optionTTL, number: uint64(cmp.Or(d, -1))}
}

// Key lets [Tx.Withdraw] find a message for later. It is for [Tx.PutAfter] and [Tx.PutAt] only, and has 1 to 127 bytes.
func Key(key string) SendOption {
	return SendOption{kind: optionKey, header: msg.NewHeader(msg.HeaderKey, key)}
}

// Tags gives a message two numbers of the sender's choosing. They reach the
// reader, and come back in any response.
func Tags(first, second uint16) SendOption {
	return SendOption{kind: optionTags, number: uint64(first)<<16 | uint64(second)}
}

// Respond asks for a response that says what became of the message; see [Mode].
func Respond(mode Mode) SendOption {
	return SendOption{kind: optionMode, number: uint64(mode)}
}

// From gives a message another sender, to which replies and responses then go.
func From(addr Addr) SendOption {
	return SendOption{kind: optionFrom, number: uint64(addr.word)}
}

// Express puts output ahead of all else that is waiting for its terminal, and exempts it
// from the terminal's limits. It has no effect on a message to a program's queue.
func Express() SendOption {
	return SendOption{kind: optionPriority, number: uint64(msg.Express)}
}

// LowPriority lets output go only when nothing else is waiting for its terminal.
func LowPriority() SendOption {
	return SendOption{kind: optionPriority, number: uint64(msg.Low)}
}

// Direct makes output bypass its terminal's outbound multiplexer.
func Direct() SendOption { return SendOption{kind: optionDirect} }

// noOptions is never written.
var noOptions msg.SendOptions

// optionsOf is merge for the fast calls. Building and copying the options of a call that has none would cost it a tenth.
func optionsOf(opts []SendOption) *msg.SendOptions {
	if len(opts) == 0 {
		return &noOptions
	}
	return new(merge(opts))
}

func merge(opts []SendOption) (all msg.SendOptions) {
	for i := range opts {
		switch o := &opts[i]; o.kind {
		case optionTags:
			all.Tags = [2]uint16{uint16(o.number >> 16), uint16(o.number)}
		case optionMode:
			all.Mode = uint8(o.number)
		case optionFrom:
			all.From = msg.Addr(o.number)
		case optionPriority:
			all.Priority = msg.Priority(o.number)
		case optionDirect:
			all.Direct = true
		case optionHeader, optionKey:
			all.Headers, all.Keyed = all.Headers.With(o.header), all.Keyed || o.kind == optionKey
		case optionTTL:
			all.TTL = time.Duration(o.number)
		case optionTimestamp:
			all.Timestamp = true
		}
	}
	return all
}

// A Mode says when a message's sender gets a response: a message of
// [TypeResponse] in its own queue. A message succeeds when it is consumed, and
// fails when it is thrown away with its queue, is purged, expires or becomes a dead letter. Output to a terminal succeeds when it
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
