package diagnose

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor/procfs"
	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// A Survey is a Report, and the rows that the Report was made from. It does not change once it has been
// returned.
type Survey struct {
	Report
	At       time.Time
	Queues   []Queue                  // By ZLU.
	Gauges   []terminal.TerminalGauge // By ZLU.
	NodeRows []show.Node
	Holders  []Holder // The largest first.

	view         *show.View
	ports        []show.Port
	applications []show.Application
	local        map[int]procfs.Process
	bySlot       map[int]*Process
	waitOf       map[int]*Wait // Each process's longest wait, by slot.
	lockStuck    bool
}

// A Queue is a program's queue, with its readers, its senders and the number of senders that wait for room.
type Queue struct {
	queue.ProgramStatus
	ReadBy  []*Process
	Feeds   []queue.Feed
	Waiters int
	Full    bool // It is at its limit or its Pool-Share, or somebody waits for it.
	Stuck   bool // It is full, and nothing was read while we watched.
}

func (q *Queue) String() string {
	if q.Name == "" {
		return fmt.Sprintf("anonymous queue %d", q.ZLU)
	}
	return fmt.Sprintf("queue %q", q.Name)
}

// A Holder is something that takes up the pool. Its bytes are an estimate.
type Holder struct {
	Name  string
	Bytes int64
	Queue *Queue // Nil unless the holder is a queue.
}

// A Watcher surveys a system again and again. It belongs to one goroutine at a time.
type Watcher struct {
	core   *ldm.Attachment
	finder procfs.Finder
}

// Watch returns a Watcher, which is good until core is closed.
func Watch(core *ldm.Attachment) *Watcher { return &Watcher{core: core} }

// Survey examines the system afresh. It may take as long as NewReport.
func (w *Watcher) Survey() (*Survey, error) {
	v, err := show.Look(w.core)
	if err != nil {
		return nil, err
	}
	return newSurvey(v, w.finder.Find(v.Status.Path, v.Status.Processes))
}

func newSurvey(v *show.View, local map[int]procfs.Process) (*Survey, error) {
	s := &Survey{Report: Report{Status: v.Status}, At: v.At, view: v, ports: v.Ports(), local: local}
	var errs [4]error
	waits, waitsErr := v.Core.Waits()
	holdings, holdingsErr := v.Core.Holdings()
	s.Gauges, errs[0] = v.Core.Terminals.TerminalGauges()
	s.applications, errs[1] = v.Applications()
	s.NodeRows, errs[2] = v.Nodes()
	s.Archives, errs[3] = v.Core.Archives.List()
	if err := cmp.Or(waitsErr, holdingsErr, errors.Join(errs[:]...)); err != nil {
		return nil, err
	}
	s.countPorts()
	s.countTerminals()
	s.countApplications()
	s.countNodes()
	s.listProcesses()
	s.listQueues(holdings)
	s.listHolders(holdings)
	s.listWaits(waits)
	s.watchForProgress()
	s.diagnose()
	return s, nil
}

func (s *Survey) listProcesses() {
	s.Processes, s.bySlot = make([]Process, len(s.Status.Processes)), map[int]*Process{}
	for i, p := range s.Status.Processes {
		s.Processes[i] = Process{p, s.local[p.Slot].Stopped, p.Loaned > 0 && p.Loaned >= s.Pool.Share/2}
		s.bySlot[p.Slot] = &s.Processes[i]
	}
}

func (s *Survey) listQueues(h ldm.Holdings) {
	s.Queues = make([]Queue, len(s.Programs))
	for i, p := range s.Programs {
		q := Queue{ProgramStatus: p, Full: p.Queued > 0 && p.Queued >= p.Limit || p.Queued > 1 && p.Bytes >= s.Pool.Share/16*15}
		for _, slot := range h.Readers[p.ZLU] {
			if reader := s.bySlot[slot]; reader != nil {
				q.ReadBy = append(q.ReadBy, reader)
			}
		}
		s.Queues[i] = q
	}
	for _, feed := range h.Feeds {
		if q := s.Queue(feed.Queue); q != nil {
			q.Feeds = append(q.Feeds, feed)
		}
	}
}

