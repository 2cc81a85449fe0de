package remote_test

import (
	"errors"
	"sync/atomic"
	"testing"
	"unsafe"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/remote"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// Only what nodes use is damaged.
func TestDamagedNodesGiveErrorsOnly(t *testing.T) {
	s, arrivals := fixture.BusyNode(t)
	incarnation := s.Other().Incarnation()
	image := s.Image(func(o fixture.Trial) { useNodes(o, incarnation, arrivals) })
	core := func(path ...any) []byte { return fixture.FieldBytes(&s.View, path...) }
	h, q := s.Tables.Header(), s.RemoteQueue()
	image.Expose(s.Nodes.State()...)
	image.Expose(shm.Bytes(&h.HNHIGH), shm.Bytes(&h.HNLOW), shm.Bytes(&h.HNWAIT), shm.Bytes(&h.HNDPID), shm.Bytes(daemonRole(s.System)),
		core("control", "laneSerials"), core("control", "inheritedSerials"), core("queueStates", q.Queue-1), core("queues", q.Queue-1))
	for i, p := range s.Peers() {
		image.Expose(shm.Bytes(p.Entry)[:unsafe.Offsetof(p.Entry.Links)], core("peers", i, "lives"), shm.Bytes(&p.MaxMessage))
	}
	lanes := s.MustStatus().Pool.Lanes
	for i := lanes - q.Lanes; i < lanes; i++ { // HRDATAQ has the last lanes.
		position := func(name string) ring.Position {
			return ring.Position(fixture.Field[atomic.Uint64](&s.View, "lanes", i, name).Load())
		}
		used := s.OffsetOf(core("lanes", i, "serial")) + 8 - s.OffsetOf(core("lanes", i))
		image.Expose(core("directory", i), core("lanes", i)[:used])
		if position("cursor") == position("tail") {
			t.Fatalf("lane %d has no backlog", i)
		}
		var record ring.Record
		for at := position("cursor"); at != position("tail"); at = record.Next {
			rig.OK(t, fixture.ErrOf(ring.Read(s.Mem, at, &record)))
			image.Expose(s.Mem[at.Offset():][:ring.HeaderSize], record.Body[:min(len(record.Body), msg.LongEnvelopeSize)])
		}
	}
	image.DamageAtRandom(t)
}

// useNodes is a new daemon, which takes arrivals and drains HRDATAQ, and a sender.
func useNodes(o fixture.Trial, incarnation uint64, arrivals []remote.Batch) {
	o.OK(fixture.ErrOf(o.Nodes.Statuses()))
	d, err := o.Nodes.BecomeDaemon()
	if !o.OK(err) {
		return
	}
	if p, err := o.Open("", queue.OpenOptions{}); o.OK(err) {
		defer p.Close()
		o.OK(p.TrySend(msg.NewAddr(2, 1, 1), make([]byte, 900), msg.SendOptions{}))
	}
	for _, r := range d.Remotes() {
		r.Recognise(incarnation, 600) // Too small for some of the backlog.
		r.Set([len(tables.Node{}.Links)]bool{true})
		for _, c := range arrivals {
			delivery, err := r.Unpack(incarnation, 0, c)
			if err != nil { // This node's number has changed.
				continue
			}
			if _, err = delivery.Try(); !errors.Is(err, remote.ErrOutdated) {
				o.OK(err)
			}
		}
	}
	for lanes := fixture.ReadyLanes(d); len(lanes) > 0; lanes = fixture.ReadyLanes(d) {
		for _, lane := range lanes {
			c, found, err := d.Load(lane, 1000, nil)
			for ; o.OK(err) && found; c, found, err = d.Load(lane, 1000, nil) {
				d.Stall(&c, true)
				if !o.OK(d.Settle(&c, c.First+1, 0)) {
					break
				}
			}
		}
	}
	o.ForgetSubscriber(msg.NewAddr(2, 3, 1))
}
