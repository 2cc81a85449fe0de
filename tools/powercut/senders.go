package main

import (
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
)

// A way is one of the calls that send. Only those of a Program, or those of one Sender, keep their order with each other.
type way uint8

const (
	viaProgram way = iota
	viaTrySend
	viaTx
	viaSender // This and the rest need a Sender.
	viaSenderTrySend
	viaLoan
)

// send returns a task in which some goroutines share a Program. Each picks ways that keep their order, and sends in those.
func send(f flow, goroutines int, ways ...way) task {
	return func(w *worker) error {
		p, err := w.sys.Open("")
		if err != nil {
			return err
		}
		to, err := w.lookUp(flows[f].to)
		if err != nil {
			return err
		}
		return w.together(slices.Repeat([]task{func(w *worker) error {
			s, own := &source{worker: w, p: p, to: to, last: w.newSource(f)}, ways[rand.IntN(len(ways))] >= viaSender
			return s.run(slices.DeleteFunc(slices.Clone(ways), func(how way) bool { return how >= viaSender != own }))
		}}, goroutines)...)
	}
}

type source struct {
	*worker
	p      *zcom.Program
	sender *zcom.Sender
	to     zcom.Addr
	last   id
}

func (s *source) run(ways []way) (err error) {
	if ways[0] >= viaSender {
		if s.sender, err = s.p.Sender(s.to); err != nil {
			return err
		}
	}
	for f := &flows[s.last.Flow]; ; rest(f.pause) {
		s.last.Seq++
		s.note(entry{Event: tried, ID: s.last})
		switch err := s.sendOne(ways[rand.IntN(len(ways))], pickSize(f.size)); {
		case err == nil:
			s.note(entry{Event: accepted, ID: s.last})
		case nothingSent(err):
			s.note(entry{Event: refused, ID: s.last})
			rest(5 * time.Millisecond)
		case !errors.Is(err, zcom.ErrNotSynced):
			return fmt.Errorf("send %v: %w", s.last, err)
		}
		if f.relaxed && oneIn(100) {
			if err := s.p.Flush(s.ctx); err != nil {
				return err
			}
			s.note(entry{Event: flushed, ID: s.last})
		}
	}
}

func (s *source) sendOne(how way, size int) error {
	if how == viaLoan {
		loan, err := s.sender.Loan(s.ctx, size+rand.IntN(100))
		if err != nil {
			return err
		}
		return s.sender.Commit(len(fill(loan[:size], s.last, 0)))
	}
	switch data := fill(make([]byte, size), s.last, 0); how {
	case viaProgram:
		return s.p.Send(s.ctx, s.to, data)
	case viaTrySend:
		return s.p.TrySend(s.to, data)
	case viaSender:
		return s.sender.Send(s.ctx, data)
	case viaSenderTrySend:
		return s.sender.TrySend(data)
	default:
		tx := s.p.Begin()
		if err := tx.Put(s.to, data); err != nil {
			return err
		}
		return tx.Commit(s.ctx)
	}
}

// longestAlarm lets many alarms wait through a cut.
const longestAlarm = 300 * time.Millisecond

// setAlarms sends messages for later, and tries to withdraw some. One that it withdraws goes to CANCELLED in the same transaction.
func setAlarms(w *worker) error {
	p, err1 := w.sys.Open("")
	to, err2 := w.lookUp(alarmsQueue.String())
	cancelled, err3 := w.lookUp(cancelledQueue.String())
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	for m, tx := w.newSource(alarms), p.Begin(); ; rest(flows[alarms].pause) {
		m.Seq++
		delay := rand.N(longestAlarm)
		w.note(entry{Event: tried, ID: m, Value: time.Now().Add(delay).UnixNano()})
		if err := errors.Join(tx.PutAfter(delay, to, newPayload(m, 0, flows[alarms].size), zcom.Key(m.String())), tx.Commit(w.ctx)); err != nil {
			return err
		}
		w.note(entry{Event: accepted, ID: m})

		old := m
		old.Seq -= rand.Uint32N(min(m.Seq, 30))
		data, err := tx.Withdraw(to, old.String())
		if errors.Is(err, zcom.ErrNotFound) {
			continue
		} else if err := errors.Join(err, tx.Put(cancelled, data), tx.Commit(w.ctx)); err != nil {
			return err
		}
		w.note(entry{Event: withdrawn, ID: old})
	}
}

// makeQueues makes a durable queue for each of its messages, and deletes half of them again.
func makeQueues(w *worker) error {
	for m := w.newSource(settings); ; rest(flows[settings].pause) {
		m.Seq++
		w.note(entry{Event: tried, ID: m})
		p, err := w.sys.Open(fmt.Sprintf("%s%d-%d", ownPrefix, m.Source, m.Seq), zcom.Durable(), zcom.Limit(1+rand.IntN(1000)), zcom.MustBeNew())
		if err != nil {
			return err
		}
		mark, err := markOf(p)
		if err := errors.Join(err, p.Send(w.ctx, p.Addr(), newPayload(m, 0, flows[settings].size))); err != nil {
			return err
		}
		w.note(entry{Event: accepted, ID: m, Value: mark})
		if oneIn(2) {
			err = p.Close()
		} else {
			err = w.deleteQueue(p, m)
		}
		if err != nil {
			return err
		}
	}
}

func (w *worker) deleteQueue(p *zcom.Program, m id) error {
	other, err := w.sys.Open("")
	if err != nil {
		return err
	}
	w.note(entry{Event: doomed, ID: m})
	if err := errors.Join(p.Delete(), other.Flush(w.ctx), other.Close()); err != nil {
		return err
	}
	w.note(entry{Event: settled, Queue: ownQueue, ID: m})
	return nil
}

// markOf sums up a queue's name, address and limit.
func markOf(p *zcom.Program) (int64, error) {
	stat, err := p.Stat()
	return 1 + int64(crc32.ChecksumIEEE(fmt.Appendf(nil, "%s %#v %d", p.Name(), p.Addr(), stat.Limit))), err
}
