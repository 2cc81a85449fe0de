package archive_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/archive"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

var unlimited zcom.ArchiveConfig

func TestMessageComesBackWhole(t *testing.T) {
	s := newSite(t)
	s.add(unlimited)
	s.pause()
	topic, before := s.topic("md.é"), time.Now()
	rig.OK(t, errors.Join(
		s.program.Publish(s.Ctx, s.topic("other"), []byte("not kept")),
		s.program.Publish(s.Ctx, topic, []byte("first"), zcom.Tags(1, 2), zcom.Header("k", "v"), zcom.Timestamp(), zcom.TTL(time.Nanosecond)),
		s.program.Publish(s.Ctx, topic, nil),
		s.program.Publish(s.Ctx, topic, make([]byte, 1<<20)),
		s.Sys.DeleteTopic("md.é")))
	s.topic("md.heir") // It takes the ZLU.
	s.resume()
	r, err := s.Sys.ReadArchiveSince(s.Ctx, "A", before)
	rig.OK(t, err)
	m := s.next(r)
	rig.Equal(t, "the first", fmt.Sprintln(m.Number, m.Topic, m.From == s.program.Addr(), m.Tags, m.Header("k"), string(m.Data)), "1 md.é true [1 2] v first\n")
	if m.Timestamp().Before(before) || m.Time.Before(m.Timestamp()) {
		t.Errorf("sent at %v and archived at %v, after %v", m.Timestamp(), m.Time, before)
	}
	m = s.next(r)
	rig.Equal(t, "the second", fmt.Sprintln(m.Number, m.Topic, m.Tags, m.Header("k"), m.Timestamp().IsZero(), len(m.Data)), "2 md.é [0 0]  true 0\n")
	rig.Equal(t, "the third's size", len(s.next(r).Data), 1<<20)
	rig.OK(t, errors.Join(r.Close(), r.Close()))
	rig.Fails(t, fixture.ErrOf(r.TryNext()), zcom.ErrClosed)
}

func TestReaderPassesFromHistoryToLive(t *testing.T) {
	s := newSite(t)
	s.add(zcom.ArchiveConfig{MaxSize: 16 << 20})
	s.publish(1, 5000)
	r, topic := s.reader(1234), s.topic("md.x")
	publishing := rig.Go(t, func() (err error) {
		for n := uint64(5001); n <= 10000 && err == nil; n++ {
			err = s.program.Publish(s.Ctx, topic, counted(n, 1000))
		}
		return err
	})
	s.expect(r, 1234, 10000)
	rig.OK(t, publishing.Wait())
}

func TestHundredsOfTopicsAndPublishersKeepTheirOrder(t *testing.T) {
	const publishers = 300
	each := effort.Scale(60, 5)
	s := newSite(t, "Program-ZLU 1000")
	s.add(unlimited)
	var tasks []*rig.Task
	for i := range publishers {
		p, topic := s.Open(fmt.Sprint("P", i)), s.topic(fmt.Sprint("md.", i))
		tasks = append(tasks, rig.Go(t, func() (err error) {
			for n := uint64(1); n <= uint64(each) && err == nil; n++ {
				err = p.Publish(s.Ctx, topic, counted(n, 8+i*3))
			}
			return errors.Join(err, p.Close())
		}))
	}
	r, last := s.reader(0), map[string]uint64{}
	for range publishers * each {
		m := s.next(r)
		if last[m.Topic]++; countOf(m) != last[m.Topic] || m.Topic != fmt.Sprint("md.", (len(m.Data)-8)/3) {
			t.Fatalf("number %d of %s has count %d and %d bytes, want count %d", m.Number, m.Topic, countOf(m), len(m.Data), last[m.Topic])
		}
	}
	for _, task := range tasks {
		rig.OK(t, task.Wait())
	}
}

func TestFailingDiskHoldsThePublisherBack(t *testing.T) {
	s := newSite(t, "Buffer-Pool 1M")
	s.add(unlimited)
	s.publish(1, 10)
	r := s.reader(0)
	s.expect(r, 1, 10)
	s.data.failing.Store(true)
	n := uint64(10)
	for topic := s.topic("md.x"); s.program.TrySend(topic, counted(n+1, 1000)) == nil; {
		n++
	}
	s.until("the trouble shows", func(a archive.Status) bool { return strings.Contains(a.Trouble, "input/output error") })
	rig.Fails(t, fixture.ErrOf(r.TryNext()), zcom.ErrEmpty)
	s.pause() // The next service starts with the queue full.
	s.data.failing.Store(false)
	s.resume()
	s.publish(n+1, n+2000)
	s.expect(r, 11, n+2000)
	rig.Equal(t, "the trouble", s.status().Trouble, "")
}

