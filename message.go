package zcom

import (
	"bytes"
	"iter"
	"strconv"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/util/clock"
)

// An Addr is the address of a queue, a topic or a terminal. Addrs can be compared, and
// used as map keys. An Addr stays good when its queue is reopened, and goes stale when the
// queue is deleted. The zero Addr is no address.
type Addr struct{ word msg.Addr }

// String returns the node and ZLU, as in "1:17", which [System.Lookup] accepts.
func (a Addr) String() string { return a.word.String() }

// Node returns the number of the node that the address is on.
func (a Addr) Node() int { return int(a.word.Node()) }

// A Type says what a message is. The numbers are those of HP's ZCOM, except for TypeStatus.
type Type uint8

// The types of message.
const (
	TypeData     Type = 2 // Sent by a program.
	TypeTimer    Type = 3 // See [Program.SetTimer].
	TypeResponse Type = 7 // See [Mode].

	TypeInput      Type = 1  // Data from a terminal.
	TypeStatus     Type = 16 // A terminal has come up, if Status is 0, or gone down.
	TypeCompletion Type = 6  // A terminal's response; see [Mode].
	TypeOutput     Type = 4  // Output for a terminal, as its outbound multiplexer reads it.
	TypeEvent      Type = 5  // See [Message.Event], [Message.NodeEvent] and [Message.QueueEvent].
)

// String returns the constant's name without its prefix, such as "Data", or else the number.
func (t Type) String() string { return nameOf(int(t), typeNames[:]) }

var typeNames = [...]string{
	TypeData: "Data", TypeTimer: "Timer", TypeResponse: "Response", TypeInput: "Input",
	TypeStatus: "Status", TypeCompletion: "Completion", TypeOutput: "Output", TypeEvent: "Event",
}

func nameOf(n int, names []string) string {
	if n < len(names) && names[n] != "" {
		return names[n]
	}
	return strconv.Itoa(n)
}

// A Message is what a reader gets.
type Message struct {
	From Addr // The sender.
	Data []byte
	// Redelivered says that an earlier reader had this message, and closed or
	// died without acknowledging it.
	// After a power cut, every message that a [Durable] queue brings back has it, since any may have been read.
	Redelivered bool
	Type        Type
	Tags        [2]uint16 // The sender's own numbers; see [Tags].
	// Status is the outcome in a response or completion. 0 is success, a negative number is a
	// ZCOM error code (see [Code]), and [StatusText] describes a positive one.
	Status int

	route msg.Compact
}

// To returns the topic that the message was published on, or the terminal that
// output is for. For other messages it is the zero Addr.
func (m *Message) To() Addr { return Addr{m.route.To()} }

// Request returns what a message to or from a terminal is about, and otherwise 0.
func (m *Message) Request() Request { return Request(m.route.Rest().Request) }

// Header returns the value that the sender gave a key with the option [Header], or "". A dead letter
// also has "zcom-queue" and "zcom-reason", and a message that had a [Key] has "zcom-key".
func (m *Message) Header(key string) string { return m.route.Rest().Headers.Get(key) }

// Headers yields each header's key and value.
func (m *Message) Headers() iter.Seq2[string, string] { return m.route.Rest().Headers.All }

// Time returns when the message was sent, by the sender's wall clock. It is the zero Time unless the sender gave [Timestamp].
func (m *Message) Time() time.Time {
	t, _ := wallTime(m.route.Rest().Time)
	return t
}

// Deadline returns when the message's [TTL] ends or its caller's context does, whichever is sooner. It
// reports false if the message has neither. A call is delivered even after its caller has given up, unless it has a TTL.
func (m *Message) Deadline() (time.Time, bool) { return wallTime(m.route.Deadline()) }

func wallTime(nanoseconds int64) (time.Time, bool) {
	if nanoseconds == 0 {
		return time.Time{}, false
	}
	return clock.Time(nanoseconds), true
}

// Failures counts the readers that have died holding the message, and the calls of [Receiver.Retry] for it. A reader
// that closes is no failure, unless it does so in a call deferred during a panic. The count stops at 65,535.
func (m *Message) Failures() int { return int(m.route.Rest().Failures) }

// Missed returns how many messages of this one's topic a [KeepLatest] subscriber has missed just before it.
func (m *Message) Missed() uint64 { return m.route.Rest().Missed }

func (m *Message) core() *msg.Message {
	return &msg.Message{Envelope: m.route.Envelope(uint8(m.Type), int16(m.Status), m.Tags), From: m.From.word, Redelivered: m.Redelivered}
}

func (m *Message) fill(from *msg.Message, data []byte) {
	m.From, m.Data, m.Redelivered = Addr{from.From}, data, from.Redelivered
	m.Type, m.Tags, m.Status = TypeData, from.Tags, int(from.Status)
	m.route.Pack(&from.Envelope)
	if from.Type != 0 {
		m.Type = Type(from.Type)
	}
}

// fillPlain is fill for a message that has no envelope.
func (m *Message) fillPlain(from msg.Addr, data []byte) {
	m.From, m.Data, m.Redelivered, m.Type, m.Status = Addr{from}, data, false, TypeData, 0
	m.Tags = [2]uint16{}
	m.route = msg.Compact{}
}

// A copier makes readers' own copies of messages. Short ones are cut from a
// sheet, since one allocation costs more than all the rest of a Read; keeping
// such a message keeps its sheet. It is used under the reader's lock.
type copier struct {
	sheet *sheet
	// What has been used of its parts. Reslicing would cost a write barrier while the collector runs.
	messages, bytes int
}

// With the allocator's header, a sheet fills 8 KiB.
type sheet struct {
	messages [56]Message
	data     [3704]byte
}

const maxOnSheet = 256

func (c *copier) copy(from *msg.Message) *Message {
	m := c.copyPlain(from.From, from.Data)
	m.fill(from, m.Data)
	return m
}

// copyPlain is copy for a message that has no envelope.
func (c *copier) copyPlain(from msg.Addr, data []byte) *Message {
	n := len(data)
	if n > maxOnSheet {
		return &Message{From: Addr{from}, Data: bytes.Clone(data), Type: TypeData}
	}
	if c.sheet == nil || c.messages == len(c.sheet.messages) || c.bytes+n > len(c.sheet.data) {
		*c = copier{sheet: new(sheet)}
	}
	m, own := &c.sheet.messages[c.messages], c.sheet.data[c.bytes:][:n:n]
	c.messages, c.bytes = c.messages+1, c.bytes+(n+7)&^7
	m.From, m.Data, m.Type = Addr{from}, own, TypeData
	copy(own, data)
	return m
}
