package queue

import (
	"cmp"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A Location says where a system's segment is.
type Location struct{ System, Path string }

// Locate finds the place of a system, whether or not it exists. An empty name
// means $ZCOM_SYSTEM, or else "default".
func Locate(system string) (Location, error) {
	system = cmp.Or(system, os.Getenv("ZCOM_SYSTEM"), "default")
	odd := func(r rune) bool { return r == '/' || r == ' ' || !strconv.IsPrint(r) }
	if len(system) > 200 || strings.ContainsFunc(system, odd) {
		return Location{}, errs.Invalid.Errorf(
			"%q cannot name a system; use up to 200 printable bytes, without spaces or slashes", system)
	}
	return Location{system, filepath.Join(cmp.Or(os.Getenv("ZCOM_DIR"), "/dev/shm"), "zcom."+system)}, nil
}

// Create makes a system from config, for its owner and for group, which may be
// shm.Private. If one is there already the error matches errs.Exists.
func (y Assembly) Create(at Location, config *tables.Block, group int) error {
	return y.create(at, config, group, func(a *Attachment) (err error) {
		for q, name := range a.Tables.Programs() {
			a.createQueue(q, name, 0, a.Tables.Header().HPQLIM)
		}
		for _, f := range a.wiring.Features() {
			err = errors.Join(err, f.Start())
		}
		return err
	})
}

// create makes the segment, and has fill complete it before it gets its name. fill works in
// slot 0, which it must leave as it was.
func (y Assembly) create(at Location, config *tables.Block, group int, fill func(*Attachment) error) error {
	if _, err := y.Plan(config); err != nil {
		return errs.Invalid.Wrap(err)
	}
	if line := shm.CacheLine(); line > 2*cacheLinePair {
		return errs.Unavailable.Errorf("this CPU's cache lines have %d bytes; zcom supports up to %d", line, 2*cacheLinePair)
	}
	err := shm.Create(at.Path, int64(config.Header().HSSSIZE), group, func(mem []byte) error {
		copy(mem, config.Bytes())
		a, err := y.newAttachment(at, mem)
		if err != nil {
			return err
		}
		a.slot, a.self = 0, &a.slots[0]
		a.begin()
		return fill(a)
	})
	switch _, coded := errors.AsType[*errs.Error](err); {
	case coded:
		return err
	case errors.Is(err, fs.ErrExist):
		return errs.Exists.Errorf("system %q is there already, at %s", at.System, at.Path)
	case errors.Is(err, fs.ErrNotExist):
		return errs.Unavailable.Errorf("%w; make the folder, or set ZCOM_DIR to another", err)
	case err != nil:
		return errs.Unavailable.Wrap(err)
	}
	return nil
}

// ResolveReceiver returns a receiver that the configuration names by its ZLU, with the checksum
// that the compiler could not know.
func (v *View) ResolveReceiver(configured tables.Addr) tables.Addr {
	if q := int(configured.ZLU) - int(v.FirstProgram); q >= 0 && q < len(v.zlus) {
		configured.ZCS = v.zlus[q].ZCKSUM
	}
	return configured
}

// begin turns a copy of the tables into a running system with no programs. Nobody else
// can see the segment yet.
func (v *View) begin() {
	h := v.Tables.Header()
	copy(h.HLABEL[:], tables.LabelRunning)
	h.HSSOFF, h.HOSTYPE = shm.Address(v.mem), strconv.IntSize

	// Generations start anywhere, so an address from another system is stale here.
	for q := range v.queueStates {
		v.queueStates[q].Store(uint64(rand.Uint32()) << 32)
	}
	for q := len(v.queues) - int(systemQueues); q < len(v.queues); q++ {
		v.createQueue(q, "", 0, tables.NoLimit)
	}
	v.disk.begin()
	v.queueStates[v.indexOf(MemoQueue)].Or(uint64(queueDurable))
	v.control.state.Store(systemRunning)
}

// createQueue brings free queue q to life. The caller has its reader slot.
func (v *View) createQueue(q int, name string, kind queueState, limit uint32) {
	id := v.queueState(q).next(queueOpen | queueAnonymous)
	if name != "" {
		id = id.only(queueOpen | kind | nameHash(name))
	}
	if q < len(v.zlus) {
		zlu := &v.zlus[q]
		zlu.ZCKSUM, zlu.ZLTYPE, zlu.ZPOINT = uint16(id.generation()), tables.ZLUProgram, uint16(q)
		tables.SetText(zlu.ZLNAME[:], name)
	}
	header := &v.queues[q]
	header.epoch.Add(header.epoch.Load() & 1) // No broadcast feeds it yet.
	header.limit.Store(limit)
	header.shareShift.Store(0)
	header.total.Store(0)
	header.peak.Store(0)
	header.missed.Store(0)
	header.deadLetter.Store(0)
	header.sweepAt.Store(0)
	header.hasInlet.Store(0)
	for i := range header.busy {
		header.members[i%len(header.members)].Store(0)
		header.busy[i].Store(0)
	}
	v.tellFeatures(v.addrOf(q, id), Creating)
	shm.CrashPoint("open.prepared")
	v.queueStates[q].Store(uint64(id)) // The commit.
	shm.CrashPoint("open.founded")
}
