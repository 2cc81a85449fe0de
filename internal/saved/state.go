package saved

// These types are the format. A field may be added, with a zero value that means what
// its absence did. Renaming or removing one, or changing its meaning, needs a new version
// and a migration. An address is node<<48 | ZLU<<32 | generation.

// A State is all of a system but its messages.
type State struct {
	Time int64 // Of the save, in Unix nanoseconds.
	// Image is the tables as an image file has them, and has that format's version. The offsets
	// in it that lead out of the tables mean nothing.
	Image     []byte
	Programs  []Program // One for each program ZLU.
	Audiences []Audience
	Circuits  []Circuit // One for each PTT.
	Logins    []Login   // One for each WGTA entry.
	Nodes     []Node    // One for each node in use, the local one first.
	Counters  map[string]uint64

	// Since version 2.
	Patterns  []Pattern
	Histories []History
	Watches   []Watch
	Lineage   uint64 // Of the segment. It tells whether a data folder was last written by the same system,
	Stamp     uint64 // and this, whether that system ended with this very save.
	Archives  []Archive
}

// A Pattern is a subscription to every topic whose name matches.
type Pattern struct {
	Subscriber Subscriber
	Pattern    string
}

// A History is a topic's numbering of the messages that it keeps for new subscribers, and for those that want the latest.
type History struct {
	Topic   int // In Programs.
	Retain  uint32
	Kept    uint64 // How many messages the save has of it.
	Cursors []Cursor
}

// A Cursor is the place in a History of a subscriber that wants the latest.
type Cursor struct {
	Queue       int    // In Programs.
	Behind      uint64 // The messages that have been published since the last that it consumed.
	Redelivered bool   // A reader has had the next.
}

// A Watch asks for events about the readers of a queue.
type Watch struct{ Watcher, Queue uint64 }

// An Archive keeps topics' messages in the data folder. Its queue is among the Programs, and its subscription among the Patterns.
type Archive struct {
	Name, Pattern   string
	MaxAge, MaxSize int64 // In nanoseconds and in bytes, or 0 for no limit.
	Lossy, Removing bool
	MissedBase      int64 // This plus its queue's Missed is all that it has ever missed.
}

// A Program is a queue or a topic, or the generation that a free ZLU last had.
type Program struct {
	Generation                     uint32
	Open, Anonymous, Topic, Mapped bool
	MappedTo                       uint64
	Limit, Narrowed, Peak          uint32
	Total, Missed                  uint64
	DeadLetter                     uint64 // Since version 2: the address where a message goes after so many Failures.
	Failures                       uint16
	Durability                     int64 // Since version 2: -1 if its senders wait for the disk, or the nanoseconds that they allow it.
	Drained                        bool  // Since version 2: it feeds an archive.
}

// A Place is something that holds messages or subscribers.
type Place struct {
	Kind  Kind
	Index int
}

// A Kind says what a Place's Index counts.
type Kind uint8

// The places of messages.
const (
	InQueue       Kind = 1 // Programs.
	InExchange    Kind = 2 // Output that the monitor has yet to see.
	InOutput      Kind = 3 // Output that waits for its terminal.
	InTimetable   Kind = 4
	InTransit     Kind = 5 // The number that a lane to another node has between nodes.
	InHolding     Kind = 6 // LTTs, five to each.
	InUnsolicited Kind = 7 // LTTs.
	InHistory     Kind = 8 // Programs. Since version 2.
)

// The places of subscribers.
const (
	OfEvents   Kind = 16
	OfAllNodes Kind = 17
	OfNode     Kind = 18 // Nodes.
	OfTopic    Kind = 19 // Programs.
	OfLTT      Kind = 20 // LTTs.
	OfPTT      Kind = 21 // PTTs.
	OfControl  Kind = 22 // PTTs.
)

// An Audience is the shared receivers of something.
type Audience struct {
	Of      Place
	Members []Subscriber
}

// A Subscriber is one of an Audience.
type Subscriber struct {
	Addr   uint64
	Lossy  bool
	Latest int // Since version 2: it gets only so many of the newest messages of each topic.
}

// A Circuit is a PTT's numbering of its connections, and a master's next slave.
type Circuit struct{ Session, Turn uint32 }

// A Login is a terminal's routing control block.
type Login struct {
	Serial, Session uint32
	Work            []byte // Less any zeros at its end.
	// Of its queue of unsolicited messages.
	Limit, Peak, Total uint32
}

// A Node is what is known of a node, beyond its entry in the tables.
type Node struct {
	Incarnation               uint64
	Serial                    uint64 // The last that the local node gave to a lane.
	MaxMessage                uint32
	RefusedHere, RefusedThere uint64
	Tallies                   []Tally
}

// A Tally says how far one of another node's lanes has been delivered.
type Tally struct {
	Lane   int
	Serial uint64
	// Next is the first message not delivered, in the use whose serial has the low half Of.
	Of, Next uint32
}

// A Message is one that was queued. Those of one Place are in the order of their delivery.
type Message struct {
	At          Place
	From        uint64
	Data        []byte
	Envelope    *Envelope
	Redelivered bool
	Stamp       uint32 // Of one that is Redelivered: what an LTHLDQ's QFDATA knows it by.
	Again       bool   // Since version 2: it is marked as redelivered, although it was in no reader's hand.

	// Messages with one Shared, other than 0, have the same data. Only the first
	// has Data, and Readers, which is the most that there are of them.
	Shared  uint32
	Readers int

	Delay   *Delay   // With InTimetable.
	Transit *Transit // With InTransit.
}

// An Envelope is what a Message carries besides its sender and data.
type Envelope struct {
	Type, Mode, Request, Priority uint8
	Status                        int16
	Tags                          [2]uint16
	Call                          uint64
	ReplyTo, To, Origin           uint64
	Session                       uint32
	Circuit                       uint16
	Life                          uint8

	// Since version 2.
	Failures                uint16
	Time, Expires, Deadline int64  // In Unix nanoseconds.
	Queue                   uint64 // Where it goes back to, if it waits to be retried.
	Headers                 string // Each key and then its value, each after its length as a varint.
}

// A Delay says when and how a Message is to be sent.
type Delay struct {
	Due              int64 // In Unix nanoseconds.
	Relative, Direct bool
	Slave            uint16
	Durable          bool // Since version 2: it is kept in the data folder too.
}

// A Transit is what another node knows a Message by, so that it takes it only once.
type Transit struct {
	To, Serial uint64
	Number     uint32
}
