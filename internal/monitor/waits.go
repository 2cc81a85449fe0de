package monitor

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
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
	Culprit string        `json:"culprit"` // At the end of the chain of waits that this starts.
	Chain   []string      `json:"chain"`   // Its first links, from For on.

	raw ldm.Wait
}

var reasons = map[ldm.Want]string{
	ldm.WantLimit: "limit", ldm.WantShare: "pool share", ldm.WantReading: "unread input", ldm.WantTransmit: "output limit",
	ldm.WantFlow: "flow control", ldm.WantPool: "no buffer", ldm.WantLanes: "no lane", ldm.WantLoans: "loan share",
	ldm.WantDelay: "delay share", ldm.WantDSC: "dsc off",
}

const (
	thePool = "the buffer pool"
	theDSC  = "reconfiguration"

	maxChain = 12
)

// listWaits lists the longest waits first.
func (s *Survey) listWaits(all []ldm.Wait) {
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
			Slot: p.Slot, PID: p.PID, Command: p.Command, For: s.awaited(raw), ZLU: raw.Queue + raw.Terminal,
			Reason: reasons[raw.Want], Age: raw.Age, raw: raw,
		})
	}
	slices.SortStableFunc(s.Waits, func(a, b Wait) int { return cmp.Compare(b.Age, a.Age) })
	for i := range slices.Backward(s.Waits) {
		s.waitOf[s.Waits[i].Slot] = &s.Waits[i]
	}
}

func (s *Survey) awaited(w ldm.Wait) string {
	switch terminal, server := s.gauge(w.Terminal), s.bySlot[w.Server-1]; {
	case w.Queue != 0:
		return s.Queue(w.Queue).String()
	case terminal != nil:
		return DescribeTerminal(terminal)
	case w.Node != 0:
		return fmt.Sprint("node ", w.Node)
	case server != nil:
		return server.String()
	}
	return cmp.Or(map[ldm.Want]string{
		ldm.WantTransmit: "a terminal", ldm.WantPool: thePool, ldm.WantLanes: "the lanes", ldm.WantLoans: "its own loans",
		ldm.WantDelay: "messages for later", ldm.WantDSC: theDSC,
	}[w.Want], theMonitor)
}

// A trail follows waits to where they end. It goes by process, so it takes any wait
// of a stuck queue's reader to be the reason why that does not read.
type trail struct {
	culprit string
	links   []string
	seen    map[*Queue]bool
	circle  *Queue // The first that it came to twice.
}

func (t *trail) add(link fmt.Stringer) {
	if len(t.links) < maxChain {
		t.links = append(t.links, link.String())
	}
}

// readerOf returns the reader that is best able to read q, or nil.
func (s *Survey) readerOf(q *Queue) *Process {
	if len(q.ReadBy) == 0 {
		return nil
	}
	hindrance := func(p *Process) int {
		switch {
		case p.halted():
			return 2
		case s.waitOf[p.Slot] != nil:
			return 1
		}
		return 0
	}
	return slices.MinFunc(q.ReadBy, func(a, b *Process) int { return hindrance(a) - hindrance(b) })
}

// followQueue extends t from a queue that is in somebody's way.
func (s *Survey) followQueue(t *trail, q *Queue) {
	if t.seen[q] {
		t.circle = q
		return
	}
	if t.seen == nil {
		t.seen = map[*Queue]bool{}
	}
	t.seen[q] = true
	reader := s.readerOf(q)
	if reader == nil {
		t.culprit = q.String()
		return
	}
	t.add(reader)
	if w := s.waitOf[reader.Slot]; w != nil && q.Stuck {
		s.followWait(t, w)
	}
	if t.culprit == "" { // It is the end of the trail, or closes a circle.
		t.culprit = reader.String()
	}
}

// followWait extends t by a wait.
func (s *Survey) followWait(t *trail, w *Wait) {
	if len(t.links) < maxChain {
		t.links = append(t.links, w.For)
	}
	switch monitor, want := s.Monitor(), w.raw.Want; {
	case w.raw.Queue != 0:
		s.followQueue(t, s.Queue(w.raw.Queue))
	case want == ldm.WantLoans:
		t.culprit = s.bySlot[w.Slot].String()
	case want == ldm.WantPool && len(s.Holders) > 0 && s.Holders[0].Queue != nil:
		t.add(s.Holders[0].Queue)
		s.followQueue(t, s.Holders[0].Queue)
	case want == ldm.WantPool && len(s.Holders) > 0:
		t.culprit = s.Holders[0].Name
	case want != ldm.WantTransmit && want != ldm.WantDelay && w.raw.Node == 0:
		t.culprit = w.For
	case monitor == nil: // The rest all need one.
		t.culprit = theMonitor
	case monitor.Stopped:
		t.add(monitor)
		t.culprit = monitor.String()
	default:
		t.culprit = w.For
	}
}

// blameWaits fills in each wait's culprit, and returns how many processes each holds up.
func (s *Survey) blameWaits() map[string]int {
	type pair struct {
		culprit string
		slot    int
	}
	held, counted := map[string]int{}, map[pair]bool{}
	for i := range s.Waits {
		w, t := &s.Waits[i], trail{}
		s.followWait(&t, w)
		w.Culprit, w.Chain = t.culprit, t.links
		if p := (pair{w.Culprit, w.Slot}); !counted[p] {
			counted[p] = true
			held[w.Culprit]++
		}
	}
	return held
}
