package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A supervisor has the image, and starts and ends every process.
type supervisor struct {
	options
	totals
	ledger
	random *rand.Rand
	image  *image

	monitor   *process
	workers   map[string]*process // By job.
	lives     int
	startTime time.Duration // How long zmon last took to be ready.
	logNumber int           // That of the log's newest file, at that time; or 0.
	tables    string        // As they were made.
	firstTick uint64        // The archive's first number in this round.
}

// supervise is the body of the process that has the mount namespace.
func supervise(args []string) (err error) {
	opts, err := parse(args, os.Stderr)
	if err != nil {
		return err
	}
	s := &supervisor{options: opts, random: rand.New(rand.NewPCG(opts.seed, 0)), workers: map[string]*process{}, firstTick: 1}
	if err := errors.Join(os.Mkdir(s.segments(), 0o700), os.Setenv("ZCOM_DIR", s.segments()), os.Setenv("ZCOM_SYSTEM", systemName)); err != nil {
		return err
	} else if s.ledger, err = openLedger(filepath.Join(s.dir, "ledger")); err != nil {
		return err
	} else if s.image, err = newImage(s.dir); err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "seed %d\n", s.seed)
	if err = s.run(); err != nil && s.monitor != nil {
		status, _ := s.ask("status", "--all")
		err = fmt.Errorf("round %d: %w\n\nzmon last logged:\n%s\n%s\n%s", s.rounds, err, s.monitor.said(), status, s.image.listing())
	}
	fmt.Print(&s.totals)
	if err = errors.Join(err, s.killAll(), s.image.unmount()); err == nil {
		fmt.Println("no faults")
	}
	return err
}

func (s *supervisor) segments() string { return filepath.Join(s.dir, "segments") }
func (s *supervisor) folder() string   { return filepath.Join(s.image.mountPoint, "data") }

// await polls done. It fails if a process does, or if patience runs out.
func (s *supervisor) await(what string, done func() (bool, error)) error {
	for end := time.Now().Add(s.patience); time.Now().Before(end); time.Sleep(2 * time.Millisecond) {
		for _, p := range s.processes() {
			if err := p.failure(); err != nil {
				return err
			}
		}
		if ok, err := done(); ok || err != nil {
			return err
		}
	}
	return fmt.Errorf("stuck: waited %v for %s", s.patience, what)
}

// processes returns those that run, zmon first.
func (s *supervisor) processes() (all []*process) {
	if s.monitor != nil {
		all = append(all, s.monitor)
	}
	for _, p := range s.workers {
		all = append(all, p)
	}
	return all
}

// ask runs a command of zmon.
func (s *supervisor) ask(args ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), s.patience)
	defer cancel()
	out, err := exec.CommandContext(ctx, s.zmon, args...).Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = fmt.Errorf("failed: zmon %s: %w\n%s%s", strings.Join(args, " "), err, out, exit.Stderr)
	}
	return out, err
}

// A diskStatus is what zmon status says of the data folder.
type diskStatus struct {
	Queued  int
	Trouble string
}

func (s *supervisor) status() (diskStatus, error) {
	var status struct{ Data diskStatus }
	out, err := s.ask("status", "--json")
	if err == nil {
		err = json.Unmarshal(out, &status)
	}
	return status.Data, err
}

func (s *supervisor) check() error {
	_, err := s.ask("check")
	if err == nil {
		s.checks++
	}
	return err
}

// launchMonitor does not wait for zmon to be ready.
func (s *supervisor) launchMonitor() (err error) {
	args := []string{"start", "--data", s.folder(), "--log-format", "text"}
	cmd := exec.Command(s.zmon, args...)
	if s.noSync && s.tables != "" {
		cmd = self("no-sync", cmd.Args...)
	}
	s.monitor, err = startProcess("zmon", cmd)
	return err
}

func (s *supervisor) startMonitor() error {
	start := time.Now()
	if err := s.launchMonitor(); err != nil {
		return err
	}
	err := s.await("zmon to be ready", func() (bool, error) { return strings.Contains(s.monitor.said(), "event=ready"), nil })
	if s.startTime, s.logNumber = time.Since(start), s.newestLog(); err == nil && s.noSync {
		err = s.image.syncAll() // Otherwise all would be lost, and it would take no ledger to see that.
	}
	return err
}

// newestLog returns the highest number among the log's files.
func (s *supervisor) newestLog() (number int) {
	if names, _ := filepath.Glob(filepath.Join(s.folder(), "queues-*.log")); len(names) > 0 {
		_, _ = fmt.Sscanf(filepath.Base(slices.Max(names)), "queues-%d.log", &number)
	}
	return number
}

// countReclaims counts those of the running monitor, each of which starts two files. A full disk starts files too, so it ends the count.
func (s *supervisor) countReclaims() {
	if s.logNumber != 0 {
		n := max(s.newestLog()-s.logNumber, 0) / 2
		s.reclaims, s.logNumber = s.reclaims+n, s.logNumber+2*n
	}
}

func (s *supervisor) killMonitor() error {
	p := s.monitor
	if p == nil {
		return nil
	}
	s.countReclaims()
	s.monitor, s.logNumber = nil, 0
	return p.kill()
}

// startWorkers starts those of some phases that are not running.
func (s *supervisor) startWorkers(phases ...phase) error {
	for _, j := range cast {
		if slices.Contains(phases, j.phase) && s.workers[j.name] == nil {
			s.lives++
			p, err := startProcess(j.name, self("work", j.name, s.file.Name(), strconv.Itoa(s.lives), strconv.FormatUint(s.firstTick, 10)))
			if err != nil {
				return err
			}
			s.workers[j.name] = p
		}
	}
	return nil
}

func (s *supervisor) killWorker(name string) error {
	p := s.workers[name]
	if p == nil {
		return nil
	}
	delete(s.workers, name)
	return p.kill()
}

func (s *supervisor) killWorkers(phases ...phase) (err error) {
	for _, j := range cast {
		if slices.Contains(phases, j.phase) {
			err = errors.Join(err, s.killWorker(j.name))
		}
	}
	return err
}

func (s *supervisor) killAll() error {
	return errors.Join(s.killMonitor(), s.killWorkers(sending, reading, finishing))
}
