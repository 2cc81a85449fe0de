package rig

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom/bench/internal/side"
)

func TestMain(m *testing.M) {
	side.Divert()
	os.Exit(m.Run())
}

var brief = Timing{Measure: time.Millisecond}

func plan(transport side.Transport, first, second side.Role) Plan {
	return Plan{
		Work:  side.Work{Transport: transport, Size: 64, Senders: 1},
		Parts: []Part{{first, 1, First}, {second, 1, First}},
	}
}

// newRig makes a rig that must leave no file behind.
func newRig(t *testing.T) *Rig {
	if os.Getenv("ZCOM_TEST_EXEC") != "" {
		t.Skip("the rig cannot start its processes under an emulator")
	}
	dir := t.TempDir()
	t.Setenv("ZCOM_DIR", dir)
	t.Setenv("TMPDIR", dir)
	r, err := New()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		err := r.Close()
		if left, _ := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Errorf("left behind %v; error %v", left, err)
		}
	})
	return r
}

func TestTrialsDeliver(t *testing.T) {
	r := newRig(t)
	for _, p := range []Plan{plan(side.Zcom, side.Sink, side.Source), plan(side.Unix, side.Ping, side.Echo)} {
		if o, err := r.Run(t.Context(), Trial{Plan: p, Timing: brief}); err != nil || o[0].Received == 0 || o[0].Memory.Private == 0 {
			t.Errorf("%s: outcome %+v, error %v", p.Transport, o, err)
		}
	}
}

func calls(transport side.Transport, connections int) Plan {
	p := Plan{
		Work:  side.Work{Transport: transport, Size: 64, Connections: connections},
		Parts: []Part{{side.Caller, 1, First}, {side.Server, 1, First}},
	}
	if transport == side.ZcomGateway {
		p.Parts = append(p.Parts, Part{side.Answerer, 1, First})
	}
	return p
}

func TestServersAnswerEveryConnection(t *testing.T) {
	const connections = 100
	r := newRig(t)
	routed := calls(side.ZcomGateway, connections)
	routed.Logon = true
	for name, p := range map[string]Plan{"receiver": calls(side.ZcomGateway, connections), "application": routed, "plain": calls(side.TCP, connections)} {
		o, err := r.Run(t.Context(), Trial{Plan: p, Timing: brief})
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		// At the least a first and a last message on each, counted at both ends.
		if got := o[0]; got.Received < 4*connections || got.Connected.Total() <= got.Unused.Total() {
			t.Errorf("%s: received %d; memory went from %v to %v", name, got.Received, got.Unused, got.Connected)
		}
	}
}

func TestFanOutReachesEverySubscriber(t *testing.T) {
	r := newRig(t)
	for _, transport := range []side.Transport{side.Zcom, side.Bare} {
		p := plan(transport, side.Sink, side.Source)
		p.Subscribers, p.Parts[0].Count, p.Topics, p.Copied = 3, 3, 1, transport == side.Bare
		if o, err := r.Run(t.Context(), Trial{Plan: p, Timing: brief}); err != nil || o[0].Received == 0 {
			t.Errorf("%s: outcome %+v, error %v", transport, o, err)
		}
	}
}

func TestCopiedStreamsDeliver(t *testing.T) {
	r := newRig(t)
	for _, work := range []side.Work{
		{Transport: side.Bare, Mixed: true},
		{Transport: side.Zcom, Mixed: true},
		{Transport: side.Zcom, Shared: true, Workers: 4},
		{Transport: side.ZcomLoan, Tags: true},
		{Transport: side.ZcomPublish, Topics: 3},
		{Transport: side.ZcomProgram},
		{Transport: side.ZcomInto},
		{Transport: side.ZcomTx},
	} {
		work.Copied, work.Size, work.Senders = true, side.LongestMixed, 1
		p := Plan{Work: work, Parts: []Part{{side.Sink, max(work.Workers, 1), First}, {side.Source, 1, First}}}
		if o, err := r.Run(t.Context(), Trial{Plan: p, Timing: brief}); err != nil || o[0].Received == 0 {
			t.Errorf("%+v: outcome %+v, error %v", work, o, err)
		}
	}
}

