package crashtest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/datafolder"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/test/fixture"
)

// addScribe has the test write the system's data folder. It returns a function that lists the
// numbers of the messages that the folder has of some queues, once all is on disk.
func (s *site) addScribe(folder disk.FS) (scribe *datafolder.Scribe, onDisk func(names ...string) [][]int) {
	scribe, err := datafolder.Start(s.core.Location, folder)
	s.must(err)
	fixture.KeepNoTime(scribe.Core)
	s.quiet = false
	s.t.Cleanup(func() { s.must(scribe.Abandon()) })
	return scribe, func(names ...string) [][]int {
		s.must(s.peer.Flush(s.ctx))
		return s.numbersIn(folder, names...)
	}
}

func (s *site) numbersIn(folder disk.FS, names ...string) (lists [][]int) {
	if fs, inMemory := folder.(*faultfs.FS); inMemory {
		folder = fs.OnlySynced()
	}
	all, err := datafolder.Messages(folder)
	s.must(err)
	for _, name := range names {
		var list []int
		for _, m := range all[name] {
			its, err := parse(m.Data)
			s.must(err)
			list = append(list, its.Number)
		}
		lists = append(lists, list)
	}
	return lists
}

// committingDurably has the player take job 2, and then carry out an order that leaves the queues as done lists them. Whether
// the player is killed or stopped, the disk must have all of that or none, and others' durable sends must go on.
func committingDurably(shared bool, o order, done [][]int) story {
	return func(s *site, p *puppet, arm func()) {
		scribe, onDisk := s.addScribe(faultfs.New())
		s.finally(func() { s.must(scribe.Finish()) })
		s.focus = []string{"tie.", "durable.", "send.committed", "move.", "consume.", "effect.committed", "effect.applied", "recover."}
		jobs, a, probes := s.create("JOBS", zcom.Durable()), s.create("A", zcom.Durable()), s.hold("PROBES", zcom.Durable())
		s.create("B", zcom.DurableWithin(time.Hour))
		s.publish(jobs, 2, 3)
		names, allowed := []string{"JOBS", "A", "B", datafolder.Later}, []any{done, [][]int{{2, 3}, {}, {}, {}}}
		s.whileStopped = append(s.whileStopped, func() {
			s.sendNumbered(s.peer, probes.Addr(), 1)
			s.want("the probes", s.numbers(probes), []int{1})
			s.want("the disk, meanwhile", onDisk(names...), allowed...)
		})
		p.each(openJobs(shared), take(2))
		if arm(); p.did(o) {
			allowed = allowed[:1]
		}
		s.finally(func() {
			written, later := onDisk(names...), []int{}
			s.want("the disk", written, allowed...)
			if tx := s.peer.Begin(); second(tx.Withdraw(a, "k")) == nil {
				s.must(tx.Commit(s.ctx))
				later = []int{7}
			}
			queued := [][]int{nil, nil, nil, later}
			for i, name := range names[:3] {
				s.visit(name, func(p *zcom.Program) { queued[i] = s.numbers(p) })
			}
			s.want("the queues", queued, written)
		})
	}
}

var (
	dealingDurably = committingDurably(false, do("dealDurably"), [][]int{{3}, {4, 5}, {6}, {7}})
	sharingDurably = committingDurably(true, do("dealDurably"), [][]int{{3}, {4, 5}, {6}, {7}})
	movingDurably  = committingDurably(false, with("moveTo", "A"), [][]int{{3}, {2}, {}, {}})
)

// losingTheLeader deletes the queue that leads the player's transaction, when all of that but the untying is done.
func losingTheLeader(s *site, p *puppet, arm func()) {
	scribe, onDisk := s.addScribe(faultfs.New())
	s.finally(func() { s.must(scribe.Finish()) })
	s.focus = []string{"tie.untied"}
	jobs, leader := s.create("JOBS", zcom.Durable()), s.open("A", zcom.Durable())
	s.create("B", zcom.Durable())
	s.publish(jobs, 2)
	p.each(openJobs(false), take(2))
	arm()
	p.pauseAt("move.consumed", func() {
		s.must(leader.Delete())
		s.want("the disk, meanwhile", onDisk("JOBS", "B"), [][]int{{2}, {}}, [][]int{{}, {6}})
	})
	p.do(do("sendTwo"))
	s.finally(func() { s.want("the disk", onDisk("JOBS", "B"), [][]int{{}, {6}}) })
}

