package diagnose

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/shm"
)

// A watchedSystem is a system under watch. Each of its attachments stands for a process.
type watchedSystem struct {
	*testing.T
	at      queue.Location
	watcher *Watcher
}

func newWatchedSystem(t *testing.T, answers string) *watchedSystem {
	t.Setenv("ZCOM_DIR", t.TempDir())
	w := &watchedSystem{T: t}
	config, _, err := ttgen.Compile("ward.answ", []byte("TTGEN\n"+answers+"\nEnd$\n"))
	w.must(err)
	w.at, err = queue.Locate("default")
	w.must(err)
	w.must(ldm.Create(w.at, config, shm.Private))
	w.watcher = Watch(w.join(ldm.Observe))
	return w
}

func (w *watchedSystem) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *watchedSystem) join(how func(queue.Location) (*ldm.Attachment, error)) *ldm.Attachment {
	a, err := how(w.at)
	w.must(err)
	w.Cleanup(func() { w.must(a.Close()) })
	return a
}

// program opens a queue in an attachment of its own.
func (w *watchedSystem) program(name string, opts queue.OpenOptions) *ldm.Program {
	p, err := w.join(ldm.Attach).Open(name, opts)
	w.must(err)
	return p
}

// repeat calls step until that fails, or until stop or the test's end cancels it.
func (w *watchedSystem) repeat(step func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(w.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for step(ctx) == nil {
		}
	})
	stop = func() { cancel(); running.Wait() }
	w.Cleanup(stop)
	return stop
}

func (w *watchedSystem) flood(from *ldm.Program, to msg.Addr, size int) (stop func()) {
	data := make([]byte, size)
	return w.repeat(func(ctx context.Context) error { return from.Send(ctx, to, data, msg.SendOptions{}) })
}

func (w *watchedSystem) until(what string, done func(*Survey) bool) (s *Survey) {
	w.Helper()
	child.Until(w, what, func() bool {
		var err error
		s, err = w.watcher.Survey()
		w.must(err)
		return done(s)
	})
	return s
}

func (w *watchedSystem) waiting(n int) *Survey {
	w.Helper()
	return w.until(fmt.Sprint(n, " wait"), func(s *Survey) bool { return len(s.Waits) == n })
}

// says waits for a warning that has all the parts.
func (w *watchedSystem) says(parts ...string) *Survey {
	w.Helper()
	return w.until(fmt.Sprintf("a warning has %q", parts), func(s *Survey) bool {
		return slices.ContainsFunc(s.Warnings, func(warning string) bool {
			return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(warning, part) })
		})
	})
}

const smallPool = "Configuration\nBuffer-Pool 1M\n"

func TestAChainOfWaitsIsBlamedOnItsEnd(t *testing.T) {
	w := newWatchedSystem(t, smallPool)
	last, middle := w.program("LAST", queue.OpenOptions{Limit: 2}), w.program("MIDDLE", queue.OpenOptions{Limit: 3})
	end := last.Addr()
	last.Close()
	w.flood(middle, end, 8)
	stop := w.flood(w.program("", queue.OpenOptions{Spin: true}), middle.Addr(), 8)

	s := w.waiting(2)
	for _, wait := range s.Waits {
		if wait.Culprit != `queue "LAST"` || wait.Reason != "limit" || wait.Chain[len(wait.Chain)-1] != wait.Culprit {
			t.Errorf("wait = %+v", wait)
		}
	}
	if want := `not healthy: look first at queue "LAST", which holds up 2 processes`; s.Verdict() != want {
		t.Errorf("verdict = %s, want %s", s.Verdict(), want)
	}
	if len(s.Warnings) != 2 || !strings.Contains(s.Warnings[0], "has no reader") || !strings.Contains(s.Warnings[1], `itself waits for queue "LAST"`) {
		t.Errorf("warnings = %q", s.Warnings)
	}
	stop()
	w.waiting(1)
}

func TestADeadlockIsFound(t *testing.T) {
	w := newWatchedSystem(t, smallPool)
	a, b := w.program("A", queue.OpenOptions{Limit: 1}), w.program("B", queue.OpenOptions{Limit: 1})
	w.flood(a, b.Addr(), 8)
	w.flood(b, a.Addr(), 8)
	if s := w.waiting(2); s.Healthy || len(s.Problems) != 2 || s.Problems[0].Kind != kindDeadlock {
		t.Errorf("problems = %+v", s.Problems)
	}
}

