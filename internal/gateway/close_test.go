package gateway_test

import (
	"net"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// goroutines returns the stacks of those that a gateway or a driver started.
func goroutines() (found []string) {
	stacks := make([]byte, 8<<20)
	for stack := range strings.SplitSeq(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		if strings.Contains(stack, "internal/gateway.") || strings.Contains(stack, "internal/gateway/driver.") {
			found = append(found, stack)
		}
	}
	return found
}

// awaitNoGoroutines gives those that have finished time to go, and returns the rest.
func awaitNoGoroutines() string {
	for start := time.Now(); len(goroutines()) > 0 && time.Since(start) < child.Patience; {
		time.Sleep(time.Millisecond)
	}
	return strings.Join(goroutines(), "\n\n")
}

func descriptors(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	rig.OK(t, err)
	n := 0
	for _, e := range entries {
		if _, err := os.Readlink("/proc/self/fd/" + e.Name()); err == nil { // ReadDir's own has gone.
			n++
		}
	}
	return n
}

// The tests in this file count what the whole process has, so they run alone.

func TestCloseLeavesNothingWhateverIsWaiting(t *testing.T) {
	pki := newAuthority(t)
	s := build(t, plan{terminals: 5, settings: "Terminal-ZLU 950\nLogical-Term 9\nPhysical-Term 9"})
	secure, inUse, absent := pki.port(1, rig.FreeAddress(t)), rig.FreeAddress(t), rig.FreeAddress(t)
	before := descriptors(t)
	s.start()
	s.gateway.SetPatience(child.Patience, child.Patience)
	taken := listen(t, inUse)
	rig.OK(t, s.Sys.SetPort(s.Ctx, secure))
	rig.Fails(t, s.Sys.SetPort(s.Ctx, zcom.PortConfig{Number: 2, Listen: inUse}), zcom.ErrUnavailable)
	rig.OK(t, s.Sys.SetPort(s.Ctx, zcom.PortConfig{Number: 3, Connect: absent}))
	_, err := s.Sys.AddTerminal(s.Ctx, zcom.TerminalConfig{Port: 3})
	rig.OK(t, err)

	stalled, muted, partial, blocked := s.call(1), s.call(2), s.call(3), s.call(4)
	s.stall(1)
	s.control(2, zcom.RequestDeactivate)
	muted.say("held")
	partial.write("begun")
	rig.OK(t, s.app.SetLimit(0))
	blocked.say("no room")
	s.send(loop, "no room")
	ungreeted := dial(t, s.address)
	s.until("the last terminal is taken", func() bool { return s.terminal(5).Up })
	peers := []*peer{stalled, muted, partial, blocked, ungreeted, dial(t, s.address), dial(t, secure.Listen)}

	s.stop()
	rig.Equal(t, "goroutines left", awaitNoGoroutines(), "")
	for _, p := range peers {
		rig.OK(t, p.Close())
	}
	rig.OK(t, taken.Close())
	rig.Equal(t, "descriptors", descriptors(t), before)

	// The successor tells the receiver, which had no room.
	rig.OK(t, s.app.SetLimit(100))
	s.start()
	for ends := map[zcom.Addr]bool{}; len(ends) < 5; {
		if m := s.next(s.app); m.Type == zcom.TypeStatus {
			rig.Equal(t, "the status", m.Status, down+driverEnded)
			ends[m.From] = true
		}
	}
}

func TestIdleConnectionHasOneGoroutineAndNoBuffer(t *testing.T) {
	const count = 200
	s := build(t, plan{terminals: count}).start()
	heap := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // The second empties the pools.
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	s.settle()
	before := heap()
	for zlu := 1; zlu <= count; zlu++ {
		p := s.call(zlu)
		p.say(text(zlu, 40000))
		s.reply(s.input(zlu, text(zlu, 40000)), text(zlu, 40000))
		p.hear(text(zlu, 40000))
		p.in = nil
	}
	s.until("only the readers are left", func() bool { return len(goroutines()) < count+10 })
	if each := (heap() - before) / count; each > 6<<10 {
		t.Errorf("a connection takes %d bytes of heap, with the test's end of it", each)
	}
}

func TestCallersWithoutATerminalAreBounded(t *testing.T) {
	const most = 1024
	s := build(t, plan{}).start()
	s.gateway.SetPatience(time.Hour, 0)
	s.echo()
	goesOn := dial(t, s.address).chatter()
	admitting := func() int { return strings.Count(strings.Join(goroutines(), ""), "(*tcp).admit") }
	for range most + 50 {
		dial(t, s.address)
	}
	s.until("they are waiting", func() bool { return admitting() >= most })
	goesOn()
	rig.Equal(t, "callers waiting", admitting(), most)
}

func TestPortThatIsOutOfDescriptorsKeepsItsCallers(t *testing.T) {
	s := build(t, plan{terminals: 2}).start()
	first := s.call(1)
	var limit syscall.Rlimit
	rig.OK(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	restore := func() { rig.OK(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)) }
	defer restore()
	dialer := net.Dialer{Control: func(string, string, syscall.RawConn) error { // The caller has its own by now.
		return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max})
	}}
	c, err := dialer.Dial("tcp", s.address)
	rig.OK(t, err)
	second := newPeer(t, c)
	s.until("the port is down", func() bool { return s.port(0, 0).State == tables.PortDown })
	rig.OK(t, s.Sys.SetPort(s.Ctx, zcom.PortConfig{Interface: 1, Number: 1}))
	first.say("still here")
	s.input(1, "still here")

	restore()
	second.say("at last")
	s.status(2, up)
	s.input(2, "at last")
	rig.Equal(t, "the port's state", s.port(0, 0).State, tables.PortUp)
	rig.Equal(t, "remarks", len(s.said("too many open files")), 1)
}
