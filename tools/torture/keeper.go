package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A keeper runs the successive processes that play one part. One goroutine at
// a time may use it.
type keeper struct {
	s     *supervisor
	actor actor
	desk  *desk
	lives int
	life  *life // Nil while the part is vacant.
}

// A life is one process.
type life struct {
	cmd    *exec.Cmd
	output bytes.Buffer
	doomed atomic.Bool   // SIGKILL is expected.
	over   chan struct{} // Closed once it has been waited for.
}

// start fills the part, if it is vacant.
func (k *keeper) start() {
	if k.life != nil {
		return
	}
	s, l := k.s, &life{over: make(chan struct{})}
	k.lives++
	if cast[k.actor].job == monitors {
		l.cmd = s.zmon("start", "--system", s.at.System)
	} else {
		l.cmd = s.worker(s.at.System, strconv.FormatUint(s.seed, 10), strconv.Itoa(int(k.actor)), strconv.Itoa(k.lives))
		l.cmd.ExtraFiles = []*os.File{s.ledger.file}
		if k.lives%4 != 0 { // Fewer threads make a life cheaper. The other lives race their own goroutines.
			l.cmd.Env = append(l.cmd.Environ(), "GOMAXPROCS=1")
		}
	}
	l.cmd.Stdout, l.cmd.Stderr = &l.output, &l.output
	// Ctrl-C is for the supervisor alone, and nobody outlives that.
	l.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	l.doomed.Store(k.desk.fuse.Load() != 0)
	k.desk.resting.Store(0)
	k.desk.attached.Store(false)
	k.desk.inside.Store(false)
	k.desk.idle.Store(false)
	if err := l.cmd.Start(); err != nil {
		s.report.add(failed, fmt.Sprintf("start %v: %v", k.actor, err))
		return
	}
	k.life = l
	go k.watch(l, k.lives)
}

// watch waits for l, and reports any end but the one intended.
func (k *keeper) watch(l *life, number int) {
	defer close(l.over)
	err := l.cmd.Wait()
	var exit *exec.ExitError
	killed := errors.As(err, &exit) && exit.Sys().(syscall.WaitStatus).Signal() == syscall.SIGKILL
	if killed && l.doomed.Load() || err == nil && k.s.ledger.now().kind() == dismiss {
		return
	}
	k.s.report.add(failed, fmt.Sprintf("%v ended in life %d (%v): %s", k.actor, number, l.cmd.ProcessState, &l.output))
}

// signal fails only if the process has ended, which watch reports.
func (l *life) signal(s syscall.Signal) { _ = l.cmd.Process.Signal(s) }

func (l *life) ended() bool {
	select {
	case <-l.over:
		return true
	default:
		return false
	}
}

// awaitStop returns when the process has stopped or ended.
func (l *life) awaitStop() {
	for err := error(unix.EINTR); errors.Is(err, unix.EINTR); {
		err = unix.Waitid(unix.P_PID, l.cmd.Process.Pid, new(unix.Siginfo), unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
	}
}

// strike deals b, and returns once the victim or its successor is running.
func (k *keeper) strike(ctx context.Context, b blow) {
	if k.start(); k.life == nil {
		return
	}
	k.life.doomed.Store(b.kill)
	if b.early {
		k.desk.attached.Store(true)
	}
	fused := k.hit(b.fuse, b.delay)
	if b.stop != 0 {
		k.s.report.stops.Add(1)
		if sleep(ctx, b.stop); !b.kill {
			k.life.signal(syscall.SIGCONT)
			return
		}
	}
	k.countKill(fused)
	if b.infancy != 0 {
		f := fuse{signal: syscall.SIGKILL, length: b.infancy}
		k.desk.fuse.Store(f.pack())
		if k.start(); k.life == nil {
			return
		}
		k.countKill(k.hit(f, fusePatience))
	}
	if sleep(ctx, b.absence); !b.vacancy {
		k.start()
	}
}

// hit returns once f's signal has taken effect, and reports whether the victim
// lit f. If it has not after delay, the signal comes from outside.
func (k *keeper) hit(f fuse, delay time.Duration) (lit bool) {
	if f.length != 0 && f.calls != 0 { // One for the first Attach is in place before the process starts.
		k.desk.fuse.Store(f.pack())
	}
	waiting, done := context.WithCancel(context.Background())
	var outside sync.WaitGroup
	outside.Go(func() {
		k.awaitAttach(waiting)
		sleep(waiting, delay)
		if lit = f.length != 0 && k.desk.fuse.Swap(0) == 0; !lit {
			k.life.signal(f.signal)
		}
	})
	k.life.awaitStop()
	done()
	outside.Wait()
	return lit
}

// awaitAttach keeps a busy machine from spending kills on processes that have yet to start.
func (k *keeper) awaitAttach(ctx context.Context) {
	const interval = 10 * time.Millisecond
	for left := k.s.patience; left > 0 && ctx.Err() == nil && !k.s.report.faulty(); left -= interval {
		if k.desk.attached.Load() {
			return
		}
		sleep(ctx, interval)
	}
}

func (k *keeper) countKill(fused bool) {
	k.end()
	r := k.s.report
	r.kills.Add(1)
	if fused {
		r.fusedKills.Add(1)
	}
	if k.desk.inside.Load() {
		r.insideKills.Add(1)
	}
	if k.desk.onAir.Swap(false) {
		r.onAirKills.Add(1)
	}
	if cast[k.actor].job == monitors {
		r.zmonKills.Add(1)
	}
}

// end kills the process, if there is one, and leaves the part vacant.
func (k *keeper) end() {
	if l := k.life; l != nil {
		l.doomed.Store(true)
		l.signal(syscall.SIGKILL)
		<-l.over
		k.life = nil
		k.s.ledger.write(event{deed: died, actor: k.actor})
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
