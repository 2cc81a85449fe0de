package queue

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables"
)

// A QueueStat describes a queue. While traffic flows its numbers are estimates.
type QueueStat struct {
	Queued  int    `json:"queued"` // Messages not yet consumed.
	Bytes   int64  `json:"bytes"`  // Pool bytes that they take.
	Limit   int    `json:"limit"`
	Peak    int    `json:"peak"`  // The longest backlog seen, by sampling.
	Total   uint64 `json:"total"` // Messages ever queued.
	Senders int    `json:"senders"`
	Missed  uint64 `json:"missed"` // Messages skipped because it is a lossy receiver, and was full.
}

func (a *Attachment) stat(q int) QueueStat {
	header, sum := &a.queues[q], a.loadOf(q)
	s := QueueStat{Queued: sum.messages + a.claimedMessages(q), Bytes: sum.bytes, Limit: int(header.limit.Load()), Total: header.total.Load()}
	for i, state := range a.lanesOf(q) {
		counted := a.lanes[i].counted.Load()
		s.Total += uint64(a.tailOf(&a.lanes[i]).Count() - counted)
		if state.phase() == laneLive {
			s.Senders++
		}
	}
	s.Missed = header.missed.Load()
	if inlet := a.inletOf(q); inlet != nil {
		waiting, missed := inlet.Count()
		s.Queued, s.Total, s.Missed = s.Queued+waiting, s.Total+uint64(waiting), s.Missed+missed
	}
	if a.slot != observer {
		raise(&header.peak, s.Queued)
	}
	s.Peak = max(int(header.peak.Load()), s.Queued)
	return s
}

// Stat describes the queue at addr, without following a mapping. The caller must have entered.
func (a *Attachment) Stat(addr msg.Addr) (QueueStat, error) {
	q, _, err := a.queueAt(addr)
	if err != nil {
		return QueueStat{}, err
	}
	return a.stat(q), nil
}

// A ProgramStatus describes a program ZLU that is in use.
type ProgramStatus struct {
	ZLU  int    `json:"zlu"`
	Name string `json:"name"` // Empty if it is anonymous.
	QueueStat
	Readers    []int         `json:"readers"` // PIDs.
	Waiting    bool          `json:"waiting"` // A reader has gone to sleep on it since the last message.
	Shared     bool          `json:"shared"`
	Topic      bool          `json:"topic"`
	MappedTo   string        `json:"mapped_to,omitempty"`
	Timer      time.Duration `json:"timer_ns,omitempty"`
	DeadLetter string        `json:"dead_letter,omitempty"` // The queue where a message goes after so many Failures.
	Failures   int           `json:"failures,omitempty"`
	Durable    bool          `json:"durable,omitempty"`
	Within     time.Duration `json:"durable_within_ns,omitempty"` // 0 if its senders wait for the disk.
}

// A ProcessStatus describes an attachment.
type ProcessStatus struct {
	Slot       int    `json:"slot"`
	PID        int    `json:"pid"` // In its own PID namespace.
	Command    string `json:"command"`
	Alive      bool   `json:"alive"` // If not, it has yet to be recovered.
	Monitor    bool   `json:"monitor"`
	Daemon     bool   `json:"node_daemon"`
	Updating   bool   `json:"updating_tables"` // It has the table lock.
	Recovering bool   `json:"recovering"`      // It is recovering a dead process.
	Loaned     int64  `json:"loaned_bytes"`
	Lanes      int    `json:"lanes"`
}

// A PoolStatus describes the buffer pool.
type PoolStatus struct {
	Size        int   `json:"size"`
	Free        int   `json:"free"`
	Used        int   `json:"used"`
	Buffers     int   `json:"buffers"` // In use.
	Share       int64 `json:"share"`   // Most bytes for one queue, or for one process's loans.
	MaxMessage  int   `json:"max_message"`
	Lanes       int   `json:"lanes"`
	LanesUsed   int   `json:"lanes_used"`
	LargestFree int   `json:"largest_free"` // The largest free piece, outside the reserve.
	Retained    int64 `json:"retained"`     // The part of Used that topics' histories take.
}

// A Status is a look at a whole system, taken while it runs.
type Status struct {
	System    string          `json:"system"`
	Path      string          `json:"path"`
	Title     string          `json:"title"` // System-Name.
	Revision  string          `json:"revision"`
	Size      int             `json:"size"`
	Queued    int             `json:"queued"`
	Delayed   int             `json:"delayed"` // Those of Queued that are put off until later.
	Pool      PoolStatus      `json:"pool"`
	Counters  Counters        `json:"counters"`
	Processes []ProcessStatus `json:"processes"`
	Programs  []ProgramStatus `json:"programs"`
	Data      *DiskStatus     `json:"data,omitempty"`
}

