package zcom

import "github.com/zcomrt/zcom/internal/ldm"

// An Addr is the address of a queue. It can be compared, and used as a map key.
// It stays good when the queue is reopened, and goes stale when that is deleted.
// The zero Addr is nobody's.
type Addr struct{ word ldm.Addr }

// String returns the node and ZLU, as in "1:17", which [System.Lookup] accepts.
func (a Addr) String() string { return a.word.String() }

// A Type says what a message is. The numbers are HP's.
type Type uint8

// The types of message.
const (
	TypeData     Type = ldm.TypeData     // Sent by a program.
	TypeTimer    Type = ldm.TypeTimer    // See [Program.SetTimer].
	TypeResponse Type = ldm.TypeResponse // See [Mode].
)

// A Message is what a reader gets.
type Message struct {
	From Addr
	Data []byte
	// Redelivered says that an earlier reader had this message, and closed or
	// died without acknowledging it.
	Redelivered bool
	Type        Type
	Tags        [2]uint16
	// Status is, in a response, 0 if the message was consumed, and otherwise the
	// ZCOM error code for why it was not.
	Status int

	route ldm.Route
}

// fill copies all but the data's bytes.
func (m *Message) fill(from *ldm.Message) {
	m.From, m.Data, m.Redelivered = Addr{from.From}, from.Data, from.Redelivered
	m.Type, m.Tags, m.Status, m.route = TypeData, from.Tags, int(from.Status), from.Route()
	if from.Type != 0 {
		m.Type = Type(from.Type)
	}
}

// own returns the caller's own copy of a message in the segment.
func own(from *ldm.Message) (m *Message) {
	var data []byte
	if n := len(from.Data); n <= 64 { // One allocation costs less than two.
		both := new(struct {
			Message
			data [64]byte
		})
		m, data = &both.Message, both.data[:0:n]
	} else {
		m = new(Message)
	}
	m.fill(from)
	m.Data = append(data, from.Data...)
	return m
}