// becomingDurable has the player make a queue durable that has a backlog.
func becomingDurable(s *site, p *puppet, arm func()) {
	scribe, onDisk := s.addScribe(faultfs.New())
	s.finally(func() { s.must(scribe.Finish()) })
	s.focus = []string{"durable."}
	jobs := s.create("JOBS")
	s.publish(jobs, 2, 3)
	arm()
	p.do(with("openDurable", "JOBS"))
	s.finally(func() {
		s.publish(jobs, 4)
		want := [][]int{{}}
		if s.status("JOBS").Durable {
			want = [][]int{{2, 3, 4}}
		}
		s.want("the disk", onDisk("JOBS"), want)
		s.visit("JOBS", func(p *zcom.Program) { s.want("the jobs", s.numbers(p), []int{2, 3, 4}) })
	})
}

// writingTheFolder makes the player the scribe, on a real folder. It sends job 4, and then as many KiB through another queue.
// Whatever it leaves must be a folder that has what was accepted, and its successor must carry on.
func writingTheFolder(kib int, focus ...string) story {
	return func(s *site, p *puppet, arm func()) {
		path, err := os.MkdirTemp(filepath.Dir(s.core.Path), "data")
		s.must(err)
		s.t.Cleanup(func() { s.must(os.RemoveAll(path)) })
		folder := disk.Folder(path)
		first, _ := s.addScribe(folder)
		s.focus = focus
		jobs := s.create("JOBS", zcom.Durable())
		s.create("BUSY", zcom.Durable())
		s.visit("", func(p *zcom.Program) { s.sendNumbered(p, jobs, 2); s.sendNumbered(p, jobs, 3) }) // Once it has closed, they come before job 4.
		s.must(first.Finish())
		allowed := []any{[][]int{{2, 3, 4}}, [][]int{{2, 3}}}
		s.whileStopped = append(s.whileStopped, func() { s.want("the disk, meanwhile", s.numbersIn(folder, "JOBS"), allowed...) })
		// A reader that is asleep all along must get what the player admits, or its successor does.
		watcher, woken := s.hold("WATCHED", zcom.Durable()), make(chan error, 1)
		go func() { woken <- second(watcher.Read(s.ctx)) }()
		child.Until(s.t, "the reader sleeps", func() bool { return s.status("WATCHED").Waiting })
		if arm(); p.did(order{Do: "writeFolder", Name: path, N: kib}) {
			allowed = allowed[:1]
		}
		s.finally(func() {
			s.want("the disk that it left", s.numbersIn(folder, "JOBS"), allowed...)
			next, onDisk := s.addScribe(folder)
			written := onDisk("JOBS")
			if s.status("WATCHED").Total == 0 {
				s.publish(watcher.Addr(), 5)
			}
			s.must(<-woken)
			s.want("the disk", written, allowed...)
			s.visit("JOBS", func(p *zcom.Program) { s.want("the jobs", [][]int{s.numbers(p)}, written) })
			s.must(next.Finish())
		})
	}
}

// admittingInTurns has the player admit the lanes of a Program and of its Sender, which take turns to send, during the inventory too.
// However far it gets, a reader that has no scribe to wait for must get each of the Sender's messages after all that were sent before.
func admittingInTurns(senderFirst bool) story {
	return func(s *site, p *puppet, arm func()) {
		first, _ := s.addScribe(faultfs.New())
		s.focus = []string{"scribe.countedLane", "scribe.admitted"}
		reader, program := s.hold("JOBS", zcom.DurableWithin(time.Hour)), s.open("")
		sender, err := program.Sender(reader.Addr())
		s.must(errors.Join(err, first.Finish()))
		var sent []int
		bySender := func(n int) bool { return (n%2 == 0) == senderFirst }
		sendTwo := func() {
			for range 2 {
				n := len(sent) + 2
				if sent = append(sent, n); bySender(n) {
					s.must(sender.TrySend(numbered(n)))
				} else {
					s.sendNumbered(program, reader.Addr(), n)
				}
			}
		}
		p.do(do("becomeScribe"))
		sendTwo()
		arm()
		p.pauseAt("scribe.countedLane", sendTwo)
		p.do(do("admit"))
		s.finally(func() {
			got := s.numbers(reader)
			next, onDisk := s.addScribe(faultfs.New())
			onDisk()
			got = append(got, s.numbers(reader)...)
			s.want("the jobs, sorted", slices.Sorted(slices.Values(got)), sent)
			for i, n := range got {
				if bySender(n) && slices.Min(got[i:]) < n {
					s.t.Errorf("job %d has overtaken an earlier one: %v", n, got)
				}
			}
			s.must(errors.Join(program.Close(), next.Finish()))
		})
	}
}

