package diagnose

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/tables"
)

const (
	// MinProbe is the least size of a test message: that of the random number that starts and identifies it.
	MinProbe = 16
	// Terminals are tested in groups, or windows, whose messages total at most windowBytes, so that the test
	// does not fill the pool. Each message counts as at least minBuffer bytes.
	windowBytes = 32 << 10
	minBuffer   = 256
)

// A LoopTest sends terminals messages, and expects each back as input: from the loopback
// driver, or from a far end that echoes.
type LoopTest struct {
	Count   int           // Messages for each terminal, one after another.
	Size    int           // Bytes in each message; at least MinProbe.
	Timeout time.Duration // For each message; 0 for none.
	Force   bool          // Test terminals whose receivers will get the messages too.
}

// A LoopResult is the outcome for one terminal. Scripts rely on its JSON names.
type LoopResult struct {
	ZLU      uint16        `json:"zlu"`
	Name     string        `json:"name"`
	Sent     int           `json:"sent"`
	Returned int           `json:"returned"`
	Mean     time.Duration `json:"mean_ns"` // Of the round trips.
	Slowest  time.Duration `json:"slowest_ns"`
	Problem  string        `json:"problem"` // Empty if it passed.

	addr  zcom.Addr
	total time.Duration
}

// Run tests the terminals chosen. A terminal that fails is sent no more messages; the failure goes in its
// result, and is not an error of Run's.
func (l LoopTest) Run(ctx context.Context, sys *zcom.System, choice monitor.Choice) ([]LoopResult, error) {
	terminals, err := choice.Terminals(ctx, sys)
	if err == nil {
		err = monitor.WithCore(sys, ldm.Observe, RequireMonitor)
	}
	if err != nil {
		return nil, err
	}
	results, routed := make([]LoopResult, len(terminals)), map[zcom.Addr]bool{}
	logins, _ := sys.Logins("") // The calls below report any error.
	for _, login := range logins {
		routed[login.Terminal] = true
	}
	for i, addr := range terminals {
		t, err := sys.Terminal(addr)
		if err != nil {
			return nil, err
		}
		results[i] = LoopResult{ZLU: t.LTT.LTZLU, Name: t.Name, Problem: l.whyUntestable(sys, t, routed[addr]), addr: addr}
	}
	for window := range slices.Chunk(results, max(windowBytes/max(l.Size, minBuffer), 1)) {
		if err := l.testWindow(ctx, sys, window); err != nil {
			return nil, monitor.WordInterrupt(err)
		}
	}
	return results, nil
}

// whyUntestable returns the reason why t must not be sent test messages, or "" if there is none.
func (l LoopTest) whyUntestable(sys *zcom.System, t zcom.Terminal, routed bool) string {
	receivers, err := sys.Subscribers(t.Addr, zcom.RoleNormal)
	switch {
	case err != nil:
		return err.Error()
	case !t.Enabled:
		return "it is disabled; enable it"
	case !t.Activated:
		return "it is deactivated; activate it"
	case !t.Up && t.LTT.LTFLAG&(tables.LTFlagIMX|tables.LTFlagOMX) != 0:
		return "it is down; see that it is connected, and its multiplexer running"
	case !t.Up:
		return "it is down"
	case routed:
		return "the log processor would take its input; test it on a port without Logon"
	case len(receivers) > 0 && !l.Force:
		return "its receivers would get the test messages; give --force if they may"
	}
	return ""
}

// testWindow tests one group of terminals. It opens a queue for the group, so that closing the queue ends the
// subscriptions.
func (l LoopTest) testWindow(ctx context.Context, sys *zcom.System, window []LoopResult) error {
	p, err := sys.Open("")
	if err != nil {
		return err
	}
	var sources []zcom.Addr
	defer func() { monitor.CloseSubscriber(p, sources) }()
	for i := range window {
		if r := &window[i]; r.Problem == "" {
			r.fail(p.Subscribe(r.addr))
			sources = append(sources, r.addr)
		}
	}
	for round := 0; round < l.Count && err == nil; round++ {
		err = l.round(ctx, p, window)
	}
	return err
}

func (r *LoopResult) fail(err error) {
	if err != nil {
		r.Problem = err.Error()
	}
}

// A probe is a test message that has yet to come back.
type probe struct {
	result *LoopResult
	data   []byte
	sent   time.Time
}

// round sends a message to each terminal that has not failed, and waits for them all.
func (l LoopTest) round(ctx context.Context, p *zcom.Program, window []LoopResult) error {
	pending := map[string]probe{}
	for i := range window {
		r := &window[i]
		if r.Problem != "" {
			continue
		}
		data := fmt.Appendf(nil, "%0*X", MinProbe, rand.Uint64())
		for len(data) < l.Size { // Printable, so that it suits every framing.
			data = append(data, byte('!'+len(data)%('~'-'!'+1)))
		}
		sent := time.Now()
		if r.fail(p.TrySend(r.addr, data)); r.Problem == "" {
			r.Sent++
			pending[string(data[:MinProbe])] = probe{r, data, sent}
		}
	}
	ctx, cancel := monitor.WithTimeout(ctx, l.Timeout)
	defer cancel()
	for len(pending) > 0 {
		m, err := p.Read(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			break
		} else if err != nil {
			return err
		}
		number := string(m.Data[:min(len(m.Data), MinProbe)])
		if probe, ours := pending[number]; ours {
			probe.returned(m.Data)
			delete(pending, number)
		}
	}
	for _, probe := range pending {
		probe.result.Problem = fmt.Sprintf("message %d did not come back in %v; see that the far end echoes", probe.result.Sent, l.Timeout)
	}
	return nil
}

func (p probe) returned(data []byte) {
	r, took := p.result, time.Since(p.sent)
	if !bytes.Equal(data, p.data) {
		r.Problem = fmt.Sprintf("message %d came back changed", r.Sent)
		return
	}
	r.Returned++
	r.total += took
	r.Mean, r.Slowest = r.total/time.Duration(r.Returned), max(r.Slowest, took)
}
