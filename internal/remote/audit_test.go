package remote_test

import (
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/tables"
)

func TestCheckNamesEachPlantedFault(t *testing.T) {
	fixture.CheckFaults(t, func(t *testing.T) fixture.System { n, _ := fixture.BusyNode(t); return n.System }, nodeFaults)
}

// daemonRole returns the core's word for the holder of the node daemon's role.
func daemonRole(s fixture.System) *atomic.Uint32 {
	return fixture.Field[atomic.Uint32](&s.View, "control", "roles", int(queue.NodeDaemon))
}

// nodeFaults are for a system that fixture.BusyNode has made.
var nodeFaults = []fixture.Fault{
	{"progress with an even serial", queue.FaultCount, "progress of lane 9 of node 2", func(s fixture.System) { serial, _ := s.Nodes.Progress(9); serial.Store(4) }},
	{"progress ahead of its serial", queue.FaultCount, "progress of lane 0 of node 2", func(s fixture.System) { _, word := s.Nodes.Progress(0); word.Add(2 << 32) }},
	{"progress of no serial", queue.FaultCount, "progress of lane 1 of node 2", func(s fixture.System) { _, word := s.Nodes.Progress(1); word.Store(1) }},
	{"a daemon that is nobody", queue.FaultTable, "node daemon's role", func(s fixture.System) { daemonRole(s).Store(9) }},
	{"another's HNDPID", queue.FaultTable, "HNDPID", func(s fixture.System) { s.Tables.Header().HNDPID++ }},
	{"an HNDPID with no daemon", queue.FaultTable, "HNDPID", func(s fixture.System) { daemonRole(s).Store(0) }},
	{"water marks upside down", queue.FaultTable, "HNLOW, 9", func(s fixture.System) { s.Tables.Header().HNLOW = 9 }},
	{"a system with no incarnation", queue.FaultTable, "node 1 has no incarnation", func(s fixture.System) { s.Nodes.IncarnationWord(0).Store(0) }},
	{"a node that is up and unknown", queue.FaultTable, "node 2 has no incarnation", func(s fixture.System) { s.Nodes.IncarnationWord(1).Store(0) }},
	{"two nodes with one number", queue.FaultTable, "node 1 has a number", func(s fixture.System) { s.Peers()[1].Entry.Number = 1 }},
	{"two local nodes", queue.FaultTable, "node 2 has impossible flags", func(s fixture.System) { s.Peers()[1].Entry.Flags |= tables.NodeLocal }},
	{"too many links", queue.FaultTable, "node 2 has 5 links", func(s fixture.System) { s.Peers()[1].Entry.LinkCount = 5 }},
	{"watchers that their node has lost", queue.FaultLeak, "no table points to it", func(s fixture.System) { s.Peers()[1].Entry.Receivers = 0 }},
}

func TestCheckGivesNoFalseAlarmWithNodes(t *testing.T) {
	near, far := fixture.TwoNodes(t)
	_, work, stop := fixture.Workers(t)
	defer stop()
	q, there := near.MustOpen("Q"), far.MustOpen("THERE")
	work(func(random *rand.Rand) error {
		p := near.MustOpen("")
		defer p.Close()
		err := p.TrySend(there.Addr(), make([]byte, 1<<random.IntN(12)), msg.SendOptions{Mode: msg.ModeAlways})
		near.Carry(far)
		err = errors.Join(err, fixture.ErrOf(fixture.TryRead(there)), there.TrySend(q.Addr(), nil, msg.SendOptions{}))
		far.Carry(near)
		if random.IntN(20) == 0 {
			near.Other().Recognise(random.Uint64()|1, 1)
			near.Meet(far)
		}
		return errors.Join(err, fixture.ErrOf(fixture.TryRead(q)))
	})
	want := uint64(effort.Scale(5000, 250))
	for near.MustStat(q).Total < want && !t.Failed() {
		fixture.MustBeSound(t, near.System)
	}
}
