// Package archive keeps the messages of topics on disk, numbered and timed, and reads them back.
//
// An archive is an entry in the tables, a queue that is subscribed to the archive's pattern, and a folder of files
// (package store). Adding or removing one changes only the entry, in one step. The monitor does the rest, in steps that
// it can repeat after a kill (writer.go), and moves messages from the queue to the files (batch.go). Any process reads
// the files by itself, as far as the segment says that they are synced (reader.go).
package archive

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"structs"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/pubsub"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/queue/fence"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/tables"
)

// maxArchives is the most that a system can have.
const maxArchives = 64

// QueuePrefix comes before an archive's name in that of its queue. No user's queue can have a colon.
const QueuePrefix = "archive:"

// An entry is an archive in the tables. It changes through the journal.
type entry struct {
	_        structs.HostLayout
	id       uint64 // Tells it from earlier archives that had its place or its name. It is 0 in a free entry.
	revision uint64 // Changes whenever the rest does.
	maxAge   int64
	maxSize  int64
	name     [MaxName]byte
	pattern  [queue.MaxName + 1]byte
	lossy    uint32
	removing uint32 // The monitor has yet to delete its queue and its files.
}

// A state says how far an archive has got. Only the monitor writes it.
type state struct {
	_ structs.HostLayout
	// id is the entry's id once a monitor has opened the files. Until then the numbers below mean nothing.
	id      atomic.Uint64
	applied atomic.Uint64 // The revision of the entry by which the queue was last subscribed.
	queue   atomic.Uint64 // Its address.
	failed  atomic.Uint64 // The revision under which the trouble arose.

	first    atomic.Uint64 // The number of the oldest message that is kept.
	current  atomic.Uint64 // The first number of the file that is being written.
	next     atomic.Uint64 // Every message below this number is synced. Storing it shows messages to readers.
	consumed atomic.Uint64 // Every message below this number has also left the queue.
	busy     atomic.Uint64 // It is 1 during a batch, when the files may have messages that are still queued.
	bytes    atomic.Int64
	missed   atomic.Uint64 // The sum of the gaps that are on disk.
	// missedBase plus the queue's count of missed messages is what missed has to become.
	missedBase atomic.Int64

	advanced queue.Event // Signalled when next or applied has changed, or the archive has gone.

	troubleSize atomic.Uint64 // It is 0 while the text is being replaced.
	trouble     [392]byte     // Why the archive cannot be written.
}

// control is the feature's part of the segment.
type control struct {
	_       structs.HostLayout
	changed queue.Event   // Signalled when an entry has changed.
	saves   atomic.Uint64 // Counts the attempts to save the system.
	entries [maxArchives]entry
	states  [maxArchives]state
	deleted deletedTopics
}

// Moving a field stops the build. Fix these and raise tables.Revision together.
var (
	_ [152]byte = [unsafe.Sizeof(entry{})]byte{}
	_ [512]byte = [unsafe.Sizeof(state{})]byte{}
)

const controlArea = "Archives"

// Areas lists the run-time areas that archives need.
func Areas() []tables.Area { return []tables.Area{queue.NewArea[control](controlArea, 1)} }

// Archives is one attachment's hold on the archives. It is a queue.Feature.
type Archives struct {
	queue.NoHooks
	core    *queue.Attachment
	pubsub  *pubsub.PubSub
	control *control
}

// New returns the archives of an attachment.
func New(core *queue.Attachment, ps *pubsub.PubSub) *Archives {
	return &Archives{core: core, pubsub: ps, control: &queue.Area[control](&core.View, controlArea)[0]}
}

// A listed is a copy of an entry that is in use.
type listed struct {
	Config
	index        int
	id, revision uint64
	removing     bool
}

// all lists the archives, those that are being removed too.
func (a *Archives) all(s queue.Snapshot) (list []listed) {
	for i := range a.control.entries {
		if queue.Get(s, &a.control.entries[i].id) == 0 {
			continue
		}
		e := queue.Get(s, &a.control.entries[i])
		config := Config{tables.Text(e.name[:]), tables.Text(e.pattern[:]), time.Duration(e.maxAge), e.maxSize, e.lossy != 0}
		list = append(list, listed{config, i, e.id, e.revision, e.removing != 0})
	}
	return list
}

// find returns the archive that has a name. Its id is 0 if there is none.
func (a *Archives) find(s queue.Snapshot, name string) listed {
	for _, l := range a.all(s) {
		if l.Name == name {
			return l
		}
	}
	return listed{}
}

// put writes an archive's entry, with a new revision.
func (a *Archives) put(edit *queue.Edit, l listed) {
	e := entry{id: cmp.Or(l.id, edit.Version()), revision: edit.Version(), maxAge: int64(l.MaxAge), maxSize: l.MaxSize}
	copy(e.name[:], l.Name)
	copy(e.pattern[:], l.Pattern)
	if l.Lossy {
		e.lossy = 1
	}
	if l.removing {
		e.removing = 1
	}
	queue.Set(edit, &a.control.entries[l.index], e)
}

