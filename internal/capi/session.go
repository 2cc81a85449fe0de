package capi

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// A Library is a process's use of the routines. The zero Library is ready for Init.
type Library struct {
	mu      sync.Mutex // Held through Init.
	session atomic.Pointer[Session]
}

// A Session is a Library's stay with one system. It is safe for concurrent use.
type Session struct {
	core *ldm.Attachment
	node uint16

	// mu is held to change which queues the process has, and which is primary.
	mu      sync.Mutex
	queues  []atomic.Pointer[openQueue] // By ZLU.
	primary atomic.Pointer[openQueue]

	tickets      tickets
	multiplexing sync.Mutex // zltmx reads one flag to write both.
}

// Session returns what the last Init joined, or nil.
func (l *Library) Session() *Session { return l.session.Load() }

// Init is zinit. If the system that it last joined has stopped, it joins anew.
func (l *Library) Init(info *SystemInfo) error {
	if info == nil {
		return null("sip")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.session.Load()
	if old != nil {
		if err := old.reset(info); !errors.Is(err, errs.SystemDown) {
			return err
		}
	}
	at, err := queue.Locate("")
	if err != nil {
		return err
	}
	core, err := ldm.Attach(at)
	if errors.Is(err, errs.SystemDown) {
		return fail(codeSystemDown, fmt.Sprintf("system %q is not running (looked for %s); start it with zmon start", at.System, at.Path))
	} else if err != nil {
		return err
	}
	s := &Session{core: core}
	if err := s.reset(info); err != nil {
		return errors.Join(err, core.Close())
	}
	s.node, s.queues = uint16(info.Node), make([]atomic.Pointer[openQueue], info.ZLUs+1)
	if l.session.Store(s); old != nil {
		return old.core.Close()
	}
	return nil
}

// reset describes the system, and forgets the primary ZLU and the nodes' timeouts.
func (s *Session) reset(info *SystemInfo) error {
	t, err := s.core.ReadTables()
	if err != nil {
		return err
	}
	h := &t.Header
	*info = SystemInfo{
		Revision: int32(h.HZREVC), Node: int32(h.HLCLND),
		ZLUs: int32(h.HZLMAX), LTTs: int32(h.HLTMAX), PTTs: int32(h.HPTMAX), IFTs: int32(h.HNCARD),
		TerminalZLUs: int32(h.HTMZLU), FirstProgram: int32(h.HSPZL1),
		QueueLimit: int32(h.HPQLIM), LTTSize: int32(unsafe.Sizeof(tables.LTT{})) + int32(h.HLTDSZE),
	}
	s.mu.Lock()
	s.makePrimary(nil)
	s.mu.Unlock()
	return s.setTimeouts(0)
}

// SetNodeTimeout is zrntimer.
func (s *Session) SetNodeTimeout(number, seconds int32) error {
	if seconds < 1 || seconds > math.MaxUint16 {
		return outOfRange("time", int64(seconds), 1, math.MaxUint16)
	}
	timeout := time.Duration(max(seconds, 2)) * time.Second
	if number == 0 {
		return s.setTimeouts(timeout)
	}
	node, err := s.core.Nodes.Find(int(number))
	if err != nil {
		return err
	}
	return s.core.Nodes.SetTimeout(node, timeout)
}

func (s *Session) setTimeouts(timeout time.Duration) error {
	nodes, err := s.nodes()
	for _, node := range nodes {
		err = errors.Join(err, s.core.Nodes.SetTimeout(node, timeout))
	}
	return err
}

// nodes lists the numbers of this node and the others.
func (s *Session) nodes() (list []uint16, err error) {
	t, err := s.core.ReadTables()
	for i := range t.Nodes {
		if entry := &t.Nodes[i]; entry.Flags&tables.NodeValid != 0 {
			node, err := s.core.Nodes.Find(int(entry.Number))
			if err != nil {
				return nil, err
			}
			list = append(list, node)
		}
	}
	return list, err
}

func (s *Session) here(node uint16) bool { return node == 0 || node == s.node }

// address returns what the caller's address stands for.
func (s *Session) address(argument string, zap *Addr) (msg.Addr, error) {
	if zap == nil {
		return 0, null(argument)
	}
	return s.widen(*zap)
}

// lookup finds a name, or a ZLU number, on a node.
func (s *Session) lookup(ctx context.Context, node uint16, name string) (msg.Addr, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	return s.core.LookupContext(ctx, fmt.Sprintf("%d:%s", node, name))
}

// numbered returns whatever has zap's node and ZLU, regardless of its checksum.
func (s *Session) numbered(ctx context.Context, zap *Addr) (msg.Addr, error) {
	return s.lookup(ctx, zap.Node, strconv.Itoa(int(zap.ZLU)))
}

// on does work that may involve another node, and so may have to wait.
func (s *Session) on(node uint16, work Wait) error {
	if s.here(node) {
		return work(context.Background())
	}
	return work
}
