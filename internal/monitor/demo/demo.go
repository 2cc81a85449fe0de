// Package demo shows zcom at work between real processes, in a private system.
// Every figure that it prints is measured, and every claim is checked.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os/exec"
	"runtime"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

const (
	// poolBytes lets the demo fit beside a default system in a stock container.
	poolBytes = 12 << 20
	// namePrefix starts the name of every demo's system.
	namePrefix = "zmon-demo-"
	// patience ends a demo that hangs.
	patience = time.Minute
)

// A Launcher returns a command for a process that calls Play with its arguments.
type Launcher func(system, role string) *exec.Cmd

// A stage is the private system and the processes on it.
type stage struct {
	at     queue.Location
	core   *ldm.Attachment // For the audit and the counts.
	sys    *zcom.System    // For messages.
	out    io.Writer
	launch Launcher
	actors []*actor
	fail   context.CancelCauseFunc // Ends every wait, with the reason.
}

// Run plays the demo and describes it on out. However it ends, it leaves no
// process and no segment.
func Run(ctx context.Context, out io.Writer, launch Launcher) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("the demo has not finished in %v", patience))
	defer cancel()
	s := &stage{out: out, launch: launch}
	ctx, s.fail = context.WithCancelCause(ctx)
	defer s.fail(nil)

	if err := s.create(); err != nil {
		return err
	}
	err := s.play(ctx)
	if cause := context.Cause(ctx); errors.Is(cause, context.Canceled) {
		err = errors.New("interrupted")
	} else if cause != nil {
		err = cause
	}
	if cleanupErr := s.clear(); cleanupErr != nil || err != nil {
		return errors.Join(err, cleanupErr)
	}
	s.say("Cleaned up", "every process has ended, and "+s.at.Path+" is removed")
	return context.Cause(ctx)
}

func (s *stage) create() error {
	config, err := tables.New(tables.Counts{Nodes: 1, ProgramZLUs: 16, PoolBytes: poolBytes})
	if err != nil {
		return err
	}
	config.Seal()
	if s.at, err = queue.Locate(fmt.Sprintf("%s%08x", namePrefix, rand.Uint32())); err != nil {
		return err
	}
	return ldm.Create(s.at, config, shm.Private)
}

func (s *stage) play(ctx context.Context) (err error) {
	if s.core, err = ldm.Attach(s.at); err != nil {
		return err
	}
	if s.sys, err = zcom.Attach(s.at.System); err != nil {
		return err
	}
	before, err := s.core.Status()
	if err != nil {
		return err
	}
	s.say("System", fmt.Sprintf("%s, %s, on %s", s.at.Path, monitor.Size(int64(before.Size)), monitor.Count(runtime.NumCPU(), "CPU")))
	for _, scene := range []func(context.Context) error{s.roundTrip, s.stream, s.crash} {
		if err := scene(ctx); err != nil {
			return err
		}
	}
	return s.audit(before.Pool)
}

// audit proves that the pool is as it was before any message was sent.
func (s *stage) audit(before queue.PoolStatus) error {
	audit, err := s.core.Check()
	if err != nil {
		return err
	}
	after, err := s.core.Status()
	if err != nil {
		return err
	}
	s.say("Audit", fmt.Sprintf("%s recovered; %s leaked, %s", monitor.Count(int(after.Counters.Recoveries), "dead process"),
		monitor.Count(audit.Leaked, "buffer"), monitor.Count(len(audit.Faults), "fault")))
	s.say("", fmt.Sprintf("%s bytes of the pool were free at the start, and %s are now", commas(before.Free), commas(after.Pool.Free)))
	switch {
	case len(audit.Faults) > 0:
		return fmt.Errorf("the audit failed: %v", audit.Faults)
	case after.Pool.Free != before.Free:
		return fmt.Errorf("%d bytes of the pool have not come back", before.Free-after.Pool.Free)
	case after.Counters.Discarded > 0:
		return fmt.Errorf("%d messages were thrown away unread", after.Counters.Discarded)
	}
	return nil
}

// clear ends the processes that are left, and removes the system.
func (s *stage) clear() (err error) {
	for _, a := range s.actors {
		a.kill()
	}
	if s.sys != nil {
		err = s.sys.Close()
	}
	if s.core != nil {
		err = errors.Join(err, s.core.Close())
	}
	return errors.Join(err, queue.Remove(s.at))
}

func (s *stage) say(topic, text string) {
	if _, err := fmt.Fprintf(s.out, "%-11s %s\n", topic, text); err != nil {
		s.fail(err)
	}
}

// commas writes a number that is not negative with its thousands marked.
func commas(n int) string {
	if n < 1000 {
		return fmt.Sprint(n)
	}
	return fmt.Sprintf("%s,%03d", commas(n/1000), n%1000)
}