// setTrouble says why the archive cannot be written or, with "", that it can.
func (s *state) setTrouble(text string) {
	s.troubleSize.Store(0)
	s.troubleSize.Store(uint64(copy(s.trouble[:], text)))
}

// readTrouble undoes setTrouble. While one text replaces another it may return a mixture, which is only ever shown.
func (s *state) readTrouble() string {
	size := min(s.troubleSize.Load(), uint64(len(s.trouble)))
	fence.Loads()
	return strings.ToValidUTF8(string(s.trouble[:size]), "")
}

// A Status describes an archive. The JSON names are promised.
type Status struct {
	Name    string        `json:"name"`
	Pattern string        `json:"pattern"`
	MaxAge  time.Duration `json:"max_age_ns"` // 0 for no limit.
	MaxSize int64         `json:"max_size"`   // Likewise.
	Lossy   bool          `json:"lossy"`
	First   uint64        `json:"first"` // It is Last+1 if no message is kept, and 0 if no monitor has opened the files yet.
	Last    uint64        `json:"last"`  // The newest number that is on disk.
	Bytes   int64         `json:"bytes"`
	Queued  int           `json:"queued"` // Messages that are not yet on disk.
	Missed  uint64        `json:"missed"` // Messages that it had no room for.
	Trouble string        `json:"trouble,omitempty"`
}

// List describes the archives, by name. It works for an onlooker too.
func (a *Archives) List() (list []Status, err error) {
	err = a.core.Query(func(s queue.Snapshot) error {
		list = []Status{}
		for _, l := range a.all(s) {
			state := &a.control.states[l.index]
			its := Status{Name: l.Name, Pattern: l.Pattern, MaxAge: l.MaxAge, MaxSize: l.MaxSize, Lossy: l.Lossy, Trouble: state.readTrouble()}
			if l.removing && its.Trouble == "" {
				continue
			} else if state.id.Load() == l.id {
				its.First, its.Last, its.Bytes, its.Missed = state.first.Load(), state.next.Load()-1, state.bytes.Load(), state.missed.Load()
				if stat, err := a.core.Stat(msg.Addr(state.queue.Load())); err == nil {
					its.Queued, its.Missed = stat.Queued, max(its.Missed, uint64(state.missedBase.Load())+stat.Missed)
				}
			}
			list = append(list, its)
		}
		return nil
	})
	slices.SortFunc(list, func(a, b Status) int { return cmp.Compare(a.Name, b.Name) })
	return list, err
}

// Status describes one archive.
func (a *Archives) Status(name string) (Status, error) {
	list, err := a.List()
	if i := slices.IndexFunc(list, func(s Status) bool { return s.Name == name }); i >= 0 {
		return list[i], nil
	}
	return Status{}, cmp.Or(err, NotFound(name))
}

// Wake makes good any signal that a dead process had yet to give.
func (a *Archives) Wake() {
	a.core.Signal(&a.control.changed)
	for i := range a.control.states {
		a.core.Signal(&a.control.states[i].advanced)
	}
}

// AuditTables checks that each entry is one that Add could have made.
func (a *Archives) AuditTables(t *queue.TableAudit) {
	seen := map[string]bool{}
	for _, l := range a.all(t.Snapshot) {
		if err := l.check(); err != nil {
			t.Fault(queue.FaultTable, "entry %d in the list of archives is damaged: %v", l.index, err)
		} else if seen[l.Name] {
			t.Fault(queue.FaultTable, "there are two archives called %q", l.Name)
		}
		seen[l.Name] = true
	}
}

// Audit checks that no archive has let go of a message that is not on disk.
func (a *Archives) Audit(auditor *queue.Auditor) {
	for i := range a.control.states {
		s := &a.control.states[i]
		if id := s.id.Load(); id != 0 && s.consumed.Load() > s.next.Load() && s.id.Load() == id {
			auditor.Fault(queue.FaultCount, "entry %d in the list of archives has consumed more messages than it has written", i)
		}
	}
}

// SaveState adds the archives.
func (a *Archives) SaveState(state *saved.State) {
	for _, l := range a.all(queue.Snapshot{View: &a.core.View}) {
		state.Archives = append(state.Archives, saved.Archive{
			Name: l.Name, Pattern: l.Pattern, MaxAge: int64(l.MaxAge), MaxSize: l.MaxSize, Lossy: l.Lossy, Removing: l.removing,
			MissedBase: a.control.states[l.index].missedBase.Load(),
		})
	}
}

// Restore puts them back. Their queues and subscriptions come back as any others do.
func (a *Archives) Restore(r *queue.Restoring) error {
	for i, its := range r.State.Archives {
		l := listed{Config: Config{its.Name, its.Pattern, time.Duration(its.MaxAge), its.MaxSize, its.Lossy}, index: i, removing: its.Removing}
		if i >= maxArchives {
			return errTooMany
		} else if err := l.check(); err != nil {
			return fmt.Errorf("restore an archive: %w", err)
		} else if err := r.Amend(func(edit *queue.Edit) error { a.put(edit, l); return nil }); err != nil {
			return err
		}
		a.control.states[i].missedBase.Store(its.MissedBase)
	}
	return nil
}
