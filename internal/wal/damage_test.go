package wal_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/wal"
)

// smallLogs all end with every part vouched for.
var smallLogs = []string{
	"begin 3 trim",
	"begin 3 trim 4+ 5 sync split 6 sync 7+ 8 sync seal",
	"begin 3 trim 4 sync seal begin 5 split 6 sync",
}

func build(script string) (*faultfs.FS, []string) {
	m := newModel()
	check(m.run(script))
	_, parts, err := read(m.fs)
	check(err)
	return m.fs, parts
}

func flip(fs disk.FS, name string, offset int) {
	must(must(fs.OpenWrite(name)).WriteAt([]byte{contents(fs, name)[offset] ^ 0x11}, int64(offset)))
}

func salvage(fs disk.FS) (parts []string, passed []*disk.Damage) {
	passed = must(wal.Salvage(fs, collect(&parts)))
	return parts, passed
}

// lacksAtMostOne reports whether got is want, perhaps without one part.
func lacksAtMostOne(got, want []string) bool {
	kept := slices.DeleteFunc(slices.Clone(want), func(p string) bool { return !slices.Contains(got, p) })
	return len(got) >= len(want)-1 && slices.Equal(got, kept)
}

func TestFlippedByteIsDamageOrHarmless(t *testing.T) {
	for _, script := range smallLogs {
		whole, want := build(script)
		for _, name := range must(whole.List(".")) {
			for offset := range contents(whole, name) {
				fs, where := whole.Clone(), fmt.Sprintf("%q, %s, byte %d", script, name, offset)
				flip(fs, name, offset)
				label, parts, err := read(fs)
				var damage *disk.Damage
				if errors.As(err, &damage) {
					if damage.Path != fs.Path(name) || damage.Offset > int64(offset) {
						t.Fatalf("%s: %v", where, err)
					}
				} else if err != nil || label != "series 0" || !slices.Equal(parts, want) {
					t.Fatalf("%s: %q, %q, %v", where, label, parts, err)
				}
				if label, err := wal.Label(fs); string(label) != "series 0" || err != nil && !isDamage(err) {
					t.Fatalf("%s: Label = %q, %v", where, label, err)
				}

				parts, passed := salvage(fs)
				if !lacksAtMostOne(parts, want) || (damage == nil) != (passed == nil) {
					t.Fatalf("%s: salvaged %q past %v", where, parts, passed)
				}
				if damage != nil && (len(passed) != 1 || passed[0].Offset+passed[0].Length <= int64(offset)) {
					t.Fatalf("%s: passed over %v", where, passed)
				}
				verifyRestart(t, fs, where)
			}
		}
	}
}

// verifyRestart checks that a new series leaves Salvage as it was until Trim, and is then sound.
func verifyRestart(t *testing.T, fs disk.FS, where string) {
	t.Helper()
	want, _ := salvage(fs)
	l := must(wal.Begin(fs, []byte("next")))
	check(l.Append(part("all"), true))
	check(l.Sync())
	if got, _ := salvage(fs); !slices.Equal(got, want) {
		t.Fatalf("%s: Begin changed the salvage from %q to %q", where, want, got)
	}
	check(l.Trim())
	if label, parts, err := read(fs); err != nil || label != "next" || len(parts) != 1 {
		t.Fatalf("%s: the next series is %q, %q, %v", where, label, parts, err)
	}
}

func TestUnsealedGroupIsCutOffWhole(t *testing.T) {
	whole, want := build("begin 3 trim 4 sync 5+ 6 sync")
	name := must(whole.List("."))[1]
	size := len(contents(whole, name))
	for offset := size - 2*wal.Headroom - 11; offset < size; offset++ {
		fs := whole.Clone()
		flip(fs, name, offset)
		if _, parts, err := read(fs); err != nil || !slices.Equal(parts, want[:2]) {
			t.Fatalf("byte %d: %q, %v", offset, parts, err)
		}
	}
}