// A smallDisk is nearly full, so that its space is reclaimed early.
type smallDisk struct{ disk.FS }

func (smallDisk) Free() (int64, error) { return 1 << 20, nil }

func writeFolder(v *victim, c changer, o order, _ *answer) error {
	at, err := queue.Locate(v.system)
	if err != nil {
		return err
	}
	scribe, err := datafolder.Start(at, smallDisk{disk.Folder(o.Name)})
	if err != nil {
		return err
	}
	busy, err := c.sys.Open("BUSY")
	if err == nil {
		err = errors.Join(busy.Send(c.ctx, c.at("WATCHED"), numbered(5)), busy.Send(c.ctx, c.at("JOBS"), numbered(4)))
	}
	for sent := 0; sent < o.N && err == nil; sent += 100 {
		err = errors.Join(busy.Send(c.ctx, busy.Addr(), make([]byte, 100<<10)), second(busy.Read(c.ctx)))
	}
	if err != nil {
		return fmt.Errorf("as the scribe: %w", err)
	}
	return errors.Join(busy.Close(), scribe.Finish())
}

func init() {
	acts["writeFolder"] = writeFolder
	acts["becomeScribe"] = func(v *victim, _ changer, _ order, _ *answer) (err error) {
		v.scribe, err = fixture.Under(v.sys).BecomeScribe()
		return err
	}
	acts["admit"] = func(v *victim, _ changer, _ order, _ *answer) error {
		var inv queue.Inventory
		v.scribe.Begin()
		v.scribe.Inventory(&inv)
		v.scribe.Admit(&inv, false)
		return nil
	}
	acts["moveTo"] = func(v *victim, c changer, o order, _ *answer) error { return v.receiver.Move(c.ctx, c.at(o.Name)) }
	acts["openDurable"] = func(v *victim, c changer, o order, _ *answer) (err error) {
		v.program, err = c.sys.Open(o.Name, zcom.Durable())
		return err
	}
	acts["sendTwo"] = func(v *victim, c changer, _ order, _ *answer) error {
		tx := c.p.Begin()
		return errors.Join(tx.Ack(v.receiver), tx.Put(c.at("A"), numbered(5)), tx.Put(c.at("B"), numbered(6)), tx.Commit(c.ctx))
	}
	acts["dealDurably"] = func(v *victim, c changer, _ order, _ *answer) error {
		tx, a := c.p.Begin(), c.at("A")
		return errors.Join(tx.Ack(v.receiver), tx.Put(a, numbered(4)), tx.Put(a, numbered(5)), tx.Put(c.at("B"), numbered(6)),
			tx.PutAfter(time.Hour, a, numbered(7), zcom.Key("k")), tx.Commit(c.ctx))
	}
}

var durableScenarios = []scenario{
	{"durable transaction", once, played(dealingDurably)},
	{"durable move", once, played(movingDurably)},
	{"durable transaction whose leader is deleted", once, played(losingTheLeader)},
	{"become durable", once, played(becomingDurable)},
	{"write the data folder", once, played(writingTheFolder(0, "scribe.", "durable.written", "durable.synced", "durable.trimmed"))},
	{"admit runs, a Program's lane first", once, played(admittingInTurns(false))},
	{"admit runs, a Sender's lane first", once, played(admittingInTurns(true))},
	{"reclaim the data folder", once, played(writingTheFolder(1800, "durable.split", "durable.trimmed"))},

	{"recover a shared reader's durable transaction", once, recovered(sharingDurably, "send.committed")},
}
