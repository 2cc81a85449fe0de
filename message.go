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

func (m *Message) fill(from *ldm.Message, data []byte) {
	m.From, m.Data, m.Redelivered = Addr{from.From}, data, from.Redelivered
	m.Type, m.Tags, m.Status, m.route = TypeData, from.Tags, int(from.Status), from.Route()
	if from.Type != 0 {
		m.Type = Type(from.Type)
	}
}

// A copier makes readers' own copies of messages. Short ones are cut from a
// sheet, since one allocation costs more than all the rest of a Read; keeping
// such a message keeps its sheet. It is used under the reader's lock.
type copier struct {
	messages []Message
	data     []byte
}

const (
	sheetMessages = 32
	sheetBytes    = 2048
)

func (c *copier) copy(from *ldm.Message) (m *Message) {
	var data []byte
	if n := len(from.Data); n > sheetBytes/8 {
		m = new(Message)
	} else {
		if len(c.messages) == 0 || len(c.data) < n {
			c.messages, c.data = make([]Message, sheetMessages), make([]byte, sheetBytes)
		}
		m, data = &c.messages[0], c.data[:0:n]
		c.messages, c.data = c.messages[1:], c.data[(n+7)&^7:]
	}
	m.fill(from, append(data, from.Data...))
	return m
}
