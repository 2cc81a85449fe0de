package crashtest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/remote"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// No broker runs, so nothing listens or dials.
const nodeAnswers = `TTGEN
Configuration
Buffer-Pool 1M
Program-ZLU 16
Node-Definition
Local-Node %d
Remote-Node %d 30 "127.0.0.1:1"
Flow-Control 1 %d
End$
`

const highMark = 12

// A ferry is a node daemon with no network. Whoever has two hands the cargo over.
type ferry struct {
	core *ldm.Attachment
	*remote.Daemon
}

// A cargo is what one ferry tells another. With no freight it is a greeting.
type cargo struct {
	remote.Batch
	Incarnation uint64
	MaxMessage  int
	Next        uint32 // The receipt.
}

func startFerry(system string) (*ferry, error) {
	at, err := queue.Locate(system)
	if err != nil {
		return nil, err
	}
	f := new(ferry)
	if f.core, err = ldm.Attach(at); err != nil {
		return nil, err
	}
	if f.Daemon, err = f.core.Nodes.BecomeDaemon(); err != nil {
		return nil, errors.Join(err, f.core.Close())
	}
	return f, nil
}

func (f *ferry) greeting() *cargo {
	return &cargo{Incarnation: f.Incarnation(), MaxMessage: f.MaxMessage()}
}

func (f *ferry) recognise(c *cargo) {
	f.Remotes()[0].Recognise(c.Incarnation, c.MaxMessage)
	f.Remotes()[0].Set([len(tables.Node{}.Links)]bool{true})
}

// load returns nil if the lane has nothing that may go.
func (f *ferry) load(lane uint16) (*cargo, error) {
	c, found, err := f.Load(lane, 64<<10, nil)
	if !found {
		return nil, err
	}
	return &cargo{Batch: c, Incarnation: f.Incarnation()}, nil
}

// next waits for a cargo.
func (f *ferry) next(ctx context.Context) (c *cargo, err error) {
	for c == nil && err == nil {
		var lanes []uint16
		if lanes, err = f.Await(ctx, nil); len(lanes) > 0 {
			c, err = f.load(slices.Min(lanes)) // The first to be used. A successor sees to any other.
		}
	}
	return c, err
}

func (f *ferry) unload(c *cargo) error {
	delivery, err := f.Remotes()[0].Unpack(c.Incarnation, 0, c.Batch)
	if err != nil {
		return err
	}
	done, err := delivery.Try()
	if c.Next = delivery.Next; err == nil && !done {
		err = errors.New("there is no room for the cargo")
	}
	return err
}

// ply carries what lanes have, and then all that comes, until ctx ends.
func (f *ferry) ply(ctx context.Context, to *ferry, lanes []uint16) (err error) {
	for ; err == nil; lanes, err = f.Await(ctx, nil) {
		for len(lanes) > 0 {
			c, err := f.load(lanes[0])
			if c == nil {
				lanes = lanes[1:]
			} else if err = to.unload(c); err == nil {
				err = f.Settle(&c.Batch, c.Next, 0)
			}
			if err != nil {
				return err
			}
		}
	}
	return err
}

func (v *victim) obeyAsFerry(ctx context.Context, o order, a *answer) (err error) {
	switch a.Cargo = o.Cargo; o.Name {
	case "begin":
		v.ferry, err = startFerry(v.system)
	case "recognise":
		v.ferry.recognise(o.Cargo)
	case "load":
		a.Cargo, err = v.ferry.next(ctx)
	case "reload":
		a.Cargo, err = v.ferry.load(o.Cargo.Lane)
	case "settle":
		err = v.ferry.Settle(&o.Cargo.Batch, o.Cargo.Next, 0)
	case "unload":
		err = v.ferry.unload(o.Cargo)
	default:
		err = fmt.Errorf("unknown order %q", o.Name)
	}
	return err
}

// findFar visits node 2 to look up its queue, since no daemon here answers queries.
func (v *victim) findFar(ctx context.Context) error {
	sys, err := zcom.Attach(v.system + "far")
	if err != nil {
		return err
	}
	v.far, err = sys.Lookup(ctx, "FAR")
	return errors.Join(err, sys.Close())
}

// steer has the puppet act as a ferry. It returns nil once the puppet is dead.
func (p *puppet) steer(what string, c *cargo) *cargo {
	p.w.t.Helper()
	if p.dead {
		return nil
	}
	o := order{Do: "ferry", Name: what, Cargo: c}
	p.tell(o)
	a := p.await(o)
	if a.Error != "" {
		p.w.t.Fatalf("%s: %s", what, a.Error)
	}
	return a.Cargo
}

// A strait is a site that is node 1, and a node 2 where nobody is struck.
type strait struct {
	*site
	far     *ferry
	farSys  *zcom.System
	farQ    *zcom.Program // It is sent to, and sends.
	near    *ferry        // Ours, while there is one.
	unmoor  func()        // Ends the plying, while there is any.
	pending []uint16      // Lanes of node 2 that have been loaded for the victim.
}

