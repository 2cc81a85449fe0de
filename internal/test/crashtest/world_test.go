package crashtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

func attachOrCreate(system string) (*ldm.Attachment, error) {
	at, err := queue.Locate(system)
	if err != nil {
		return nil, err
	}
	config, err := tables.New(tables.Counts{Nodes: 1, ProgramZLUs: 16, PoolBytes: 1 << 20})
	if err != nil {
		return nil, err
	}
	core, _, err := ldm.AttachOrCreate(at, func() *tables.Block { return config }, shm.Private)
	return core, err
}

// A trial is what happens to the victim: nothing, if point is empty.
type trial struct {
	point string
	nth   int
	kill  bool // Or else it is stopped, and later continued.
}

// A world is one system, with a queue Q that the scenario is about and a queue
// OUT to move messages to. The test process is every party but the victim.
type world struct {
	t *testing.T
	trial
	ledger
	ctx    context.Context
	system string
	core   *ldm.Attachment
	sys    *zcom.System
	peer   *zcom.Program
	q      zcom.Addr
	route  route // Of the peer's messages.
	shared bool
	reader *zcom.Program // Ours on Q, while we serve it.
	served sync.WaitGroup
	calls  sync.WaitGroup
	victim *puppet

	// For a site to add to carryOn, and to collect once the dead are recovered.
	whileStopped, afterwards []func()
	beforeResuming           func() // If not nil, follows carryOn.

	focus     []string    // If not nil, only the points that begin with one of these are struck.
	ignored   []string    // Nor are those that begin with one of these.
	through   []string    // Points that the victim must come to,
	around    []string    // and that it must not.
	quiet     bool        // The test has no goroutine of its own that sends or reads.
	struck    bool        // The victim came to the point.
	discarded atomic.Bool // Q's backlog may have been thrown away, on purpose.
}

// A route is an address, and how many readers answer a message that asks them to.
type route struct {
	to      zcom.Addr
	answers int
}

var systems atomic.Int64

func newWorld(t *testing.T, tr trial) *world {
	ctx, cancel := context.WithTimeout(t.Context(), child.Patience)
	t.Cleanup(cancel)
	w := &world{t: t, trial: tr, ctx: ctx, system: fmt.Sprint("crash", systems.Add(1))}
	w.records, w.last = map[message]*record{}, map[string]int{}
	w.victim = w.newPuppet(fromVictim)
	return w
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) open(name string, opts ...zcom.OpenOption) *zcom.Program {
	w.t.Helper()
	p, err := w.sys.Open(name, opts...)
	w.must(err)
	return p
}

// begin makes the system and its queues, unless a site has.
func (w *world) begin() {
	if w.sys != nil {
		return
	}
	var err error
	w.core, err = attachOrCreate(w.system)
	w.must(err)
	w.sys, err = zcom.Attach(w.system)
	w.must(err)
	fixture.KeepIdleLanes(fixture.Under(w.sys))
	fixture.KeepNoTime(fixture.Under(w.sys)) // Each scenario says who keeps time.
	fixture.KeepNoTime(w.core)
	w.peer, w.quiet = w.open("PEER"), true
	q := w.open("Q")
	w.q, w.route = q.Addr(), route{q.Addr(), 1}
	w.must(errors.Join(q.Close(), w.open("OUT").Close()))
}

// send has the peer send a message by its route, which leads to Q unless a site says otherwise.
func (w *world) send(size int, mode zcom.Mode) {
	w.t.Helper()
	w.must(w.trySend(w.route, fromPeer, size, mode))
}

func (w *world) trySend(by route, stream, size int, mode zcom.Mode) error {
	m := w.issue(stream, size)
	var opts []zcom.SendOption
	if mode != zcom.Never { // The tags say which message a response is for.
		opts = append(opts, zcom.Respond(mode), zcom.Tags(uint16(m.Number), uint16(size)))
	}
	err := w.peer.TrySend(by.to, m.bytes(), opts...)
	w.note(m, func(r *record) {
		if r.accepted = err == nil; r.accepted && mode != zcom.Never {
			r.responses += by.answers
		}
	})
	return err
}

// call has the peer call Q, and returns once the call is queued.
func (w *world) call(size int) {
	w.quiet = false
	before := w.status("Q").Total
	m := w.issue(fromCaller, size)
	w.note(m, func(r *record) { r.accepted = true })
	w.calls.Go(func() {
		if err := checkedCall(w.ctx, w.peer, w.q, m); err != nil && (!w.discarded.Load() || !errors.Is(err, zcom.ErrStale)) {
			w.t.Errorf("call %v: %v", m, err)
		}
	})
	child.Until(w.t, "the call is queued", func() bool { return w.status("Q").Total > before })
}

