package progresstest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const (
	lookEvery  = time.Millisecond
	standLooks = 3        // With no step, before the graph has come to a stand. Too few only ends a pause early.
	probeSize  = 64 << 10 // Backlogs never stop a message of this size to an empty queue.
)

// A run is a graph at work, on a system of its own.
type run struct {
	graph   *graph
	world   *rig.World
	ledger  *ledger
	addrs   map[*node]zcom.Addr
	gates   map[*node]*gate
	workers []*worker

	ctx     context.Context // Ends with the run, or with a worker's failure as its cause.
	end     context.CancelCauseFunc
	running sync.WaitGroup
	stands  chan struct{} // Tells the prober that the graph has come to a stand.

	steps           atomic.Int64 // Messages made or handled, and pauses ended.
	sources, rivals atomic.Int64 // Workers that have more to send.
}

// start builds g and sets its workers going.
func start(t *testing.T, g *graph) *run {
	r := &run{
		graph: g, world: rig.New(t, fmt.Sprint("Buffer-Pool ", g.pool)), ledger: newLedger(),
		addrs: map[*node]zcom.Addr{}, gates: map[*node]*gate{}, stands: make(chan struct{}),
	}
	r.ctx, r.end = context.WithCancelCause(t.Context())
	systems, d := []*zcom.System{r.world.Sys}, newDice(g.seed, 1)
	for len(systems) < g.attachments {
		systems = append(systems, r.world.Attach())
	}
	t.Cleanup(r.stop)

	// The abandoned queues come first. If they can, they are filled before all else is set up.
	fillLast := g.largest > largeSize
	for _, n := range g.nodes {
		err := r.build(n, d, systems)
		if err == nil && n.kind == abandoned && !fillLast {
			err = r.reader(n).fill()
		}
		if err != nil {
			t.Fatalf("setting up %s: %v\n%v", n.name, err, r)
		}
	}
	for _, n := range g.all(abandoned) {
		if fillLast {
			rig.OK(t, r.reader(n).fill())
		}
	}
	prober := r.newWorker(&node{name: "probe"}, r.world.Open(""))
	for _, w := range r.workers {
		switch w.node.kind {
		case source:
			r.launch(w, w.produce)
		case rival:
			r.launch(w, w.compete)
		case queue:
			r.launch(w, w.consume)
		}
	}
	r.launch(prober, prober.probe)
	return r
}

// build opens what n needs. Its outputs have been built.
func (r *run) build(n *node, d dice, systems []*zcom.System) (err error) {
	name, opts := n.name, []zcom.OpenOption{zcom.Limit(n.limit)}
	switch n.kind {
	case topic:
		return r.buildTopic(n)
	case source:
		name = ""
		r.sources.Add(int64(n.workers))
	case rival:
		r.rivals.Add(int64(n.workers))
	case queue:
		r.gates[n] = &gate{pauses: n.pauses}
		if n.workers > 1 {
			opts = append(opts, zcom.Shared())
		}
		if n.deadLetters != nil {
			opts = append(opts, zcom.DeadLetter(n.deadLetters.name, mostFailures))
		}
	}
	var p *zcom.Program
	for range n.workers {
		if p == nil || n.kind != source || d.oneIn(2) { // Some goroutines of a source send with one Program.
			if p, err = pick(d, systems...).Open(name, opts...); err != nil {
				return err
			}
		}
		r.addrs[n] = p.Addr()
		r.newWorker(n, p)
	}
	return nil
}

func (r *run) buildTopic(n *node) (err error) {
	if r.addrs[n], err = r.world.Sys.Topic(n.name + ".news"); err != nil {
		return err
	}
	err = r.world.Sys.SetRetain(r.addrs[n], n.retain)
	for _, q := range n.outputs {
		var opts []zcom.SubscribeOption
		if q.latest > 0 {
			opts = append(opts, zcom.KeepLatest(q.latest))
		} else if slices.Contains(n.lossy, q) {
			opts = append(opts, zcom.Lossy())
		}
		if p := r.reader(q).program; slices.Contains(n.patterned, q) { // The two overlap.
			err = errors.Join(err, p.SubscribePattern(n.name+".*", opts...), p.SubscribePattern(n.name+".>", opts...))
		} else {
			err = errors.Join(err, p.Subscribe(r.addrs[n], opts...))
		}
	}
	return err
}

func (r *run) newWorker(n *node, p *zcom.Program) *worker {
	number := len(r.workers)
	w := &worker{
		run: r, dice: newDice(r.graph.seed, uint64(2+number)), name: fmt.Sprintf("%s/%d", n.name, number),
		node: n, program: p, senders: map[*node]*zcom.Sender{},
		allowance: r.graph.pool / max(1, n.workers), // So that any one node can fill the pool.
	}
	r.workers = append(r.workers, w)
	return w
}

// reader returns one of q's workers.
func (r *run) reader(q *node) *worker {
	return r.workers[slices.IndexFunc(r.workers, func(w *worker) bool { return w.node == q })]
}

func (r *run) launch(w *worker, work func() error) {
	r.running.Go(func() {
		if err := work(); err != nil {
			r.end(fmt.Errorf("%s: %w", w.name, err))
		}
	})
}