func nodeTables(w *world, local, remote int) *tables.Block {
	config, _, err := ttgen.Compile("node.answ", fmt.Appendf(nil, nodeAnswers, local, remote, highMark))
	w.must(err)
	return config
}

func onStrait(play func(*strait, fill)) func(*world, fill) {
	return func(w *world, f fill) {
		s := &strait{site: newSite(w, nodeTables(w, 1, 2))}
		s.startFar()
		s.whileStopped = append(s.whileStopped, s.probe)
		play(s, f)
		s.afterwards = append(s.afterwards, s.succeed) // So it is the first to run.
	}
}

func (s *strait) startFar() {
	at, err := queue.Locate(s.system + "far")
	s.must(err)
	s.must(ldm.Create(at, nodeTables(s.world, 2, 1), shm.Private))
	s.far, err = startFerry(at.System)
	s.must(err)
	s.farSys, err = zcom.Attach(at.System)
	s.must(err)
	s.farQ, err = s.farSys.Open("FAR")
	s.must(err)
	near, err := startFerry(s.system)
	s.must(err)
	s.far.recognise(near.greeting())
	s.must(near.core.Close())
}

// stopFar books what node 2 has been sent, checks it, and ends it.
func (s *strait) stopFar() {
	s.readFar()
	s.must(errors.Join(s.farSys.Close(), s.far.core.Close()))
	core, err := ldm.Attach(s.far.core.Location)
	s.must(err)
	s.audit(core)
	status, err := core.Status()
	s.must(err)
	if status.Pool.Used != 0 || status.Pool.LanesUsed != 0 {
		s.t.Errorf("not everything came back on node 2: %+v", status)
	}
	_, err = core.Stop(queue.StopAndDiscard)
	s.must(errors.Join(err, core.Close()))
}

func (s *strait) readFar() {
	s.each(s.farQ, func(in *zcom.Message) {
		m := s.parse(in)
		if in.Type != zcom.TypeResponse {
			s.arrive("FAR", m, in.Redelivered, false)
		} else if s.note(m, func(r *record) { r.responses-- }); in.Status != zcom.Code(zcom.ErrStale) {
			s.t.Errorf("the response to %v has status %d", m, in.Status)
		}
		s.note(m, func(r *record) { r.consumed = true })
	})
}

// board makes us the daemon of node 1, if we are not.
func (s *strait) board() {
	if s.near == nil {
		var err error
		s.near, err = startFerry(s.system)
		s.must(err)
		s.near.recognise(s.far.greeting())
	}
}

// ply carries all traffic, both ways, until leave.
func (s *strait) ply() { s.plyWhen(func() bool { return true }) }

func (s *strait) plyWhen(due func() bool) {
	s.board()
	ctx, cancel := context.WithCancel(s.ctx)
	var plying sync.WaitGroup
	run := func(from, to *ferry, lanes []uint16) {
		err := poll(func() (bool, error) { return due(), ctx.Err() })
		if err == nil {
			err = from.ply(ctx, to, lanes)
		}
		if !errors.Is(err, context.Canceled) {
			s.t.Errorf("the ferry: %v", err)
		}
	}
	near, far, pending := s.near, s.far, s.pending
	plying.Go(func() { run(near, far, nil) })
	plying.Go(func() { run(far, near, pending) })
	s.unmoor = func() { cancel(); plying.Wait() }
	s.t.Cleanup(s.unmoor)
}

func (s *strait) leave() {
	if s.unmoor != nil {
		s.unmoor()
	}
	s.must(s.near.core.Close())
	s.near, s.unmoor = nil, nil
}

func (s *strait) backlog(of *ldm.Attachment) uint32 {
	all, err := of.ReadTables()
	s.must(err)
	return all.Header.HRDATAQ.QNMSG
}

// awaitCalm returns when each node has all that the other has for it, responses included.
func (s *strait) awaitCalm() {
	child.Until(s.t, "both nodes' HRDATAQs are empty", func() bool { return s.backlog(s.far.core) == 0 && s.backlog(s.core) == 0 })
}

// succeed carries on where the victim left off.
func (s *strait) succeed() {
	if waiting := s.header().HNWAIT; waiting != 0 {
		s.t.Errorf("HNWAIT is %d", waiting)
	}
	if s.unmoor == nil {
		if pid := s.header().HNDPID; s.near == nil && pid != 0 {
			s.t.Errorf("HNDPID is %d, and no daemon runs", pid)
		}
		s.ply()
	}
	s.awaitCalm()
	s.must(s.trySend(route{to: s.farQ.Addr()}, farProbe, large, zcom.Never))
	s.awaitCalm()
	s.leave()
	s.stopFar()
}

