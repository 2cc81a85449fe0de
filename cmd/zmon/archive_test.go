package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// An archiveWorld has a monitor with a data folder, and an archive A of the topic md.x.
type archiveWorld struct {
	world
	data    string
	monitor *child.Process
}

func newArchiveWorld(t *testing.T, flags ...string) *archiveWorld {
	w := &archiveWorld{world: newWorld(t), data: t.TempDir()}
	w.startMonitor("--pool", "2M")
	w.run(append([]string{"archive", "add", "A", "md.>"}, flags...)...)
	w.run("open", "md.x", "--topic")
	return w
}

func (w *archiveWorld) startMonitor(args ...string) {
	w.monitor = w.start(append([]string{"start", "--data", w.data}, args...)...)
	w.monitor.AwaitMention("ready")
}

func (w *archiveWorld) stop(args ...string) {
	w.run(append([]string{"stop"}, args...)...)
	w.finish(w.monitor, 0)
}

func TestArchiveFromTheShell(t *testing.T) {
	w := newArchiveWorld(t, "--max-age", "1h", "--max-size", "2T")
	w.run("send", "md.x", "one")
	w.run("send", "md.x", "two", "--header", "k=v")
	rig.Equal(t, "all", w.run("archive", "read", "A"), "md.x\tone\nmd.x\ttwo\n")
	rig.Equal(t, "the first", w.run("archive", "read", "A", "--from", "1h", "--count", "1", "--format", "hex"), "6f6e65\n")
	line := w.run("archive", "read", "A", "--from", "2", "--json")
	w.wantText(line, `"number":2`, `"topic":"md.x"`, `"k":"v"`, `"text":"two"`)
	var second format.Header
	w.must(json.Unmarshal([]byte(line), &second))
	w.wantText(w.run("archive", "read", "A", "--from", second.Time.Format("2006-01-02T15:04:05.999999999Z07:00")), "two")
	rig.Equal(t, "the future", w.run("archive", "read", "A", "--from", "2999-01-01T00:00:00Z"), "")
	w.wantText(w.run("archive", "list"), "md.>", "1h0m0s")

	follower := w.start("archive", "read", "A", "--from", "2", "--follow", "--count", "2")
	follower.Await("md.x\ttwo")
	w.run("send", "md.x", "three")
	rig.Equal(t, "what follows", w.finish(follower, 0), "md.x\tthree\n")

	w.monitor.Kill()
	w.wantText(w.run("status"), "nothing is archived")
	w.must(os.Remove(w.segment())) // As a power cut would.
	w.startMonitor()
	w.run("send", "md.x", "four")
	rig.Equal(t, "after the cut", w.run("archive", "read", "A", "--from", "3"), "md.x\tthree\nmd.x\tfour\n")
	w.run("archive", "remove", "A")
	w.wantText(w.finish(w.start("archive", "remove", "A"), 1), "no archive")
	rig.Equal(t, "the list", w.run("archive", "list", "--json"), "[]\n")
	w.stop()
}

func TestArchiveNeedsADataFolder(t *testing.T) {
	w := newWorld(t)
	w.attach()
	w.wantText(w.finish(w.start("archive", "add", "A", ">"), 1), "--data DIR")
	w.wantText(w.finish(w.start("archive", "add", "A", ">", "--max-size", "9999999999T"), 2), "at least 1M")
}

func TestDamagedArchiveIsRefusedUntilSalvaged(t *testing.T) {
	w := newArchiveWorld(t)
	for _, text := range []string{"before", "spoilt", "after"} {
		w.run("send", "md.x", text)
		w.run("archive", "read", "A") // So that each has a frame of its own.
	}
	w.stop()
	path := filepath.Join(w.data, "archives", "A", "00000000000000000001.archive")
	b, err := os.ReadFile(path)
	w.must(err)
	w.must(os.WriteFile(path, []byte(strings.Replace(string(b), "spoilt", "SPOILT", 1)), 0o600))
	w.wantText(w.finish(w.start("start", "--data", w.data), 1), path, "offset", "zmon salvage "+w.data)
	w.wantText(w.finish(w.start("salvage", w.data), 0), "a gap of 1 message", path+".damaged-1")
	w.startMonitor()
	rig.Equal(t, "what is left", w.finish(w.start("archive", "read", "A"), 0), "md.x\tbefore\nzmon: missed 1 message before number 3\nmd.x\tafter\n")
	w.stop()
}

