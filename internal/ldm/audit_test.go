package ldm

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
)

// A plot is a system with lane 0 holding small messages, then two large ones.
type plot struct {
	*Attachment
	lane    *lane
	entries []entry
}

func newPlot(t *testing.T) plot {
	a := newSystem(t, 1<<20)
	p := mustOpen(t, a, "Q", OpenOptions{})
	for n, size := range []int{64, 64, 64, 64, 64, 5000, 5000} {
		must(t, p.TrySend(p.addr, payload(n, size), SendOptions{}))
	}
	_, err := tryRead(p)
	must(t, err)
	p.Close()
	mustBeSound(t, a)
	pl := plot{Attachment: a, lane: &a.lanes[0]}
	for at := pl.lane.cursorAt(); at != pl.lane.tailAt(); {
		e := entry{before: uint64(at), count: at.Count()}
		_, err := ring.Read(a.mem, at, &e.record)
		must(t, errors.Join(err, a.unpack(&e)))
		pl.entries, at = append(pl.entries, e), e.record.Next
	}
	return pl
}

func (p plot) large(i int) *entry { return &p.entries[len(p.entries)-2+i] }

var plantings = []struct {
	name, kind string
	plant      func(p plot)
}{
	{"a buffer of nobody's", FaultLeak, func(p plot) { p.pool.Alloc(1000, 0xdead, nil) }},
	{"a consumed message's buffer", FaultLeak, func(p plot) { p.pool.Alloc(1000, uint64(newTag(tagMessage, 0, 0)), nil) }},
	{"a buffer that its message does not know", FaultLeak, func(p plot) { p.pool.Alloc(1000, uint64(p.entries[0].tag()), nil) }},
	{"a loan with no borrower", FaultLeak, func(p plot) { p.pool.Alloc(1000, uint64(newTag(tagMessage, 5, 0)), nil) }},
	{"a ring that was left behind", FaultLeak, func(p plot) { p.pool.Alloc(256, uint64(newTag(tagRing, 0, 0)), nil) }},
	{"two messages with one buffer", FaultDoubleOwn, func(p plot) { copy(p.large(1).record.Body, p.large(0).record.Body) }},
	{"a queued buffer that is free", FaultDoubleOwn, func(p plot) { p.pool.Free(p.large(0).block.Offset, uint64(p.large(0).tag())) }},
	{"a jump into the void", FaultLink, func(p plot) {
		for _, e := range p.entries {
			if e.record.HandedOver {
				shm.Word(p.mem[ring.Position(e.before).Offset():]).Add(1 << 60)
			}
		}
	}},
	{"a missing record", FaultLink, func(p plot) { shm.Word(p.mem[ring.Position(p.entries[1].before).Offset():]).Store(0) }},
	{"a reference to no buffer", FaultLink, func(p plot) { native.PutUint32(p.large(0).record.Body, 64) }},
	{"a lane that its queue has forgotten", FaultLink, func(p plot) { p.queues[0].members[0].Store(0) }},
	{"one message too many counted", FaultCount, func(p plot) { p.lane.tail.Add(1 << 32) }},
	{"one too few", FaultCount, func(p plot) { p.lane.tail.Store(p.lane.tail.Load() - 1<<32) }},
	{"more read than written", FaultCount, func(p plot) { p.lane.cursor.Add(100 << 32) }},
	{"a seat held by nobody", FaultTable, func(p plot) { p.seats[0].holder.Store(uint64(newSeatHolder(7, 0, false))) }},
	{"half a mapping", FaultTable, func(p plot) { p.idents[0].Or(uint64(identMapped)) }},
	{"an altered name", FaultTable, func(p plot) { p.zlus[0].ZLNAME[0] = 'X' }},
}

