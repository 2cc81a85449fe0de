package wal_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/wal"
)

// A script has one word for each call. A number appends a part of that size, which ends its
// group unless a plus follows.
const script = `begin 5 700+ 900 sync seal split 6 trim
	7 sync 8 sync 9 sync 1200+ 600 30 sync seal 10 split 11+ sync seal 12 trim trim 13 split 14 sync 15 16+
	begin 17 sync split 18 sync
	begin 19+ 800 trim 20 sync seal split split 21 trim 22`

// outcome is a series as Replay may give it: all of the synced groups, and perhaps some after them.
type outcome struct {
	label  string
	groups [][]string
	synced int
}

func (o outcome) allows(label string, parts []string) bool {
	for n := o.synced; n <= len(o.groups); n++ {
		if label == o.label && slices.Equal(parts, slices.Concat(o.groups[:n]...)) {
			return true
		}
	}
	return false
}

// model runs a script, and knows at every moment what a power cut may leave.
type model struct {
	fs      *faultfs.FS
	log     *wal.Log
	counted *outcome // The series that counts.
	current *outcome // The series being written.
	pending *outcome // What will count once the Trim under way commits.
	split   int      // How many of current's groups are before the last Split.
	group   []string
}

func newModel() *model { return &model{fs: faultfs.New(), counted: &outcome{}} }

func (m *model) run(script string) error {
	for i, word := range strings.Fields(script) {
		if err := m.step(i, word); err != nil {
			return err
		}
	}
	return nil
}

func (m *model) step(i int, word string) (err error) {
	switch word {
	case "begin":
		m.current, m.split, m.group = &outcome{label: fmt.Sprint("series ", i)}, 0, nil
		m.log, err = wal.Begin(m.fs, []byte(m.current.label))
		return err
	case "seal":
		return m.log.Seal()
	case "sync":
		err = m.log.Sync()
	case "split":
		err, m.split = m.log.Split(), len(m.current.groups)
	case "trim":
		groups := m.current.groups[m.split:]
		m.pending = &outcome{m.current.label, groups, len(groups)}
		if err = m.log.Trim(); err == nil {
			m.counted, m.current, m.pending, m.split = m.pending, m.pending, nil, 0
		}
	default:
		var size int
		must(fmt.Sscan(strings.TrimSuffix(word, "+"), &size))
		text, last := strings.Repeat(string(rune('!'+i)), size), !strings.HasSuffix(word, "+")
		if m.group = append(m.group, text); last {
			m.current.groups, m.group = append(m.current.groups, m.group), nil
		}
		return m.log.Append(part(text), last)
	}
	if err == nil {
		m.current.synced = len(m.current.groups)
	}
	return err
}

func (m *model) verify(fs disk.FS) error {
	label, parts, err := read(fs)
	if err == nil && !m.counted.allows(label, parts) && (m.pending == nil || !m.pending.allows(label, parts)) {
		err = fmt.Errorf("%q came back with %.4q", label, parts)
	}
	return err
}

// cutEverywhere runs the script, and returns the first fault that a cut at some moment shows.
func (m *model) cutEverywhere(seeds int) (fault error) {
	seed := uint64(0)
	cut := func(event faultfs.Event) {
		if fault != nil {
			return
		}
		fault = errors.Join(m.verify(m.fs.OnlySynced()), m.verify(m.fs.Everything()))
		for range seeds {
			seed++
			fault = errors.Join(fault, m.verify(m.fs.Cut(seed)))
		}
		if fault != nil {
			fault = fmt.Errorf("%v, seeds up to %d: %w", event, seed, fault)
		}
	}
	m.fs.Watch(func(event faultfs.Event) {
		if !event.After { // The moment after is the same as the one before the next operation.
			cut(event)
		}
	})
	check(m.run(script))
	cut(faultfs.Event{})
	return fault
}

func TestCutAtEveryOperation(t *testing.T) {
	if err := newModel().cutEverywhere(effort.Scale(40, 6)); err != nil {
		t.Fatal(err)
	}
}

