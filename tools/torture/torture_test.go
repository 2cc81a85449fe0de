package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"reflect"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	core "github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
)

var buildZmon func() (string, error)

func TestMain(m *testing.M) {
	var dir string
	buildZmon = sync.OnceValues(func() (_ string, err error) {
		if dir, err = os.MkdirTemp("", "zcom-torture-test"); err != nil {
			return "", err
		}
		return child.Build(dir, zmonPackage)
	})
	status := child.Main(m, map[string]func([]string) error{workerCommand: work})
	if err := os.RemoveAll(dir); err != nil {
		fmt.Fprintln(os.Stderr, err)
		status = 1
	}
	os.Exit(status)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fullSeed returns a seed whose first round is long, and has blows for everybody.
func fullSeed() uint64 {
	for seed := uint64(1); ; seed++ {
		if r := newSchedule(seed).next(); r.monitor && !r.late && !r.steady && !r.narrow && !r.market && len(r.blows) > 10*len(cast) {
			return seed
		}
	}
}

func newTestSupervisor(t *testing.T, kills int) *supervisor {
	t.Helper()
	zmon, err := buildZmon()
	must(t, err)
	s, err := newSupervisor(options{
		pool: smallPool,
		seed: fullSeed(), kills: kills, patience: child.Patience, bound: child.Patience, remarks: io.Discard,
		worker: func(args ...string) *exec.Cmd { return child.Self(workerCommand, args...) },
		zmon:   func(args ...string) *exec.Cmd { return child.Command(zmon, args...) },
	})
	must(t, err)
	t.Cleanup(func() {
		must(t, s.close())
		if _, err := os.Stat(s.at.Path); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("the segment is left behind: %v", err)
		}
	})
	return s
}

func TestShortRunFindsNothing(t *testing.T) {
	const kills = 300
	r, err := newTestSupervisor(t, kills).run(t.Context())
	must(t, err)
	if r.faulty() || r.kills.Load() != kills || r.stops.Load() == 0 || r.messages.Load() == 0 || r.audits.Load() == 0 {
		t.Errorf("want %d kills, some stops, messages and audits, and no fault; got\n%v", kills, r)
	}
	if r.published.Load() == 0 || r.looped.Load() == 0 || r.wired.Load() == 0 || r.heldItems.Load() == 0 || r.requests.Load() == 0 ||
		r.trades.Load() == 0 || r.putOff.Load() == 0 || r.multiplexed.Load() == 0 || r.controls.Load() == 0 || r.kept.Load() == 0 ||
		r.broadcast.Load() == 0 || r.quoted.Load() == 0 || r.followed.Load() == 0 || r.jobs.Load() == 0 || r.watched.Load() == 0 {
		t.Errorf("want some of each kind of traffic; got\n%v", r)
	}
}

// An impostor plays a sender before the run begins, and does it wrong.
type impostor struct {
	*testing.T
	sender
}

func (i *impostor) enter(size int) (uint32, []byte) {
	id := i.begin(began, size)
	i.note(accepted, id, 0)
	return id, bytes.Clone(i.payload(id, size))
}

func (i *impostor) post(data []byte) {
	must(i.T, i.program.TrySend(i.addrs[plain], data))
}