func TestMissingOrShortenedFileIsDamage(t *testing.T) {
	for _, script := range append(smallLogs[:2:2], "begin 3 trim 4 sync 5 sync 6 sync 7 sync split") {
		whole, want := build(script)
		names := must(whole.List("."))
		for i, name := range names {
			fs, where := whole.Clone(), fmt.Sprintf("%q, %s", script, name)
			check(fs.Remove(name))
			var damage *disk.Damage
			if _, _, err := read(fs); !errors.As(err, &damage) || damage.Path != fs.Path(name) {
				t.Fatalf("%s removed: %v", where, err)
			}
			if label, err := wal.Label(fs); label == nil && err == nil {
				t.Fatalf("%s removed: no series seems to count", where)
			}
			verifyRestart(t, fs, where)

			for size := 0; i < len(names)-1 && size < len(contents(whole, name)); size++ {
				fs = whole.Clone()
				check(must(fs.OpenWrite(name)).Truncate(int64(size)))
				// Losing only the link loses nothing.
				if _, parts, err := read(fs); !isDamage(err) && !slices.Equal(parts, want) {
					t.Fatalf("%s cut to %d bytes: %q, %v", where, size, parts, err)
				}
			}
		}
	}
}

func TestLinkSurvivesACut(t *testing.T) {
	whole, _ := build("begin 3 trim")
	fs := whole.OnlySynced()
	check(fs.Remove(must(fs.List("."))[1]))
	if _, _, err := read(fs); !isDamage(err) {
		t.Error(err)
	}
}

func TestFileOfAnotherLogIsDamage(t *testing.T) {
	fs, _ := build(smallLogs[1])
	other, _ := build(smallLogs[1])
	name := must(fs.List("."))[1]
	must(must(fs.OpenWrite(name)).WriteAt(contents(other, name), 0))
	if _, _, err := read(fs); !isDamage(err) {
		t.Error(err)
	}
}

func TestSalvageWithNoHeaderOrLinkLeft(t *testing.T) {
	for _, script := range smallLogs[:2] {
		fs, want := build(script)
		for _, name := range must(fs.List(".")) {
			flip(fs, name, len(contents(fs, name))-1)
			must(must(fs.OpenWrite(name)).WriteAt(make([]byte, 60), 0))
		}
		if parts, _ := salvage(fs); !slices.Equal(parts, want) {
			t.Errorf("%q: salvaged %q, want %q", script, parts, want)
		}
		verifyRestart(t, fs, script)
	}
}

func TestVisitErrorIsDamage(t *testing.T) {
	fs, parts := build(smallLogs[1])
	refused := errors.New("refused")
	refuse := func([]byte) error { return refused }
	if err := wal.Replay(fs, refuse); !isDamage(err) || !errors.Is(err, refused) {
		t.Error(err)
	}
	if passed := must(wal.Salvage(fs, refuse)); len(passed) != len(parts) {
		t.Errorf("passed over %v", passed)
	}
}

func TestSetAsideIsWholeOrAbsent(t *testing.T) {
	fs, _ := build(smallLogs[1])
	fs = fs.Everything()
	names := must(fs.List("."))
	verify := func(left disk.FS, folder string) {
		for _, name := range names {
			if !bytes.Equal(contents(left, folder+"/"+name), contents(fs, name)) {
				t.Fatalf("%s/%s differs", folder, name)
			}
		}
	}
	fs.Watch(func(faultfs.Event) {
		for seed := range uint64(4) {
			left := fs.Cut(seed)
			if slices.Contains(must(left.List(".")), "damaged-1") {
				verify(left, "damaged-1")
			}
			verify(left, must(wal.SetAside(left)))
		}
	})
	for _, want := range []string{"damaged-1", "damaged-2"} {
		if got := must(wal.SetAside(fs)); got != want {
			t.Fatalf("the folder is %s, want %s", got, want)
		}
		verify(fs.OnlySynced(), want)
	}
}

func FuzzReplay(f *testing.F) {
	fixture := disk.Folder("testdata/v1")
	names := must(fixture.List("."))
	f.Add(contents(fixture, names[0]), contents(fixture, names[1]), contents(fixture, names[2]))
	f.Fuzz(func(t *testing.T, a, b, c []byte) {
		fs := faultfs.New()
		for i, data := range [][]byte{a, b, c} {
			if len(data) > 0 {
				must(must(fs.Create(names[i])).WriteAt(data, 0))
			}
		}
		_, parts, err := read(fs)
		if errors.Is(err, disk.ErrNewer) {
			return
		}
		salvaged, passed := salvage(fs)
		if isDamage(err) != (passed != nil) || len(salvaged) < len(parts) || !slices.Equal(salvaged[:len(parts)], parts) {
			t.Fatalf("replayed %q with %v, but salvaged %q past %v", parts, err, salvaged, passed)
		}
		verifyRestart(t, fs, "fuzzed")
	})
}