// Status describes the system.
func (a *Attachment) Status() (Status, error) {
	if err := a.Enter(false); err != nil {
		return Status{}, err
	}
	defer a.Leave()
	h, census := a.Tables.Header(), a.census()
	counter := func(i Counter) uint64 { return a.control.counters[i].Load() }
	return Status{
		System: a.System, Path: a.Path, Title: tables.Text(h.HSNAME[:]), Size: len(a.mem), Queued: census.Queued, Delayed: census.Delayed,
		Revision: fmt.Sprintf("%x.%02x", h.HZREVC>>8, h.HZREVC&0xff),
		Pool:     a.poolStatus(), Processes: a.processes(), Programs: a.programStatuses(), Data: a.diskStatus(census),
		Counters: Counters{
			Recoveries: counter(CountRecoveries), Reclaimed: counter(CountReclaimed), Redelivered: counter(CountRedelivered),
			Discarded: counter(CountDiscarded), LateReplies: counter(CountLateReplies),
			LostResponses: counter(CountLostResponses), SkippedTicks: counter(CountSkippedTicks),
			Unheard: counter(CountUnheard), Missed: counter(CountMissed), FailedOutput: counter(CountFailedOutput),
			Undeliverable: counter(CountUndeliverable), Expired: counter(CountExpired), DeadLetters: counter(CountDeadLetters),
		},
	}, nil
}

func (a *Attachment) poolStatus() PoolStatus {
	p := PoolStatus{Size: a.pool.Capacity(), Share: a.Share, MaxMessage: a.MaxMessage, Lanes: len(a.lanes), Retained: a.StoredBytes(Retained)}
	for block := range a.pool.Held() {
		p.Buffers++
		p.Used += int(block.Size)
	}
	p.Free, p.LargestFree = p.Size-p.Used, a.pool.largestGap(uint32(a.layout.starts[areaPool]))
	for i := range a.lanesUsed() {
		if a.laneState(i).phase() != laneFree {
			p.LanesUsed++
		}
	}
	return p
}

func (a *Attachment) processes() []ProcessStatus {
	lanes, reapers := map[int]int{}, map[int]bool{}
	for i := range a.lanesUsed() {
		if s := a.laneState(i); s.owned() {
			lanes[s.owner()]++
		}
	}
	for i := range a.slotsUsed() {
		if s := a.slotState(i); s.phase() == slotReaping {
			reapers[s.reaper()] = true
		}
	}
	list := []ProcessStatus{}
	for i := range a.slotsUsed() {
		if s, alive := &a.slots[i], a.inUse(i) && a.segment.Alive(i); a.inUse(i) {
			list = append(list, ProcessStatus{
				Slot: i, PID: int(s.pid.Load()), Command: tables.Text(s.command[:]), Alive: alive,
				Monitor: a.Holder(Monitor) == i, Daemon: a.Holder(NodeDaemon) == i,
				Updating: a.HoldsLock(i), Recovering: reapers[i],
				Loaned: s.loaned.Load(), Lanes: lanes[i],
			})
		}
	}
	return list
}

func (a *Attachment) programStatuses() []ProgramStatus {
	list := []ProgramStatus{}
	for q := range a.zlus {
		id := a.queueState(q)
		if !id.is(queueOpen) {
			continue
		}
		p := ProgramStatus{
			ZLU: int(a.FirstProgram) + q, Name: tables.Text(a.zlus[q].ZLNAME[:]), QueueStat: a.stat(q), Readers: []int{},
			Topic: id.is(queueTopic), Waiting: a.readerAsleep(q), Timer: time.Duration(atomic.LoadInt64(&a.zlus[q].ZTIMER)),
		}
		if d := a.durabilityOf(q); d != 0 {
			p.Durable, p.Within = true, time.Duration(max(d, 0))
		}
		if id.is(queueMapped) {
			p.MappedTo = msg.Addr(a.queues[q].mapTo.Load()).String()
		}
		if to, failures := a.deadLetterOf(q); a.Alive(to) {
			p.DeadLetter, p.Failures = a.QueueName(to), int(failures)
		}
		for _, h := range a.readersOf(q) {
			if a.inUse(h.slot()) {
				p.Readers, p.Shared = append(p.Readers, int(a.slots[h.slot()].pid.Load())), h.shared()
			}
		}
		list = append(list, p)
	}
	return list
}
