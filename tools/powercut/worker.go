package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom"
)

const systemName = "powercut"

// A task is one goroutine of a worker. It runs until its process is killed, and any error is a fault.
type task func(w *worker) error

// A job is what one worker process does.
type job struct {
	name  string
	phase phase
	tasks []task
}

// A phase says when in a round a job runs.
type phase uint8

const (
	sending   phase = iota // Under load.
	reading                // Under load, and at the end.
	finishing              // At the end.
)

// cast is in the order of the phases.
var cast = []job{
	{"orders-1", sending, []task{send(orders, 3, viaProgram, viaTrySend), send(news, 1, viaProgram, viaSender, viaLoan)}},
	{"ticker", sending, []task{send(ticks, 2, viaProgram, viaSender, viaLoan)}},
	{"orders-2", sending, []task{send(orders, 2, viaSender, viaLoan, viaSenderTrySend), send(clicks, 2, viaProgram, viaSender, viaLoan, viaTrySend)}},
	{"feeder", sending, []task{send(pipeline, 1, viaProgram, viaTx), send(moves, 1, viaSender), send(jobs, 1, viaProgram), setAlarms, makeQueues}},
	{"readers", reading, []task{read(ordersQueue), read(newsAQueue), read(newsBQueue), followArchive}},
	{"first", reading, []task{multiply(firstQueue, secondQueue), ringAlarms}},
	{"second-1", reading, []task{multiply(secondQueue, thirdQueue, zcom.Shared()), move}},
	{"second-2", reading, []task{multiply(secondQueue, thirdQueue, zcom.Shared()), doJobs}},
	{"collector", finishing, []task{
		collect(clicksQueue), collect(thirdQueue), collect(movedQueue), collect(doneQueue), collect(deadQueue),
		collect(rungQueue), collect(cancelledQueue), collect(bulkQueue), collectOwnQueues,
	}},
}

// sourcesPerLife is more sources than any worker has.
const sourcesPerLife = 100

// A worker is one process's hold on the system and the ledger.
type worker struct {
	ledger
	ctx       context.Context
	sys       *zcom.System
	sources   atomic.Uint32
	firstTick uint64 // The archive's first number in this round.
}

// work is the body of a worker process. Its arguments are a job's name, the ledger, a number that no other process
// has had, and firstTick.
func work(args []string) (err error) {
	w := &worker{ctx: context.Background()}
	life, err := strconv.ParseUint(args[2], 10, 32)
	if err != nil {
		return err
	}
	w.sources.Store(uint32(life) * sourcesPerLife)
	if w.firstTick, err = strconv.ParseUint(args[3], 10, 64); err != nil {
		return err
	} else if w.ledger, err = openLedger(args[1]); err != nil {
		return err
	} else if w.sys, err = zcom.Attach(systemName); err != nil {
		return err
	}
	var tasks []task
	for _, j := range cast {
		if j.name == args[0] {
			tasks = j.tasks
		}
	}
	return w.together(tasks...)
}

// together runs tasks side by side, and returns the first error.
func (w *worker) together(tasks ...task) error {
	ended := make(chan error)
	for _, t := range tasks {
		go func() { ended <- t(w) }()
	}
	for range tasks {
		if err := <-ended; err != nil {
			return err
		}
	}
	return nil
}

// newSource returns the id before a new source's first.
func (w *worker) newSource(f flow) id { return id{Flow: f, Source: w.sources.Add(1)} }

// lookUp finds a queue or a topic. Workers make none of the fixed ones, and give no settings, so those must have outlasted the cuts.
func (w *worker) lookUp(name string) (zcom.Addr, error) {
	ctx, cancel := context.WithTimeout(w.ctx, time.Minute)
	defer cancel()
	return w.sys.Lookup(ctx, name)
}

// receive opens a queue, and calls handle for each message once that is in the ledger.
func (w *worker) receive(q queue, handle func(p *zcom.Program, r *zcom.Receiver, m *zcom.Message, e entry) error, opts ...zcom.OpenOption) error {
	p, err := w.sys.Open(q.String(), opts...)
	if err != nil {
		return err
	}
	r, err := p.Receiver()
	for err == nil {
		var m *zcom.Message
		if m, err = r.Next(w.ctx); err != nil {
			break
		}
		e := entry{Event: got, Queue: q, Redelivered: m.Redelivered, Value: int64(m.Failures())}
		if e.ID, e.Part, err = identify(m.Data); err == nil {
			w.note(e)
			err = handle(p, r, m, e)
		}
	}
	return fmt.Errorf("reader of %s: %w", q, err)
}

// noteAs notes something else about the message of e.
func (w *worker) noteAs(what event, e entry) {
	e.Event = what
	w.note(e)
}

// nothingSent reports whether err says that there was no room or no disk, and that the call had no effect.
func nothingSent(err error) bool {
	return errors.Is(err, zcom.ErrFull) && !errors.Is(err, zcom.ErrNotSynced)
}

func rest(most time.Duration) {
	if most > 0 {
		time.Sleep(rand.N(most))
	}
}

func oneIn(n int) bool { return rand.IntN(n) == 0 }
