package durable_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/test/datafolder"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// Some tokens go round durable queues by every kind of commit, and count their laps:
//
//	IN --"read one, send three"--> A, B and a message for later
//	B --Move--> C
//	A --a transaction that withdraws that message, and puts the token off for a moment--> IN, once C's copy has been seen
//
// Whatever a cut leaves, each token must be at exactly one stage, and no earlier than the ledger says.
const tokens = 6

type token struct{ id, lap int }

func (k token) bytes() []byte {
	return fmt.Appendf(nil, "%d %d %s", k.id, k.lap, strings.Repeat(".", k.id%2*700)) // Every other one takes a block.
}

func (k token) key() string { return fmt.Sprint(k.id) }

func tokenIn(data []byte) (k token) {
	fields := strings.Fields(string(data))
	k.id, _ = strconv.Atoi(fields[0])
	k.lap, _ = strconv.Atoi(fields[1])
	return k
}

// A ledger has, for each token that has been accepted, twice its lap, plus one once it has left IN.
type ledger struct {
	mu     sync.Mutex
	stages map[int]int
}

func (l *ledger) note(id, stage int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stages[id] = max(l.stages[id], stage)
}

func (l *ledger) copy() map[int]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.stages)
}

// checkTokens returns what is wrong with a folder, given the ledger from before its cut.
func checkTokens(fs *faultfs.FS, stages map[int]int) error {
	all, err := datafolder.Messages(fs)
	if err != nil {
		return err
	} else if old := all["OLD"]; len(old) != 2 || string(old[0].Data) != "in hand" || string(old[1].Data) != "waiting" {
		return fmt.Errorf("the old messages are %v", old)
	}
	places := map[int][]string{}
	for _, name := range []string{"IN", "A", "B", "C", datafolder.Later} {
		for _, m := range all[name] {
			k, place := tokenIn(m.Data), name
			if name == datafolder.Later && m.Envelope.Headers == "" {
				place = "IN" // It is on its way there.
			} else if name == "C" {
				place = "B"
			}
			places[k.id] = append(places[k.id], fmt.Sprint(place, k.lap))
		}
	}
	for id := range tokens {
		got, least := places[id], stages[id]
		if _, accepted := stages[id]; len(got) == 0 && !accepted {
			continue
		}
		stage := -1
		if len(got) > 0 {
			lap, _ := strconv.Atoi(strings.TrimLeft(got[0], "INABlater:"))
			in, a, b, later := fmt.Sprint("IN", lap), fmt.Sprint("A", lap), fmt.Sprint("B", lap), fmt.Sprint(datafolder.Later, lap)
			if slices.Equal(got, []string{in}) {
				stage = 2 * lap
			} else if slices.Equal(got, []string{a, b, later}) || slices.Equal(got, []string{a, later}) {
				stage = 2*lap + 1
			}
		}
		if stage < least {
			return fmt.Errorf("token %d is at %v, and was accepted at stage %d", id, got, least)
		}
	}
	return nil
}

// A circuit is the programs that pass the tokens round.
type circuit struct {
	*world
	ledger
	flushes bool // Only Flush says that something is on disk.
	seen    [tokens]chan struct{}
}

func newCircuit(t *testing.T, within bool) *circuit {
	durable.ReclaimOften(t)
	c, option := &circuit{world: newWorld(t, "Program-ZLU 16"), ledger: ledger{stages: map[int]int{}}, flushes: within}, zcom.Durable()
	if within {
		option = zcom.DurableWithin(time.Second)
	}
	for _, name := range []string{"IN", "A", "B", "C"} {
		c.Queue(name, option)
	}
	old := c.Open("OLD", zcom.Durable(), zcom.Shared())
	c.Send(c.me, old.Addr(), "in hand", "waiting")
	c.Next(c.Receiver(old), "in hand")
	for i := range c.seen {
		c.seen[i] = make(chan struct{}, 1)
	}
	return c
}

// accepted books a commit that has returned nil.
func (c *circuit) accepted(ctx context.Context, k token, step int) error {
	if c.flushes && (k.lap+k.id)%4 != 0 {
		return nil
	} else if c.flushes {
		if err := c.me.Flush(ctx); err != nil {
			return err
		}
	}
	c.note(k.id, 2*k.lap+step)
	return nil
}

// run passes the tokens round until done reports true.
func (c *circuit) run(done func() bool) {
	ctx, cancel := context.WithCancel(c.Ctx)
	var running sync.WaitGroup
	serve := func(name string, step func(*zcom.Tx, *zcom.Receiver, token) error, opts ...zcom.OpenOption) {
		p := c.Open(name, opts...)
		r, tx := c.Receiver(p), p.Begin()
		running.Go(func() {
			for {
				m, err := r.Next(ctx)
				if err == nil {
					err = step(tx, r, tokenIn(m.Data))
				}
				if err != nil {
					if ctx.Err() == nil {
						c.t.Errorf("serving %s: %v", name, err)
					}
					return
				}
			}
		})
	}
	in, a, b, copies := c.Lookup("IN"), c.Lookup("A"), c.Lookup("B"), c.Lookup("C")
	for range 2 {
		serve("IN", func(tx *zcom.Tx, r *zcom.Receiver, k token) error {
			err := errors.Join(tx.Ack(r), tx.Put(a, k.bytes()), tx.Put(b, k.bytes()), tx.PutAfter(time.Hour, a, k.bytes(), zcom.Key(k.key())))
			if err = errors.Join(err, tx.Commit(ctx)); err != nil {
				return err
			}
			return c.accepted(ctx, k, 1)
		}, zcom.Shared())
	}
	serve("B", func(_ *zcom.Tx, r *zcom.Receiver, _ token) error { return r.Move(ctx, copies) })
	serve("C", func(_ *zcom.Tx, r *zcom.Receiver, k token) error {
		defer func() { c.seen[k.id] <- struct{}{} }()
		return r.Ack()
	})
	serve("A", func(tx *zcom.Tx, r *zcom.Receiver, k token) error {
		select {
		case <-c.seen[k.id]:
		case <-ctx.Done():
			return ctx.Err()
		}
		_, err := tx.Withdraw(a, k.key())
		k.lap++
		if err = errors.Join(err, tx.Ack(r), tx.PutAfter(time.Nanosecond, in, k.bytes()), tx.Commit(ctx)); err != nil {
			return err
		}
		return c.accepted(ctx, k, 0)
	})
	for id := range tokens {
		rig.OK(c.t, errors.Join(c.me.Send(ctx, in, token{id, 0}.bytes()), c.accepted(ctx, token{id, 0}, 0)))
	}
	c.until("the tokens have gone round", func() bool { return done() || c.t.Failed() })
	cancel()
	running.Wait()
}

