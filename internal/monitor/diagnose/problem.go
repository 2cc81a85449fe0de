package diagnose

import (
	"cmp"
	"slices"
	"strings"

	"github.com/zcomrt/zcom/internal/monitor"
)

// A Problem is something that an operator should know of.
type Problem struct {
	Kind    string `json:"kind"`
	Fault   bool   `json:"fault"` // If not, it is only a note: the system is coping.
	Culprit string `json:"culprit"`
	Text    string `json:"text"`
	Remedy  string `json:"remedy"`
	HeldUp  int    `json:"held_up"` // Processes whose waits lead to the culprit.

	distance int // Links in the chain of waits between this problem and its culprit. It sorts causes before effects.
}

func (p Problem) String() string { return p.Text + "; " + p.Remedy }

// The kinds of problem.
const (
	kindMonitor     = "unserved part"
	kindStopped     = "stopped process"
	kindDead        = "dead process"
	kindLock        = "lock holder"
	kindRecovering  = "recovering process"
	kindHoarder     = "hoarder"
	kindDeadlock    = "deadlock"
	kindQueue       = "full queue"
	kindTerminal    = "full terminal"
	kindData        = "data folder problem"
	kindShortage    = "shortage"
	kindPort        = "down port"
	kindNode        = "down node"
	kindSlowNode    = "slow node"
	kindApplication = "unavailable application"
	kindDeadLetters = "dead-letter queue"
	kindArchive     = "archive"
	kindDSC         = "reconfiguration ban"
)

const theMonitor = "the monitor"

// diagnose lists the problems: faults first, then causes before effects, then by how many processes they hold
// up. Ties keep the order of the checks below.
func (s *Survey) diagnose() {
	s.Problems, s.Warnings, s.Healthy = []Problem{}, []string{}, true
	held := s.findCulprits()
	s.examineMonitor()
	s.examineProcesses()
	s.examineData()
	s.examineArchives()
	s.examineQueues()
	s.examineTerminals()
	s.examineShortages()
	s.examinePorts()
	s.examineNodes()
	s.examineApplications()
	s.examineDeadLetters()
	s.examineDSC()
	for i := range s.Problems {
		s.Problems[i].HeldUp = held[s.Problems[i].Culprit]
	}
	slices.SortStableFunc(s.Problems, func(a, b Problem) int {
		return cmp.Or(trueFirst(a.Fault, b.Fault), a.distance-b.distance, b.HeldUp-a.HeldUp)
	})
	for _, p := range s.Problems {
		s.Warnings, s.Healthy = append(s.Warnings, p.String()), s.Healthy && !p.Fault
	}
}

// trueFirst is a comparison that sorts true before false.
func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

func (s *Survey) add(p Problem) { s.Problems = append(s.Problems, p) }

// Verdict says in a line whether the system is healthy and, if not, whom to look at first.
func (r *Report) Verdict() string {
	if r.Healthy {
		return "healthy"
	}
	verdict := "not healthy: look first at " + r.Problems[0].Culprit
	if n := r.Problems[0].HeldUp; n > 0 {
		verdict += ", which holds up " + monitor.Count(n, "process")
	}
	return verdict
}

// MostImportant returns at most n of the problems, in their order, and sums up the rest. It takes
// faults before notes, and one of each kind before a second of any.
func MostImportant(problems []Problem, n int) (chosen []Problem, rest string) {
	rankInKind, seen, order := make([]int, len(problems)), map[string]int{}, make([]int, len(problems))
	for i, p := range problems {
		order[i], rankInKind[i] = i, seen[p.Kind]
		seen[p.Kind]++
	}
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Or(trueFirst(problems[a].Fault, problems[b].Fault), rankInKind[a]-rankInKind[b])
	})
	n = min(n, len(order))
	slices.Sort(order[:n])
	for _, i := range order[:n] {
		chosen = append(chosen, problems[i])
		seen[problems[i].Kind]--
	}
	var counts []string
	for _, p := range problems {
		if seen[p.Kind] > 0 {
			counts, seen[p.Kind] = append(counts, monitor.Count(seen[p.Kind], p.Kind)), 0
		}
	}
	return chosen, strings.Join(counts, ", ")
}
