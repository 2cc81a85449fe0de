// Package rig runs one trial at a time: it prepares a transport, starts and
// leads the processes, collects what they saw, and removes everything again.
package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/zcomrt/zcom/bench/internal/side"
)

// A Place says which of the rig's two CPUs a process may use.
type Place int

// The places.
const (
	First Place = 1 << iota
	Second
	Either = First | Second
)

// A Part is a number of like processes in a trial.
type Part struct {
	Role  side.Role
	Count int
	Place Place
}

// A Plan describes a trial.
type Plan struct {
	side.Work
	Parts     []Part // The first is the one that measures. A Server is the second.
	Terminals int    // Defined in the zcom system, which is otherwise the default.
	Monitored bool   // A real zmon serves the system, even if it has no data folder.
}

// HasZmon reports whether a real zmon serves the plan's system.
func (p Plan) HasZmon() bool { return p.Monitored || p.Keeping != "" && p.Transport == side.Zcom }

// TwoCPUs reports whether the plan needs both CPUs.
func (p Plan) TwoCPUs() bool {
	var all Place
	for _, part := range p.Parts {
		all |= part.Place
	}
	return all == Either
}

func (p Plan) processes() (n int) {
	for _, part := range p.Parts {
		n += part.Count
	}
	return n
}

// OverTCP reports whether the plan's messages cross a TCP connection.
func (p Plan) OverTCP() bool {
	return p.Connections > 0 || p.Transport == side.ZcomRemote || p.Transport == side.JetStream
}

// A Timing says how long a trial lasts.
type Timing struct{ Warm, Measure time.Duration }

// An Outcome is what a trial found.
type Outcome struct {
	side.Result         // The mean of the measuring part's, with Allocs and Faults summed over all.
	Memory      Memory  // The mean of the measuring part's processes.
	Zmon        Memory  // That of the real monitor, at the end.
	Busy        float64 // Cores that the processes used in all, if they are waiters, or else that the servers used.
	// The Server's memory before anybody had called, and when each connection had echoed once.
	Unused, Connected Memory
}

// A Skip is the reason why a trial cannot be run here.
type Skip string

func (s Skip) Error() string { return string(s) }

// A Rig holds what trials share. It is not safe for concurrent use.
type Rig struct {
	CPUs []int  // One or two.
	Disk string // Trials that keep messages make their folders in this one.

	dir      string // Private, for sockets and configuration files.
	trials   int
	drivers  map[side.Transport]driver
	waiter   string // Its path, once it is built.
	zmon     string // Likewise.
	diskUsed bool
}

// New makes a rig on up to two of the CPUs that this process may use.
func New() (*Rig, error) {
	cpus, err := chooseCPUs()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "zcom-bench-")
	return &Rig{CPUs: cpus, Disk: DefaultDisk, dir: dir, drivers: map[side.Transport]driver{}}, err
}

// Close removes the rig's files.
func (r *Rig) Close() error { return os.RemoveAll(r.dir) }

// patience bounds a trial beyond its planned time. It ends the wait for a lost message.
const patience = 30 * time.Second

// startAndExit is the further time that a trial is allowed for each process.
const startAndExit = 30 * time.Millisecond

// childDescriptors is what the harness holds for each process: three pipes and a pidfd.
const childDescriptors = 4

// A Trial is a plan to be run once.
type Trial struct {
	Plan
	Timing
	Profile string // If set, each Go process writes a CPU profile below this folder.
}

// Run makes the trials in order, with no pause between them: it starts all their
// processes first, and ends them last. A hypervisor is likeliest to move the CPUs
// while processes come and go. The error is a Skip if a trial cannot be run here.
func (r *Rig) Run(ctx context.Context, trials ...Trial) (outcomes []Outcome, err error) {
	limit := patience
	for _, t := range trials {
		limit += 2*(t.Warm+t.Measure) + time.Duration(t.processes())*startAndExit
		if t.HasZmon() { // A first build can outlast the limit.
			if err := r.buildZmon(ctx); err != nil {
				return nil, err
			}
		}
	}
	ctx, cancel := context.WithTimeoutCause(ctx, limit,
		errors.New("the trial did not end: a message was lost, or a process is stuck"))
	defer cancel()

	casts, outcomes := make([]cast, len(trials)), make([]Outcome, len(trials))
	stages := make([]*stage, len(trials))
	for i, t := range trials {
		r.trials++
		st := &stage{address: fmt.Sprintf("%s-%d", filepath.Base(r.dir), r.trials)}
		stages[i] = st
		defer func() {
			if failure := st.strike(); failure != nil {
				err = errors.Join(err, failure)
			}
		}()
		if casts[i], err = r.setUp(ctx, st, t, &outcomes[i]); err != nil {
			return nil, err
		}
	}
	for i, t := range trials {
		if err = perform(ctx, casts[i], t, &outcomes[i]); err != nil {
			return nil, err
		}
		if outcomes[i].Zmon, err = stages[i].zmon.memory(); err != nil {
			return nil, err
		}
	}
	return outcomes, slices.Concat(casts...).dismiss(ctx)
}