func TestLossyArchiveCountsEachGapOnceWhereItIs(t *testing.T) {
	s := newSite(t, "Buffer-Pool 1M")
	s.add(zcom.ArchiveConfig{Lossy: true})
	r, sent, read, missed := s.reader(0), uint64(0), uint64(0), uint64(0)
	for round := range 4 {
		if s.data.failing.Store(round%2 == 1); round%2 == 0 {
			s.pause()
		}
		s.publish(sent+1, sent+2000)
		s.data.failing.Store(false)
		s.pause()
		s.resume()
		rig.OK(t, s.program.Flush(s.Ctx))
		s.pause()
		s.resume()
		s.publish(sent+2001, sent+2001)
		for sent += 2001; read+missed < sent; {
			m := s.next(r)
			if read, missed = read+1, missed+m.Missed; m.Number != read || countOf(m) != read+missed {
				t.Fatalf("number %d has count %d, after %d were read and %d missed", m.Number, countOf(m), read-1, missed)
			}
		}
	}
	if status := s.status(); missed < 4000 || status.Missed != missed {
		t.Errorf("the reader missed %d, and the status is %+v", missed, status)
	}
}

func TestLimitsApplyAtOnceAndWhileIdle(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.add(zcom.ArchiveConfig{MaxSize: 1 << 20})
	s.pause()
	s.publish(1, 1500) // One batch, which must be cut into files.
	s.resume()
	s.until("it is trimmed", func(a archive.Status) bool { return a.Last == 1500 && a.First > 1 && a.Bytes <= 1<<20 })
	m := s.next(s.reader(1))
	rig.Equal(t, "missed", m.Missed, m.Number-1)
	s.add(zcom.ArchiveConfig{MaxAge: time.Second})
	s.until("all has aged out", func(a archive.Status) bool { return a.First == 1501 })
	r := s.reader(0)
	s.publish(1501, 1502)
	s.expect(r, 1501, 1502)
}

func TestRemovingDeletesAllAndEndsReaders(t *testing.T) {
	s := newSite(t)
	for range 2 {
		s.add(unlimited)
		s.publish(1, 3)
		r := s.reader(0)
		s.expect(r, 1, 3)
		waiting := rig.Blocked(t, func() error { return fixture.ErrOf(r.Next(s.Ctx)) })
		rig.OK(t, errors.Join(s.Sys.RemoveArchive(s.Ctx, "A"), s.Sys.RemoveArchive(s.Ctx, "A")))
		rig.Fails(t, waiting.Wait(), zcom.ErrNotFound, "removed")
		left, err := os.ReadDir(s.data.Path("archives"))
		rig.OK(t, err)
		rig.Equal(t, "folders and queues", fmt.Sprint(len(left), len(s.Status().Programs)), "0 2")
		s.publish(1, 1)
	}
}

func TestReaderOfARemovedArchiveNeverReadsItsSuccessor(t *testing.T) {
	s := newSite(t)
	s.add(unlimited)
	s.publish(1, 3)
	rig.OK(t, s.program.Flush(s.Ctx))
	r := s.reader(0)
	rig.OK(t, s.Sys.RemoveArchive(s.Ctx, "A"))
	s.add(unlimited)
	s.publish(1, 3)
	s.expect(s.reader(0), 1, 3)
	rig.Fails(t, fixture.ErrOf(r.TryNext()), zcom.ErrNotFound)
}

func TestArchiveWorksWhileOtherQueuesFillThePool(t *testing.T) {
	s := newSite(t, "Buffer-Pool 1M")
	for i := range 8 {
		for to := s.Queue(fmt.Sprint("FULL", i)); s.program.TrySend(to, make([]byte, 2000)) == nil; {
		}
	}
	s.add(unlimited)
	s.publish(1, 100)
	s.expect(s.reader(0), 1, 100)
	rig.OK(t, s.Sys.RemoveArchive(s.Ctx, "A"))
}

