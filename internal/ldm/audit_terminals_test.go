package ldm

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/tables"
)

func (b branch) take(size int, t tag) []byte {
	block, _ := b.pool.Alloc(size, uint64(t), nil)
	return b.mem[block.Offset:][:block.Size]
}

func (b branch) body(block alloc.Block) []byte { return b.mem[block.Offset:][:block.Size] }

func (b branch) free(offset uint64) { b.pool.Free(uint32(offset), b.pool.Owner(uint32(offset))) }

// Each is planted in a furnished branch, and must give a fault of that kind with those words.
var branchPlantings = []struct {
	name, kind, words string
	plant             func(b branch)
}{
	{"a list that its terminal has lost", FaultLeak, "no table points to it", func(b branch) { b.term(1).ptt.PTZSHRCVRS = 0 }},
	{"a list that the header has lost", FaultLeak, "no table points to it", func(b branch) { b.block.Header().DSC_ercvrs = 0 }},
	{"a list that two terminals have", FaultDoubleOwn, "PTT 1 points", func(b branch) { b.term(2).ptt.PTZSHRCVRS = b.term(1).ptt.PTZSHRCVRS }},
	{"a list in a parcel", FaultDoubleOwn, "terminal 2 points", func(b branch) { b.term(2).ltt.LTZSHRCVRS = uint64(b.blocks(tagParcel)[0].Offset) }},
	{"a topic's list that is free", FaultLink, "topic 7 points", func(b branch) { b.free(b.queues[0].subscribers) }},
	{"a list of too many", FaultCount, "impossible count", func(b branch) { b.mem[b.queues[0].subscribers] = 200 }},

	{"a held item that its queue has lost", FaultLeak, "no table points to it", func(b branch) { clear(b.mem[b.held().QHEAD:][:8]) }},
	{"a held item that is free", FaultLink, "holding queue 1 of terminal 1", func(b branch) { b.free(b.held().QTAIL) }},
	{"a holding queue that loops", FaultDoubleOwn, "holding queue 1", func(b branch) { native.PutUint64(b.mem[b.held().QTAIL:], b.held().QHEAD) }},
	{"a holding queue that counts too many", FaultCount, "has 3 items", func(b branch) { b.held().QNMSG++ }},
	{"a holding queue with the wrong tail", FaultCount, "has 3 items", func(b branch) { b.held().QTAIL = b.held().QHEAD }},
	{"the wrong sum of holding queues", FaultCount, "the holding queues have", func(b branch) { b.control.kept += 256 }},

	{"a draft of nobody's", FaultLeak, "slot 9, which is empty", func(b branch) { b.take(300, newTag(tagDraft, 9, 1)) }},
	{"a parcel with no output", FaultLeak, "passes for", func(b branch) { clear(b.take(300, newTag(tagParcel, 1, 9))) }},
	{"a parcel for no terminal", FaultLeak, "its owner is no lane", func(b branch) { b.take(300, newTag(tagParcel, 99, 9)) }},
	{"a parcel longer than its buffer", FaultLeak, "passes for", func(b branch) { native.PutUint32(b.body(b.blocks(tagParcel)[0])[16:], 9000) }},
	{"parcels that are not counted", FaultCount, "3 messages waiting", func(b branch) { b.circuits[0].messages[High].out.Add(3) }},

	{"a shared buffer that all have left", FaultLeak, "none of the messages", func(b branch) { clear(b.take(900, newTag(tagShared, 0, 9))) }},
	{"a second shared buffer for a message", FaultLeak, "does not lead to it", func(b branch) {
		copy(b.take(1000, newTag(tagShared, 0, 9)), b.body(b.blocks(tagShared)[2]))
	}},
	{"a shared buffer that is free", FaultDoubleOwn, "is also free", func(b branch) { b.free(uint64(b.blocks(tagShared)[1].Offset)) }},
	{"a reader missing from its roster", FaultDoubleOwn, "shared by other messages", func(b branch) { b.roster(b.blocks(tagShared)[1])[1].Store(0) }},

	{"a group that leaves one out", FaultLink, "do not form a ring", func(b branch) { b.term(3).ltt.LTGZLK = 3 }},
	{"a group that never closes", FaultLink, "do not form a ring", func(b branch) { b.term(4).ltt.LTGZLK = 4 }},
	{"a group with a stranger", FaultLink, "do not form a ring", func(b branch) { b.term(4).ltt.LTGZLK = 1 }},
	{"a port that leaves one out", FaultLink, "port 0:0", func(b branch) { b.term(1).ptt.PTLIST = b.block.PTTOffset(0) }},
	{"a port that never closes", FaultLink, "port 0:0", func(b branch) { b.term(2).ptt.PTLIST = 0 }},
	{"a port that counts too many", FaultLink, "port 0:1", func(b branch) { b.block.Ports()[1].Terminals++ }},
	{"a terminal with no PTT", FaultLink, "terminal 2 does not lead", func(b branch) { b.term(2).ltt.LTPTERM++ }},
	{"an LTT of another terminal", FaultTable, "disagree", func(b branch) { b.term(2).ltt.LTZCS++ }},
	{"a change that nobody is making", FaultTable, "half made", func(b branch) { b.journal.version.Add(1) }},
	{"a monitor that is not there", FaultTable, "the monitor's role", func(b branch) { b.control.monitor.Store(9) }},
}