func (r *run) stop() {
	r.end(nil)
	r.running.Wait()
}

// watch returns once the graph has drained, stalled or failed. Patience is counted in
// looks, so a pause of the whole machine does not use it up.
func (r *run) watch(patience time.Duration) error {
	for idle, seen := 0, int64(0); !r.drained(); idle++ {
		if time.Sleep(lookEvery); r.ctx.Err() != nil {
			return fmt.Errorf("%w\n%v", context.Cause(r.ctx), r)
		}
		if now := r.steps.Load(); now != seen {
			idle, seen = 0, now
		}
		if time.Duration(idle)*lookEvery >= patience {
			return fmt.Errorf("stall: nothing has moved for %v\n%v", patience, r)
		}
		if idle >= standLooks {
			select {
			case r.stands <- struct{}{}:
			default:
			}
		}
	}
	return context.Cause(r.ctx)
}

// drained reports whether all is sent and handled. It looks in the direction of the flow, so no
// message can slip past it.
func (r *run) drained() bool {
	if r.sources.Load() > 0 || r.rivals.Load() > 0 {
		return false
	}
	for _, q := range slices.Backward(r.graph.all(queue)) {
		stat := r.world.Stat(r.addrs[q])
		if stat.Queued > 0 || r.ledger.unfinished(q) > int(stat.Missed) {
			return false
		}
	}
	return true
}

// settle ends a run that has drained, and accounts for every message.
func (r *run) settle() (err error) {
	r.stop()
	r.world.Audit() // With the unread backlogs in place. The world audits again once all is closed.
	for _, q := range r.graph.all(deaf, abandoned) {
		err = errors.Join(err, r.reader(q).empty())
	}
	for _, q := range r.graph.all(queue, deaf, abandoned) {
		err = errors.Join(err, r.ledger.settle(q, int(r.world.Stat(r.addrs[q]).Missed)))
	}
	if err != nil {
		return fmt.Errorf("%w\n%v", err, r)
	}
	return nil
}

// probe ends one pause at each stand, when the backlogs are at their largest. First it shows
// that they do not stop a message to an empty queue.
func (w *worker) probe() error {
	for {
		select {
		case <-w.ctx.Done():
			return nil
		case <-w.stands:
		}
		if *probing {
			if err := w.sendToSelf(parcel{size: min(probeSize, w.graph.largest)}); err != nil {
				return err
			}
		}
		queues := w.graph.all(queue)
		for _, i := range w.Perm(len(queues)) {
			if w.gates[queues[i]].open() {
				w.steps.Add(1)
				break
			}
		}
	}
}

func (w *worker) sendToSelf(p parcel) error {
	err := w.do("Send", p.size, []*node{w.node}, func() error { return w.program.Send(w.ctx, w.program.Addr(), p.data()) })
	if err == nil {
		_, err = w.program.TryRead()
	}
	return err
}

// A gate holds a queue's readers through its pauses.
type gate struct {
	taken atomic.Int64 // Messages, by all the readers.

	mu     sync.Mutex
	pauses []pause       // Those yet to begin.
	shut   chan struct{} // Nil, or closed at the end of the present pause.
	until  int64         // The count of steps at which that ends.
}

// pass waits out any pause that is due.
func (g *gate) pass(r *run) error {
	g.mu.Lock()
	if g.shut == nil && len(g.pauses) > 0 && g.taken.Load() >= int64(g.pauses[0].after) {
		g.shut, g.until, g.pauses = make(chan struct{}), r.steps.Load()+int64(g.pauses[0].steps), g.pauses[1:]
	}
	shut, until := g.shut, g.until
	g.mu.Unlock()
	for shut != nil {
		select {
		case <-shut:
			return nil
		case <-r.ctx.Done():
			return r.ctx.Err()
		case <-time.After(lookEvery):
			if r.steps.Load() >= until {
				g.open()
			}
		}
	}
	return nil
}

// open ends the present pause, and reports whether there was one.
func (g *gate) open() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.shut == nil {
		return false
	}
	close(g.shut)
	g.shut = nil
	return true
}

// String gives the graph, the state of the pool and the queues, and who is in which call.
func (r *run) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%vpool: %+v\n", r.graph, r.world.Status().Pool)
	for _, q := range slices.Backward(r.graph.all(queue, deaf, abandoned)) {
		if addr, built := r.addrs[q]; built {
			fmt.Fprintf(&b, "  %-12s %+v, %d unfinished\n", q.name, r.world.Stat(addr), r.ledger.unfinished(q))
		}
	}
	b.WriteString("waiting:\n")
	for _, w := range slices.Backward(r.workers) {
		if a := w.doing.Load(); a != nil {
			fmt.Fprintf(&b, "  %-12s in %s", w.name, a.call)
			if a.size > 0 {
				fmt.Fprintf(&b, " of %d bytes", a.size)
			}
			for _, to := range a.to {
				fmt.Fprintf(&b, " -> %s", to.name)
			}
			b.WriteString("\n")
		}
	}
	fmt.Fprintf(&b, "replay: go test ./internal/test/progresstest -run RandomGraphs -seed %d -room %d -probe=%t", r.graph.seed, *room, *probing)
	return b.String()
}