func TestCutsShowAMissingSync(t *testing.T) {
	for _, op := range []faultfs.Op{faultfs.Sync, faultfs.SyncFolder} {
		m := newModel()
		m.fs.Ignore(op, faultfs.All)
		if m.cutEverywhere(2) == nil {
			t.Errorf("no cut shows the lack of every %s", op)
		}
	}
	for _, c := range []struct {
		what   string
		before string // The start of the script, up to the call that makes the sync.
		op     faultfs.Op
		nth    int
	}{
		{"Begin's header", "", faultfs.Sync, 1},
		{"Sync", "begin 5 700+ 900 sync seal split 6 trim 7", faultfs.Sync, 1},
		{"Split's old file", script[:strings.Index(script, "split 11+")], faultfs.Sync, 1},
		{"Split's header", "begin 5 700+ 900 sync seal", faultfs.Sync, 2},
		{"Split's folder", "begin 5 700+ 900 sync seal", faultfs.SyncFolder, 1},
		{"Trim's old file", "begin 5 700+ 900 sync seal split 6", faultfs.Sync, 1},
		{"Trim's header", "begin 5 700+ 900 sync seal split 6", faultfs.Sync, 2},
		{"Trim's folder", "begin 5 700+ 900 sync seal split 6", faultfs.SyncFolder, 1},
	} {
		before := newModel()
		check(before.run(c.before))
		m := newModel()
		m.fs.Ignore(c.op, before.fs.Count(c.op)+c.nth)
		if m.cutEverywhere(8) == nil {
			t.Errorf("no cut shows the lack of the %s of %s", c.op, c.what)
		}
	}
}

// The writer is killed at every moment, and the power is cut at every moment of the next start.
func TestCutWhileStartingAfterAKill(t *testing.T) {
	m, seed := newModel(), uint64(0)
	m.fs.Watch(func(kill faultfs.Event) {
		if kill.After || kill.Op == faultfs.Write {
			return
		}
		fs, trimming := m.fs.Clone(), false
		fs.Watch(func(event faultfs.Event) {
			if event.After {
				return
			}
			seed++
			left := fs.Cut(seed)
			if label, parts, _ := read(left); trimming && label == "next" && slices.Equal(parts, []string{"all"}) {
				return
			}
			if err := m.verify(left); err != nil {
				t.Fatalf("killed %v, cut %v with seed %d: %v", kill, event, seed, err)
			}
		})
		l := must(wal.Begin(fs, []byte("next")))
		check(l.Append(part("all"), true))
		trimming = true
		check(l.Trim())
		if names := must(fs.List(".")); len(names) != 2 {
			t.Fatalf("killed %v: the next Trim left %q", kill, names)
		}
	})
	check(m.run(script))
}

// failAndVerify runs the script on an FS that is set to fail, and reports whether it did.
func failAndVerify(t *testing.T, m *model, want error) bool {
	t.Helper()
	err := m.run(script)
	if err == nil {
		return false
	}
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
	m.fs.Heal()
	m.fs.SetCapacity(1 << 30)
	if l := m.log; l != nil {
		for _, err := range []error{l.Sync(), l.Append(part("x"), true), l.Seal(), l.Split(), l.Trim()} {
			if !errors.Is(err, want) {
				t.Fatalf("after a failure: got %v, want %v", err, want)
			}
		}
		check(l.Close())
	}
	for _, fs := range []disk.FS{m.fs, m.fs.OnlySynced(), m.fs.Everything(), m.fs.Cut(1)} {
		if fault := m.verify(fs); fault != nil {
			t.Fatalf("after %v: %v", err, fault)
		}
	}
	check(m.run("begin 3 trim"))
	check(m.verify(m.fs.OnlySynced()))
	return true
}

func TestEveryIOErrorIsReportedAndFinal(t *testing.T) {
	clean := newModel()
	check(clean.run(script))
	for _, op := range []faultfs.Op{faultfs.Write, faultfs.Sync, faultfs.SyncFolder, faultfs.Create, faultfs.Truncate, faultfs.Rename, faultfs.Remove} {
		for nth := 1; nth <= clean.fs.Count(op); nth++ {
			m := newModel()
			m.fs.Fail(op, nth)
			if !failAndVerify(t, m, syscall.EIO) {
				t.Errorf("the failure of %s %d was not reported", op, nth)
			}
		}
	}
}

func TestFullDisk(t *testing.T) {
	for capacity := int64(0); ; capacity += 37 {
		m := newModel()
		m.fs.SetCapacity(capacity)
		if !failAndVerify(t, m, syscall.ENOSPC) {
			return
		}
		if capacity > 20_000 {
			t.Fatal("the script fails for want of room for zeros")
		}
	}
}
