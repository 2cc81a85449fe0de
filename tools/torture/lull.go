package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/zcomrt/zcom"
	core "github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

const lookEvery = 2 * time.Millisecond

// lull lets the system come to rest, and settles the round's accounts.
//
// Recovery wakes everybody, so in a storm the next death hides a missed wake-up.
// Here nothing does.
func (s *supervisor) lull(ctx context.Context) error {
	for {
		p := s.ledger.announce(drain)
		if ok, err := s.await(ctx, func() []string { return append(s.busy(p, sends, tinkers, forbids), s.unfinished()...) }); !ok {
			return err
		}
		p = s.ledger.announce(rollCall)
		if ok, err := s.await(ctx, func() []string { return s.busy(p, sends, tinkers, forbids, reads) }); !ok {
			return err
		}
		// Only now is the count exact: a message on the move can slip past it.
		if len(s.unfinished()) == 0 {
			break
		}
	}
	status, err := s.observer.Status()
	if err != nil {
		return err
	}
	retained, err := s.retained()
	if err != nil {
		return err
	}
	s.catchUp()
	s.mu.Lock()
	s.judge.settleQuotes(retained)
	s.judge.settle(s.ledger.lastID.Load(), int(status.Counters.LostResponses-s.dropped))
	s.dropped = status.Counters.LostResponses
	s.mu.Unlock()
	s.audit()
	return s.checkRequests()
}

// checkRequests looks at the header when nobody is reconfiguring.
func (s *supervisor) checkRequests() error {
	t, err := s.observer.ReadTables()
	if h := t.Header; h.HCSTATE != 0 || h.HCSWAIT != 0 {
		s.report.add(damaged, fmt.Sprintf("HCSTATE is %d and HCSWAIT is %d in a lull", h.HCSTATE, h.HCSWAIT))
	}
	s.report.requests.Store(int64(t.Header.HCTOTAL))
	return err
}

// await reports whether obstacles came to return none. It gives up when the
// ledger has stood still for too long, or a process has failed or stalled. Patience is
// counted in looks, so a pause of the whole machine does not use it up.
//
// It times the workers' waits, so no blow may be under way.
func (s *supervisor) await(ctx context.Context, obstacles func() []string) (bool, error) {
	s.ticked = time.Now()
	for idle, heard := time.Duration(0), uint64(0); ctx.Err() == nil; idle += lookEvery {
		left := obstacles()
		if found := s.report.counts(); len(left) == 0 || found[failed] > 0 || found[stalled] > 0 {
			return len(left) == 0, nil
		}
		if now := s.ledger.taken.Load(); now != heard {
			idle, heard = 0, now
		}
		if idle >= s.patience {
			s.report.add(stuck, fmt.Sprintf("nothing has happened for %v: %s", s.patience, strings.Join(left, "; ")))
			return false, nil
		}
		time.Sleep(lookEvery)
		s.timeWaits()
	}
	return false, errInterrupted
}

// busy names the workers with these jobs that have yet to rest in p.
func (s *supervisor) busy(p phase, jobs ...job) (names []string) {
	for a := range actors {
		if k := &s.keepers[a]; slices.Contains(jobs, cast[a].job) && k.life != nil && phase(k.desk.resting.Load()) != p {
			names = append(names, fmt.Sprintf("%v, pid %d, has not come to rest", a, k.life.cmd.Process.Pid))
		}
	}
	return names
}

// unfinished lists the messages still queued and the dead not yet recovered.
func (s *supervisor) unfinished() (work []string) {
	status, err := s.observer.Status()
	if err != nil {
		return []string{err.Error()}
	}
	for _, p := range status.Processes {
		if !p.Alive {
			work = append(work, fmt.Sprintf("pid %d is dead, and has not been recovered", p.PID))
		}
	}
	if status.Delayed > 0 {
		work = append(work, fmt.Sprintf("%d put off, and not sent", status.Delayed))
	}
	for _, p := range status.Programs {
		if p.Queued > 0 && p.Waiting {
			work = append(work, fmt.Sprintf("the reader of %q is asleep with %d queued", p.Name, p.Queued))
		} else if p.Queued > 0 {
			work = append(work, fmt.Sprintf("%q has %d queued", p.Name, p.Queued))
		}
	}
	return append(work, s.outstanding()...)
}

