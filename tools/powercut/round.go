package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
)

// mostFaults is how many of a round's faults are shown.
const mostFaults = 20

// run ends at the first round that has a fault.
func (s *supervisor) run() error {
	if err := inTurn(s.startMonitor, s.setUp, s.killMonitor, s.startMonitor); err != nil {
		return err
	}
	for shown := time.Now(); s.cuts < s.wanted; {
		s.rounds++
		storm := s.storm
		if s.fullEvery != 0 && s.rounds%s.fullEvery == 0 {
			storm = s.fillDisk
		}
		if err := inTurn(storm, s.drain, s.flush, s.replayArchive, s.check, s.checkTables, s.judge); err != nil {
			return err
		}
		if time.Since(shown) > 20*time.Second {
			fmt.Fprintf(os.Stderr, "%d cuts so far\n", s.cuts)
			shown = time.Now()
		}
	}
	return nil
}

// inTurn calls steps until one fails.
func inTurn(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// storm cuts the power a few times, so that what one cut has left meets more load and another cut.
func (s *supervisor) storm() error {
	for range min(1+s.random.IntN(3), s.wanted-s.cuts) {
		if err := s.load(); err != nil {
			return err
		}
		for range s.random.IntN(4) {
			if err := inTurn(s.strike, s.load); err != nil {
				return err
			}
		}
		if s.random.IntN(4) == 0 || s.reclaims == 0 && !s.noSync {
			if err := s.awaitReclaim(); err != nil {
				return err
			}
		}
		if err := inTurn(s.cut, s.powerOn); err != nil {
			return err
		}
	}
	return nil
}

// load lets the workers get some way. That is measured in the ledger, so a slow machine tests as much as a fast one.
func (s *supervisor) load() error {
	goal := s.length() + 200 + s.random.IntN(2500)
	if err := s.startWorkers(sending, reading); err != nil {
		return err
	}
	return s.await("the workers to get on", func() (bool, error) { return s.length() >= goal, nil })
}

// awaitReclaim returns just after the log has begun to reclaim its space, or for the first time in a run, has finished.
func (s *supervisor) awaitReclaim() error {
	from := s.newestLog()
	return s.await("the log to be reclaimed", func() (bool, error) {
		s.countReclaims()
		return s.newestLog() > from && (s.reclaims > 0 || s.noSync), nil
	})
}

// strike kills zmon and starts it again, or kills a worker, which the next load starts again.
func (s *supervisor) strike() error {
	if s.random.IntN(3) > 0 || s.noSync {
		victim := s.random.IntN(slices.IndexFunc(cast, func(j job) bool { return j.phase == finishing }))
		s.workerKills++
		s.note(entry{Event: workerKilled, Value: int64(victim)})
		return s.killWorker(cast[victim].name)
	}
	if err := s.strikeMonitor(); err != nil {
		return err
	} else if s.random.IntN(3) == 0 {
		if err := inTurn(s.startPartly, s.strikeMonitor); err != nil {
			return err
		}
	}
	if s.random.IntN(5) > 0 {
		return s.startMonitor()
	}
	s.startCuts++ // The new monitor is replacing a log whose end the last had not synced.
	return inTurn(s.startPartly, s.cut, s.powerOn)
}

func (s *supervisor) strikeMonitor() error {
	s.monitorKills++
	s.note(entry{Event: monitorKilled})
	return s.killMonitor()
}

// startPartly returns at some moment of zmon's start.
func (s *supervisor) startPartly() error {
	err := s.launchMonitor()
	time.Sleep(time.Duration((0.2 + 0.8*s.random.Float64()) * float64(s.startTime)))
	return err
}

// cut leaves no process and no segment, and only what had reached the disk.
func (s *supervisor) cut() error {
	linger, tear := s.random.IntN(3) == 0, s.random.IntN(2) == 0 && !s.noSync
	for _, p := range s.processes() {
		if p.stop(); p == s.monitor && linger { // The disk stalls first, and senders must notice.
			time.Sleep(2 * within)
		}
	}
	if tear {
		if err := s.image.tear(); err != nil {
			return err
		}
		s.tornCuts++
	}
	if err := errors.Join(s.image.snapshot(s.patience), s.killAll()); err != nil {
		return err
	}
	s.cuts++
	s.note(entry{Event: powerCut})
	return errors.Join(os.RemoveAll(s.segments()), os.Mkdir(s.segments(), 0o700), s.image.revert())
}

// powerOn brings the system back, after some starts that end in a kill or another cut.
func (s *supervisor) powerOn() (err error) {
	for err == nil && s.random.IntN(4) == 0 {
		if s.random.IntN(3) == 0 {
			err = inTurn(s.startPartly, s.strikeMonitor)
		} else {
			s.startCuts++
			err = inTurn(s.startPartly, s.cut)
		}
	}
	if err != nil {
		return err
	}
	return inTurn(s.startMonitor, s.check, s.checkTables)
}

// drain has every queue emptied, and leaves no worker running.
func (s *supervisor) drain() error {
	if err := errors.Join(s.killWorkers(sending), s.startWorkers(reading, finishing)); err != nil {
		return err
	}
	times := 0 // A count can miss a message that is moving.
	err := s.await("the queues to empty", func() (bool, error) {
		status, err := s.status()
		if times++; status.Queued > oldMessages {
			times = 0
		}
		return times == 3, err
	})
	if err != nil {
		return err
	}
	return s.killWorkers(reading, finishing)
}

// judge checks the round's ledger, and clears it.
func (s *supervisor) judge() error {
	entries, err := s.entries()
	if err != nil {
		return err
	}
	if faults := judgeRound(entries, &s.totals); len(faults) > 0 {
		return fmt.Errorf("%d faults, such as:\n%s\n\nthe ledger has this about the first:\n%s", len(faults),
			strings.Join(faults[:min(len(faults), mostFaults)], "\n"), strings.Join(storyOf(faults[0], entries), "\n"))
	}
	return s.file.Truncate(0)
}
