package queue

import (
	"cmp"
	"math"
	"math/rand/v2"
	"structs"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A durable queue is an ordinary queue whose lanes have one more cursor. That belongs to the scribe, which is the
// attachment that writes the data folder. Readers stay behind it:
//
//	        cursor            admitted             tail
//	... ------+------------------+------------------+
//	 consumed | on disk, or soon | withheld         |
//
// So the scribe copies new messages where they lie, and whatever a reader does with a message comes after it in the log (admit.go).
// The scribe works in rounds (scribe.go). A sender waits for a round that began after its commit (await_disk.go).

// A Durability says when a queue's messages are on disk. 0 is never, and one above 0 is the longest time after a send.
type Durability time.Duration

// Synced is the Durability of a queue whose senders wait until their messages are on disk.
const Synced Durability = -1

// MaxFolderPath is the most bytes in the path of a data folder.
const MaxFolderPath = 760

// MaxWithin is the longest time that a Durability can allow.
const MaxWithin = time.Hour

// diskState is what the scribe shares with everybody else.
type diskState struct {
	_ structs.HostLayout
	// When, on the wall clock, the oldest commit was made that no round has begun on, and that no sync has covered; or 0.
	unseen, unsynced atomic.Int64
	inventory        atomic.Uint64 // Odd while the scribe takes one; see tie.go.
	admissions       atomic.Uint64 // Odd while it admits one; see admit.go.
	tablesTouched    atomic.Uint64 // Raised when the tables may have changed.
	work             Event         // There is something for the scribe to write.
	hurry            Event         // Somebody has begun to wait for it.

	begun       atomic.Uint64 // The number of the latest round,
	synced      atomic.Uint64 // and of the latest that is on disk.
	asked       atomic.Uint64 // The latest round that anybody waits for.
	tablesAsked atomic.Uint64 // Raised to have the next round write any change to the tables.
	progress    Event         // synced or trouble has changed, or a Drain has consumed messages.
	bytes       atomic.Int64  // In the log, for onlookers.
	syncs       atomic.Uint64

	lineage, parent uint64
	saveStamp       atomic.Uint64 // Of the last attempt at a save, or 0 after one to stop without.
	folder, trouble sharedText
}

// A diskLane is what a lane needs if its queue is durable.
type diskLane struct {
	_        structs.HostLayout
	admitted atomic.Uint32 // The number of the first message that is withheld from readers.
	moves    atomic.Uint32 // Raised whenever its records have been moved to another ring.
	tie      atomic.Uint64 // A tie, during a commit.
	source   atomic.Uint64 // With the leader's tie, the owner word of the message that the commit consumes.
}

// A sharedText has one writer at a time.
type sharedText struct {
	_      structs.HostLayout
	length atomic.Uint64
	bytes  [MaxFolderPath]byte
}

func (t *sharedText) String() string {
	return string(t.bytes[:min(t.length.Load(), uint64(len(t.bytes)))])
}

func (t *sharedText) set(text string) { t.length.Store(uint64(copy(t.bytes[:], text))) }

// DataFolder returns the absolute path of the system's data folder, or "" if it has none.
func (v *View) DataFolder() string { return v.disk.folder.String() }

// HasDataFolder reports whether it has one.
func (v *View) HasDataFolder() bool { return v.disk.folder.length.Load() != 0 }

// SetDataFolder gives the system a data folder, or tells it where that is now. The caller must have the folder's lock.
func (a *Attachment) SetDataFolder(path string) { a.disk.folder.set(path) }

// NeedDataFolder fails unless the system has a data folder. what is the thing that needs one.
func (v *View) NeedDataFolder(what string) error {
	if v.HasDataFolder() {
		return nil
	}
	return errs.Invalid.Errorf("%s needs a data folder, and system %q has none; start its monitor with \"%s --data DIR\"", what, v.System, v.startCommand())
}

// Lineage tells this segment from any earlier or later one.
func (v *View) Lineage() uint64 { return v.disk.lineage }

// Continues reports whether this segment has a lineage, or was restored from the one that had it.
func (v *View) Continues(lineage uint64) bool {
	return lineage == v.disk.lineage || lineage == v.disk.parent
}

// SaveStamp returns the Stamp of the save that a system has been stopped with, or 0.
func (v *View) SaveStamp() uint64 { return v.disk.saveStamp.Load() }

func (d *diskState) begin() { d.lineage = rand.Uint64() | 1 }

// DiskEvent is signalled when more has reached the disk.
func (v *View) DiskEvent() *Event { return &v.disk.progress }

func (v *View) durabilityOf(q int) Durability {
	if !v.queueState(q).is(queueDurable) {
		return 0
	} else if q >= len(v.durabilities) { // It is MemoQueue.
		return Synced
	}
	return Durability(v.durabilities[q].Load())
}

// Durability returns that of the queue that an address leads to, or 0 if it leads to none.
func (v *View) Durability(to msg.Addr) Durability {
	t, err := v.resolve(to)
	if err != nil {
		return 0
	}
	return v.durabilityOf(t.queue)
}

// Stricter returns whichever of two has messages on disk sooner.
func (d Durability) Stricter(other Durability) Durability {
	if d == 0 || other != 0 && other < d {
		return other
	}
	return d
}

// checkDurability refuses a Durability that the queue called name cannot have.
func (v *View) checkDurability(name string, d Durability) error {
	switch {
	case d == 0:
		return nil
	case d < Synced || d > Durability(MaxWithin):
		return errs.Invalid.Errorf("the time for a durable queue's messages to reach the disk must be more than 0, and at most %v", MaxWithin)
	case name == "":
		return errs.Invalid.New("an anonymous queue ends with its Program, and so cannot be durable; give it a name")
	}
	return v.NeedDataFolder("a durable queue")
}

// Within returns the Durability for messages that are to be on disk within d. Open refuses it unless d is more than 0.
func Within(d time.Duration) Durability {
	if d <= 0 {
		return math.MinInt64
	}
	return Durability(d)
}

// setDurability does nothing with 0, since a queue stays durable. It needs the table lock.
func (v *View) setDurability(q int, d Durability) {
	if d == 0 {
		return
	}
	v.durabilities[q].Store(int64(d))
	if state := v.queueState(q); !state.is(queueDurable) {
		for i := range v.lanesOf(q) { // A reader may be anywhere in the backlog, which therefore stays readable.
			v.admitAll(q, i)
		}
		shm.CrashPoint("durable.prepared")
		v.queueStates[q].Store(uint64(state | queueDurable)) // The commit.
		shm.CrashPoint("durable.decided")
		for i := range v.lanesOf(q) {
			v.invalidateLane(i)
		}
	}
	v.raiseEpoch(&v.queues[q])
}

// admitAll admits the messages of lane i, unless that has stopped feeding q.
func (v *View) admitAll(q, i int) {
	admitted := &v.lanes[i].admitted
	if old, tail := admitted.Load(), v.tailOf(&v.lanes[i]).Count(); v.laneState(i).feeds(q) {
		admitted.CompareAndSwap(old, tail)
	}
}

// SetDurability is OpenOptions.Durability for a Program that stands for a queue.
func (p *Program) SetDurability(d Durability) error {
	if err := p.enter(); err != nil {
		return err
	}
	defer p.mu.Unlock()
	a := p.a
	return a.withTableLock(func() (int, error) {
		if !a.Alive(p.addr) {
			return nobody, errs.StaleAddr(p.addr)
		}
		err := a.checkDurability(a.QueueName(p.addr), d)
		if err == nil {
			a.setDurability(p.queue, d)
			a.changedTables.Store(true)
		}
		return nobody, err
	})
}

// touchTables has the scribe see whether the tables have changed.
func (v *View) touchTables() {
	if v.HasDataFolder() {
		v.disk.tablesTouched.Add(1)
		v.signal(&v.disk.work)
	}
}

// A DiskStatus describes the data folder.
type DiskStatus struct {
	Folder  string `json:"folder"`
	Writing bool   `json:"writing"`           // A monitor is there to write it.
	Trouble string `json:"trouble,omitempty"` // Why that cannot.
	Queues  int    `json:"queues"`            // That are durable.
	Queued  int    `json:"queued"`            // Messages in those, or for later, that are on disk or on their way.
	Bytes   int64  `json:"bytes"`             // In the log.
	Syncs   uint64 `json:"syncs"`
	// Lag is the age of the oldest commit that is not yet on disk.
	Lag time.Duration `json:"lag_ns"`
}

func (a *Attachment) diskStatus(c Census) *DiskStatus {
	d := a.disk
	s := &DiskStatus{Folder: a.DataFolder(), Trouble: d.trouble.String(), Queued: c.Durable, Bytes: d.bytes.Load(), Syncs: d.syncs.Load(), Lag: d.lag()}
	if s.Folder == "" {
		return nil
	}
	s.Writing = a.hasScribe()
	for q := range a.zlus {
		if a.queueState(q).is(queueDurable) {
			s.Queues++
		}
	}
	return s
}

// checkDisk audits what durable queues add to the segment.
func (c *Auditor) checkDisk() {
	for q := range c.queues {
		state := c.queueState(q)
		if !state.is(queueDurable) {
			continue
		}
		name := cmp.Or(c.nameOfQueue(q), "an anonymous queue")
		if d := c.durabilityOf(q); (d == 0 || d < Synced || q < len(c.zlus) && c.checkDurability(tables.Text(c.zlus[q].ZLNAME[:]), d) != nil) && c.queueState(q) == state {
			c.Fault(FaultTable, "%s cannot be durable as it says, with %d", name, d)
		}
		for i, s := range c.lanesOf(q) {
			admitted := c.lanes[i].admitted.Load()
			if tail := c.tailOf(&c.lanes[i]).Count(); int32(admitted-tail) > 0 && c.laneState(i).same(s) {
				c.Fault(FaultCount, "lane %d has had %d messages written, and %d admitted to readers", i, tail, admitted)
			}
		}
	}
	for i := range c.lanesUsed() {
		s := c.laneState(i)
		if t := tie(c.lanes[i].tie.Load()); t != 0 && (!s.owned() || t.leader() >= len(c.lanes)) && c.laneState(i).same(s) {
			c.Fault(FaultLink, "lane %d is tied to a commit that nobody is making", i)
		}
	}
	if synced := c.disk.synced.Load(); synced > c.disk.begun.Load() {
		c.Fault(FaultCount, "round %d of the data folder is on disk, and has not begun", synced)
	}
}
