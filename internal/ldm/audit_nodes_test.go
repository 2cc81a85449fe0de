package ldm

import (
	"errors"
	"math/rand/v2"
	"path/filepath"
	"testing"
	"unsafe"

	"github.com/zcomrt/zcom/ring"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// newBusyShore returns node 1 with a backlog in three lanes of HRDATAQ, and a tally for
// two of node 2's. That has more for it, which is returned.
func newBusyShore(t tb) (shore, []Consignment) {
	near, far := newStrait(t)
	q, gone, there := near.open("Q"), near.open(""), far.open("THERE")
	must(t, q.Subscribe(NodeEvents(2), RoleNormal, Subscriber{Addr: q.addr}))
	must(t, errors.Join(q.TrySend(there.addr, nil, SendOptions{Mode: modeAlways}), gone.TrySend(far.term(1).addr, nil, SendOptions{})))
	must(t, errors.Join(q.TrySend(there.addr, make([]byte, 900), SendOptions{}), gone.TrySend(there.addr, make([]byte, 500), SendOptions{})))
	gone.Close()
	send := func() {
		must(t, there.TrySend(q.addr, make([]byte, 900), SendOptions{}))
		must(t, there.TrySend(gone.addr, make([]byte, 8), SendOptions{Mode: modeAlways}))
	}
	send()
	far.carry(near)
	send()
	return near, far.load()
}

// outbound is the first lane of HRDATAQ. Its first message has an envelope.
func (s shore) outbound() *lane { return &s.lanes[len(s.lanes)-1] }

// Each is planted in a busy shore, and must give a fault of that kind with those words.
var shorePlantings = []struct {
	name, kind, words string
	plant             func(s shore)
}{
	{"a lane to no node", FaultLink, "cannot lead to another node", func(s shore) { s.outbound().to.Add(7 << 48) }},
	{"a lane to this node", FaultLink, "cannot lead to another node", func(s shore) { s.outbound().to.Store(uint64(s.term(1).addr)) }},
	{"a lane with an even serial", FaultLink, "cannot lead to another node", func(s shore) { s.outbound().serial.Store(2) }},
	{"serials that have gone back", FaultLink, "cannot lead to another node", func(s shore) { s.home().serials.Store(0) }},
	{"a message that no node takes", FaultLink, "cannot cross to its node: its type is 99", func(s shore) {
		var record ring.Record
		must(s.t, errOf(ring.Read(s.mem, s.outbound().cursorAt(), &record)))
		(&Envelope{Type: 99}).encode(record.Body)
	}},

	{"a tally with an even serial", FaultCount, "tally for lane 9 of node 2", func(s shore) { s.tallies[9].serial.Store(4) }},
	{"a tally ahead of its serial", FaultCount, "tally for lane 0 of node 2", func(s shore) { s.tallies[0].word.Add(2 << 32) }},
	{"a tally of no serial", FaultCount, "tally for lane 1 of node 2", func(s shore) { s.tallies[1].word.Store(1) }},

	{"a daemon that is nobody", FaultTable, "node daemon's role", func(s shore) { s.home().daemon.Store(9) }},
	{"another's HNDPID", FaultTable, "HNDPID", func(s shore) { s.block.Header().HNDPID++ }},
	{"an HNDPID with no daemon", FaultTable, "HNDPID", func(s shore) { s.home().daemon.Store(0) }},
	{"water marks upside down", FaultTable, "HNLOW, 9", func(s shore) { s.block.Header().HNLOW = 9 }},
	{"a system with no incarnation", FaultTable, "node 1 has no incarnation", func(s shore) { s.home().incarnation.Store(0) }},
	{"a node that is up and unknown", FaultTable, "node 2 has no incarnation", func(s shore) { s.peers[1].incarnation.Store(0) }},
	{"two nodes with one number", FaultTable, "node 1 has a number", func(s shore) { s.peers[1].entry.Number = 1 }},
	{"two local nodes", FaultTable, "node 2 has impossible flags", func(s shore) { s.peers[1].entry.Flags |= tables.NodeLocal }},
	{"too many links", FaultTable, "node 2 has 5 links", func(s shore) { s.peers[1].entry.LinkCount = 5 }},
	{"watchers that their node has lost", FaultLeak, "no table points to it", func(s shore) { s.peers[1].entry.Receivers = 0 }},
}

func TestCheckGivesNoFalseAlarmWithNodes(t *testing.T) {
	near, far := newStrait(t)
	_, work, stop := workers(t)
	defer stop()
	q, there := near.open("Q"), far.open("THERE")
	work(func(random *rand.Rand) error {
		p := near.open("")
		defer p.Close()
		err := p.TrySend(there.addr, make([]byte, 1<<random.IntN(12)), SendOptions{Mode: modeAlways})
		near.carry(far)
		err = errors.Join(err, errOf(tryRead(there)), there.TrySend(q.addr, nil, SendOptions{}))
		far.carry(near)
		if random.IntN(20) == 0 {
			near.other().Recognise(random.Uint64()|1, 1)
			near.meet(far)
		}
		return errors.Join(err, errOf(tryRead(q)))
	})
	want := uint64(scale(5000, 250))
	for near.stat(q.queue).Total < want && !t.Failed() {
		mustBeSound(t, near.Attachment)
	}
}

// specimen returns the shore as a specimen that is to be damaged only in what nodes use.
func (s shore) specimen(use func(ordeal)) specimen {
	sp := specimen{image: append([]byte{}, s.mem...), dir: filepath.Dir(s.Path), use: use}
	add := func(b []byte) {
		for at := s.offsetOf(b) &^ 7; len(b) > 0 && at < s.offsetOf(b)+len(b); at += 8 {
			sp.spots = append(sp.spots, at)
		}
	}
	h, q := s.block.Header(), s.remoteQueue()
	for _, b := range [][]byte{
		shm.Bytes(&h.HNHIGH), shm.Bytes(&h.HNLOW), shm.Bytes(&h.HNWAIT), shm.Bytes(&h.HNDPID),
		shm.Bytes(&s.tallies[0]), shm.Bytes(&s.tallies[1]), shm.Bytes(&s.idents[q]), shm.Bytes(&s.queues[q]),
	} {
		add(b)
	}
	for _, p := range s.peers {
		add(shm.Bytes(p.entry)[:unsafe.Offsetof(p.entry.Links)])
		add(shm.Bytes(p.nodeState)[:unsafe.Offsetof(nodeState{}.refusedThere)+8])
	}
	for i := range s.lanesOf(q) {
		l := &s.lanes[i]
		add(shm.Bytes(&s.directory[i]))
		add(shm.Bytes(l)[:unsafe.Offsetof(l.stalled)+4])
		var record ring.Record
		for at := l.cursorAt(); at != l.tailAt(); at = record.Next {
			must(s.t, errOf(ring.Read(s.mem, at, &record)))
			add(s.mem[at.Offset():][:ring.HeaderSize])
			add(record.Body[:min(len(record.Body), envelopeSize)])
		}
	}
	return sp
}

// useNodes is a new daemon, which takes arrivals and drains HRDATAQ, and a sender.
func (o ordeal) useNodes(incarnation uint64, arrivals []Consignment) {
	o.ok(errOf(o.NodeStatuses()))
	d, err := o.BecomeDaemon()
	if !o.ok(err) {
		return
	}
	if p, err := o.Open("", OpenOptions{}); o.ok(err) {
		defer p.Close()
		o.ok(p.TrySend(newAddr(2, 1, 1), make([]byte, 900), SendOptions{}))
	}
	for _, r := range d.Remotes() {
		r.Recognise(incarnation, 600) // Too small for some of the backlog.
		r.Set([maxLinks]bool{true})
		for _, c := range arrivals {
			delivery, err := r.Unpack(incarnation, 0, c)
			if err != nil { // This node's number has changed.
				continue
			}
			if _, err = delivery.Try(); !errors.Is(err, ErrOutdated) {
				o.ok(err)
			}
		}
	}
	for lanes := rung(d); len(lanes) > 0; lanes = rung(d) {
		for _, lane := range lanes {
			c, found, err := d.Load(lane, 1000, nil)
			for ; o.ok(err) && found; c, found, err = d.Load(lane, 1000, nil) {
				d.Stall(&c, true)
				if !o.ok(d.Settle(&c, c.First+1, 0)) {
					break
				}
			}
		}
	}
	d.Forget(newAddr(2, 3, 1))
}

func TestDamagedNodesGiveErrorsOnly(t *testing.T) {
	s, arrivals := newBusyShore(t)
	incarnation := s.other().Incarnation()
	s.specimen(func(o ordeal) { o.useNodes(incarnation, arrivals) }).damageAtRandom(t)
}
