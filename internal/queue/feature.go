package queue

import (
	"fmt"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/tables"
)

// An Assembly says what is built on the core. Every process must use the same one, since
// any process may have to recover any other.
type Assembly struct {
	// Areas lists the run-time areas that the features need for a configuration.
	Areas func(*tables.Block) []tables.Area
	// Wire makes the features of an attachment whose tables have just been checked.
	Wire func(*Attachment) Wiring
}

// Wiring is all that the core knows of what is built on it.
type Wiring interface {
	Features() []Feature
	// Extend returns the features' part of a new Program.
	Extend(*Program) Extension
	// Routes reports whether addr is a device or a service that takes messages through a Router.
	Routes(s Snapshot, addr msg.Addr) bool
	// NameOf names such an address for an error, or returns "".
	NameOf(s Snapshot, addr msg.Addr) string
	// CheckName refuses a name for a queue if a feature uses it.
	CheckName(name string) error
	// Receivers appends to list, once each, the queues that a topic's messages are sent to. It also
	// reports whether the topic retains its messages.
	Receivers(s Snapshot, topic msg.Addr, list []Subscriber) (_ []Subscriber, retains bool, err error)
	// Inlet returns a new Inlet for a queue for which OpenInlet has been called.
	Inlet(queue msg.Addr) Inlet
	// Remind sees to it that some process calls Sweep at a time on the wall clock, or soon after.
	Remind(at int64)
}

// An Extension is the features' part of one Program.
type Extension interface {
	NewRouter() Router
	// Taken is told of each message that has a Session, as an exclusive reader takes it.
	Taken(*msg.Message)
}

// A Feature keeps state of its own in the segment. The core calls it at each point in the
// life of a system. Embed NoHooks for the calls that a feature does not need.
type Feature interface {
	// Start fills in a new segment, which nobody else can see yet.
	Start() error
	// Release gives back what the process in slot held, when that closes or is recovered.
	// The process still has its roles, and the table lock if it died with that. Release may
	// be cut short at any step, and run again.
	Release(slot int)
	// Wake makes the feature's sleepers look again, after a death, a freeze or a stop.
	Wake()
	// Upkeep does periodic work, and returns when it is next due; 0 is never.
	Upkeep() time.Duration
	// Stop ends the feature's goroutines, as the attachment begins to close.
	Stop()
	// Apply carries out an Effect of a commit, if it is of the feature's kind. It cannot fail, must
	// not wait or send, and may be cut short at any step and run again by another process.
	Apply(Effect)
	// QueueChanged is told of each step in the life of a program's queue or a topic.
	QueueChanged(msg.Addr, QueueChange)
	// Sweep frees what the feature no longer needs, and returns when on the wall clock to do so again; 0 is never.
	Sweep() int64
	// References yields the feature's pointers into the pool. The core audits, saves and
	// restores what they lead to.
	References(yield func(Reference) bool)

	// Audit checks the feature's run-time state, and AuditTables what the journal guards.
	Audit(*Auditor)
	AuditTables(*TableAudit)

	// SaveState adds the feature's part to a save, and SaveMessages writes the messages that it holds.
	SaveState(*saved.State)
	SaveMessages(*Saving) error
	// Restore takes the place of Start for a system that is made from a save.
	Restore(*Restoring) error
}

// NoHooks is a Feature that does nothing.
type NoHooks struct{}

func (NoHooks) Start() error                       { return nil }
func (NoHooks) Release(int)                        {}
func (NoHooks) Wake()                              {}
func (NoHooks) Upkeep() time.Duration              { return 0 }
func (NoHooks) Stop()                              {}
func (NoHooks) Apply(Effect)                       {}
func (NoHooks) QueueChanged(msg.Addr, QueueChange) {}
func (NoHooks) Sweep() int64                       { return 0 }
func (NoHooks) References(func(Reference) bool)    {}
func (NoHooks) Audit(*Auditor)                     {}
func (NoHooks) AuditTables(*TableAudit)            {}
func (NoHooks) SaveState(*saved.State)             {}
func (NoHooks) SaveMessages(*Saving) error         { return nil }
func (NoHooks) Restore(*Restoring) error           { return nil }

// A QueueChange is a step in the life of a queue. A death can leave one out, or repeat it.
type QueueChange int

// The steps. The first two are taken under the table lock.
const (
	Creating    QueueChange = iota // Nobody can find it yet.
	FirstReader                    // A reader has come, and it has no other.
	ReaderGone
	Ending
)

func (v *View) tellFeatures(addr msg.Addr, change QueueChange) {
	if addr.Node() != 0 {
		for _, f := range v.wiring.Features() {
			f.QueueChanged(addr, change)
		}
	}
}

// A Reference is a table's pointer into the pool. It has one of Subscribers, Chain and Blob.
type Reference struct {
	Subscribers *uint64
	Chain       *tables.QueueHeader
	Blob        *uint64       // The feature itself saves and restores what that holds.
	Place       saved.Place   // What a save calls it.
	Name        func() string // What the audit calls it.
}

// references yields the topics' and the features'.
func (v *View) references(yield func(Reference) bool) {
	for q := range v.zlus {
		name := func() string { return fmt.Sprint("topic ", int(v.FirstProgram)+q) }
		if !yield(Reference{Subscribers: &v.queues[q].subscribers, Place: saved.Place{Kind: saved.OfTopic, Index: q}, Name: name}) {
			return
		}
	}
	for _, f := range v.wiring.Features() {
		for r := range f.References {
			if !yield(r) {
				return
			}
		}
	}
}