func TestAFullQueueIsAFaultOnlyIfItIsStuck(t *testing.T) {
	w := newWatchedSystem(t, smallPool)
	p, source := w.program("Q", queue.OpenOptions{Limit: 2}), w.program("", queue.OpenOptions{})
	w.flood(source, p.Addr(), 8)
	if s := w.says("at its limit of 2 messages, holding up pid", "is slow or stuck"); s.Healthy {
		t.Error("a stuck queue is healthy")
	}
	w.repeat(func(ctx context.Context) error { return p.Read(ctx, func(*msg.Message) {}) })
	if s := w.says("is at work"); !s.Healthy {
		t.Errorf("a busy queue is not healthy: %q", s.Warnings)
	}
}

func TestThePoolsHolderIsBlamedForItsShortage(t *testing.T) {
	w := newWatchedSystem(t, smallPool)
	large, small, source := w.program("LARGE", queue.OpenOptions{}), w.program("SMALL", queue.OpenOptions{}), w.program("", queue.OpenOptions{})
	to := large.Addr()
	large.Close()
	w.flood(source, to, 8<<10)
	w.says(`queue "LARGE"`, "has its Pool-Share", "holding up")
	w.flood(source, small.Addr(), 8<<10)
	w.says("the buffer pool has no room", `in queue "LARGE"`, `see to queue "LARGE", or raise Buffer-Pool`)
	w.until("both queues are holders", func(s *Survey) bool {
		return len(s.Holders) >= 2 && s.Holders[0].Name == `queue "LARGE"` && s.Holders[1].Name == `queue "SMALL"`
	})
}

func TestAFullTerminalWithNoMonitorIsTheMonitorsFault(t *testing.T) {
	w := newWatchedSystem(t, smallPool+"Transmit-Limit 3\n"+loopbacks(2))
	a := w.join(ldm.Attach)
	terminal, err := a.Lookup("2")
	w.must(err)
	w.flood(w.program("", queue.OpenOptions{}), terminal, 8)
	s := w.says(`terminal 2 ("Till") is down, with 3 messages queued, holding up pid`, "see to the monitor")
	if want := "not healthy: look first at the monitor, which holds up 1 process"; s.Verdict() != want || !s.Gauges[1].Full || s.Gauges[0].Full {
		t.Errorf("verdict = %s, gauges = %+v", s.Verdict(), s.Gauges)
	}
}

func TestASlotShowsEachWaitOnceAndForgetsThem(t *testing.T) {
	w := newWatchedSystem(t, smallPool)
	a := w.join(ldm.Attach)
	var stops []func()
	for i := range 4 {
		to := w.program(fmt.Sprint("Q", i), queue.OpenOptions{Limit: 1}).Addr()
		for range 2 {
			p, err := a.Open("", queue.OpenOptions{})
			w.must(err)
			stops = append(stops, w.flood(p, to, 8))
		}
		w.waiting(i + 1)
	}
	for _, stop := range stops[:7] {
		stop()
	}
	w.until("only Q3 is awaited", func(s *Survey) bool { return len(s.Waits) == 1 && s.Waits[0].For == `queue "Q3"` })
	w.must(a.Close())
	w.join(ldm.Attach)
	w.waiting(0)
}

func TestLockHolderIsNamed(t *testing.T) {
	for _, stuck := range []bool{false, true} {
		s := Survey{lockStuck: stuck}
		s.Processes = []Process{{ProcessStatus: queue.ProcessStatus{PID: 7, Command: "teller", Alive: true, Updating: true}}}
		s.examineProcesses()
		if p := s.Problems; len(p) != 1 || p[0].Fault != stuck || !strings.HasPrefix(p[0].Text, `pid 7 ("teller") holds the table lock`) {
			t.Errorf("problems = %+v", p)
		}
	}
}

func TestMostImportantTakesOneOfEachKindFirst(t *testing.T) {
	problems := slices.Repeat([]Problem{{Kind: kindStopped, Fault: true}}, 1000)
	problems = append(problems, Problem{Kind: kindPort, Fault: true}, Problem{Kind: kindDSC})
	chosen, rest := MostImportant(problems, 3)
	if len(chosen) != 3 || chosen[2].Kind != kindPort || rest != "998 stopped processes, 1 reconfiguration ban" {
		t.Errorf("chosen = %+v, rest = %q", chosen, rest)
	}
}

func loopbacks(n int) string {
	return fmt.Sprintf("Interface-Definition\nLOOPBACK 0\nPort-Definition\nPort 0:0\nTerminal-Definition\n"+
		"Term 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 \"Till\"\nRepeat %d", n-1)
}
