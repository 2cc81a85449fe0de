package queue

import (
	"math"
	"math/rand/v2"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/saved"
	"github.com/zcomrt/zcom/tables"
)

const (
	// DefaultQueues is how many program ZLUs a system has if no number is asked for. Each queue and each topic takes one.
	DefaultQueues = 2048
	// MaxQueues is the most program ZLUs that a system can have. Reply addresses set the limit: they have 16 bits for
	// the reader slots and the system's own queues, and the services take the highest number.
	MaxQueues = 65000
)

// A MaxQueues that does not fit in an address, a laneState, a claimOwner or a waiterState stops the build.
const (
	mostReplyAddresses = MaxQueues + spareReaderSlots + int(systemQueues)
	mostQueueHeaders   = MaxQueues + mostReplyAddresses

	_ = uint(math.MaxUint16 - mostReplyAddresses)
	_ = uint(1<<20 - mostQueueHeaders)
	_ = uint(1<<19 - 1 - (2*mostQueueHeaders + maxWaiters/8))
)

// SizedTables returns the tables of a system that has no answer file: those of tables.Default, but for the bytes in
// the pool and the number of program ZLUs.
func (y Assembly) SizedTables(pool, queues int) (*tables.Block, error) {
	switch {
	case pool < tables.MinPoolBytes || pool > math.MaxUint32:
		return nil, errs.Invalid.Errorf("a buffer pool cannot have %d bytes; give a size of at least %d and below 4 GiB, or none for %d MiB",
			pool, tables.MinPoolBytes, tables.DefaultPoolBytes>>20)
	case queues < 1 || queues > MaxQueues:
		return nil, errs.Invalid.Errorf("a system cannot have %d queues and topics; give a number from 1 to %d, or none for %d",
			queues, MaxQueues, DefaultQueues)
	}
	b, err := tables.New(tables.Counts{Nodes: 1, ProgramZLUs: uint16(queues), PoolBytes: uint32(pool)})
	if err == nil {
		b.Seal()
		_, err = y.Plan(b)
	}
	if err != nil {
		return nil, errs.Invalid.Wrap(err)
	}
	return b, nil
}

// RaiseQueues gives the system that Restore will make at least n program ZLUs. The new ones follow the old, so every
// address stays the same. The Digest stays too, since it names the configuration that the system first came from.
func (s *Save) RaiseQueues(n int) error {
	h := s.config.Header()
	added := n - int(h.HSPZLU)
	switch room := math.MaxUint16 - int(h.HTMZLU); {
	case added <= 0:
		return nil
	case n > MaxQueues:
		return errs.Invalid.Errorf("a system cannot have %d queues and topics; ask for at most %d", n, min(room, MaxQueues))
	}
	config, err := saved.WithProgramZLUs(s.config, n)
	if err != nil {
		return errs.Invalid.Errorf("the tables in a save: %w", err)
	}
	s.config = config
	for range added {
		s.file.Programs = append(s.file.Programs, saved.Program{Generation: rand.Uint32()}) // As in View.begin.
	}
	return nil
}
