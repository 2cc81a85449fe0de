package gateway_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// deafen calls, and sends messages of size bytes until the test ends. It never reads.
func (s *site) deafen(size int) *peer {
	s.t.Helper()
	p, lines := dial(s.t, s.address), []byte(strings.Repeat(text(0, size)+"\n", 1+16000/size))
	rig.OK(s.t, p.Conn.(*net.TCPConn).SetWriteBuffer(16<<10)) // This spares the kernel's memory.
	go func() {
		for err := error(nil); err == nil; {
			_, err = p.Write(lines)
		}
	}()
	return p
}

// answer has APP answer all input by calling reply, until the test ends.
func (s *site) answer(reply func(context.Context, *zcom.Message) error) {
	ctx, cancel := context.WithCancel(context.Background())
	task := rig.Go(s.t, func() error {
		for {
			m, err := s.app.Read(ctx)
			if err == nil && m.Type == zcom.TypeInput {
				err = reply(ctx, m)
			}
			if err != nil {
				return err
			}
		}
	})
	s.t.Cleanup(func() { cancel(); rig.Fails(s.t, task.Wait(), context.Canceled) })
}

// awaitStandstill has good ask, until a whole answer's time has passed in which no other caller got a message in.
func (s *site) awaitStandstill(good *peer, callers, size int) {
	s.t.Helper()
	last := -1
	s.until("the deaf callers are all held back", func() bool {
		good.ask(text(last, size))
		before, unheard := last, 0
		last = 0
		for zlu := 2; zlu <= 1+callers; zlu++ {
			n := int(s.terminal(zlu).PTT.PTRXCT)
			last, unheard = last+n, unheard+1-min(n, 1)
		}
		return last == before && unheard == 0
	})
}

// fillOutput sends a terminal that takes nothing all that it may have, and returns those messages.
func (s *site) fillOutput(zlu, size int) (sent []string) {
	s.t.Helper()
	for {
		next := text(len(sent), size)
		err := s.app.TrySend(s.addr(zlu), []byte(next))
		if errors.Is(err, zcom.ErrFull) {
			return sent
		}
		rig.OK(s.t, err)
		sent = append(sent, next)
		s.settle()
	}
}

// fillPool leaves nothing of the pool but its reserve, by sending one message to each of many queues.
func (s *site) fillPool() {
	s.t.Helper()
	hoarder, reserve := s.Open(""), s.Status().Pool.Size/64
	free := func() int { pool := s.Status().Pool; return pool.Size - pool.Used - reserve }
	for n, size := 0, 128<<10; free() > 8<<10; n++ { // The first size is too large for the reserve.
		if hoarder.TrySend(s.Queue(fmt.Sprint("HOARD", n)), make([]byte, size)) != nil {
			size = 4 << 10
		}
	}
}

// These run alone, since they need two descriptors for each caller, and much of the kernel's memory.
func TestDeafCallersCostOnlyTheirOwnConnections(t *testing.T) {
	for name, c := range map[string]struct {
		size   int
		inTurn bool // Each comes only when those before it have been answered.
		early  bool // They all send before the service starts.
		try    bool
	}{
		"at once":                  {size: 4000},
		"at once, longest":         {size: 65535},
		"in turn":                  {size: 8000, inTurn: true},
		"in turn, longest":         {size: 65535, inTurn: true, try: true},
		"before the service":       {size: 4000, early: true, try: true},
		"before the service, long": {size: 65535, early: true},
	} {
		t.Run(name, func(t *testing.T) {
			callers := effort.Scale(300, 200)
			s := build(t, plan{terminals: 1 + callers, settings: "Buffer-Pool 12M", options: "Timeout=600"}).start()
			good, goodAddr := s.call(1), s.addr(1)
			start := func() {
				s.answer(func(ctx context.Context, m *zcom.Message) error {
					if !c.try {
						return s.app.Reply(ctx, m, m.Data)
					} else if err := s.app.TrySend(m.From, m.Data); m.From == goodAddr {
						return err
					}
					return nil
				})
			}
			if !c.early {
				start()
			}
			for range callers {
				if s.deafen(c.size); c.inTurn {
					good.ask("still there")
				}
			}
			if c.early {
				s.until("their input piles up", func() bool { return s.Stat(s.app.Addr()).Bytes > 1<<20 })
				start()
			}
			s.awaitStandstill(good, callers, c.size)
			good.ask(text(0, 65535))
		})
	}
}

func TestCrowdThatReadsLateLosesNothing(t *testing.T) {
	const callers, count, size = 200, 100, 4000
	s := build(t, plan{terminals: 1 + callers, settings: "Buffer-Pool 40M"}).start()
	good := s.call(1)
	s.echo()
	var peers []*peer
	var tasks []*rig.Task
	for range callers {
		p := dial(t, s.address)
		peers, tasks = append(peers, p), append(tasks, p.flood(count, size))
	}
	s.awaitStandstill(good, callers, 10)
	for _, p := range peers {
		tasks = append(tasks, rig.Go(t, func() (err error) {
			for n := 0; n < count && err == nil; n++ {
				err = p.check(text(n, size))
			}
			return err
		}))
	}
	for _, task := range tasks {
		rig.OK(t, task.Wait())
	}
}

func TestDeafCallerWhoseAnswersFillItsRoomIsDropped(t *testing.T) {
	s := serve(t, plan{terminals: 3, options: "Timeout=600"})
	good, deaf, paused := s.call(1), s.call(2), s.call(3)
	backlog := s.stall(3) // It has asked for none of this.
	deaf.say(strings.Fields(strings.Repeat("? ", 200))...)
	s.until("the questions are queued", func() bool { return s.Stat(s.app.Addr()).Queued == 200 })
	s.answer(func(ctx context.Context, m *zcom.Message) error { return s.app.Reply(ctx, m, []byte(text(0, 60000))) })
	good.enter("?", text(0, 60000))
	s.until("the drop is logged", func() bool { return len(s.said("does not read")) == 1 })
	paused.hear(backlog...)
}

func TestFullPoolHoldsUpNoOtherTerminalsOutput(t *testing.T) {
	const callers, down = 200, 100
	s := build(t, plan{terminals: 1 + callers + down, settings: "Buffer-Pool 8M\nProgram-ZLU 400"})
	pki := newAuthority(t)
	s.start()
	rig.OK(t, s.Sys.SetPort(s.Ctx, pki.port(0, s.address))) // TLS output is all spooled.
	var peers []*peer
	for zlu := 1; zlu <= 1+callers; zlu++ {
		peers = append(peers, pki.dial(s.address, new(tls.Config)))
		s.status(zlu, up)
	}
	backlog := s.stall(1 + callers)
	s.fillPool()
	for zlu := 2 + callers; zlu <= 1+callers+down; zlu++ {
		s.send(zlu, "for later")
	}
	rig.Fails(t, s.app.TrySend(s.addr(1+callers), []byte("more")), zcom.ErrFull)
	for i, p := range peers[:callers] {
		for _, size := range []int{10, 3000, 60000} {
			s.send(1+i, text(i, size), waiting)
			p.hear(text(i, size))
		}
	}
	s.Audit()
	peers[callers].hear(backlog...)
}
