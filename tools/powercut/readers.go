package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/zcomrt/zcom"
)

// read returns a task that acknowledges outside transactions. It rests at times, so that cuts find a backlog.
func read(q queue) task {
	return func(w *worker) error {
		flusher := make(chan entry)
		return w.together(func(w *worker) error {
			return w.receive(q, func(_ *zcom.Program, r *zcom.Receiver, _ *zcom.Message, e entry) error {
				if oneIn(50) {
					rest(20 * time.Millisecond)
				} else if oneIn(20) {
					if err := r.Ack(); err != nil {
						return err
					}
					select { // Reading goes on while Flush waits, as it must for a full disk to empty.
					case flusher <- e:
					default:
					}
				}
				return nil
			})
		}, func(w *worker) error {
			p, err := w.sys.Open("")
			for err == nil {
				e := <-flusher
				if err = p.Flush(w.ctx); err == nil {
					w.noteAs(settled, e)
				}
			}
			return err
		})
	}
}

// collect returns a task that empties a queue at the end of a round.
func collect(q queue) task {
	return func(w *worker) error {
		return w.receive(q, func(_ *zcom.Program, _ *zcom.Receiver, m *zcom.Message, e entry) error {
			if from := m.Header("zcom-queue"); q == deadQueue && from != jobsQueue.String() {
				return fmt.Errorf("corrupt: %v is a dead letter from %q", e.ID, from)
			}
			return nil
		})
	}
}

// collectOwnQueues reads and deletes the queues that makeQueues has left.
func collectOwnQueues(w *worker) error {
	list, err := w.sys.Queues()
	for _, q := range list {
		if err == nil && strings.HasPrefix(q.Name, ownPrefix) {
			err = w.collectOwnQueue(q.Name)
		}
	}
	return err
}

func (w *worker) collectOwnQueue(name string) error {
	p, err := w.sys.Open(name)
	if err != nil {
		return err
	}
	r, err := p.Receiver()
	for err == nil {
		var stat zcom.QueueStat
		if stat, err = p.Stat(); err == nil && stat.Queued == 0 {
			return errors.Join(r.Close(), p.Delete())
		}
		m, failed := r.Next(w.ctx)
		if err = errors.Join(err, failed); err != nil {
			break
		}
		e := entry{Event: got, Queue: ownQueue}
		e.ID, _, err = identify(m.Data)
		e.Value, failed = markOf(p)
		w.note(e)
		err = errors.Join(err, failed, r.Ack())
	}
	return err
}

// pass acknowledges the message in hand and sends others, in one transaction.
func (w *worker) pass(p *zcom.Program, r *zcom.Receiver, e entry, to zcom.Addr, payloads ...[]byte) error {
	tx := p.Begin()
	err := tx.Ack(r)
	for _, data := range payloads {
		err = errors.Join(err, tx.Put(to, data))
	}
	if err == nil {
		if err = tx.Commit(w.ctx); err == nil {
			w.noteAs(settled, e)
		}
	}
	return err
}

// multiply returns a task that reads one message and sends three.
func multiply(from, next queue, opts ...zcom.OpenOption) task {
	return func(w *worker) error {
		to, err := w.lookUp(next.String())
		if err != nil {
			return err
		}
		return w.receive(from, func(p *zcom.Program, r *zcom.Receiver, _ *zcom.Message, e entry) error {
			size := 256
			if !queues[next].final || oneIn(20) {
				size = 16 << 10
			}
			var payloads [][]byte
			for i := range uint8(fanOut) {
				payloads = append(payloads, newPayload(e.ID, e.Part*fanOut+i, size))
			}
			return w.pass(p, r, e, to, payloads...)
		}, opts...)
	}
}

func ringAlarms(w *worker) error {
	to, err := w.lookUp(rungQueue.String())
	if err != nil {
		return err
	}
	return w.receive(alarmsQueue, func(p *zcom.Program, r *zcom.Receiver, m *zcom.Message, e entry) error {
		return w.pass(p, r, e, to, m.Data)
	})
}

func move(w *worker) error {
	to, err := w.lookUp(movedQueue.String())
	if err != nil {
		return err
	}
	return w.receive(unmovedQueue, func(_ *zcom.Program, r *zcom.Receiver, _ *zcom.Message, e entry) error {
		err := r.Move(w.ctx, to)
		if err == nil {
			w.noteAs(settled, e)
		}
		return err
	})
}

// doJobs retries each job from none to maxFailures times, by its number. The last of those makes it a dead letter.
func doJobs(w *worker) error {
	to, err := w.lookUp(doneQueue.String())
	if err != nil {
		return err
	}
	return w.receive(jobsQueue, func(p *zcom.Program, r *zcom.Receiver, m *zcom.Message, e entry) error {
		if m.Failures() >= retriesOf(e.ID) {
			return w.pass(p, r, e, to, m.Data)
		}
		for ; ; rest(5 * time.Millisecond) {
			switch err := r.Retry(time.Duration(rand.IntN(2)) * rand.N(50*time.Millisecond)); {
			case err == nil:
				w.noteAs(retried, e)
				return nil
			case errors.Is(err, zcom.ErrNotSynced):
				return nil
			case !nothingSent(err):
				return err
			}
		}
	})
}

func retriesOf(job id) int { return int(job.Seq % (maxFailures + 1)) }
