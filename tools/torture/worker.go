package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/zcomrt/zcom"
)

// ledgerFD is where a worker finds the ledger: the first of exec.Cmd.ExtraFiles.
const ledgerFD = 3

var errDismissed = errors.New("dismissed")

// A worker is one life of a sender, a reader or a tinker.
type worker struct {
	*ledger
	actor  actor
	queue  queue
	desk   *desk
	random *rand.Rand
	calls  int       // Since it saw its fuse,
	seen   time.Time // which was then.
	buffer []byte

	system *zcom.System
	addrs  [queues]zcom.Addr
}

// work is a worker's main. Its arguments are the system, the seed, the actor and the life.
func work(args []string) error {
	var system string
	var seed, life uint64
	var number uint8
	if _, err := fmt.Sscan(strings.Join(args, " "), &system, &seed, &number, &life); err != nil || actor(number) >= actors {
		return errors.New("only the supervisor starts workers; --help lists the flags")
	}
	l, err := mapLedger(os.NewFile(ledgerFD, "ledger"))
	if err != nil {
		return err
	}
	a := actor(number)
	w := &worker{
		ledger: l.ledger, actor: a, queue: cast[a].queue, desk: &l.desks[a],
		random: rand.New(rand.NewPCG(seed, life<<8|uint64(a))),
	}
	go w.pulse()
	var session func() error
	switch cast[a].job {
	case sends:
		session = (&sender{worker: w}).session
	case reads:
		session = (&reader{worker: w}).session
	default:
		session = (&tinker{worker: w}).session
	}
	for err == nil {
		err = w.visit(system, session)
	}
	if errors.Is(err, errDismissed) {
		return nil
	}
	return err
}

// visit attaches, runs some sessions and detaches.
func (w *worker) visit(system string, session func() error) error {
	err := w.call(func() (err error) {
		w.system, err = zcom.Attach(system)
		return err
	})
	if err != nil {
		return err
	}
	w.desk.attached.Store(true)
	for q := queue(0); q < lasting && err == nil; q++ {
		w.addrs[q], err = w.system.Lookup(context.Background(), q.address())
	}
	for more := true; more && err == nil; more = !w.oneIn(50) {
		err = session()
	}
	return w.closing(err, w.system.Close)
}

// call runs do, which calls zcom, after lighting any fuse that is due.
func (w *worker) call(do func() error) error { return w.callAt(false, do) }

// callAt is call, and is told whether do commits. A trader keeps most fuses for that, and a publisher for a broadcast.
func (w *worker) callAt(commit bool, do func() error) error {
	if err := w.tendFuse(commit); err != nil {
		return err
	}
	w.desk.inside.Store(true)
	err := do()
	w.desk.inside.Store(false)
	w.desk.returns.Add(1)
	return err
}

// idle marks the calls that follow as waits for input, which are not timed, until end is called.
func (w *worker) idle() (end func()) {
	w.desk.idle.Store(true)
	return func() { w.desk.idle.Store(false) }
}

// tendFuse counts a call, and lights any fuse that is due.
func (w *worker) tendFuse(commit bool) error {
	if word := w.desk.fuse.Load(); word != 0 {
		f := unpackFuse(word)
		if w.calls++; w.calls == 1 {
			w.seen = time.Now()
		}
		early := !commit && w.queue.traded() && cast[w.actor].job == reads || w.queue == news && !w.desk.onAir.Load()
		kept := early && f.calls%4 != 0
		if due := w.calls > f.calls || time.Since(w.seen) > fuseDue; due && !kept && w.desk.fuse.CompareAndSwap(word, 0) {
			if w.calls = 0; commit { // Most fuses would end before the store that decides.
				f.length *= 2
			}
			return f.light()
		}
	}
	return nil
}

// closing calls end, and returns err unless that has something worse to say.
func (w *worker) closing(err error, end func() error) error {
	if endErr := w.call(end); endErr != nil && (err == nil || errors.Is(err, errDismissed)) {
		return endErr
	}
	return err
}

// insist is call for what takes the table lock. A stopped process may be in the
// way; if something always is, the lull finds this worker stuck.
func (w *worker) insist(do func() error) error {
	for {
		if err := w.call(do); !errors.Is(err, zcom.ErrBusy) {
			return err
		}
	}
}

func (w *worker) open(name string, opts ...zcom.OpenOption) (p *zcom.Program, err error) {
	err = w.insist(func() (err error) {
		p, err = w.system.Open(name, opts...)
		return err
	})
	return p, err
}

// rest answers each phase until one of kind wake, or an earlier kind, begins.
func (w *worker) rest(wake phase) error {
	p := w.await(func(p phase) bool {
		if p.kind() <= wake {
			return true
		}
		w.desk.resting.Store(uint32(p))
		return p.kind() == dismiss
	})
	if p.kind() == dismiss {
		return errDismissed
	}
	return nil
}

func (w *worker) note(d deed, id uint32, size int) { w.write(event{d, w.actor, id, size}) }

func (w *worker) oneIn(n int) bool { return w.random.IntN(n) == 0 }

// some returns a number from 1 to 1<<bits, as likely to have few digits as many.
func (w *worker) some(bits int) int { return 1 + w.random.IntN(1<<w.random.IntN(bits+1)) }

// nap lets peers run dry and fall asleep, or build up a backlog.
func (w *worker) nap(longest time.Duration) {
	time.Sleep(time.Duration(w.random.Int64N(int64(longest))))
}

// payload returns the data of a message, which lasts until the next call.
func (w *worker) payload(id uint32, size int) []byte {
	if size > len(w.buffer) {
		w.buffer = make([]byte, max(size, 16<<10))
	}
	w.noise.fill(w.buffer[:size], id)
	return w.buffer[:size]
}
