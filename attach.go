package zcom

import (
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// An Option changes what [Attach] does.
type Option struct {
	create, readOnly bool
	pool, queues     optionalSize
}

// An optionalSize tells a size of 0, which is an error, from none.
type optionalSize struct {
	n     int
	given bool
}

func (s optionalSize) or(fallback int) int {
	if s.given {
		return s.n
	}
	return fallback
}

// Create makes the system if there is none of that name. It has the default configuration, but for any
// [PoolSize] and [MaxQueues]. The system needs no daemon, and lasts until "zmon stop" or a reboot.
func Create() Option { return Option{create: true} }

// PoolSize sets the bytes in the buffer pool of a system that [Create] makes, as Buffer-Pool does in an answer
// file. The default is 40 MiB and the least is 64 KiB, and the whole segment must stay below 4 GiB. The largest
// message is half the pool.
//
// It is ignored if the system exists. Even then, [Attach] fails with [ErrInvalid] if the size is impossible or
// Create is not given.
func PoolSize(bytes int) Option { return Option{pool: optionalSize{bytes, true}} }

// MaxQueues sets how many queues and topics together, anonymous queues included, can exist at once in a system
// that [Create] makes, as Program-ZLU does in an answer file. The default is 2048 and the most is 65,000.
//
// It is ignored if the system exists. Even then, [Attach] fails with [ErrInvalid] if the number is impossible or
// Create is not given.
func MaxQueues(n int) Option { return Option{queues: optionalSize{n, true}} }

// ReadOnly attaches as an observer, which can look up and describe queues and terminals,
// but can open and change nothing. An observer does not count as an attached process, and
// does not clean up after dead ones.
func ReadOnly() Option { return Option{readOnly: true} }

// Attach joins the named system: the file zcom.NAME in $ZCOM_DIR, or else in
// /dev/shm. An empty name means $ZCOM_SYSTEM, or else "default". If there is no
// such system the error matches both [ErrSystemDown] and [ErrNotFound].
func Attach(system string, opts ...Option) (*System, error) {
	all := mergeOptions(opts)
	at, err := queue.Locate(system)
	var core *ldm.Attachment
	switch {
	case err != nil:
	case all.create && all.readOnly:
		err = errs.Invalid.New("an observer cannot create a system; leave out Create or ReadOnly")
	case all.create:
		core, err = all.attachOrCreate(at)
	case all.sized() && all.readOnly:
		err = errs.Invalid.New("PoolSize and MaxQueues size a new system, which an observer cannot create; leave them out, or give Create in place of ReadOnly")
	case all.sized():
		err = errs.Invalid.New("PoolSize and MaxQueues size a new system; give Create too, or leave them out")
	case all.readOnly:
		core, err = ldm.Observe(at)
	default:
		core, err = ldm.Attach(at)
	}
	if err != nil {
		return nil, err
	}
	return &System{core}, nil
}

// mergeOptions makes one Option of many. If a size is given twice, the last counts.
func mergeOptions(opts []Option) (all Option) {
	for _, o := range opts {
		all.create, all.readOnly = all.create || o.create, all.readOnly || o.readOnly
		if o.pool.given {
			all.pool = o.pool
		}
		if o.queues.given {
			all.queues = o.queues
		}
	}
	return all
}

func (o Option) sized() bool { return o.pool.given || o.queues.given }

// attachOrCreate checks any sizes first, so that a bad one fails whichever process happens to start first.
func (o Option) attachOrCreate(at queue.Location) (*ldm.Attachment, error) {
	config := tables.Default
	if o.sized() {
		sized, err := ldm.SizedTables(o.pool.or(tables.DefaultPoolBytes), o.queues.or(queue.DefaultQueues))
		if err != nil {
			return nil, err
		}
		config = func() *tables.Block { return sized }
	}
	core, _, err := ldm.AttachOrCreate(at, config, shm.Private)
	return core, err
}
