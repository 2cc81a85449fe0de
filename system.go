package zcom

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
)

// A System is a process's attachment to one segment. It is safe for any number
// of goroutines.
type System struct{ core *ldm.Attachment }

// Name returns the system's name, which another process can give to [Attach].
func (s *System) Name() string { return s.core.System }

// Open creates the queue called name, or resumes it with its backlog. A name has
// up to 63 bytes, is not all digits and has no colon. An empty name makes an
// anonymous queue, which ends with the Program or its process.
//
// A queue has one reader: a second Open fails with [ErrBusy], unless every one
// is [Shared].
func (s *System) Open(name string, opts ...OpenOption) (*Program, error) {
	var all queue.OpenOptions
	for _, o := range opts {
		if o.apply != nil {
			o.apply(&all)
		}
	}
	core, err := s.core.Open(name, all)
	if err != nil {
		return nil, err
	}
	return newProgram(core), nil
}

// Lookup finds an address: a name ("AUTH") or a ZLU number ("17"), with or
// without a node before it ("2:AUTH"). It does not wait for a name to appear,
// but does for another node's answer.
func (s *System) Lookup(ctx context.Context, addr string) (Addr, error) {
	if err := ctx.Err(); err != nil {
		return Addr{}, err
	}
	word, err := s.core.LookupContext(ctx, addr)
	return Addr{word}, err
}

// Stat describes the queue at addr.
func (s *System) Stat(addr Addr) (QueueStat, error) {
	stat, err := s.core.Stat(addr.word)
	return QueueStat(stat), err
}

// Purge throws away what waits in a queue, and returns how many messages that was. The queue may have readers: a message
// that one has in hand stays, as do those that wait to be retried. Callers get [ErrStale], and senders that asked with
// [Respond] are told. For a topic, Purge throws away what that retains.
//
// The memory is freed at once, unless the queue's only reader is stopped, or holds an earlier message of the same
// sender. Then it is freed, and the senders are told, when that ends.
func (s *System) Purge(queue Addr) (int, error) { return s.core.Purge(queue.word) }

// Close closes every Program of s and leaves the system, which runs on. A slice that
// pointed into shared memory, from a Receiver or a loan, points to private memory
// afterwards. Closing again does nothing.
func (s *System) Close() error { return s.core.Close() }

// A QueueStat describes a queue. While traffic flows its numbers are estimates.
type QueueStat struct {
	Queued  int    // Messages not yet consumed, any that a Receiver holds included.
	Bytes   int64  // Pool memory that they take.
	Limit   int    // The most messages that it holds; see [Limit].
	Peak    int    // The longest backlog seen, by sampling.
	Total   uint64 // Messages ever queued.
	Senders int    // Senders that have a lane (a ring of their own) into it now.
	Missed  uint64 // Messages skipped because it is a [Lossy] subscriber and was full, or by [KeepLatest].
}

// TestingT is the part of [testing.TB] that [NewTestSystem] needs.
type TestingT interface {
	Helper()
	Cleanup(func())
	Error(args ...any)
	Fatal(args ...any)
}

// NewTestSystem makes a default system for one test, under a name of its own.
// When the test ends the system is checked for consistency, and then removed with whatever it
// holds. Child processes reach it through its [System.Name].
func NewTestSystem(t TestingT) *System {
	t.Helper()
	s, err := Attach(fmt.Sprintf("test-%016x", rand.Uint64()), Create())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := errors.Join(s.Close(), auditAndRemove(s.core.Location)); err != nil {
			t.Error(err)
		}
	})
	return s
}

func auditAndRemove(at queue.Location) error {
	core, err := ldm.Attach(at)
	if errors.Is(err, ErrSystemDown) { // The test has stopped it.
		return nil
	} else if err != nil {
		return errors.Join(err, queue.Remove(at))
	}
	audit, err := core.Check()
	for _, fault := range audit.Faults {
		err = errors.Join(err, fmt.Errorf("system %s: %v", at.System, fault))
	}
	_, stopErr := core.Stop(queue.StopAndDiscard)
	return errors.Join(err, stopErr, core.Close())
}