func TestTransactionsDeliver(t *testing.T) {
	r := newRig(t)
	direct, relayed := plan(side.ZcomTx, side.Sink, side.Source), plan(side.ZcomTx, side.Sink, side.Source)
	relayed.Subscribers, relayed.Parts[0].Count = 3, 3
	relayed.Parts = append(relayed.Parts, Part{side.Echo, 1, First})
	for _, p := range []Plan{direct, relayed} {
		if o, err := r.Run(t.Context(), Trial{Plan: p, Timing: brief}); err != nil || o[0].Received == 0 {
			t.Errorf("%d subscribers: outcome %+v, error %v", p.Subscribers, o, err)
		}
	}
}

func TestCarriersDeliver(t *testing.T) {
	r := newRig(t)
	for transport, carriers := range map[side.Transport]int{side.ZcomRemote: 2, side.JetStream: 1} {
		for _, p := range []Plan{plan(transport, side.Sink, side.Source), plan(transport, side.Ping, side.Echo)} {
			p.Parts = append(p.Parts, Part{side.Carrier, carriers, First})
			if o, err := r.Run(t.Context(), Trial{Plan: p, Timing: brief}); err != nil || o[0].Received == 0 {
				t.Errorf("%s to a %s: outcome %+v, error %v", transport, p.Parts[0].Role, o, err)
			}
		}
	}
}

func TestCrowdsDeliver(t *testing.T) {
	const n = 12
	r := newRig(t)
	for name, p := range map[string]Plan{
		"workers": {Work: side.Work{Workers: n}, Parts: []Part{{side.Ping, 1, First}, {side.Worker, n, First}}},
		"limit":   {Work: side.Work{Senders: n, Limit: 5}, Parts: []Part{{side.Sink, 1, First}, {side.Source, n, First}}},
		"once":    {Work: side.Work{Senders: n}, Parts: []Part{{side.Gatherer, 1, First}}},
	} {
		p.Transport, p.Size = side.Zcom, 64
		if o, err := r.Run(t.Context(), Trial{Plan: p, Timing: brief}); err != nil || o[0].Received < n && o[0].Reading == 0 {
			t.Errorf("%s: outcome %+v, error %v", name, o, err)
		}
	}
}

func TestFailuresCleanUp(t *testing.T) {
	r := newRig(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := r.Run(ctx, Trial{Plan: plan(side.Zcom, side.Sink, side.Source), Timing: brief}); !errors.Is(err, context.Canceled) {
		t.Errorf("interrupted trial: error = %v", err)
	}
	// Two readers cannot open one queue.
	if _, err := r.Run(t.Context(), Trial{Plan: plan(side.Zcom, side.Sink, side.Sink), Timing: brief}); err == nil || !strings.Contains(err.Error(), "sink-0") {
		t.Errorf("failing side: error = %v", err)
	}
}

func TestSkips(t *testing.T) {
	r := newRig(t)
	r.CPUs = r.CPUs[:1]
	t.Setenv("PATH", "")
	apart := plan(side.Zcom, side.Ping, side.Echo)
	apart.Parts[1].Place = Second
	for reason, p := range map[string]Plan{
		"two CPUs": apart, "g++": plan(side.Boost, side.Ping, side.Echo), "descriptors": calls(side.TCP, 1<<30),
	} {
		_, err := r.Run(t.Context(), Trial{Plan: p, Timing: brief})
		if skip, ok := errors.AsType[Skip](err); !ok || !strings.Contains(string(skip), reason) {
			t.Errorf("error = %v, want a skip for want of %s", err, reason)
		}
	}
}

func TestReconcileTakesTheSubscribersMean(t *testing.T) {
	all, err := reconcile([]side.Result{{Messages: 10, Nanos: 100}, {Messages: 30, Nanos: 200}, {Messages: 999, Nanos: 999}}, 2)
	if err != nil || all.Messages != 20 || all.Nanos != 150 {
		t.Errorf("%d messages in %d ns, error %v; want 20 in 150", all.Messages, all.Nanos, err)
	}
}

func TestReconcileFindsLoss(t *testing.T) {
	if _, err := reconcile([]side.Result{{Received: 9}, {Sent: 5}, {Sent: 5}}, 1); err == nil {
		t.Error("9 messages of 10 were taken for all")
	}
	if all, err := reconcile([]side.Result{{Received: 5, Allocs: 1}, {Sent: 5, Allocs: 2}}, 1); err != nil || all.Allocs != 3 {
		t.Errorf("allocations = %d, error %v", all.Allocs, err)
	}
}