func (w *world) status(name string) queue.ProgramStatus {
	status, err := w.core.Status()
	w.must(err)
	for _, p := range status.Programs {
		if p.Name == name {
			return p
		}
	}
	return queue.ProgramStatus{}
}

func (w *world) awaitSleeper() {
	child.Until(w.t, "Q's reader sleeps", func() bool { return w.status("Q").Waiting })
}

// sequence names the order that a reader's messages must be in.
func (w *world) sequence(queue, reader string) string {
	if w.shared {
		return queue + reader
	}
	return queue
}

// consume books a message that we have read, and answers it if it is a call.
func (w *world) consume(p *zcom.Program, in *zcom.Message) { w.consumeAs("test", p, in) }

func (w *world) consumeAs(reader string, p *zcom.Program, in *zcom.Message) {
	if in.Type == zcom.TypeTimer {
		return
	}
	m, err := parse(in.Data)
	if err == nil && (m.Stream == fromVictim || m.Stream == fromCaller) {
		// To a plain message of the victim's this is a send, and it may have gone.
		if err = p.Reply(w.ctx, in, in.Data); errors.Is(err, zcom.ErrStale) || errors.Is(err, zcom.ErrClosed) {
			err = nil
		}
	}
	if err != nil {
		w.t.Error(err)
	}
	w.arrive(w.sequence(p.Name(), reader), m, in.Redelivered, p.Name() == "OUT")
	w.note(m, func(r *record) { r.consumed = true })
}

// serve makes us Q's reader.
func (w *world) serve(opts ...zcom.OpenOption) {
	w.serveBy(w.open("Q", opts...))
}

func (w *world) serveBy(p *zcom.Program) {
	w.reader, w.quiet = p, false
	w.served.Go(func() { w.readOn("test", p) })
}

// readOn consumes p's messages until p is closed.
func (w *world) readOn(reader string, p *zcom.Program) {
	for {
		in, err := p.Read(w.ctx)
		if err != nil {
			return // What it missed shows in the ledger.
		}
		w.consumeAs(reader, p, in)
	}
}

// drain reads all that the named queue has.
func (w *world) drain(name string, opts ...zcom.OpenOption) {
	w.t.Helper()
	p := w.open(name, opts...)
	for {
		in, err := p.TryRead()
		if errors.Is(err, zcom.ErrEmpty) {
			break
		}
		w.must(err)
		w.consume(p, in)
	}
	w.must(p.Close())
}

func (w *world) audit(core *ldm.Attachment) {
	w.t.Helper()
	audit, err := core.Check()
	w.must(err)
	for _, fault := range audit.Faults {
		w.t.Errorf("audit: %v", fault)
	}
}

// carryOn shows that a stopped victim keeps what it has and holds up no traffic.
func (w *world) carryOn() {
	w.begin() // If it is stopped while making the system, we make it first.
	status, err := w.core.Status()
	if errors.Is(err, zcom.ErrSystemDown) {
		return
	}
	w.must(err)
	_, err = w.core.Recover()
	w.must(err)
	observer, err := ldm.Observe(w.core.Location) // Any other would wait for a stopped recoverer.
	w.must(err)
	w.audit(observer)
	w.must(observer.Close())
	after, err := w.core.Status()
	w.must(err)
	for _, p := range status.Processes {
		if p.PID == w.victim.PID() && !slices.ContainsFunc(after.Processes, func(q queue.ProcessStatus) bool { return q.Slot == p.Slot && q.Alive }) {
			w.t.Error("the stopped process was taken for dead")
		}
	}
	for _, size := range []int{small, large} {
		err := w.trySend(route{to: w.q}, fromProbe, size, zcom.Never)
		if !errors.Is(err, zcom.ErrFull) && (!w.discarded.Load() || !errors.Is(err, zcom.ErrStale)) {
			w.must(err)
		}
	}
	for _, check := range w.whileStopped {
		check()
	}
	if w.reader != nil {
		child.Until(w.t, "our reader has had the probes", func() bool { return w.settled(fromProbe) })
	}
	if slices.ContainsFunc(after.Processes, func(p queue.ProcessStatus) bool { return p.Updating }) {
		return // TestStoppedUpdaterIsNamed covers what others then meet.
	}
	if w.shared && w.reader == nil && len(w.status("Q").Readers) > 0 && !slices.ContainsFunc(after.Processes,
		func(p queue.ProcessStatus) bool { return p.Recovering }) {
		w.drain("Q", zcom.Shared())
		w.victim.drained = true
	}
	w.roundTrip(w.open(""))
}

