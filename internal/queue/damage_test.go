package queue_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// crashImage returns an image with something of every kind in it. The words that may be damaged
// are those that are not zero or payload, and their neighbours. waiting is those of LeaveWaiting.
func crashImage(t testing.TB) (image *fixture.Image, waiting [][]byte) {
	a := fixture.WithTerminals(t, 300_000)
	a.Populate()
	b := a.Attach()
	q, shared := a.OpenWith("Q", queue.OpenOptions{Limit: 500}), a.OpenWith("SHARED", queue.OpenOptions{Shared: true})
	alias, from := a.MustOpen("ALIAS"), b.MustOpen("")
	rig.OK(t, errors.Join(alias.Map(q.Addr()), q.SetTimer(time.Hour)))
	rig.OK(t, from.OpenReplyQueue())
	for n := range 30 {
		size := []int{0, 8, 64, 500, 600, 5000}[n%6]
		to := []msg.Addr{q.Addr(), shared.Addr(), alias.Addr(), from.Addr()}[n%4]
		rig.OK(t, from.TrySend(to, make([]byte, size), msg.SendOptions{Mode: []uint8{0, 0, 2, 7, 1}[n%5]}))
	}
	closed := b.MustOpen("")
	rig.OK(t, closed.TrySend(q.Addr(), make([]byte, 900), msg.SendOptions{}))
	closed.Close()
	for _, p := range []*ldm.Program{q, shared, shared} {
		rc, err := p.Receiver()
		rig.OK(t, err)
		rig.OK(t, rc.TryNext(new(msg.Message)))
	}
	s, err := from.Sender(q.Addr(), msg.SendOptions{})
	rig.OK(t, err)
	_, err = s.Loan(t.Context(), 9000)
	rig.OK(t, err)
	s.PrepareCommit()
	full, sparse := a.OpenWith("FULL", queue.OpenOptions{Limit: 1}), a.MustOpen("SPARSE")
	rig.OK(t, from.TrySend(full.Addr(), nil, msg.SendOptions{}))
	burst, err := from.Sender(sparse.Addr(), msg.SendOptions{})
	rig.OK(t, err)
	const sent, left = 20, 2
	for range sent {
		rig.OK(t, burst.Send(t.Context(), make([]byte, 400)))
	}
	for range sent - left {
		rig.OK(t, fixture.ErrOf(fixture.TryRead(sparse)))
	}
	waiting = a.LeaveWaiting(shared.Program, full.Program, burst)
	a.PauseChange(func(e *queue.Edit) {
		rig.OK(t, e.SetSubscribers(&a.Term(2).PTT.PTZSHRCVRS, []queue.Subscriber{{Addr: q.Addr()}}))
	}, func() {
		image = a.Image(func(o fixture.Trial) { trial{Trial: o}.run() })
		image.Expose(waiting...)
		idleStart, idleEnd := a.IdleQueueStates()
		for at := 0; at+16 <= len(a.Mem); at += 8 {
			if (at < idleStart || at >= idleEnd) && binary.NativeEndian.Uint64(a.Mem[at:]) != 0 {
				image.Expose(a.Mem[at:][:16])
			}
		}
	})
	return image, waiting
}

func TestDamageGivesErrorsOnly(t *testing.T) {
	image, _ := crashImage(t)
	image.DamageAtRandom(t)
}

// These words are too few for DamageAtRandom to hit several at once.
func TestDamageToLinesAndMovesGivesErrorsOnly(t *testing.T) {
	image, waiting := crashImage(t)
	random := rand.New(rand.NewPCG(1, 2))
	for range effort.Scale(1000, 60) {
		var edits []byte
		for range 1 + random.IntN(8) {
			word := waiting[random.IntN(len(waiting))]
			edits = append(edits, image.Edit(word, random.IntN(len(word)), 1<<random.IntN(8))...)
		}
		t.Run(fmt.Sprintf("%x", edits), func(t *testing.T) { image.Exercise(t, edits) })
	}
}

