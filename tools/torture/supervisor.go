package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"sync"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	core "github.com/zcomrt/zcom/internal/queue"
)

const (
	smallPool   = 8 // MiB: small enough to run out now and then.
	largestPool = 2048
	auditEvery  = 100 * time.Millisecond
	remarkEvery = 10 * time.Second
)

var errInterrupted = errors.New("interrupted; the last round has not been accounted for")

type options struct {
	seed     uint64
	kills    int           // 0 is no limit.
	duration time.Duration // 0 is no limit.
	patience time.Duration
	bound    time.Duration // On one worker's wait.
	pool     int           // MiB.
	data     string        // The data folder, or "" for none.
	remarks  io.Writer

	worker, zmon func(args ...string) *exec.Cmd
}

// The supervisor is the one process that is never killed. Until the last worker
// has left it only observes the system, so it cannot recover or wake anybody.
type supervisor struct {
	options
	at       core.Location
	observer *ldm.Attachment
	ledger   *ledgerFile
	farEnd   *farEnd
	report   *report
	keepers  [actors]keeper

	stopwatch stopwatch // It runs only in await.
	ticked    time.Time // When it last ticked, or await began.

	mu      sync.Mutex // Guards judge, and taking from the ledger.
	judge   *judge
	dropped uint64 // The system's count of lost responses at the last lull.
}

// newSupervisor makes a private system with its queues, and a ledger.
func newSupervisor(opts options) (*supervisor, error) {
	at, err := core.Locate(fmt.Sprintf("torture-%016x", rand.Uint64()))
	if err != nil {
		return nil, err
	}
	s := &supervisor{options: opts, at: at, report: &report{seed: opts.seed}}
	s.judge, s.stopwatch = newJudge(s.report), stopwatch{report: s.report, bound: opts.bound}
	if err := s.prepare(); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func (s *supervisor) prepare() (err error) {
	if s.ledger, err = newLedger(s.seed); err != nil {
		return err
	}
	for a := range actors {
		s.keepers[a] = keeper{s: s, actor: a, desk: &s.ledger.desks[a]}
	}
	if s.farEnd, err = newFarEnd(s.seed, &s.ledger.desks[monitor].attached); err != nil {
		return err
	}
	if err := s.build(); err != nil {
		return err
	}
	s.observer, err = ldm.Observe(s.at)
	return err
}

// close removes the system.
func (s *supervisor) close() (err error) {
	if s.observer != nil {
		err = s.observer.Close()
	}
	if s.farEnd != nil {
		err = errors.Join(err, s.farEnd.close())
	}
	if s.ledger != nil {
		err = errors.Join(err, s.ledger.close())
	}
	return errors.Join(err, core.Remove(s.at))
}

func (s *supervisor) remark(format string, args ...any) {
	_, _ = fmt.Fprintf(s.remarks, "torture: "+format+"\n", args...) // The run does not depend on it.
}

// run plays rounds until a limit is reached or one has a fault. No process that
// it started outlives it.
func (s *supervisor) run(ctx context.Context) (*report, error) {
	start := time.Now()
	stopJudging := every(2*time.Millisecond, s.catchUp)
	err := s.play(ctx, start)
	for a := range s.keepers {
		s.keepers[a].end()
	}
	stopJudging()
	s.report.broadcast.Store(s.ledger.broadcasts.Load())
	s.report.kept.Store(s.ledger.keeps.Load())
	s.report.deadLetters.Store(s.ledger.deadLetters.Load())
	s.report.withdrawn.Store(s.ledger.withdrawals.Load())
	s.report.elapsed = time.Since(start)
	if err == nil && !s.report.faulty() {
		err = s.countPool()
	}
	return s.report, err
}

func (s *supervisor) play(ctx context.Context, start time.Time) error {
	storms := ctx
	if s.duration != 0 {
		var cancel context.CancelFunc
		storms, cancel = context.WithTimeout(ctx, s.duration)
		defer cancel()
	}
	plan, remarked := newSchedule(s.seed), start
	plan.durable = s.data != ""
	for r := s.report; ; {
		r.rounds++
		next := plan.next()
		if ok, err := s.storm(ctx, storms, next); !ok {
			return err
		}
		if next.monitor {
			s.keepers[monitor].start()
		}
		if err := s.lull(ctx); err != nil || r.faulty() {
			return err
		}
		if storms.Err() != nil || s.enough(int(r.kills.Load())) {
			return s.dismiss(ctx)
		}
		if time.Since(remarked) >= remarkEvery {
			remarked = time.Now()
			s.remark("%v: %d kills, %d messages", time.Since(start).Round(time.Second), r.kills.Load(), r.messages.Load())
		}
	}
}

func (s *supervisor) enough(kills int) bool { return s.kills != 0 && kills >= s.kills }

// storm deals a round's blows until storms ends, with a calm halfway through. It
// reports whether the run can go on.
func (s *supervisor) storm(ctx, storms context.Context, r round) (bool, error) {
	var blows, earlier, later [actors][]blow
	kills := int(s.report.kills.Load())
	for _, b := range r.blows {
		if s.enough(kills) {
			break
		}
		if s.enough(kills + 1) {
			b.infancy = 0
		}
		kills += b.kills()
		blows[b.victim] = append(blows[b.victim], b)
	}
	for a := range actors {
		if !r.plays(a) {
			s.keepers[a].end() // While it rests, so that it leaves no output.
		}
		half := len(blows[a]) / 2 // Only a last blow leaves a part vacant, so none is in the calm.
		earlier[a], later[a] = blows[a][:half], blows[a][half:]
	}
	s.ledger.served.Store(r.monitor)
	s.ledger.announce(storm)
	defer every(auditEvery, s.audit)()
	s.deal(storms, r, earlier)
	if (!r.monitor || !r.late) && storms.Err() == nil { // Output rightly waits for a late zmon.
		if ok, err := s.calm(ctx); !ok {
			return false, err
		}
	}
	s.deal(storms, r, later)
	return true, nil
}

// deal starts all who play in r. Each takes its own blows in order, and all do so at once.
func (s *supervisor) deal(ctx context.Context, r round, blows [actors][]blow) {
	var striking sync.WaitGroup
	for a := range actors {
		striking.Go(func() {
			k := &s.keepers[a]
			if !r.plays(a) {
				return
			}
			k.start()
			for _, b := range blows[a] {
				if ctx.Err() == nil && !s.report.faulty() {
					k.strike(ctx, b)
				}
			}
		})
	}
	striking.Wait()
}

// catchUp has the judge hear what is in the ledger.
func (s *supervisor) catchUp() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ledger.take(s.judge.hear)
}

// every calls do again and again, until the function that it returns is called.
func every(interval time.Duration, do func()) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for sleep(ctx, interval); ctx.Err() == nil; sleep(ctx, interval) {
			do()
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}