// roundTrip sends p a large message, reads it, and closes p.
func (w *world) roundTrip(p *zcom.Program) {
	w.t.Helper()
	want := message{fromProbe, 0, large}
	w.must(p.Send(w.ctx, p.Addr(), want.bytes()))
	for {
		in, err := p.Read(w.ctx)
		w.must(err)
		if in.Type == zcom.TypeTimer {
			continue
		}
		if got, err := parse(in.Data); err != nil || got != want {
			w.t.Errorf("a new message arrived as %v (%v)", got, err)
		}
		w.must(p.Close())
		return
	}
}

// end lets the victim finish, collects all that is left, and checks the books.
func (w *world) end() {
	w.victim.retire()
	w.begin()
	if _, err := w.core.Status(); !errors.Is(err, zcom.ErrSystemDown) {
		w.collect()
	}
	w.must(errors.Join(w.sys.Close(), w.core.Close()))
	for _, fault := range w.close(w.discarded.Load()) {
		w.t.Error(fault)
	}
	core, err := attachOrCreate(w.system)
	w.must(err)
	w.audit(core)
	status, err := core.Status()
	w.must(err)
	if status.Pool.Used != 0 || status.Pool.LanesUsed != 0 || len(status.Processes) != 1 ||
		slices.ContainsFunc(status.Programs, func(p queue.ProgramStatus) bool { return p.Name == "" || len(p.Readers) > 0 }) {
		w.t.Errorf("not everything came back: %+v", status)
	}
	w.checkFreeBytes(core, int64(status.Pool.Free))
	_, err = core.Stop(queue.StopAndDiscard)
	w.must(errors.Join(err, core.Close()))
}

// checkFreeBytes checks the pool's count. Each recovery corrects that, but exactly only if no block changes
// hands meanwhile. So if some may have, there is first one more recovery.
func (w *world) checkFreeBytes(core *ldm.Attachment, want int64) {
	if core.FreeBytes() != want && !w.quiet {
		c := w.newPuppet(fromCorpse)
		c.do(do("attach"))
		c.retire()
		w.audit(core)
	}
	if got := core.FreeBytes(); got != want {
		w.t.Errorf("the pool counts %d free bytes, but has %d", got, want)
	}
}

func (w *world) collect() {
	if w.reader != nil { // Nobody helps it: it must notice the death and wake by itself.
		child.Until(w.t, "the sleeping reader has recovered the victim and read everything", func() bool {
			status, err := w.core.Status()
			w.must(err)
			return len(status.Processes) == 2 && w.status("Q").Queued == 0
		})
		w.must(w.reader.Close())
		w.served.Wait()
	}
	child.Until(w.t, "the dead are recovered", func() bool {
		w.audit(w.core)
		status, err := w.core.Status()
		return err != nil || !slices.ContainsFunc(status.Processes, func(p queue.ProcessStatus) bool { return p.PID != os.Getpid() })
	})
	for _, check := range slices.Backward(w.afterwards) {
		check()
	}
	// A deletion that was cut short has happened wholly or not at all.
	if now, err := w.sys.Lookup(w.ctx, "Q"); err == nil && now == w.q && !w.victim.mapped {
		w.discarded.Store(false)
	}
	w.drain("Q")
	w.drain("OUT")
	w.calls.Wait()
	for {
		in, err := w.peer.TryRead()
		if errors.Is(err, zcom.ErrEmpty) {
			break
		}
		w.must(err)
		if failed := in.Type == zcom.TypeCompletion && in.Status != 0; in.Type == zcom.TypeResponse || in.Type == zcom.TypeCompletion {
			w.note(message{fromPeer, int(in.Tags[0]), int(in.Tags[1])}, func(r *record) { r.responses, r.consumed = r.responses-1, r.consumed || failed })
		}
	}
	q := w.open("Q")
	w.must(errors.Join(q.Unmap(), q.SetTimer(0), q.SetLimit(100)))
	w.roundTrip(q)
	w.must(w.open("Q").Delete()) // With any ticks.
}