// broadcastImage returns an image in which only the words that share lanes and blocks may be damaged.
func broadcastImage(t testing.TB) (image *fixture.Image, words [][]byte) {
	s := withBroadcast(t)
	for range 40 { // They reach into a second ring.
		rig.OK(t, s.out.TrySend(make([]byte, 400)))
	}
	words = s.SharingWords()
	image = s.Image(func(o fixture.Trial) { trial{Trial: o}.broadcast() })
	image.Expose(words...)
	return image, words
}

func TestDamageToBroadcastsGivesErrorsOnly(t *testing.T) {
	image, _ := broadcastImage(t)
	image.DamageAtRandom(t)
}

func FuzzDamagedBroadcast(f *testing.F) {
	image, words := broadcastImage(f)
	for _, word := range words {
		f.Add(image.Edit(word, 0, 0x02))
	}
	f.Fuzz(func(t *testing.T, edits []byte) { image.Exercise(t, edits) })
}

func FuzzDamagedSegment(f *testing.F) {
	image, waiting := crashImage(f)
	for _, word := range waiting {
		f.Add(image.Edit(word, 0, 0x10))
	}
	// A reader in another's entry, far back in a very long line.
	f.Add(slices.Concat(image.Edit(waiting[0], 4, 0x10), image.Edit(waiting[0], 6, 0x10), image.Edit(waiting[1], 3, 0x10)))
	f.Add([]byte{200, 0, 3, 0x80, 44, 1, 0, 0x10})
	f.Fuzz(func(t *testing.T, edits []byte) { image.Exercise(t, edits) })
}

// A trial uses the terminals and the topic of a damaged copy of crashImage.
type trial struct {
	fixture.Trial
	p *ldm.Program
}

// run makes the calls that change things, unless each would wait two seconds for a process that is not there.
func (o trial) run() {
	var err error
	if o.TableLocked() || o.Holder(queue.Monitor) != -1 {
		return
	}
	if o.p, err = o.Open("LEFT", queue.OpenOptions{}); !o.OK(err) {
		return
	}
	defer o.p.Close()
	o.send()
	o.wait()
	o.amendData()
	if o.OK(o.Terminals.AllowReconfiguration(true)) {
		o.reconfigure()
	}
	if o.OK(o.Assume(queue.Monitor)) {
		o.Serve()
	}
	o.multiplex()
	o.OK(o.DeleteTopic("NEWS"))
}

// broadcast begins another broadcast, shrinks what is left of the last, and keeps some of both.
func (o trial) broadcast() {
	p, err := o.Open("RIGHT", queue.OpenOptions{})
	if !o.OK(err) {
		return
	}
	defer p.Close()
	if out, err := p.Sender(o.Find("NEWS"), msg.SendOptions{}); o.OK(err) {
		for n := 0; n < untilBroadcast+4 && o.OK(out.TrySend(make([]byte, 8))); {
			n++
		}
		out.Close()
	}
	o.TidyLanes()
	rc, err := p.Receiver()
	for n := 0; n < 2*untilBroadcast && o.OK(err) && o.OK(rc.TryNext(new(msg.Message))); n++ {
		var k *queue.Kept
		if k, err = rc.Keep(); err == nil {
			k.Release()
		}
	}
}

func (o trial) send() {
	for _, name := range []string{"NEWS", "1", "2", "3"} {
		for _, size := range []int{8, 900} {
			o.OK(o.p.TrySend(o.Find(name), make([]byte, size), msg.SendOptions{Mode: 7}))
		}
	}
	o.OK(o.p.TrySend(o.Find("2"), nil, msg.SendOptions{Request: msg.Clear}))
	o.OK(o.Terminals.Announce(terminal.Event{Class: 1000}))
}