func (s *Survey) listHolders(h ldm.Holdings) {
	rest := int64(s.Pool.Used)
	add := func(name string, bytes int64, q *Queue) {
		if bytes > 0 {
			s.Holders, rest = append(s.Holders, Holder{name, bytes, q}), rest-bytes
		}
	}
	for i := range s.Queues {
		if q := &s.Queues[i]; q.Bytes > 0 {
			add(q.String(), q.Bytes, q)
		}
	}
	for _, p := range s.Processes {
		if p.Loaned > 0 {
			add("the loans of "+p.String(), p.Loaned, nil)
		}
	}
	add("terminals' output", h.Output, nil)
	add("terminals' holding queues", h.Kept, nil)
	add("messages for later", h.Delayed, nil)
	add("topics' retained messages", h.Retained, nil)
	add("messages for other nodes", h.Remote, nil)
	add("empty rings, replies and lists", rest, nil)
	slices.SortStableFunc(s.Holders, func(a, b Holder) int { return cmp.Compare(b.Bytes, a.Bytes) })
}

const (
	progressInterval = 5 * time.Millisecond
	progressSamples  = 20
)

// watchForProgress samples the full queues and the table lock for a short while, and marks as stuck whatever
// did not move.
func (s *Survey) watchForProgress() {
	core, consumed := s.view.Core, map[*Queue]uint32{}
	for i := range s.Queues {
		q := &s.Queues[i]
		q.Stuck = q.Full
		if q.Full && slices.ContainsFunc(q.ReadBy, func(p *Process) bool { return !p.halted() }) {
			count, backlog := core.Progress(q.ZLU)
			if q.Stuck = backlog > 0; q.Stuck { // With no backlog, the queue has been emptied since the status was read.
				consumed[q] = count
			}
		}
	}
	locker := slices.IndexFunc(s.Processes, func(p Process) bool { return p.Updating })
	s.lockStuck = locker >= 0
	for n := 0; n < progressSamples && (len(consumed) > 0 || s.lockStuck); n++ {
		time.Sleep(progressInterval)
		maps.DeleteFunc(consumed, func(q *Queue, before uint32) bool {
			count, _ := core.Progress(q.ZLU)
			q.Stuck = count == before
			return !q.Stuck
		})
		s.lockStuck = s.lockStuck && core.HoldsLock(s.Processes[locker].Slot)
	}
}

// Queue returns the queue at a ZLU, or nil.
func (s *Survey) Queue(zlu int) *Queue {
	if i, ok := slices.BinarySearchFunc(s.Programs, zlu, func(p queue.ProgramStatus, zlu int) int { return p.ZLU - zlu }); ok {
		return &s.Queues[i]
	}
	return nil
}

// Process returns the process in a slot, or nil.
func (s *Survey) Process(slot int) *Process { return s.bySlot[slot] }

// WaitOf returns the longest wait of the process in a slot, or nil.
func (s *Survey) WaitOf(slot int) *Wait { return s.waitOf[slot] }

// Monitor returns the monitor, or nil if none is alive.
func (s *Survey) Monitor() *Process {
	if i := slices.IndexFunc(s.Processes, func(p Process) bool { return p.Monitor && p.Alive }); i >= 0 {
		return &s.Processes[i]
	}
	return nil
}

// gauge returns the terminal at a ZLU, or nil.
func (s *Survey) gauge(zlu int) *terminal.TerminalGauge {
	if i, ok := slices.BinarySearchFunc(s.Gauges, zlu, func(t terminal.TerminalGauge, zlu int) int { return int(t.Addr.ZLU()) - zlu }); ok {
		return &s.Gauges[i]
	}
	return nil
}

// DescribeTerminal names a terminal as waits and problems do.
func DescribeTerminal(t *terminal.TerminalGauge) string {
	return fmt.Sprintf("terminal %d (%q)", t.Addr.ZLU(), tables.Text(t.Name[:]))
}