func (b branch) held() *tables.QueueHeader { return holding(b.term(1).ltt, 1) }

// serveAtRandom is a monitor that parks some output, and completes it all in the end.
func serveAtRandom(ctx context.Context, x *Exchange, completed *atomic.Int64) func(*rand.Rand) error {
	var parcels []Parcel
	return func(random *rand.Rand) error {
		if len(parcels) > random.IntN(8) {
			x.Settle(parcels[0], int16(random.IntN(2)))
			parcels = parcels[1:]
		}
		_, err := x.Next(ctx)
		switch {
		case errors.Is(err, ErrReshaped):
			x.Survey()
			x.Obeyed()
			return nil
		case err != nil:
			return err
		}
		completed.Add(1)
		if p, err := x.Park(0); err == nil {
			parcels = append(parcels, p)
		} else {
			x.Finish(0)
		}
		return nil
	}
}

func TestCheckGivesNoFalseAlarmWithBusyTerminalsAndTopics(t *testing.T) {
	b := newBranch(t, 2<<20)
	a, one := attach(t, b.Location), b.term(1).addr
	ctx, work, stop := workers(t)
	defer stop()
	var completed, received, amended atomic.Int64
	work(serveAtRandom(ctx, b.exchange(), &completed))
	news, err := a.Topic("NEWS")
	must(t, err)
	for _, name := range []string{"ALONE", "LOSSY", "SHARED", "SHARED"} {
		p := mustOpen(t, a, name, OpenOptions{Shared: name == "SHARED", Limit: 20})
		must(t, p.Subscribe(news, RoleNormal, Subscriber{Addr: p.addr, Lossy: name == "LOSSY"}))
		work(func(*rand.Rand) error { return p.Read(ctx, func(*Message) { received.Add(1) }) })
	}
	must(t, a.SetTerminalLimit(one, TerminalQueue(High), 20))
	for _, to := range []Addr{news, news, one} {
		work(func(random *rand.Rand) error {
			p, err := a.Open("", OpenOptions{})
			if err != nil {
				return err
			}
			defer p.Close()
			for n := 0; n < random.IntN(200) && err == nil; n++ {
				err = p.Send(ctx, to, payload(n, 1<<random.IntN(13)), SendOptions{Mode: []uint8{0, 0, 2, 7}[random.IntN(4)]})
			}
			return err
		})
	}
	fickle := mustOpen(t, a, "FICKLE", OpenOptions{Limit: 5})
	work(func(random *rand.Rand) error {
		defer amended.Add(1)
		added, err := a.AddTerminal(ctx, TerminalConfig{Beside: []Addr{0, one}[random.IntN(2)]})
		if err != nil {
			return err
		}
		err = errors.Join(
			fickle.Subscribe(added, RoleNormal, Subscriber{Addr: fickle.addr}),
			fickle.Subscribe(news, RoleNormal, Subscriber{Addr: fickle.addr, Lossy: true}),
			a.Put(added, 1, payload(0, 1<<random.IntN(13))), a.Update(added, false, lttUser, payload(0, 80)),
			a.MoveTerminal(ctx, added, 0, random.IntN(2)))
		_, getErr := a.Get(added, 1)
		return errors.Join(err, getErr, fickle.Unsubscribe(news, RoleNormal), a.DeleteTerminal(ctx, added))
	})
	want := int64(scale(10_000, 500))
	for min(completed.Load(), received.Load(), 50*amended.Load()) < want && !t.Failed() {
		mustBeSound(t, b.Attachment)
	}
}
