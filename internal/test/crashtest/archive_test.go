package crashtest

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"sync"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/test/fixture"
)

// runUntilStopped calls run in the background, until the result is called.
func runUntilStopped(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { _ = run(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

func serveArchives(core *ldm.Attachment) (stop func(), err error) {
	service, err := core.Archives.Open(disk.Folder(core.DataFolder()), slog.New(slog.DiscardHandler))
	if err != nil {
		return nil, err
	}
	return runUntilStopped(service.Run), nil
}

func init() {
	acts["addArchive"] = func(v *victim, c changer, _ order, _ *answer) error {
		return v.sys.AddArchive(c.ctx, "A", "kept.>", zcom.ArchiveConfig{})
	}
	acts["removeArchive"] = func(v *victim, c changer, _ order, _ *answer) error { return v.sys.RemoveArchive(c.ctx, "A") }
	// The victim serves the archives while it carries out another order.
	acts["serveArchives"] = func(v *victim, c changer, o order, a *answer) error {
		stop, err := serveArchives(fixture.Under(v.sys))
		if err != nil {
			return err
		}
		defer stop()
		return acts[o.Name](v, c, o, a)
	}
	acts["flushArchives"] = func(v *victim, c changer, _ order, _ *answer) error { return fixture.Under(v.sys).Flush(c.ctx) }
}

// An archiveSite has a data folder, and a topic that the archive A matches.
type archiveSite struct {
	*site
	topic     zcom.Addr
	published []int
	stop      func() // Ends our own service of the archives.
}

// withArchive plays a scenario, and then has A added and removed again. In between it must have
// all that was published since it was last added, once and in order.
func withArchive(play func(*archiveSite)) func(*world, fill) {
	return played(func(on *site, _ *puppet, _ func()) {
		s := &archiveSite{site: on, stop: func() {}}
		s.focus, s.quiet = []string{"archive.", "drain."}, false
		s.core.SetDataFolder(s.t.TempDir())
		tables, err := durable.Start(s.ctx, s.core, faultfs.New(), slog.New(slog.DiscardHandler))
		s.must(err)
		s.t.Cleanup(runUntilStopped(tables.Run))
		s.topic, err = s.sys.Topic("kept.x")
		s.must(err)
		s.finally(func() {
			s.serve()
			defer s.stop()
			s.add()
			s.must(s.peer.Flush(s.ctx)) // What the peer publishes next has no order with another sender's backlog.
			s.publish(2)
			s.want("what the archive has", s.archived(), s.published)
			s.must(errors.Join(s.sys.RemoveArchive(s.ctx, "A"), s.sys.DeleteTopic("kept.x")))
			left, err := os.ReadDir(filepath.Join(s.core.DataFolder(), "archives"))
			s.must(err)
			s.want("folders that are left", len(left), 0)
			s.want("the name of a queue that is left", s.status("archive:A").Name, "")
		})
		play(s)
	})
}

func (s *archiveSite) serve() {
	s.stop()
	var err error
	s.stop, err = serveArchives(s.core)
	s.must(err)
}

func (s *archiveSite) add() { s.must(s.sys.AddArchive(s.ctx, "A", "kept.>", zcom.ArchiveConfig{})) }

func (s *archiveSite) publish(n int) {
	for range n {
		s.sendNumbered(s.peer, s.topic, len(s.published))
		s.published = append(s.published, len(s.published))
	}
}

func (s *archiveSite) archived() (list []int) {
	s.must(s.peer.Flush(s.ctx))
	r, err := s.sys.ReadArchive(s.ctx, "A", 0)
	s.must(err)
	for m, err := r.TryNext(); !errors.Is(err, zcom.ErrEmpty); m, err = r.TryNext() {
		s.must(err)
		list = append(list, s.parse(&zcom.Message{Data: m.Data}).Number)
		s.want("a number, and the gap before it", []uint64{m.Number, m.Missed}, []int{len(list), 0})
	}
	s.must(r.Close())
	return list
}

// removing has the victim carry out an order that removes A, which has messages.
func removing(served bool, o order) func(*archiveSite) {
	return func(s *archiveSite) {
		s.serve()
		s.add()
		s.publish(2)
		s.archived()
		if s.published = nil; !served {
			s.stop()
		}
		s.victim.arm(s.trial)
		s.victim.do(o)
		s.finally(func() { // The victim may have died before it asked.
			s.serve()
			s.must(s.sys.RemoveArchive(s.ctx, "A"))
		})
	}
}

var archiveScenarios = []scenario{
	{"add an archive", once, withArchive(func(s *archiveSite) {
		s.serve()
		s.victim.arm(s.trial)
		s.victim.do(do("addArchive"))
	})},
	{"begin an archive", once, withArchive(func(s *archiveSite) {
		s.victim.arm(s.trial)
		s.victim.do(with("serveArchives", "addArchive"))
	})},
	{"write an archive", once, withArchive(func(s *archiveSite) {
		s.serve()
		s.add()
		s.stop()
		s.publish(2)
		other := s.open("")
		s.sendNumbered(other, s.topic, len(s.published)) // By a second lane.
		s.published = append(s.published, len(s.published))
		s.must(other.Close())
		s.victim.arm(s.trial)
		s.victim.do(with("serveArchives", "flushArchives"))
	})},
	{"remove an archive", once, withArchive(removing(true, do("removeArchive")))},
	{"delete an archive", once, withArchive(removing(false, with("serveArchives", "removeArchive")))},
}
