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

func (NoHooks) Start() error                    { return nil }
func (NoHooks) Release(int)                     {}
func (NoHooks) Wake()                           {}
func (NoHooks) Upkeep() time.Duration           { return 0 }
func (NoHooks) References(func(Reference) bool) {}
func (NoHooks) Audit(*Auditor)                  {}
func (NoHooks) AuditTables(*TableAudit)         {}
func (NoHooks) SaveState(*saved.State)          {}
func (NoHooks) SaveMessages(*Saving) error      { return nil }
func (NoHooks) Restore(*Restoring) error        { return nil }

// A Reference is a table's pointer into the pool. It has either Subscribers or Chain.
type Reference struct {
	Subscribers *uint64
	Chain       *tables.QueueHeader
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
