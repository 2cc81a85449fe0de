package archive_test

import (
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/archive"
	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/durable"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, nil)) }

// A site is a system whose archives are written by the test's own process, to a real folder whose syncs can be made to fail.
type site struct {
	*rig.World
	t       testing.TB
	core    *ldm.Attachment
	data    flakyFS
	program *zcom.Program
	pause   func() // Ends the archives' service.
}

type flakyFS struct {
	disk.FS
	failing *atomic.Bool
}

type flakyFile struct {
	disk.File
	failing *atomic.Bool
}

func (fs flakyFS) OpenWrite(name string) (disk.File, error) {
	f, err := fs.FS.OpenWrite(name)
	return flakyFile{f, fs.failing}, err
}

func (f flakyFile) Sync() error {
	if f.failing.Load() {
		return syscall.EIO
	}
	return f.File.Sync()
}

var quiet = slog.New(slog.DiscardHandler)

func newSite(t testing.TB, lines ...string) *site {
	s := &site{World: rig.New(t, lines...), t: t, data: flakyFS{disk.Folder(t.TempDir()), new(atomic.Bool)}}
	var err error
	s.core, err = ldm.Attach(s.At)
	rig.OK(t, err)
	t.Cleanup(func() { rig.OK(t, s.core.Close()) })
	s.core.SetDataFolder(s.data.Path("."))
	tables, err := durable.Start(s.Ctx, s.core, faultfs.New(), quiet)
	rig.OK(t, err)
	s.inBackground(tables.Run)
	s.program = s.Open("PUBLISHER")
	s.resume()
	return s
}

// inBackground calls run until the test ends, or the result is called.
func (s *site) inBackground(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { _ = run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	s.t.Cleanup(stop)
	return stop
}

func (s *site) resume() {
	service, err := s.core.Archives.Open(s.data, quiet)
	rig.OK(s.t, err)
	s.pause = s.inBackground(service.Run)
}

func (s *site) add(config zcom.ArchiveConfig) {
	s.t.Helper()
	rig.OK(s.t, s.Sys.AddArchive(s.Ctx, "A", "md.>", config))
}

func (s *site) topic(name string) zcom.Addr {
	s.t.Helper()
	addr, err := s.Sys.Topic(name)
	rig.OK(s.t, err)
	return addr
}

func (s *site) reader(from uint64) *zcom.ArchiveReader {
	s.t.Helper()
	r, err := s.Sys.ReadArchive(s.Ctx, "A", from)
	rig.OK(s.t, err)
	s.t.Cleanup(func() { rig.OK(s.t, r.Close()) })
	return r
}

func (s *site) next(r *zcom.ArchiveReader) *zcom.ArchivedMessage {
	s.t.Helper()
	m, err := r.Next(s.Ctx)
	rig.OK(s.t, err)
	return m
}

func (s *site) status() archive.Status {
	s.t.Helper()
	status, err := s.core.Archives.Status("A")
	rig.OK(s.t, err)
	return status
}

func (s *site) until(what string, done func(archive.Status) bool) {
	s.t.Helper()
	child.Until(s.t, what, func() bool { return done(s.status()) })
}

// counted returns size bytes that start with n.
func counted(n uint64, size int) []byte {
	return append(binary.LittleEndian.AppendUint64(nil, n), make([]byte, size-8)...)
}

func countOf(m *zcom.ArchivedMessage) uint64 { return binary.LittleEndian.Uint64(m.Data) }

// publish publishes the counts from first to last, in messages of 1000 bytes.
func (s *site) publish(first, last uint64) {
	s.t.Helper()
	for topic := s.topic("md.x"); first <= last; first++ {
		rig.OK(s.t, s.program.Publish(s.Ctx, topic, counted(first, 1000)))
	}
}

// expect reads the counts from first to last, each of which must be its message's number, and then nothing more.
func (s *site) expect(r *zcom.ArchiveReader, first, last uint64) {
	s.t.Helper()
	for n := first; n <= last; n++ {
		if m := s.next(r); m.Number != n || countOf(m) != n || m.Missed != 0 {
			s.t.Fatalf("want message %d, got number %d with count %d and %d missed", n, m.Number, countOf(m), m.Missed)
		}
	}
	rig.OK(s.t, s.program.Flush(s.Ctx))
	if _, err := r.TryNext(); !errors.Is(err, zcom.ErrEmpty) {
		s.t.Fatalf("after message %d: %v", last, err)
	}
}