func (r *Rig) setUp(ctx context.Context, st *stage, t Trial, o *Outcome) (cast, error) {
	if t.TwoCPUs() && len(r.CPUs) < 2 {
		return nil, Skip("needs two CPUs")
	}
	if err := needDescriptors(childDescriptors * t.processes()); err != nil {
		return nil, err
	}
	if err := r.prepare(ctx, st, t); err != nil {
		return nil, err
	}
	cast, err := r.assemble(ctx, st, t.Plan, t.Profile)
	if err == nil {
		err = connect(ctx, cast, t.Plan, o)
	}
	if err != nil && Foreign(t.Transport) && ctx.Err() == nil {
		return nil, Skip("its driver did not start: " + firstLine(err.Error()))
	}
	return cast, err
}

// assemble starts a plan's processes, and waits until they have opened their receiving ends.
func (r *Rig) assemble(ctx context.Context, st *stage, plan Plan, profile string) (cast, error) {
	var cast cast
	defer func() { st.onStrike(cast.killAll) }() // Added last, so it comes before each process's own kill.
	for _, part := range plan.Parts {
		for i := range part.Count {
			spec := side.Spec{Work: plan.Work, Role: part.Role, Index: i, Address: st.address, Socket: st.socket, Folder: st.folder}
			name := fmt.Sprintf("%s-%d", part.Role, i)
			if profile != "" {
				spec.Profile = filepath.Join(profile, name)
			}
			cmd, err := r.command(ctx, spec)
			if err != nil {
				return nil, err
			}
			cmd.ExtraFiles = st.files[spec.End()]
			p, err := start(name, cmd, r.cpusOf(part.Place))
			if err != nil {
				return nil, err
			}
			st.onStrike(p.kill)
			cast = append(cast, p)
		}
	}
	_, err := cast.step(ctx, "")
	return cast, err
}

// connect has the processes open their sending ends, and weighs any Server before and after.
func connect(ctx context.Context, cast cast, plan Plan, o *Outcome) (err error) {
	server := cast[:0]
	if plan.Connections > 0 {
		server = cast[1:2]
	}
	if o.Unused, err = server.memory(); err != nil {
		return err
	}
	if _, err = cast.step(ctx, "connect\n"); err != nil {
		return err
	}
	o.Connected, err = server.memory()
	return err
}

func perform(ctx context.Context, cast cast, t Trial, o *Outcome) error {
	begin := side.Now() + int64(time.Millisecond)
	from := begin + int64(t.Warm)
	results, err := cast.step(ctx, fmt.Sprintln(begin, from, from+int64(t.Measure)))
	if err != nil {
		return err
	}
	measuring := t.Parts[0]
	if measuring.Role == side.Caller {
		o.Busy = align(results[1:], results[0].Nanos)
	}
	if o.Result, err = reconcile(results, measuring.Count); err != nil && t.Transport != side.None {
		return err
	}
	if measuring.Role == side.Sink && t.Workers > 0 { // They share one stream, so its rate is their sum.
		o.Messages *= uint64(t.Workers)
	}
	if measuring.Role == side.Waiter {
		if o.Busy, err = cast[:measuring.Count].watch(ctx, t.Timing); err != nil {
			return err
		}
	}
	o.Memory, err = cast[:measuring.Count].memory()
	return err
}

// align scales the servers' costs to the Caller's window, which closes later than
// theirs, and returns how many cores they kept busy.
func align(servers []side.Result, nanos int64) (busy float64) {
	for i := range servers {
		r := &servers[i]
		scale := float64(nanos) / float64(r.Nanos)
		r.Allocs, r.Faults = uint64(float64(r.Allocs)*scale), uint64(float64(r.Faults)*scale)
		busy += float64(r.CPU) / float64(r.Nanos)
	}
	return busy
}

// reconcile returns the first result, with the mean window of the first n and with
// everybody's costs. It checks that as many messages were received as were sent.
func reconcile(results []side.Result, n int) (side.Result, error) {
	all := results[0]
	for _, r := range results[1:n] {
		all.Messages += r.Messages
		all.Nanos += r.Nanos
	}
	all.Messages, all.Nanos = all.Messages/uint64(n), all.Nanos/int64(n)
	for _, r := range results[1:] {
		all.Sent += r.Sent
		all.Received += r.Received
		all.Allocs += r.Allocs
		all.Faults += r.Faults
	}
	if all.Sent != all.Received {
		return all, fmt.Errorf("wrong delivery: %d messages were sent and %d received", all.Sent, all.Received)
	}
	return all, nil
}
