package diagnose

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/queue"
)

// A Wait is a running process that is held up.
type Wait struct {
	Slot    int           `json:"slot"`
	PID     int           `json:"pid"`
	Command string        `json:"command"`
	For     string        `json:"for"`           // What it waits for, in words.
	ZLU     int           `json:"zlu,omitempty"` // If that is a queue or a terminal here.
	Reason  string        `json:"reason"`
	Age     time.Duration `json:"age_ns"`  // 0 if it is not known.
	Culprit string        `json:"culprit"` // What is at the end of the chain of waits that starts here.
	Chain   []string      `json:"chain"`   // The chain's first links, from For on.

	raw queue.Wait
}

var reasons = map[errs.Want]string{
	errs.WantLimit: "limit", errs.WantShare: "pool share", errs.WantReading: "unread input", errs.WantTransmit: "output limit",
	errs.WantFlow: "flow control", errs.WantPool: "no buffer", errs.WantLanes: "no lane", errs.WantLoans: "loan share",
	errs.WantPieces: "no buffer", errs.WantDelay: "delay share", errs.WantDisk: "not on disk", errs.WantDSC: "dsc off",
}

const (
	thePool       = "the buffer pool"
	theDataFolder = "the data folder"
	theDSC        = "reconfiguration"

	maxChain = 12
)

// listWaits lists the longest waits first.
func (s *Survey) listWaits(all []queue.Wait) {
	s.Waits, s.waitOf = []Wait{}, map[int]*Wait{}
	for _, raw := range all {
		p, q := s.bySlot[raw.Slot], s.Queue(raw.Queue)
		if p == nil || p.halted() || raw.Queue != 0 && q == nil {
			continue
		}
		if q != nil {
			q.Waiters, q.Full = q.Waiters+1, true
		}
		s.Waits = append(s.Waits, Wait{
			Slot: p.Slot, PID: p.PID, Command: p.Command, For: s.describeTarget(raw), ZLU: raw.Queue + raw.Device,
			Reason: reasons[raw.Want], Age: raw.Age, raw: raw,
		})
	}
	slices.SortStableFunc(s.Waits, func(a, b Wait) int { return cmp.Compare(b.Age, a.Age) })
	for i := range slices.Backward(s.Waits) {
		s.waitOf[s.Waits[i].Slot] = &s.Waits[i]
	}
}

func (s *Survey) describeTarget(w queue.Wait) string {
	switch terminal, server := s.gauge(w.Device), s.bySlot[w.Server-1]; {
	case w.Queue != 0:
		return s.Queue(w.Queue).String()
	case terminal != nil:
		return DescribeTerminal(terminal)
	case w.Node != 0:
		return fmt.Sprint("node ", w.Node)
	case server != nil:
		return server.String()
	}
	return cmp.Or(map[errs.Want]string{
		errs.WantTransmit: "a terminal", errs.WantPool: thePool, errs.WantLanes: "the lanes", errs.WantLoans: "its own loans",
		errs.WantPieces: thePool, errs.WantDelay: "messages for later", errs.WantDisk: theDataFolder, errs.WantDSC: theDSC,
	}[w.Want], theMonitor)
}

// A waitChain follows waits from process to process until it reaches the culprit. It cannot see goroutines or
// threads, so it assumes that any wait of a stuck queue's reader is the reason why the reader does not read.
type waitChain struct {
	culprit string
	links   []string
	seen    map[*Queue]bool
	cycle   *Queue // The first queue that the chain reached twice, which means a deadlock.
}

func (chain *waitChain) add(link fmt.Stringer) {
	if len(chain.links) < maxChain {
		chain.links = append(chain.links, link.String())
	}
}

// readerOf returns the reader that is best able to read q, or nil.
func (s *Survey) readerOf(q *Queue) *Process {
	if len(q.ReadBy) == 0 {
		return nil
	}
	rank := func(p *Process) int {
		switch {
		case p.halted():
			return 2
		case s.waitOf[p.Slot] != nil:
			return 1
		}
		return 0
	}
	return slices.MinFunc(q.ReadBy, func(a, b *Process) int { return rank(a) - rank(b) })
}

// followQueue extends the chain from a queue that blocks a sender, by way of the queue's reader.
func (s *Survey) followQueue(chain *waitChain, q *Queue) {
	if chain.seen[q] {
		chain.cycle = q
		return
	}
	if chain.seen == nil {
		chain.seen = map[*Queue]bool{}
	}
	chain.seen[q] = true
	reader := s.readerOf(q)
	if reader == nil {
		chain.culprit = q.String()
		return
	}
	chain.add(reader)
	if w := s.waitOf[reader.Slot]; w != nil && q.Stuck {
		s.followWait(chain, w)
	}
	if chain.culprit == "" { // The reader is the end of the chain, or closes a cycle.
		chain.culprit = reader.String()
	}
}

// followWait extends the chain by a wait, and by whatever that wait depends on.
func (s *Survey) followWait(chain *waitChain, w *Wait) {
	if len(chain.links) < maxChain {
		chain.links = append(chain.links, w.For)
	}
	switch monitorProcess, want := s.Monitor(), w.raw.Want; {
	case w.raw.Queue != 0:
		s.followQueue(chain, s.Queue(w.raw.Queue))
	case want == errs.WantLoans:
		chain.culprit = s.bySlot[w.Slot].String()
	case w.For == thePool && len(s.Holders) > 0 && s.Holders[0].Queue != nil:
		chain.add(s.Holders[0].Queue)
		s.followQueue(chain, s.Holders[0].Queue)
	case w.For == thePool && len(s.Holders) > 0:
		chain.culprit = s.Holders[0].Name
	case want != errs.WantTransmit && want != errs.WantDelay && want != errs.WantDisk && w.raw.Node == 0:
		chain.culprit = w.For
	case monitorProcess == nil: // The remaining waits all depend on the monitor.
		chain.culprit = theMonitor
	case monitorProcess.Stopped:
		chain.add(monitorProcess)
		chain.culprit = monitorProcess.String()
	default:
		chain.culprit = w.For
	}
}

// findCulprits fills in each wait's culprit, and returns how many processes each culprit holds up.
func (s *Survey) findCulprits() map[string]int {
	type pair struct {
		culprit string
		slot    int
	}
	held, counted := map[string]int{}, map[pair]bool{}
	for i := range s.Waits {
		w, chain := &s.Waits[i], waitChain{}
		s.followWait(&chain, w)
		w.Culprit, w.Chain = chain.culprit, chain.links
		if p := (pair{w.Culprit, w.Slot}); !counted[p] {
			counted[p] = true
			held[w.Culprit]++
		}
	}
	return held
}
