package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/zcomrt/zcom"
)

// Two messages stay for the whole run, however often the log is reclaimed: one in OLD, and one that is for OLD next month.
const (
	oldMessages = 2
	oldText     = "the oldest message"
	oldKey      = "next month"
)

// attached calls use with the supervisor as one more worker. It does not stay attached, since a cut must leave no process that is.
func (s *supervisor) attached(use func(w *worker, p *zcom.Program) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), s.patience)
	defer cancel()
	sys, err := zcom.Attach(systemName)
	if err != nil {
		return err
	}
	w := &worker{ledger: s.ledger, ctx: ctx, sys: sys}
	s.lives++
	w.sources.Store(uint32(s.lives) * sourcesPerLife)
	p, err := sys.Open("")
	if err == nil {
		err = use(w, p)
	}
	return errors.Join(err, sys.Close())
}

func (s *supervisor) flush() error {
	return s.attached(func(w *worker, p *zcom.Program) error { return p.Flush(w.ctx) })
}

// setUp makes the fixed queues and topics, once for the whole run.
func (s *supervisor) setUp() error {
	return s.attached(func(w *worker, p *zcom.Program) error {
		topic, err := w.sys.Topic(newsTopic)
		for q := oldQueue; q > 0 && err == nil; q-- { // DEAD comes before JOBS, which would otherwise make it.
			err = makeQueue(w, q, topic)
		}
		if err = errors.Join(err, addArchive(w)); err == nil {
			s.tables, err = describeTables(w, p)
		}
		return errors.Join(err, p.Flush(w.ctx))
	})
}

func makeQueue(w *worker, q queue, topic zcom.Addr) error {
	opts := []zcom.OpenOption{zcom.Durable(), zcom.Limit(queues[q].limit)}
	switch q {
	case clicksQueue:
		opts[0] = zcom.DurableWithin(within)
	case jobsQueue:
		opts = append(opts, zcom.DeadLetter(deadQueue.String(), maxFailures))
	}
	p, err := w.sys.Open(q.String(), opts...)
	if err != nil {
		return err
	}
	switch q {
	case newsAQueue:
		err = p.Subscribe(topic)
	case newsBQueue:
		err = p.SubscribePattern("news.*")
	case oldQueue:
		tx := p.Begin()
		err = errors.Join(tx.Put(p.Addr(), []byte(oldText), zcom.Tags(7, 11), zcom.Header("kept", "always"), zcom.Timestamp()),
			tx.PutAfter(30*24*time.Hour, p.Addr(), []byte(oldText), zcom.Key(oldKey)), tx.Commit(w.ctx))
	}
	return errors.Join(err, p.Close())
}

// describeTables returns the address, limit and subscriptions of each fixed queue, and the two old messages.
func describeTables(w *worker, p *zcom.Program) (string, error) {
	var text strings.Builder
	list, err := w.sys.Queues()
	if err != nil {
		return "", err
	}
	for _, q := range list {
		if q.Name != "" && !strings.HasPrefix(q.Name, ownPrefix) {
			stat, err1 := w.sys.Stat(q.Addr)
			subscriptions, err2 := w.sys.Subscriptions(q.Addr)
			fmt.Fprintf(&text, "%s %#v, limit %d, subscriptions %#v\n", q.Name, q.Addr, stat.Limit, subscriptions)
			err = errors.Join(err, err1, err2)
		}
	}
	old, failed := w.sys.Open(oldQueue.String())
	if err = errors.Join(err, failed); err != nil {
		return "", err
	}
	m, err := old.TryPeek()
	if err != nil {
		return "", fmt.Errorf("lost: the old message: %w", err)
	}
	tx := p.Begin()
	defer tx.Rollback()
	later, err := tx.Withdraw(old.Addr(), oldKey)
	if err != nil {
		return "", fmt.Errorf("lost: the old message for later: %w", err)
	}
	fmt.Fprintf(&text, "%q from %#v at %d, tags %v, header %q; for later %q\n", m.Data, m.From, m.Time().UnixNano(), m.Tags, m.Header("kept"), later)
	return text.String(), old.Close()
}

func (s *supervisor) checkTables() error {
	return s.attached(func(w *worker, p *zcom.Program) error {
		now, err := describeTables(w, p)
		if err == nil && now != s.tables {
			err = fmt.Errorf("corrupt: the tables were\n%sand are now\n%s", s.tables, now)
		}
		return err
	})
}