// outstanding lists the output that is counted against a Transmit-Limit, or is in the
// sockets, and the items that are held.
func (s *supervisor) outstanding() (work []string) {
	terminals, err := s.observer.Terminals.List()
	if err != nil {
		return []string{err.Error()}
	}
	for _, addr := range terminals {
		if t, err := s.observer.Terminal(addr); err != nil {
			work = append(work, err.Error())
		} else if addr.ZLU() > stallZLU && (!t.Enabled || !t.Activated) {
			continue // A dead tinker left it so, and its output rightly waits.
		} else if t.Queued > 0 {
			work = append(work, fmt.Sprintf("terminal %v %q (up: %t) has %d uncompleted", addr, t.Name, t.Up, t.Queued))
		} else if n := t.LTT.LTHDQN[holdingQueue-1].QNMSG; n > 0 {
			work = append(work, fmt.Sprintf("terminal %v %q has %d held", addr, t.Name, n))
		}
	}
	s.catchUp()
	s.mu.Lock()
	defer s.mu.Unlock()
	if id := s.judge.onTheWire(); id != 0 {
		work = append(work, fmt.Sprintf("message %d has not come back from %v", id, wire))
	}
	return work
}

func (s *supervisor) terminal(q queue) (terminal.Terminal, error) {
	addr, err := s.observer.Lookup(q.address())
	if err != nil {
		return terminal.Terminal{}, err
	}
	return s.observer.Terminal(addr)
}

// audit checks the segment, and that no update shows in part.
func (s *supervisor) audit() {
	if t, err := s.terminal(loop); err != nil {
		s.report.add(failed, "audit: "+err.Error())
	} else if !s.ledger.noise.whole(t.Extension) {
		s.report.add(corrupt, "the audit saw half of an update")
	}
	s.check()
}

func (s *supervisor) check() {
	audit, err := s.observer.Check()
	if err != nil {
		s.report.add(failed, "audit: "+err.Error())
	}
	s.report.audits.Add(1)
	for _, f := range audit.Faults {
		if f.Kind == core.FaultLeak {
			s.report.add(leaked, f.Detail)
		} else {
			s.report.add(damaged, f.String())
		}
	}
}

// dismiss has the workers close and exit.
func (s *supervisor) dismiss(ctx context.Context) error {
	s.ledger.announce(dismiss)
	s.keepers[monitor].start()
	done, err := s.await(ctx, func() (names []string) {
		for a := range actors {
			if l := s.keepers[a].life; cast[a].job != monitors && l != nil && !l.ended() {
				names = append(names, fmt.Sprintf("%v has not exited", a))
			}
		}
		return append(names, s.outstanding()...)
	})
	s.audit() // Before another death, whose recovery would sweep garbage away.
	if !done {
		return err
	}
	// A zmon that has only just connected has yet to answer the far end's LOGI, and
	// that answer must not be left queued. Nor must output for what dead tinkers left.
	err = s.attached(func(system *zcom.System) error {
		terminals, err := system.Terminals()
		for _, addr := range terminals {
			t, err := system.Terminal(addr)
			if err == nil && (t.LTT.LTZLU == wireZLU || t.LTT.LTZLU > stallZLU) {
				err = system.DeleteTerminal(ctx, addr)
			}
			if err != nil {
				return err
			}
		}
		return err
	})
	if err == nil {
		_, err = s.await(ctx, s.strays)
	}
	return err
}

// strays lists what is in no program's queue, such as output that zmon has yet to
// fail for a deleted terminal. A lull cannot ask that: a reply that came twice
// waits for its caller's next call.
func (s *supervisor) strays() []string {
	status, err := s.observer.Status()
	if err != nil {
		return []string{err.Error()}
	}
	for _, p := range status.Programs {
		status.Queued -= p.Queued
	}
	if status.Queued > 0 {
		return []string{fmt.Sprintf("%d queued for no program", status.Queued)}
	}
	return nil
}

// countPool checks that, with everybody gone, the system holds nothing.
func (s *supervisor) countPool() error {
	if err := s.attached(s.dismantle); err != nil { // Attaching recovers zmon.
		return err
	}
	s.check()
	status, err := s.observer.Status()
	if err != nil {
		return err
	}
	pool := status.Pool
	for range pool.Buffers {
		s.report.add(leaked, fmt.Sprintf("a buffer is in use at the end, with %d of %d bytes free", pool.Free, pool.Size))
	}
	for range pool.LanesUsed {
		s.report.add(leaked, "a lane is in use at the end")
	}
	for _, p := range status.Processes {
		s.report.add(leaked, fmt.Sprintf("pid %d has a slot at the end", p.PID))
	}
	if i := slices.IndexFunc(status.Programs, func(p core.ProgramStatus) bool { return p.Name == "" }); i >= 0 {
		s.report.add(leaked, fmt.Sprintf("anonymous queue %d is open at the end", status.Programs[i].ZLU))
	}
	return nil
}