// probe shows that others can send to node 2, and if the daemon is not the victim, reach it.
func (s *strait) probe() {
	child.Until(s.t, "the probe is sent", func() bool { // A stopped sender keeps its place in line for a moment.
		err := s.trySend(route{to: s.farQ.Addr()}, farProbe, large, zcom.Never)
		if !errors.Is(err, zcom.ErrFull) {
			s.must(err)
		}
		return err == nil
	})
	if s.unmoor != nil {
		child.Until(s.t, "node 2 has had the probe", func() bool { s.readFar(); return s.settled(farProbe) })
	}
}

// sendNear has node 2 send to an address on node 1. Only one that is stale responds.
func (s *strait) sendNear(to zcom.Addr, stale bool, sizes ...int) {
	for _, size := range sizes {
		m, mode := s.issue(fromFar, size), zcom.Never
		if stale {
			mode = zcom.AlwaysWithData
			s.note(m, func(r *record) { r.responses++ })
		}
		s.must(s.farQ.TrySend(to, m.bytes(), zcom.Respond(mode)))
		s.note(m, func(r *record) { r.accepted = true })
	}
}

func (s *strait) sendFar(sizes ...int) {
	for _, size := range sizes {
		s.must(s.trySend(route{to: s.farQ.Addr()}, fromPeer, size, zcom.Never))
	}
}

func toFar(size int) order { return sized("sendFar", size) }

// sendingFar has the victim send to node 2, while our daemon sleeps or its lane fills.
func sendingFar(s *strait, f fill) {
	v := s.victim
	v.each(do("attach"), do("open"), do("findFar"))
	if s.board(); f == full {
		v.each(toFar(small), toFar(small), toFar(small))
	} else {
		s.ply()
	}
	v.arm(s.trial)
	v.each(toFar(small), toFar(large), do("close"))
}

// sendingSuspended has the victim meet the high mark. The backlog goes once it is counted.
func sendingSuspended(s *strait, _ fill) {
	v := s.victim
	v.each(do("attach"), do("open"), do("findFar"))
	s.board()
	for range highMark {
		v.do(toFar(small))
	}
	ctx, release := context.WithCancel(s.ctx)
	defer release()
	s.whileStopped = slices.Insert(s.whileStopped, 0, func() {
		release()
		child.Until(s.t, "all has gone that the victim has rung for", func() bool { return s.backlog(s.core) <= 1 })
	})
	s.plyWhen(func() bool {
		all, err := s.core.ReadTables()
		if err != nil || all.Header.HNWAIT == 1 {
			release()
		}
		return ctx.Err() != nil
	})
	v.arm(s.trial)
	v.do(toFar(large))
	if waiting := s.header().HNWAIT; !v.dead && waiting != 0 {
		s.t.Errorf("HNWAIT is %d after the send", waiting)
	}
}

// exporting has the victim become the daemon, and carry a backlog to node 2. With
// full, the sender has gone, so it falls to the victim to free the lane.
func exporting(s *strait, f fill) {
	s.board()
	s.leave()
	if f == full {
		gone := s.newPuppet(fromCorpse)
		gone.each(do("attach"), do("open"), do("findFar"), toFar(large), toFar(small), do("detach"))
	} else {
		s.sendFar(small, small, large, small)
	}
	v := s.victim
	if f == empty {
		v.arm(s.trial)
	}
	v.steer("begin", nil)
	if f == full {
		v.arm(s.trial)
	}
	for c := v.steer("load", nil); c != nil; c = v.steer("reload", c) {
		s.must(s.far.unload(c))
		v.steer("settle", c)
	}
}

// importing has the victim get to know node 2, and then deliver what send has had it send.
func importing(send func(*strait)) func(*world, fill) {
	return onStrait(func(s *strait, _ fill) {
		send(s)
		c, err := s.far.next(s.ctx)
		s.must(err)
		s.pending = []uint16{c.Lane}
		v := s.victim
		v.steer("begin", nil)
		v.arm(s.trial)
		v.steer("recognise", s.far.greeting())
		v.steer("unload", c) // Its receipt is lost, so it all comes again.
	})
}

func batch(s *strait) { s.sendNear(s.q, false, small, small, large, small) }

// afterColdStart leaves a tally that would take the next node 2's messages for repeats.
func afterColdStart(s *strait) {
	batch(s)
	s.ply()
	s.awaitCalm()
	s.leave()
	s.stopFar()
	s.startFar()
	s.sendNear(s.q, false, small)
}

func refusal(s *strait) {
	gone := s.open("")
	s.must(gone.Close())
	s.sendNear(gone.Addr(), true, small, large)
}

func toTopic(s *strait) {
	s.addTopic()
	s.sendNear(s.route.to, false, large)
}

var nodeScenarios = []scenario{
	{"send to another node", []fill{empty, full}, onStrait(sendingFar)},
	{"send at the high mark", once, onStrait(sendingSuspended)},
	{"export", []fill{empty, full}, onStrait(exporting)},
	{"import a batch", once, importing(batch)},
	{"import after a cold start", once, importing(afterColdStart)},
	{"import for a stale address", once, importing(refusal)},
	{"import for a topic", once, importing(toTopic)},
}