// A cutter checks what a cut would leave at every operation on a folder.
type cutter struct {
	mu       sync.Mutex
	cuts     uint64
	ops      map[faultfs.Op]int
	failure  error
	examples []*faultfs.FS // Some of the cuts, with their ledgers.
	ledgers  []map[int]int
}

func (c *cutter) watch(fs *faultfs.FS, ledger func() map[int]int) {
	c.ops = map[faultfs.Op]int{}
	fs.Watch(func(e faultfs.Event) {
		c.mu.Lock()
		defer c.mu.Unlock()
		stages := ledger()
		c.cuts++
		c.ops[e.Op]++
		// Before an operation the disk is as it was after the last, but more may have been accepted.
		cut := fs.OnlySynced()
		if e.After {
			cut = fs.Cut(c.cuts)
		}
		if err := checkTokens(cut, stages); err != nil && c.failure == nil {
			c.failure = fmt.Errorf("cut %d, %v: %w", c.cuts, e, err)
		} else if c.cuts%101 == 0 {
			c.examples, c.ledgers = append(c.examples, cut), append(c.ledgers, stages)
		}
	})
}

// enough reports whether there has been a failure, or so many files have been removed by reclaiming.
func (c *cutter) enough(removals int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.failure != nil || c.ops[faultfs.Remove] >= 2*removals
}

func TestCutAtEveryOperation(t *testing.T) {
	removals := 4
	if effort.Exhaustive() {
		removals = 12
	}
	for _, within := range []bool{false, true} {
		t.Run(fmt.Sprint("within ", within), func(t *testing.T) {
			c, cuts := newCircuit(t, within), new(cutter)
			cuts.watch(c.fs, c.copy)
			restarted := false
			c.run(func() bool {
				if !restarted && cuts.enough(removals/2) { // A monitor is replaced under load.
					rig.OK(t, c.scribe.Abandon())
					c.scribe, restarted = datafolder.Write(t, c.At, c.fs), true
				}
				return cuts.enough(removals)
			})
			rig.OK(t, c.scribe.Finish())
			rig.OK(t, cuts.failure)
			t.Logf("%d cuts: %v; stages %v", cuts.cuts, cuts.ops, c.copy())
			if cuts.ops[faultfs.Rename] == 0 || len(cuts.examples) == 0 {
				t.Fatalf("the run had only %v", cuts.ops)
			}

			for i := 0; i < len(cuts.examples); i += 1 + len(cuts.examples)/3 { // And then at every operation of a start.
				fs, again := cuts.examples[i], new(cutter)
				again.watch(fs, func() map[int]int { return cuts.ledgers[i] })
				rig.OK(t, restart(t, fs).scribe.Finish())
				if rig.OK(t, again.failure); again.ops[faultfs.Remove] == 0 {
					t.Errorf("the start had only %v", again.ops)
				}
			}
		})
	}
}

func TestCutsShowAMissingSync(t *testing.T) {
	for _, op := range []faultfs.Op{faultfs.Sync, faultfs.SyncFolder} {
		t.Run(string(op), func(t *testing.T) {
			c, cuts := newCircuit(t, false), new(cutter)
			c.fs.Ignore(op, faultfs.All)
			cuts.watch(c.fs, c.copy)
			c.run(func() bool { return cuts.enough(20) })
			if rig.OK(t, c.scribe.Abandon()); cuts.failure == nil {
				t.Errorf("%d cuts found nothing wrong with a disk that ignores each %s", cuts.cuts, op)
			}
		})
	}
}

func TestOneFailureAnywhereLosesNothing(t *testing.T) {
	c, cuts := newCircuit(t, false), new(cutter)
	cuts.watch(c.fs, c.copy)
	ops, failures, next := []faultfs.Op{faultfs.Sync, faultfs.Write, faultfs.Rename, faultfs.SyncFolder, faultfs.Create, faultfs.Remove}, 0, 0
	c.run(func() bool {
		if op := ops[max(failures-1, 0)%len(ops)]; c.fs.Count(op) >= next {
			op = ops[failures%len(ops)]
			failures++
			nth := 1 + failures%3
			c.fs.Fail(op, nth)
			next = c.fs.Count(op) + nth + 1
		}
		return failures > len(ops) || cuts.enough(1000)
	})
	c.fs.Heal()
	c.flush()
	rig.OK(t, errors.Join(c.scribe.Finish(), cuts.failure))
}