func TestRunReportsPlantedFault(t *testing.T) {
	for want, plant := range map[fault]func(*impostor){
		lost: func(i *impostor) { i.enter(100) },
		duplicated: func(i *impostor) {
			_, data := i.enter(100)
			i.post(data)
			i.post(data)
		},
		corrupt: func(i *impostor) {
			_, data := i.enter(100_000)
			data[len(data)-1] ^= 1
			i.post(data)
		},
		outOfOrder: func(i *impostor) {
			_, first := i.enter(100)
			_, second := i.enter(1000)
			i.post(second)
			i.post(first)
		},
		premature: func(i *impostor) {
			id, data := i.enter(100)
			i.diary.enter(id, 10*time.Minute)
			i.post(data)
		},
		leaked: func(i *impostor) {
			out, err := i.program.Sender(i.addrs[plain])
			must(i.T, err)
			_, err = out.Loan(i.Context(), 5000)
			must(i.T, err)
		},
		stuck: func(i *impostor) { // It holds a message for good, so the queue never empties.
			p, err := i.system.Open(shared.String(), zcom.Shared())
			must(i.T, err)
			must(i.T, p.TrySend(p.Addr(), nil))
			in, err := p.Receiver()
			must(i.T, err)
			_, err = in.TryNext()
			must(i.T, err)
		},
	} {
		t.Run(want.String(), func(t *testing.T) {
			s := newTestSupervisor(t, 1)
			if want == stuck {
				s.patience = 200 * time.Millisecond
			}
			system, err := zcom.Attach(s.at.System)
			must(t, err)
			defer func() { must(t, system.Close()) }()
			i := &impostor{t, sender{worker: &worker{ledger: s.ledger.ledger, system: system}}}
			i.addrs[plain], err = system.Lookup(t.Context(), plain.String())
			must(t, err)
			i.program, err = system.Open("")
			must(t, err)
			plant(i)
			if want != leaked && want != stuck {
				must(t, system.Close())
			}

			r, err := s.run(t.Context())
			must(t, err)
			for f, n := range r.counts() {
				if (n > 0) != (fault(f) == want) {
					t.Fatalf("want only %v; got\n%v", want, r)
				}
			}
			if want == leaked && !strings.Contains(r.String(), "a buffer is in use") {
				t.Errorf("the buffer is not named:\n%v", r)
			}
		})
	}
}

func TestRunReportsWorkerThatFails(t *testing.T) {
	s := newTestSupervisor(t, 1)
	a, err := ldm.Attach(s.at)
	must(t, err)
	p, err := a.Open(receipts.String(), core.OpenOptions{})
	must(t, err)
	must(t, errors.Join(p.Delete(), a.Close()))
	r, err := s.run(t.Context())
	must(t, err)
	if r.counts()[failed] == 0 || !strings.Contains(r.String(), receipts.String()) {
		t.Errorf("want a failure that names the missing queue; got\n%v", r)
	}
}

func TestInterruptLeavesNoProcess(t *testing.T) {
	s := newTestSupervisor(t, 0)
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var mu sync.Mutex
	var started []*exec.Cmd
	worker := s.worker
	s.worker = func(args ...string) *exec.Cmd {
		mu.Lock()
		defer mu.Unlock()
		if started = append(started, worker(args...)); len(started) == 2*len(cast) {
			interrupt()
		}
		return started[len(started)-1]
	}
	if _, err := s.run(ctx); !errors.Is(err, errInterrupted) {
		t.Errorf("error = %v, want %v", err, errInterrupted)
	}
	for _, cmd := range started {
		if err := cmd.Process.Signal(syscall.Signal(0)); !errors.Is(err, os.ErrProcessDone) {
			t.Errorf("process %d is left behind: %v", cmd.Process.Pid, err)
		}
	}
}

func TestScheduleDependsOnSeedAlone(t *testing.T) {
	deal := func(seed uint64) []round {
		s := newSchedule(seed)
		return []round{s.next(), s.next(), s.next()}
	}
	if first := deal(7); !reflect.DeepEqual(first, deal(7)) || reflect.DeepEqual(first, deal(8)) {
		t.Error("want the same rounds from the same seed, and others from another")
	}
}

func TestExitStatus(t *testing.T) {
	for args, want := range map[string]int{
		"--help": 0, "--kills=-1": 2, "--duration=soon": 2, "extra": 2, "--zmon=" + t.TempDir(): 1,
	} {
		var stderr bytes.Buffer
		if got := command(t.Context(), []string{args}, io.Discard, &stderr); got != want || stderr.Len() == 0 {
			t.Errorf("torture %s: status %d and %q, want status %d and a remark", args, got, &stderr, want)
		}
	}
}