func TestCheckNamesEachPlantedFault(t *testing.T) {
	zmon, err := child.Build(t.TempDir(), "github.com/zcomrt/zcom/cmd/zmon")
	must(t, err)
	mustName := func(t *testing.T, a *Attachment, kind, words string) {
		check := child.Command(zmon, "check", "--system", a.System)
		check.Env = append(os.Environ(), "ZCOM_DIR="+filepath.Dir(a.Path))
		out, err := check.CombinedOutput()
		fault := regexp.MustCompile(kind + ": .*" + words)
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 || !fault.Match(out) {
			t.Errorf("zmon check: %v, want exit status 1 and %q in:\n%s", err, fault, out)
		}
	}
	for _, c := range plantings {
		t.Run(c.name, func(t *testing.T) {
			p := newPlot(t)
			c.plant(p)
			mustName(t, p.Attachment, c.kind, "")
		})
	}
	for _, c := range branchPlantings {
		t.Run(c.name, func(t *testing.T) {
			b := newBranch(t, 1<<20)
			b.furnish()
			mustBeSound(t, b.Attachment)
			c.plant(b)
			mustName(t, b.Attachment, c.kind, c.words)
		})
	}
	for _, c := range bankPlantings {
		t.Run(c.name, func(t *testing.T) {
			b := newBank(t)
			mustBeSound(t, b.Attachment)
			c.plant(b)
			mustName(t, b.Attachment, c.kind, c.words)
		})
	}
	for _, c := range shorePlantings {
		t.Run(c.name, func(t *testing.T) {
			s, _ := newBusyShore(t)
			mustBeSound(t, s.Attachment)
			c.plant(s)
			mustName(t, s.Attachment, c.kind, c.words)
		})
	}
	for _, c := range hallPlantings {
		t.Run(c.name, func(t *testing.T) {
			h := newHall(t)
			mustBeSound(t, h.Attachment)
			c.plant(h)
			mustName(t, h.Attachment, c.kind, c.words)
		})
	}
}

// Recovery and the audit may come upon a block while it is being allocated, when the pool cannot
// tell its size, and judge it only after its lane has moved on. Recovery frees what is garbage.
func TestBlockSeenDuringItsAllocationIsNotGarbage(t *testing.T) {
	p := newPlot(t)
	begun := 0 // Rings whose first message has been read, so that only the cursor shows their use.
	for block, owner := range p.pool.Held() {
		its := tag(owner)
		if its.kind() == tagRing && its.count() < p.lane.cursorAt().Count() {
			begun++
		}
		for _, block.Size = range []uint32{block.Size, 0, 1} {
			if f := p.fateOf(block, its); f != fateQueued {
				t.Errorf("%s, seen with %d bytes, has fate %d; want %d", describeOwner(its), block.Size, f, fateQueued)
			}
		}
	}
	if begun == 0 {
		t.Fatal("no ring is partly read")
	}
}

// harmless reports whether err is to be expected in a busy system. Of joined errors all must be.
func harmless(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return !slices.ContainsFunc(joined.Unwrap(), func(err error) bool { return !harmless(err) })
	}
	return err == nil || errors.Is(err, ErrEmpty) || errors.Is(err, ErrStale)
}

// workers gives work, which repeats a step in a goroutine of its own until stop ends ctx.
func workers(t *testing.T) (ctx context.Context, work func(step func(*rand.Rand) error), stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	work = func(step func(*rand.Rand) error) {
		random := rand.New(rand.NewPCG(1, rand.Uint64()))
		running.Go(func() {
			for ctx.Err() == nil {
				if err := step(random); ctx.Err() == nil && !harmless(err) {
					t.Error(err)
					return
				}
			}
		})
	}
	return ctx, work, func() { cancel(); running.Wait() }
}

func TestCheckGivesNoFalseAlarmWhenBusy(t *testing.T) {
	a := newSystem(t, 1<<20)
	ctx, work, stop := workers(t)
	defer stop()
	b := attach(t, a.Location)
	last := mustOpen(t, b, "LAST", OpenOptions{Limit: 50})
	work(func(*rand.Rand) error { return last.Read(ctx, func(*Message) {}) })
	var first Addr
	for range 2 {
		p := mustOpen(t, b, "FIRST", OpenOptions{Shared: true, Limit: 50})
		first = p.addr
		work(func(*rand.Rand) error {
			return errors.Join(p.Read(ctx, func(*Message) {}), p.Move(ctx, last.addr))
		})
	}
	for range 2 {
		work(func(random *rand.Rand) error {
			p, err := b.Open("", OpenOptions{})
			if err != nil {
				return err
			}
			defer p.Close()
			for n := 0; n < random.IntN(200) && err == nil; n++ {
				to := []Addr{first, last.addr, first, last.addr, p.addr}[random.IntN(5)]
				if err = p.TrySend(to, payload(n, 1<<random.IntN(15)), SendOptions{Mode: []uint8{0, 0, 2, 7}[random.IntN(4)]}); noRoom(err) {
					err = nil
				}
			}
			return err
		})
	}
	want := uint64(scale(50_000, 2500))
	for stat := (QueueStat{}); stat.Total < want && !t.Failed(); stat = a.stat(last.queue) {
		mustBeSound(t, a)
	}
}
