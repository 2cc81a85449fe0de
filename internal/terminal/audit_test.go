package terminal_test

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

func TestCheckNamesEachPlantedFault(t *testing.T) {
	fixture.CheckFaults(t, fixture.Populated, terminalFaults)
	fixture.CheckFaults(t, fixture.WithBundles, bundleFaults)
}

// held returns holding queue 1 of terminal 1.
func held(s fixture.System) *tables.QueueHeader { return &s.Term(1).LTT.LTHDQN[0] }

// spooledOwner returns the owner word of spooled output for a PTT, with a serial number that is unused.
func spooledOwner(ptt uint64) uint64 { return fixture.StoredOwner(queue.Spooled, 9<<24|ptt) }

// terminalFaults are for a system that fixture.Populated has made.
var terminalFaults = []fixture.Fault{
	{"a list that its terminal has lost", queue.FaultLeak, "no table points to it", func(s fixture.System) { s.Term(1).PTT.PTZSHRCVRS = 0 }},
	{"a list that the header has lost", queue.FaultLeak, "no table points to it", func(s fixture.System) { s.Tables.Header().DSC_ercvrs = 0 }},
	{"a list that two terminals have", queue.FaultDoubleOwn, "PTT 1 points", func(s fixture.System) { s.Term(2).PTT.PTZSHRCVRS = s.Term(1).PTT.PTZSHRCVRS }},
	{"a list in a spooled message", queue.FaultDoubleOwn, "terminal 2 points", func(s fixture.System) { s.Term(2).LTT.LTZSHRCVRS = uint64(s.Blocks("output")[0].Offset) }},
	{"a held item that its queue has lost", queue.FaultLeak, "no table points to it", func(s fixture.System) { clear(s.Mem[held(s).QHEAD:][:8]) }},
	{"a held item that is free", queue.FaultLink, "holding queue 1 of terminal 1", func(s fixture.System) { s.Free(held(s).QTAIL) }},
	{"a holding queue that loops", queue.FaultDoubleOwn, "holding queue 1", func(s fixture.System) { binary.NativeEndian.PutUint64(s.Mem[held(s).QTAIL:], held(s).QHEAD) }},
	{"a holding queue that counts too many", queue.FaultCount, "has 3 items", func(s fixture.System) { held(s).QNMSG++ }},
	{"a holding queue with the wrong tail", queue.FaultCount, "has 3 items", func(s fixture.System) { held(s).QTAIL = held(s).QHEAD }},
	{"a spooled message with no output", queue.FaultLeak, "passes for", func(s fixture.System) { clear(s.Take(300, spooledOwner(1))) }},
	{"a spooled message for no terminal", queue.FaultLeak, "passes for", func(s fixture.System) { s.Take(300, spooledOwner(99)) }},
	{"a spooled message longer than its buffer", queue.FaultLeak, "passes for", func(s fixture.System) {
		block := s.Blocks("output")[0]
		binary.NativeEndian.PutUint32(s.Mem[block.Offset+block.Size-72+fixture.StoredLength:], 9000)
	}},
	{"spooled messages that are not counted", queue.FaultCount, "3 messages waiting", func(s fixture.System) { s.Terminals.CountCompleted(0, 3) }},
	{"a group that leaves one out", queue.FaultLink, "do not form a ring", func(s fixture.System) { s.Term(3).LTT.LTGZLK = 3 }},
	{"a group that never closes", queue.FaultLink, "do not form a ring", func(s fixture.System) { s.Term(4).LTT.LTGZLK = 4 }},
	{"a group with a stranger", queue.FaultLink, "do not form a ring", func(s fixture.System) { s.Term(4).LTT.LTGZLK = 1 }},
	{"a port that leaves one out", queue.FaultLink, "port 0:0", func(s fixture.System) { s.Term(1).PTT.PTLIST = s.Tables.PTTOffset(0) }},
	{"a port that never closes", queue.FaultLink, "port 0:0", func(s fixture.System) { s.Term(2).PTT.PTLIST = 0 }},
	{"a port that counts too many", queue.FaultLink, "port 0:1", func(s fixture.System) { s.Tables.Ports()[1].Terminals++ }},
	{"a terminal with no PTT", queue.FaultLink, "terminal 2 does not lead", func(s fixture.System) { s.Term(2).LTT.LTPTERM++ }},
	{"an LTT of another terminal", queue.FaultTable, "disagree", func(s fixture.System) { s.Term(2).LTT.LTZCS++ }},
}

