package ldm

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"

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
		return Location{}, ErrInvalid.because(fmt.Errorf(
			"%q cannot name a system; use up to 200 printable bytes, without spaces or slashes", system))
	}
	return Location{system, filepath.Join(cmp.Or(os.Getenv("ZCOM_DIR"), "/dev/shm"), "zcom."+system)}, nil
}

// Create makes a system from config, for its owner and for group, which may be
// shm.Private. If one is there already the error matches ErrExists.
func Create(at Location, config *tables.Block, group int) error {
	return createWith(at, config, group, func(v *view) error { v.load(); return nil })
}

func createWith(at Location, config *tables.Block, group int, load func(*view) error) error {
	if _, err := Plan(config); err != nil {
		return ErrInvalid.because(err)
	}
	if line := shm.CacheLine(); line > 2*linePair {
		return ErrUnavailable.because(fmt.Errorf("this CPU's cache lines have %d bytes; zcom supports up to %d", line, 2*linePair))
	}
	err := shm.Create(at.Path, int64(config.Header().HSSSIZE), group, func(mem []byte) error {
		copy(mem, config.Bytes())
		v, err := newView(mem)
		if err != nil {
			return err
		}
		return load(&v)
	})
	switch _, coded := errors.AsType[*Error](err); {
	case coded:
		return err
	case errors.Is(err, fs.ErrExist):
		return ErrExists.because(fmt.Errorf("system %q is there already, at %s", at.System, at.Path))
	case errors.Is(err, fs.ErrNotExist):
		return ErrUnavailable.because(fmt.Errorf("%w; make the folder, or set ZCOM_DIR to another", err))
	case err != nil:
		return ErrUnavailable.because(err)
	}
	return nil
}

// begin turns a copy of the tables into a running system with no programs. Nobody else
// can see the segment yet.
func (v *view) begin() {
	h := v.block.Header()
	copy(h.HLABEL[:], tables.LabelRunning)
	h.HSSOFF, h.HOSTYPE = shm.Address(v.mem), strconv.IntSize

	// Generations start anywhere, so an address from another system is stale here.
	for q := range v.idents {
		v.idents[q].Store(uint64(rand.Uint32()) << 32)
	}
	for q := len(v.queues) - systemQueues; q < len(v.queues); q++ {
		v.found(q, "", 0, tables.NoLimit)
	}
	v.home().incarnation.Store(rand.Uint64() | 1)
	v.noteReport()
	v.control.state.Store(systemRunning)
}

// load is begin, and then makes what the configuration asks for.
func (v *view) load() {
	v.begin()
	h := v.block.Header()
	for q, name := range v.block.Programs() {
		v.found(q, name, 0, h.HPQLIM)
	}
	for i := range int(h.HLTMAX) {
		ltt := v.block.LTT(i)
		v.complete(&ltt.LTZPRCVR)
		openHolding(ltt)
	}
	for i := range v.block.PTTs() {
		v.complete(&v.block.PTTs()[i].PTZPRCVR)
	}
	v.loadLogins()
}

// complete fills in the checksum that the compiler could not know.
func (v *view) complete(receiver *tables.Addr) {
	if q := int(receiver.ZLU) - int(v.firstZLU); q >= 0 && q < len(v.zlus) {
		receiver.ZCS = v.zlus[q].ZCKSUM
	}
}

// found brings free queue q to life. The caller has its seat.
func (v *view) found(q int, name string, kind ident, limit uint32) {
	id := v.ident(q).next(identOpen | identAnonymous)
	if name != "" {
		id = id.only(identOpen | kind | nameHash(name))
	}
	if q < len(v.zlus) {
		zlu := &v.zlus[q]
		zlu.ZCKSUM, zlu.ZLTYPE, zlu.ZPOINT = uint16(id.generation()), tables.ZLUProgram, uint16(q)
		tables.SetText(zlu.ZLNAME[:], name)
	}
	header := &v.queues[q]
	header.limit.Store(limit)
	header.narrowed.Store(0)
	header.total.Store(0)
	header.peak.Store(0)
	header.missed.Store(0)
	for i := range header.members {
		header.members[i].Store(0)
	}
	shm.CrashPoint("open.prepared")
	v.idents[q].Store(uint64(id)) // The commit.
	shm.CrashPoint("open.founded")
}
