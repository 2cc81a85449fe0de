package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/monitor/msgio/recording"
	"github.com/zcomrt/zcom/internal/test/child"
)

// A studio is a world with no monitor, in which a recorder is recording the topic T.
type studio struct {
	world
	sys      *zcom.System
	topic    zcom.Addr
	p        *zcom.Program
	file     string
	recorder *child.Process
}

func newStudio(t *testing.T, flags ...string) studio {
	s := studio{world: newWorld(t), file: filepath.Join(t.TempDir(), "t.zrec")}
	s.sys = s.attach()
	topic, err := s.sys.Topic("T")
	s.must(err)
	s.topic, s.p = topic, s.open(s.sys, "")
	// By standard output, which is not synced, so that a slow disk cannot outlast the grace after a signal.
	s.recorder = s.shell(`file=$1; shift; exec zmon record T - "$@" > "$file"`, append([]string{s.file}, flags...)...)
	s.recorder.Await("zmon: recording")
	return s
}

// publish sends the numbers from first to last, and returns them as lines.
func (s studio) publish(first, last int) (lines string) {
	s.Helper()
	ctx, cancel := context.WithTimeout(s.Context(), child.Patience)
	defer cancel()
	for n := first; n <= last; n++ {
		s.must(s.p.Publish(ctx, s.topic, fmt.Append(nil, n)))
		lines += fmt.Sprintln(n)
	}
	return lines
}

func TestInterruptedRecorderKeepsAllThatHadCome(t *testing.T) {
	s := newStudio(t)
	s.recorder.Stop()
	want := s.publish(1, 500)
	s.recorder.Signal(syscall.SIGINT)
	s.recorder.Signal(syscall.SIGCONT)
	s.wantText(s.finish(s.recorder, 0), "recorded 500 messages")
	if got := s.run("replay", s.file, "--no-timing"); got != want {
		t.Errorf("replayed:\n%s", got)
	}
}

func TestKilledRecorderHoldsNothingBack(t *testing.T) {
	s := newStudio(t, "--limit", "5")
	want := s.publish(1, 3)
	child.Until(t, "they are in the file", func() bool { return s.run("replay", s.file, "--no-timing", "--partial") == want })
	s.recorder.Stop()
	for err := error(nil); !errors.Is(err, zcom.ErrFull); err = s.p.TrySend(s.topic, nil) {
		s.must(err)
	}
	s.recorder.Kill()
	s.publish(4, 100)
	if left, err := s.sys.Subscribers(s.topic, zcom.RoleNormal); err != nil || len(left) > 0 {
		t.Errorf("subscribers = %v, %v", left, err)
	}
	s.run("check")
	s.run("open", "Q")
	s.wantText(s.finish(s.start("replay", s.file, "Q"), 1), "cut off", "nothing was played", "--partial plays the 3 messages")
	s.wantText(s.finish(s.start("replay", s.file, "Q", "--partial", "--no-timing"), 0), "warning:", "replayed 3 messages")
	if got := s.run("peek", "Q", "--format", "line"); got != want {
		t.Errorf("the queue has %q, want %q", got, want)
	}
}

func TestLossyRecorderCountsWhatItMisses(t *testing.T) {
	s := newStudio(t, "--limit", "5", "--lossy")
	s.recorder.Stop()
	s.publish(1, 20)
	s.recorder.Signal(syscall.SIGTERM)
	s.recorder.Signal(syscall.SIGCONT)
	s.wantText(s.finish(s.recorder, 0), "missed 15 messages", "recorded 5 messages")
	s.wantText(s.finish(s.start("replay", s.file, "--no-timing"), 0), "1\n2\n3\n4\n5\n", "lacks 15 messages")
}

func TestRecordingIsWholeAfterItsSystemStops(t *testing.T) {
	s := newStudio(t)
	s.run("stop", "--discard")
	s.wantText(s.finish(s.recorder, 1), "has been stopped")
	s.run("replay", s.file)
}

func TestReplayIsNeverEarly(t *testing.T) {
	w, path, start := newWorld(t), filepath.Join(t.TempDir(), "t.zrec"), time.Now()
	file, err := os.Create(path)
	w.must(err)
	tape, err := recording.NewWriter(file, start)
	w.must(err)
	for _, at := range []time.Duration{100 * time.Hour, 101 * time.Hour} { // The wait for the first is not played.
		w.must(tape.Write(format.Message{Header: format.Header{Type: format.Data, Time: start.Add(at)}, Data: []byte(at.String())}))
	}
	w.must(errors.Join(tape.End(), file.Close()))

	start = time.Now()
	if got := w.run("replay", path, "--speed", "18000"); strings.Count(got, "\n") != 2 || time.Since(start) < time.Hour/18000 {
		t.Errorf("played %q in %v", got, time.Since(start))
	}
	w.wantText(w.run("replay", path, "--no-timing"), "101h")
	player := w.start("replay", path)
	player.Await("100h")
	player.Signal(syscall.SIGINT)
	w.wantText(w.finish(player, 1), "interrupted")
}