// bundleFaults are for a system that fixture.WithBundles has made.
var bundleFaults = []fixture.Fault{
	{"an alias of nothing", queue.FaultLink, `alias "PAY" leads to no primary`, func(s fixture.System) { s.LTERM("PAY").Primary = 0 }},
	{"an alias of a program", queue.FaultLink, `alias "PAY" leads to no primary`, func(s fixture.System) { s.LTERM("PAY").Primary = s.MustFind("Q").ZLU() }},
	{"an alias of itself", queue.FaultLink, `alias "PAY" leads to no primary`, func(s fixture.System) { s.LTERM("PAY").Primary = s.MustFind("PAY").ZLU() }},
	{"an alias of a slave", queue.FaultLink, `alias "PAY" leads to no primary`, func(s fixture.System) { s.LTERM("PAY").Primary = s.MustFind("BANK1").ZLU() }},
	{"an alias of what is no LTERM", queue.FaultLink, `alias "PAY" leads to no primary`, func(s fixture.System) { s.LTERM("PAY").Primary = 1 }},
	{"half a move of an alias", queue.FaultCount, `"POST" has 1 aliases, and counts 0`, func(s fixture.System) { s.LTERM("PAY").Primary = s.MustFind("POST").ZLU() }},
	{"a primary that counts too many", queue.FaultCount, `"SOLO" has 1 aliases, and counts 2`, func(s fixture.System) { s.LTERM("SOLO").Aliases++ }},
	{"a master with no slaves", queue.FaultCount, `"POST" counts 0 slaves`, func(s fixture.System) { s.LTERM("POST").Slaves = 0 }},
	{"slaves beyond the table", queue.FaultCount, `"STOCK" counts 999 slaves`, func(s fixture.System) { s.LTERM("STOCK").Slaves = 999 }},
	{"slaves with no master", queue.FaultCount, `"SOLO" counts 1 slaves`, func(s fixture.System) { s.LTERM("SOLO").Slaves = 1 }},
	{"half a swap", queue.FaultLink, "in two bundles", func(s fixture.System) { s.LTERM("POST").FirstSlave = s.LTERM("BANK").FirstSlave }},
	{"a slave of another master", queue.FaultLink, `"BANK1" and its master disagree`, func(s fixture.System) { s.LTERM("BANK1").Master = s.MustFind("POST").ZLU() }},
	{"a slave that its master has lost", queue.FaultLink, `"BANK2" and its master disagree`, func(s fixture.System) { s.LTERM("BANK").Slaves-- }},
}

// serveAtRandom is a monitor that spools some output, and completes it all in the end.
func serveAtRandom(ctx context.Context, x *terminal.Server, completed *atomic.Int64) func(*rand.Rand) error {
	var spooled []terminal.Spooled
	return func(random *rand.Rand) error {
		if len(spooled) > random.IntN(8) {
			x.Settle(spooled[0], int16(random.IntN(2)))
			spooled = spooled[1:]
		}
		_, err := x.Next(ctx)
		switch {
		case errors.Is(err, terminal.ErrReconfigured):
			x.Survey()
			x.Obeyed()
			return nil
		case err != nil:
			return err
		}
		completed.Add(1)
		if random.IntN(4) == 0 {
			x.Finish(0)
			return nil
		}
		p, err := x.Spool(0)
		spooled = append(spooled, p)
		return err
	}
}

func TestCheckGivesNoFalseAlarmWithBusyTerminalsAndTopics(t *testing.T) {
	b := fixture.WithTerminals(t, 2<<20)
	a, one := b.Attach(), b.Term(1).Addr
	ctx, work, stop := fixture.Workers(t)
	defer stop()
	var completed, received, amended atomic.Int64
	work(serveAtRandom(ctx, b.Server(), &completed))
	news, err := a.Topic("NEWS")
	rig.OK(t, err)
	for _, name := range []string{"ALONE", "LOSSY", "SHARED", "SHARED"} {
		p := a.OpenWith(name, queue.OpenOptions{Shared: name == "SHARED", Limit: 20})
		rig.OK(t, p.Subscribe(news, terminal.RoleNormal, queue.Subscriber{Addr: p.Addr(), Lossy: name == "LOSSY"}))
		work(func(*rand.Rand) error { return p.Read(ctx, func(*msg.Message) { received.Add(1) }) })
	}
	rig.OK(t, a.Terminals.SetTerminalLimit(one, terminal.TerminalQueue(msg.High), 20))
	for _, to := range []msg.Addr{news, news, one} {
		work(func(random *rand.Rand) error {
			p, err := a.Open("", queue.OpenOptions{})
			if err != nil {
				return err
			}
			defer p.Close()
			for n := 0; n < random.IntN(200) && err == nil; n++ {
				err = p.Send(ctx, to, fixture.Payload(n, 1<<random.IntN(13)), msg.SendOptions{Mode: []uint8{0, 0, 2, 7}[random.IntN(4)]})
			}
			return err
		})
	}
	fickle := a.OpenWith("FICKLE", queue.OpenOptions{Limit: 5})
	work(func(random *rand.Rand) error {
		defer amended.Add(1)
		added, err := a.Terminals.AddTerminal(ctx, terminal.TerminalConfig{Beside: []msg.Addr{0, one}[random.IntN(2)]})
		if err != nil {
			return err
		}
		err = errors.Join(
			fickle.Subscribe(added, terminal.RoleNormal, queue.Subscriber{Addr: fickle.Addr()}),
			fickle.Subscribe(news, terminal.RoleNormal, queue.Subscriber{Addr: fickle.Addr(), Lossy: true}),
			a.Terminals.Put(added, 1, fixture.Payload(0, 1<<random.IntN(13))), a.Terminals.Update(added, false, int(unsafe.Offsetof(tables.LTT{}.LTADDR)), fixture.Payload(0, 80)),
			a.Terminals.MoveTerminal(ctx, added, 0, random.IntN(2)))
		_, getErr := a.Terminals.Get(added, 1)
		return errors.Join(err, getErr, fickle.Unsubscribe(news, terminal.RoleNormal), a.Terminals.DeleteTerminal(ctx, added))
	})
	want := int64(effort.Scale(10_000, 500))
	for min(completed.Load(), received.Load(), 50*amended.Load()) < want && !t.Failed() {
		fixture.MustBeSound(t, b)
	}
}
