package queue_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// withBacklog returns a system whose lane 0 has small messages, and then two large ones.
func withBacklog(t *testing.T) fixture.System {
	s := fixture.New(t, 1<<20)
	p := s.MustOpen("Q")
	for n, size := range []int{64, 64, 64, 64, 64, 5000, 5000} {
		rig.OK(t, p.TrySend(p.Addr(), fixture.Payload(n, size), msg.SendOptions{}))
	}
	rig.OK(t, fixture.ErrOf(fixture.TryRead(p)))
	p.Close()
	fixture.MustBeSound(t, s)
	return s
}

func TestCheckNamesEachPlantedFault(t *testing.T) {
	check := func(newSystem func(*testing.T) fixture.System, planted []queue.PlantedFault) {
		var faults []fixture.Fault
		for _, f := range planted {
			faults = append(faults, fixture.Fault{Name: f.Name, Kind: f.Kind, Words: f.Words, Plant: func(s fixture.System) { f.Plant(s.Core(), s) }})
		}
		fixture.CheckFaults(t, newSystem, faults)
	}
	check(withBacklog, queue.LaneFaults)
	check(fixture.Populated, queue.BlockFaults)
	check(func(t *testing.T) fixture.System { return withBroadcast(t).System }, queue.BroadcastFaults)
	check(func(t *testing.T) fixture.System { n, _ := fixture.BusyNode(t); return n.System }, queue.RemoteLaneFaults)
}

// Recovery and the audit may come upon a block while it is being allocated, when the pool cannot
// tell its size, and judge it only after its lane has moved on. Recovery frees what is garbage.
func TestBlockSeenDuringItsAllocationIsNotGarbage(t *testing.T) { withBacklog(t).WantAllQueued(t) }

// A move passes a message's block on, and recovery may pass it back, while the audit is under way.
func TestCheckGivesNoFalseAlarmOverAMoveThatIsCutShort(t *testing.T) {
	for _, c := range []struct{ committed, recovered, targetLaneFirst bool }{
		{false, false, false}, {false, true, false}, {false, true, true}, {true, false, false}, {true, false, true}, {true, true, true},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			s := fixture.New(t, 1<<20)
			source, target := s.MustOpen("SOURCE"), s.MustOpen("TARGET")
			if c.targetLaneFirst {
				rig.OK(t, source.TakeLaneTo(target.Addr()))
			}
			rig.OK(t, target.TrySend(source.Addr(), fixture.Payload(1, 5000), msg.SendOptions{}))
			in, err := source.Receiver()
			rig.OK(t, err)
			rig.OK(t, in.Next(t.Context(), new(msg.Message)))
			audit, err := in.AuditCutMove(target.Addr(), c.committed, c.recovered)
			rig.OK(t, err)
			rig.Equal(t, "the faults", fmt.Sprint(audit.Faults), "[]")
			fixture.MustBeSound(t, s)
		})
	}
}

func TestCheckGivesNoFalseAlarmWhenBusy(t *testing.T) {
	a := fixture.New(t, 1<<20)
	ctx, work, stop := fixture.Workers(t)
	defer stop()
	b := a.Attach()
	last := b.OpenWith("LAST", queue.OpenOptions{Limit: 50})
	work(func(*rand.Rand) error { return last.Read(ctx, func(*msg.Message) {}) })
	var first msg.Addr
	for range 2 {
		p := b.OpenWith("FIRST", queue.OpenOptions{Shared: true, Limit: 50})
		first = p.Addr()
		work(func(*rand.Rand) error {
			return errors.Join(p.Read(ctx, func(*msg.Message) {}), p.Move(ctx, last.Addr()))
		})
	}
	for range 2 {
		work(func(random *rand.Rand) error {
			p, err := b.Open("", queue.OpenOptions{})
			if err != nil {
				return err
			}
			defer p.Close()
			for n := 0; n < random.IntN(200) && err == nil; n++ {
				to := []msg.Addr{first, last.Addr(), first, last.Addr(), p.Addr()}[random.IntN(5)]
				if err = p.TrySend(to, fixture.Payload(n, 1<<random.IntN(15)), msg.SendOptions{Mode: []uint8{0, 0, 2, 7}[random.IntN(4)]}); queue.NoRoom(err) {
					err = nil
				}
			}
			return err
		})
	}
	want := uint64(effort.Scale(50_000, 2500))
	for stat := (queue.QueueStat{}); stat.Total < want && !t.Failed(); stat = a.MustStat(last) {
		fixture.MustBeSound(t, a)
	}
}
