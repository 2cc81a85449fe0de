package logging

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// A transcript is a log whose lines a test takes.
type transcript struct {
	*slog.Logger
	Summariser
	mu    sync.Mutex
	lines []string
}

func newTranscript() *transcript {
	tr := new(transcript)
	tr.Summariser = Summarise(Sentences{Say: func(_ slog.Level, text string) {
		tr.mu.Lock()
		defer tr.mu.Unlock()
		tr.lines = append(tr.lines, text)
	}})
	tr.Logger = slog.New(tr.Summariser)
	return tr
}

func (tr *transcript) take() (lines []string) {
	synctest.Wait()
	tr.mu.Lock()
	defer tr.mu.Unlock()
	lines, tr.lines = tr.lines, nil
	return lines
}

func (tr *transcript) want(t *testing.T, want ...string) {
	t.Helper()
	if got := tr.take(); !slices.Equal(got, want) {
		t.Fatalf("the log has %q, want %q", got, want)
	}
}

// The sleeps here are on synctest's clock, and take no time.
func TestAFloodIsOneLineAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tr := newTranscript()
		for i := range 1000 {
			tr.Warn(fmt.Sprint("refused ", i), Fault("refused", "0:0"))
		}
		tr.Warn("another port", Fault("refused", "0:1"))
		tr.Warn("another fault", Fault("dropped", "0:0"))
		tr.Info("up", Event("up"))
		tr.Info("up", Event("up"))
		tr.want(t, "refused 0", "another port", "another fault", "up", "up")

		time.Sleep(quietTime)
		tr.want(t, "refused 999 (the last of 999 like it within a minute)")
		tr.Warn("a straggler", Fault("refused", "0:0"))
		tr.want(t)
		time.Sleep(quietTime)
		tr.want(t, "a straggler")

		time.Sleep(quietTime)
		tr.want(t)
		for range 3 {
			tr.Warn("anew", Fault("refused", "0:0"))
		}
		tr.Flush()
		tr.want(t, "anew", "anew (the last of 2 like it within a minute)")
	})
}

func TestManySubjectsAreOneFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tr := newTranscript()
		for zlu := range 55000 {
			tr.Warn("unreached", Fault("unreached", fmt.Sprint(zlu)))
		}
		if got := len(tr.take()); got != maxSubjects+1 {
			t.Errorf("lines = %d, want %d", got, maxSubjects+1)
		}
		tr.Flush()
		tr.want(t, fmt.Sprintf("unreached (the last of %d like it within a minute)", 55000-maxSubjects-1))
	})
}

func TestARecordCrossesToTheParentWhole(t *testing.T) {
	var pipe, out bytes.Buffer
	child := Summarise(ToParent(&pipe))
	log := slog.New(child).With("link", "a\nb")
	for range 3 {
		log.Error("stuck", Fault("stuck", ""), "node", 2)
	}
	log.Info("below the parent's level")
	child.Flush()

	parent := slog.New(slog.NewTextHandler(&out, &slog.HandlerOptions{Level: slog.LevelWarn}))
	for line := range bytes.Lines(pipe.Bytes()) {
		r, ok := Parse(line)
		if !ok {
			t.Fatalf("%q was not taken for a record", line)
		}
		Relay(parent, r)
	}
	lines := slices.Collect(strings.Lines(out.String()))
	want := `level=ERROR msg="stuck (the last of 2 like it within a minute)" event=stuck link="a\nb" node=2 repeats=2` + "\n"
	if len(lines) != 2 || !strings.HasSuffix(lines[1], want) {
		t.Errorf("the parent wrote %q, want two lines that end in %q", lines, want)
	}
	for _, line := range []string{"", "panic: oh", "7", "{}", "null"} {
		if _, ok := Parse([]byte(line)); ok {
			t.Errorf("%q was taken for a record", line)
		}
	}
}
