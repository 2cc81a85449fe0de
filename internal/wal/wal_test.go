package wal_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/test/faultfs"
	"github.com/zcomrt/zcom/internal/wal"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func part(text string) []byte { return append(make([]byte, wal.Headroom), text...) }

func collect(parts *[]string) func([]byte) error {
	return func(part []byte) error {
		*parts = append(*parts, string(part))
		return nil
	}
}

func read(fs disk.FS) (label string, parts []string, err error) {
	if err := wal.Replay(fs, collect(&parts)); err != nil {
		return "", parts, err
	}
	b, err := wal.Label(fs)
	return string(b), parts, err
}

func contents(fs disk.FS, name string) []byte {
	f := must(fs.Open(name))
	data := make([]byte, must(f.Size()))
	must(f.ReadAt(data, 0))
	check(f.Close())
	return data
}

func TestOnARealDisk(t *testing.T) {
	fs := disk.Folder(t.TempDir())
	if label := must(wal.Label(fs)); label != nil {
		t.Errorf("an empty folder has the label %q", label)
	}
	l := must(wal.Begin(fs, []byte("real")))
	check(l.Append(part("obsolete"), true))
	check(l.Split())
	want := []string{"a", "", "b", "c", "d", strings.Repeat("e", 1<<20), "f"}
	for i, text := range want {
		check(l.Append(part(text), i != 5))
		check(l.Sync())
	}
	check(l.Trim())
	check(l.Close())

	var kept [][]byte
	check(wal.Replay(fs, func(part []byte) error { kept = append(kept, part); return nil }))
	if !slices.EqualFunc(kept, want, func(b []byte, s string) bool { return string(b) == s }) {
		t.Errorf("got %.4q", kept)
	}
	names, size := must(fs.List(".")), int64(0)
	aside := must(wal.SetAside(fs))
	for _, name := range names {
		size += must(os.Stat(fs.Path(name))).Size()
		for _, name := range []string{name, aside + "/" + name} {
			if mode := must(os.Stat(fs.Path(name))).Mode(); mode != 0o600 {
				t.Errorf("%s has mode %v", name, mode)
			}
		}
	}
	if l.Size() != size {
		t.Errorf("Size = %d, but the files have %d bytes", l.Size(), size)
	}
}

func TestSealWritesOnlyWhatIsNew(t *testing.T) {
	m := newModel()
	check(m.run("begin 1 trim"))
	for _, c := range []struct {
		script string
		writes int
	}{{"seal", 0}, {"2 seal", 1}, {"sync seal seal", 1}, {"sync seal", 0}, {"3 sync 4 seal", 2}} {
		before := m.fs.Count(faultfs.Write)
		check(m.run(c.script))
		if got := m.fs.Count(faultfs.Write) - before; got != c.writes {
			t.Errorf("%q made %d writes, want %d", c.script, got, c.writes)
		}
	}
}

func TestGroupCannotSpanFiles(t *testing.T) {
	for _, script := range []string{"begin 1+ split", "begin 1+ trim"} {
		if newModel().run(script) == nil {
			t.Errorf("%q succeeded", script)
		}
	}
}

// The files in testdata are of the first format, and must keep opening.
func TestFirstFormatStillOpens(t *testing.T) {
	label, parts, err := read(disk.Folder("testdata/v1"))
	if got := fmt.Sprint(label, parts, err); got != "fixture[one two three four] <nil>" {
		t.Error(got)
	}
}

func BenchmarkAppendAndSync(b *testing.B) {
	for _, c := range []struct{ size, parts int }{{64, 1}, {4 << 10, 1}, {1 << 20, 1}, {1 << 20, 8}} {
		buffer := part(strings.Repeat("x", c.size))
		b.Run(fmt.Sprintf("%dx%d/log", c.parts, c.size), func(b *testing.B) {
			l := must(wal.Begin(disk.Folder(b.TempDir()), nil))
			b.SetBytes(int64(c.size * c.parts))
			for b.Loop() {
				for range c.parts {
					check(l.Append(buffer, true))
				}
				check(l.Sync())
			}
			check(l.Close())
		})
		b.Run(fmt.Sprintf("%dx%d/plain", c.parts, c.size), func(b *testing.B) {
			f, end := must(disk.Folder(b.TempDir()).Create("plain")), int64(0)
			b.SetBytes(int64(c.size * c.parts))
			for b.Loop() {
				for range c.parts {
					end += int64(must(f.WriteAt(buffer[wal.Headroom:], end)))
				}
				check(f.Sync())
			}
			check(f.Close())
		})
	}
}

func isDamage(err error) bool {
	var damage *disk.Damage
	return errors.As(err, &damage)
}
