package capi

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// An openQueue is a program ZLU that the process has open.
type openQueue struct {
	core *ldm.Program
	addr Addr

	claiming sync.Mutex
	claim    atomic.Uint32 // A queue.Claim.
	readers  atomic.Int32  // Threads in a read that waits: -1 for one that does not share.
}

const (
	openPrimary = 1
	openNew     = 0x8000
)

// nameFor returns the name whose address is to go in zap.
func nameFor(zap *Addr, name *byte) (string, error) {
	text, err := textAt("name", name)
	if err == nil && zap == nil {
		err = null("zap")
	}
	return text, err
}

// Open is zopen.
func (s *Session) Open(zap *Addr, flag uint32, name *byte, limit uint32) error {
	text, err := nameFor(zap, name)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	q, err := s.open(text, flag&openNew != 0, int(limit))
	if err != nil {
		return err
	}
	if flag&^openNew == openPrimary || s.primary.Load() == nil {
		s.makePrimary(q)
	}
	*zap = q.addr
	return nil
}

// open needs s.mu.
func (s *Session) open(name string, fresh bool, limit int) (*openQueue, error) {
	if addr, err := s.core.Lookup("0:" + name); err == nil && !fresh {
		if q := s.held(s.shorten(addr)); q != nil && q.core.Name() == name {
			if limit == 0 {
				return q, nil
			}
			return q, q.core.SetLimit(limit)
		}
	}
	p, err := s.core.Open(name, queue.OpenOptions{Shared: true, Limit: limit, New: fresh})
	if err != nil {
		return nil, err
	}
	q := &openQueue{core: p, addr: s.shorten(p.Addr())}
	if err := q.setClaim(queue.ClaimNone); err != nil {
		p.Close()
		return nil, err
	}
	s.queues[q.addr.ZLU].Store(q)
	return q, nil
}

// makePrimary needs s.mu.
func (s *Session) makePrimary(q *openQueue) {
	if old := s.primary.Load(); old != nil && old != q {
		old.core.HandOver()
	}
	s.primary.Store(q)
}

// held returns the queue at addr if the process has that open.
func (s *Session) held(addr Addr) *openQueue {
	if int(addr.ZLU) < len(s.queues) && s.here(addr.Node) {
		if q := s.queues[addr.ZLU].Load(); q != nil && q.addr.ZCS == addr.ZCS {
			return q
		}
	}
	return nil
}

// queue returns the queue at zap, which it opens if the process has only looked it up.
func (s *Session) queue(zap *Addr) (*openQueue, error) {
	if zap != nil {
		if q := s.held(*zap); q != nil {
			return q, nil
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := s.localProxy(zap); err != nil {
		return nil, err
	}
	entry, _, err := s.zluEntry(zap.ZLU)
	if err != nil {
		return nil, err
	}
	name := tables.Text(entry.ZLNAME[:])
	if name == "" {
		return nil, fail(codeBusy, fmt.Sprintf("ZLU %d has no name, so only its owner can use it", zap.ZLU))
	}
	q, err := s.open(name, false, 0)
	if err == nil && q != s.held(*zap) {
		return nil, fail(codeStale, fmt.Sprintf("%q has just been deleted; look the name up again", name))
	}
	return q, err
}

// proxy stands for the program at zap, whoever has that open.
func (s *Session) proxy(argument string, zap *Addr) (*ldm.Program, error) {
	addr, err := s.address(argument, zap)
	if err != nil {
		return nil, err
	}
	if q := s.held(*zap); q != nil {
		return q.core, nil
	}
	return s.core.Proxy(addr)
}

func (s *Session) localProxy(zap *Addr) (*ldm.Program, error) {
	p, err := s.proxy("zap", zap)
	if err == nil && !s.here(zap.Node) {
		return nil, fail(codeInvalid, fmt.Sprintf("the queue is on node %d; make this call there", zap.Node))
	}
	return p, err
}

// Close is zclos.
func (s *Session) Close(zap *Addr) error {
	q, err := s.queue(zap)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := q.core.Delete(); err != nil {
		return err
	}
	s.queues[q.addr.ZLU].Store(nil)
	s.primary.CompareAndSwap(q, nil)
	return nil
}

// Name is zname.
func (s *Session) Name(zap *Addr, name *byte) error {
	text, err := nameFor(zap, name)
	if err != nil {
		return err
	}
	return s.on(zap.Node, func(ctx context.Context) error {
		if strings.Trim(text, "0123456789") == "" { // Lookup would take it for a ZLU.
			return fail(codeInvalid, fmt.Sprintf("%q is not a name; zinfo gives the checksum of a ZLU number", text))
		}
		addr, err := s.lookup(ctx, zap.Node, text)
		switch Code(err) {
		case 0:
			*zap = s.shorten(addr)
		case codeNotFound:
			*zap, err = Addr{Node: cmp.Or(zap.Node, s.node)}, nil
		}
		return err
	})
}

// MakeName is makezluname, for a process whose terminal has the path tty, which may be empty.
func MakeName(result *[8]byte, name, tty *byte) error {
	prefix, err := textAt("name", name)
	path, missing := textAt("tty", tty)
	if err != nil || missing != nil {
		return cmp.Or(err, missing)
	}
	suffix := strings.TrimPrefix(strings.TrimPrefix(path, "/dev/"), "tty")
	suffix = suffix[max(len(suffix)-5, 0):]
	tables.SetText(result[:], prefix[:min(len(prefix), len(result)-1-len(suffix))]+suffix)
	return nil
}

// Descriptor is zluopen.
func (s *Session) Descriptor(zap *Addr, mode int32, fd *int32) error {
	switch {
	case fd == nil:
		return null("fd")
	case mode != 0:
		return badMode("mode", uint32(mode))
	}
	q, err := s.queue(zap)
	if err != nil {
		return err
	}
	s.mu.Lock() // Against zclos, which closes the original.
	defer s.mu.Unlock()
	original, err := q.core.Descriptor()
	if err != nil {
		return err
	}
	copied, err := unix.FcntlInt(uintptr(original), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("make a descriptor: %w", err)
	}
	*fd = int32(copied)
	return nil
}

// Map is zmapr. Mapping a ZLU to itself ends its mapping.
func (s *Session) Map(zap, target *Addr) error {
	to, err := s.address("mzap", target)
	if err != nil {
		return err
	}
	q, err := s.queue(zap)
	if err != nil {
		return err
	}
	if to == q.core.Addr() {
		return q.core.Unmap()
	}
	return q.core.Map(to)
}

// SetTimer is ztimr.
func (s *Session) SetTimer(zap *Addr, seconds int32) error {
	if seconds < 0 || seconds > math.MaxInt16 {
		return outOfRange("time", int64(seconds), 0, math.MaxInt16)
	}
	p, err := s.localProxy(zap)
	if err != nil {
		return err
	}
	return p.SetTimer(time.Duration(seconds) * time.Second)
}
