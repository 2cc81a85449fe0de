package capi

import (
	"context"
	"encoding/binary"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom/internal/test/rig"
)

// cmd/libzcom tests the routines from C. These tests need no compiler, and run under the race detector.

func TestMain(m *testing.M) { os.Exit(rig.Main(m, nil)) }

func text(s string) *byte { return &append([]byte(s), 0)[0] }

// finish does for a routine what the C library does.
func finish(ctx context.Context, err error) error {
	if rest, ok := errors.AsType[Wait](err); ok {
		return rest(ctx)
	}
	return err
}

// join stands for a process that has opened a queue.
func join(t *testing.T, w *rig.World, name string) (*Session, *Addr) {
	t.Helper()
	t.Setenv("ZCOM_SYSTEM", w.At.System)
	var library Library
	rig.OK(t, library.Init(new(SystemInfo)))
	s, addr := library.Session(), new(Addr)
	t.Cleanup(func() { rig.OK(t, s.core.Close()) })
	rig.OK(t, s.Open(addr, openPrimary, text(name), 0))
	return s, addr
}

func TestSendAndReadDoNotAllocate(t *testing.T) {
	s, me := join(t, rig.New(t), "ME")
	buffer, read := new([64]byte), new(Header)
	for _, header := range []*Header{nil, {Tags: [2]uint16{1, 2}}} {
		var err error
		allocations := testing.AllocsPerRun(2000, func() {
			err = errors.Join(err, s.Send(me, 0, header, &buffer[0], 64, nil), s.Read(me, 0, read, &buffer[0], 64, nil, nil))
		})
		rig.OK(t, err)
		rig.Equal(t, "allocations", allocations, 0)
	}
}

func TestShortWayNoticesADeletedQueue(t *testing.T) {
	w := rig.New(t)
	s, _ := join(t, w, "ME")
	peer := w.Open("PEER")
	var to Addr
	rig.OK(t, s.Name(&to, text("PEER")))
	for range 3 {
		rig.OK(t, s.Send(&to, 0, nil, text("x"), 1, nil))
	}
	rig.OK(t, peer.Delete())
	successor := w.Open("PEER")
	rig.Equal(t, "the code", Code(s.Send(&to, 0, nil, text("x"), 1, nil)), codeStale)
	w.Drain(successor)
}

func TestInterruptedReadLeavesTheQueueToOthers(t *testing.T) {
	w := rig.New(t)
	s, me := join(t, w, "ME")
	interrupted, cancel := context.WithCancel(w.Ctx)
	cancel()
	for range 2 {
		rig.Equal(t, "the code", Code(finish(interrupted, s.Read(me, 0, nil, nil, 0, nil, nil))), codeInterrupt)
	}
}

// A reader changes between sharing and not while a stream flows, and is then joined by another.
func TestClaimsLoseAndRepeatNothing(t *testing.T) {
	const total = 6000
	w := rig.New(t)
	first, pool := join(t, w, "POOL")
	second, _ := join(t, w, "")
	source, to := w.Open(""), w.Lookup("POOL")
	sending := rig.Go(t, func() (err error) {
		for n := uint32(0); n < total+2 && err == nil; n++ {
			err = source.Send(w.Ctx, to, binary.NativeEndian.AppendUint32(nil, n))
		}
		return err
	})
	read := func(s *Session, mode uint32) (uint32, error) {
		var b [4]byte
		err := finish(w.Ctx, s.Read(pool, mode, nil, &b[0], 4, nil, nil))
		return binary.NativeEndian.Uint32(b[:]), err
	}
	for want := range uint32(total / 2) {
		got, err := read(first, want/750%2*readShare)
		rig.OK(t, err)
		rig.Equal(t, "the next message", got, want)
	}
	var seen [total]atomic.Int32
	var readers sync.WaitGroup
	for _, s := range []*Session{first, second} {
		readers.Go(func() {
			n, err := read(s, readShare)
			for ; err == nil && n < total; n, err = read(s, readShare) {
				seen[n].Add(1)
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	readers.Wait()
	rig.OK(t, sending.Wait())
	for n := total / 2; n < total; n++ {
		rig.Equal(t, "deliveries", seen[n].Load(), 1)
	}
}

func TestTicketsGoRound(t *testing.T) {
	var all tickets
	oldest := all.issue(asker{Addr: 1})
	for range 65535 {
		rig.Equal(t, "it is a ticket", isTicket(all.issue(asker{Addr: 2})), true)
	}
	rig.Equal(t, "tickets kept", len(all.askers), 65535)
	all.spend(oldest, asker{Addr: 1})
	rig.Equal(t, "tickets kept once a lapsed one is spent", len(all.askers), 65535)
}