// wait stands in each kind of line, and moves the sparse lane's records.
func (o trial) wait() {
	o.TidyLanes()
	o.OK(fixture.ErrOf(o.Waits()))
	briefly := func(call func(context.Context) error) { // These always wait, so Briefly would be slow.
		ctx, cancel := context.WithTimeout(o.T.Context(), time.Millisecond)
		defer cancel()
		o.Briefly(func(context.Context) error { return call(ctx) })
	}
	briefly(func(ctx context.Context) error { return o.p.Send(ctx, o.Find("FULL"), nil, msg.SendOptions{}) })
	if p, err := o.Open("SPARSE", queue.OpenOptions{Shared: true}); o.OK(err) {
		defer p.Close()
		for range 3 {
			briefly(func(ctx context.Context) error { return p.Read(ctx, func(*msg.Message) {}) })
		}
	}
}

func (o trial) amendData() {
	one, four := o.Find("1"), o.Find("4")
	for _, source := range []msg.Addr{one, o.Find("NEWS"), msg.Events} {
		o.OK(o.p.Unsubscribe(source, terminal.RoleNormal))
		o.OK(o.p.Subscribe(source, terminal.RoleNormal, queue.Subscriber{Addr: o.p.Addr()}))
	}
	o.OK(o.Terminals.Put(one, 1, make([]byte, 600)))
	for range 4 {
		o.OK(fixture.ErrOf(o.Terminals.Get(one, 1)))
	}
	o.OK(o.Terminals.AddPart(four, 2, nil))
	o.OK(o.Terminals.DropParts(four, 3, false))
	o.OK(o.Terminals.Update(one, false, int(unsafe.Sizeof(tables.LTT{})), make([]byte, 16)))
	o.OK(o.Terminals.Update(one, true, int(unsafe.Offsetof(tables.PTT{}.PTPOLL)), make([]byte, 4)))
	o.OK(o.Terminals.SetTerminalLimit(one, terminal.Holding+1, 9))
	o.OK(o.Terminals.SetLogicalState(four, tables.StateUp, 0))
	o.OK(o.Terminals.SetMultiplexing(four, true, true))
	o.OK(fixture.ErrOf(o.Terminals.StorageLabel(1, "MORE", 8)))
	o.OK(fixture.ErrOf(o.Terminals.QueueLabel(1, "MORE")))
}

func (o trial) reconfigure() {
	ctx := o.T.Context()
	o.OK(o.Terminals.SetPort(ctx, terminal.PortConfig{Number: 2}))
	o.OK(o.Terminals.SetDefaults(ctx, terminal.Defaults{Title: "Damaged"}))
	o.OK(fixture.ErrOf(o.Terminals.AddTerminal(ctx, terminal.TerminalConfig{})))
	o.OK(fixture.ErrOf(o.Terminals.AddTerminal(ctx, terminal.TerminalConfig{Beside: o.Find("3")})))
	o.OK(o.Terminals.MoveTerminal(ctx, o.Find("3"), 0, 0))
	o.OK(o.Terminals.Regroup(ctx, o.Find("4"), o.Find("1")))
	o.OK(o.Terminals.DeleteTerminal(ctx, o.Find("4")))
	o.OK(o.Terminals.DeleteTerminal(ctx, o.Find("2")))
}

// multiplex passes on whatever LEFT has that a multiplexer could.
func (o trial) multiplex() {
	three := o.Find("3")
	for range 30 {
		m, err := fixture.TryRead(o.p)
		if !o.OK(err) {
			return
		}
		o.Briefly(func(ctx context.Context) error {
			switch m.Type {
			case msg.TypeInput:
				return o.p.Terminals.Deliver(ctx, &m, three, m.Data)
			case msg.TypeOutput:
				return errors.Join(o.p.Terminals.Relay(ctx, &m, m.Data), o.p.Terminals.Complete(ctx, &m, msg.StatusDown, m.Data))
			}
			return nil
		})
	}
}