// flood publishes 1, 2, 3 and so on until ctx ends or the system stops. The result waits for that, and returns the last.
func (w *archiveWorld) flood(ctx context.Context, sys *zcom.System) (last func() uint64) {
	topic, err := sys.Topic("md.x")
	w.must(err)
	sender, err := w.open(sys, "").Sender(topic)
	w.must(err)
	var n uint64
	task := rig.Go(w, func() error {
		for data := make([]byte, 600); ctx.Err() == nil; n++ {
			binary.LittleEndian.PutUint64(data, n+1)
			if err := sender.Send(ctx, data[:8+n*n%593]); errors.Is(err, zcom.ErrSystemDown) || errors.Is(err, context.Canceled) {
				break
			} else if err != nil {
				return err
			}
		}
		return nil
	})
	return sync.OnceValue(func() uint64 {
		w.must(task.Wait())
		return n
	})
}

// A tally checks that an archive has what flood has published, but for counted gaps.
type tally struct {
	reader       *zcom.ArchiveReader
	read, missed uint64
}

func (w *archiveWorld) tally(sys *zcom.System) *tally {
	r, err := sys.ReadArchive(w.Context(), "A", 0)
	w.must(err)
	w.Cleanup(func() { w.must(r.Close()) })
	return &tally{reader: r}
}

// catchUp reads up to the message that flood gave a count.
func (w *archiveWorld) catchUp(t *tally, count uint64, lossy bool) {
	ctx, cancel := context.WithTimeout(w.Context(), child.Patience)
	defer cancel()
	for got := uint64(0); got < count; {
		m, err := t.reader.Next(ctx)
		w.must(err)
		last := got
		t.read, t.missed, got = t.read+1, t.missed+m.Missed, binary.LittleEndian.Uint64(m.Data)
		if m.Number != t.read || got <= last || !lossy && (got != t.read || t.missed > 0) {
			w.Fatalf("message %d has number %d and count %d, with %d missed", t.read, m.Number, got, t.missed)
		}
	}
}

func TestKillingTheMonitorLosesAndRepeatsNothing(t *testing.T) {
	for name, lossy := range map[string]bool{"waiting": false, "lossy": true} {
		t.Run(name, func(t *testing.T) {
			w := newArchiveWorld(t, map[bool]string{false: "--lossy=false", true: "--lossy"}[lossy])
			sys := w.attach()
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			last, seen := w.flood(ctx, sys), w.tally(sys)
			for range effort.Scale(6, 3) {
				w.catchUp(seen, seen.read+seen.missed+20000, lossy)
				w.monitor.Kill()
				w.startMonitor() // Meanwhile the queue has filled.
			}
			cancel()
			count, p := last()+1, w.open(sys, "LAST")
			topic, err := sys.Topic("md.x")
			w.must(errors.Join(err, p.Flush(t.Context()), p.Publish(t.Context(), topic, binary.LittleEndian.AppendUint64(nil, count))))
			w.catchUp(seen, count, lossy)
			rig.Equal(t, "read and missed", seen.read+seen.missed, count)
			if report := w.report(); report.Archives[0].Missed != seen.missed || seen.missed > 0 && !strings.Contains(strings.Join(report.Warnings, " "), "has missed") {
				t.Errorf("the reader has missed %d, and the status has %+v and %q", seen.missed, report.Archives, report.Warnings)
			}
			w.run("check")
		})
	}
}

func TestSavingUnderLoadLosesAndRepeatsNothing(t *testing.T) {
	w, save := newArchiveWorld(t), filepath.Join(t.TempDir(), "save")
	sys := w.attach()
	last := w.flood(t.Context(), sys)
	w.catchUp(w.tally(sys), 20000, false)
	w.stop("--save", save)
	w.startMonitor(save)
	sys = w.attach()
	w.must(w.open(sys, "").Flush(t.Context()))
	w.catchUp(w.tally(sys), last(), false)
	rig.Equal(t, "the last number", w.report().Archives[0].Last, last())
}