func TestAddRefusesWithTheRemedy(t *testing.T) {
	s := newSite(t)
	s.add(unlimited)
	for _, name := range []string{"", "..", ".a", "-a", "a/b", "a b", "é", strings.Repeat("a", 49)} {
		rig.Fails(t, s.Sys.AddArchive(s.Ctx, name, ">", unlimited), zcom.ErrInvalid, "letters")
	}
	rig.Fails(t, s.Sys.AddArchive(s.Ctx, "B", "a..b", unlimited), zcom.ErrInvalid, "pattern")
	rig.Fails(t, s.Sys.AddArchive(s.Ctx, "B", ">", zcom.ArchiveConfig{MaxAge: -1}), zcom.ErrInvalid, "at least")
	rig.Fails(t, s.Sys.AddArchive(s.Ctx, "B", ">", zcom.ArchiveConfig{MaxSize: 5}), zcom.ErrInvalid, "at least")
	rig.Fails(t, s.Sys.AddArchive(s.Ctx, "A", ">", unlimited), zcom.ErrExists, "md.>")
	rig.Fails(t, fixture.ErrOf(s.Sys.ReadArchive(s.Ctx, "B", 0)), zcom.ErrNotFound, "zmon archive list")
	rig.Fails(t, rig.New(t).Sys.AddArchive(s.Ctx, "B", ">", unlimited), zcom.ErrInvalid, "--data")

	rig.OK(t, os.WriteFile(s.data.Path("archives/FILE"), nil, 0o600))
	rig.Fails(t, s.Sys.AddArchive(s.Ctx, "FILE", ">", unlimited), zcom.ErrUnavailable, "not a directory")
	rig.OK(t, errors.Join(os.Remove(s.data.Path("archives/FILE")), s.Sys.RemoveArchive(s.Ctx, "FILE")))

	s.pause()
	ended, cancel := context.WithCancel(s.Ctx)
	cancel()
	for i := range 63 {
		rig.Fails(t, s.Sys.AddArchive(ended, fmt.Sprint(i), ">", unlimited), context.Canceled)
	}
	rig.Fails(t, s.Sys.AddArchive(ended, "B", ">", unlimited), zcom.ErrFull, "64")
}

func TestFilesArePrivateAndDamageIsNamed(t *testing.T) {
	s := newSite(t)
	s.add(unlimited)
	s.publish(1, 3)
	s.pause()
	path := s.data.Path("archives/A/00000000000000000001.archive")
	for name, want := range map[string]os.FileMode{path: 0o600, filepath.Dir(path): 0o700} {
		info, err := os.Stat(name)
		rig.OK(t, err)
		rig.Equal(t, name, info.Mode().Perm(), want)
	}
	b, err := os.ReadFile(path)
	rig.OK(t, err)
	b[300]++
	rig.OK(t, os.WriteFile(path, b, 0o600))
	rig.Fails(t, fixture.ErrOf(s.reader(0).TryNext()), zcom.ErrDamaged, path, "offset 72", "zmon salvage")
	rig.Fails(t, fixture.ErrOf(s.core.Archives.Open(s.data, quiet)), zcom.ErrDamaged, path, "offset 72", "zmon salvage")
}

func TestAuditFindsPlantedFaults(t *testing.T) {
	s := fixture.New(t, 1<<20)
	s.SetDataFolder(t.TempDir())
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	rig.Fails(t, s.Archives.Add(ended, archive.Config{Name: "A", Pattern: ">"}), context.Canceled)
	fixture.MustBeSound(t, s)
	*fixture.Field[byte](s.Archives, "control", "entries", 0, "name", 1) = '/'
	fixture.Field[atomic.Uint64](s.Archives, "control", "states", 0, "id").Store(1)
	fixture.Field[atomic.Uint64](s.Archives, "control", "states", 0, "consumed").Store(1)
	audit, err := s.Check()
	rig.OK(t, err)
	rig.Mentions(t, fmt.Sprint(audit.Faults), "list of archives is damaged", "consumed more")
}

func TestPublisherThatAsksIsAnsweredForEachMessage(t *testing.T) {
	s := newSite(t)
	s.add(unlimited)
	s.pause()
	topic := s.topic("md.x")
	for n := range 9 { // Those that ask lie between others that are consumed in bulk.
		rig.OK(t, s.program.Publish(s.Ctx, topic, nil, zcom.Respond([]zcom.Mode{zcom.Never, zcom.Always, zcom.Never}[n%3])))
	}
	s.resume()
	rig.OK(t, s.program.Flush(s.Ctx))
	rig.Equal(t, "responses", s.Stat(s.program.Addr()).Queued, 3)
}

func TestArchivesQueueCannotBeLookedUp(t *testing.T) {
	s := newSite(t)
	s.add(unlimited)
	programs := s.Status().Programs
	own := programs[slices.IndexFunc(programs, func(p queue.ProgramStatus) bool { return p.Name == "archive:A" })]
	rig.Fails(t, fixture.ErrOf(s.Sys.Lookup(s.Ctx, fmt.Sprint(own.ZLU))), zcom.ErrNotFound, "publish")
}
