package disk_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/test/faultfs"
)

var magic = disk.Magic([]byte("zcomtest"))

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func frame(payload string) []byte { return append(make([]byte, disk.FrameHeader), payload...) }

// sample returns a file with three synced frames, the last of them empty, and their offsets.
func sample() (data []byte, offsets []int64) {
	fs := faultfs.New()
	w := must(disk.Create(fs, "f", magic, []byte("label")))
	for i, payload := range []string{"one", "two", ""} {
		offsets = append(offsets, w.Offset())
		check(w.Append(frame(payload), uint32(i)))
		check(w.Sync())
	}
	data = make([]byte, w.Offset())
	must(must(fs.Open("f")).ReadAt(data, 0))
	return data, offsets
}

func holding(data []byte) disk.FS {
	fs := faultfs.New()
	must(must(fs.Create("f")).WriteAt(data, 0))
	return fs
}

func readAll(r *disk.Reader) (n int, err error) {
	for ; ; n++ {
		if _, err := r.Next(); err != nil {
			return n, err
		}
	}
}

func TestEveryFlippedByteIsNoticed(t *testing.T) {
	data, offsets := sample()
	for i := range int64(len(data)) {
		data[i] ^= 0x41
		r, damage, err := disk.OpenDamaged(holding(data), "f", magic)
		check(err)
		data[i] ^= 0x41
		n, err := readAll(r)
		switch {
		case i < offsets[0]:
			if damage == nil || damage.Length != offsets[0] || n != 3 || !errors.Is(err, io.EOF) {
				t.Fatalf("byte %d of the header: %v, then %d frames and %v", i, damage, n, err)
			}
		case i < offsets[2]:
			if !errors.As(err, &damage) || damage.Offset != offsets[n] || damage.Path != "/faultfs/f" {
				t.Fatalf("byte %d: %v", i, err)
			}
			if f := must(r.Find(damage.Offset)); f.Offset != offsets[n+1] {
				t.Fatalf("byte %d: found a frame at %d", i, f.Offset)
			}
		case n != 2 || !errors.Is(err, disk.ErrTorn):
			t.Fatalf("byte %d of the last frame: %d frames and %v", i, n, err)
		}
	}
}

func TestCutIsNeverDamage(t *testing.T) {
	fs := faultfs.New()
	w := must(disk.Create(fs, "f", magic, nil))
	for i := range 6 {
		check(w.Append(frame(strings.Repeat("x", 700)), 0))
		if i == 1 {
			check(w.Sync())
		}
	}
	torn := 0
	for seed := range uint64(200) {
		n, err := readAll(must(disk.Open(fs.Cut(seed), "f", magic)))
		if errors.Is(err, disk.ErrTorn) {
			torn++
		} else if !errors.Is(err, io.EOF) {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if n < 2 {
			t.Fatalf("seed %d: only %d frames", seed, n)
		}
	}
	if torn == 0 {
		t.Error("no cut tore anything")
	}
}

func TestReaderFollowsAGrowingFile(t *testing.T) {
	fs := disk.Folder(t.TempDir())
	w := must(disk.Create(fs, "f", magic, []byte("label")))
	r := must(disk.Open(fs, "f", magic))
	check(w.Extend(1000))
	for _, size := range []int{0, 10, 500, 200_000, 65_500, 7} {
		if _, err := r.Next(); !errors.Is(err, io.EOF) {
			t.Fatalf("at the end: %v", err)
		}
		payload, at := strings.Repeat("x", size), w.Offset()
		check(w.Append(frame(payload), 9))
		if f := must(r.Next()); string(f.Payload) != payload || f.Flags != 9 || f.Offset != at {
			t.Fatalf("the frame of %d bytes came back changed", size)
		}
		for _, back := range []int64{0, 1, 30} {
			if f := must(r.Find(at - back)); f.Offset != at {
				t.Fatalf("Find(%d) = %d, want %d", at-back, f.Offset, at)
			}
		}
	}
	check(errors.Join(w.Close(), r.Close()))
}

func TestFindSeesAFrameAtTheEdgeOfItsBuffer(t *testing.T) {
	fs := faultfs.New()
	w := must(disk.Create(fs, "f", magic, nil))
	check(w.Append(frame(strings.Repeat("x", 70_000)), 0))
	at := w.Offset()
	check(w.Append(frame("y"), 0))
	r := must(disk.Open(fs, "f", magic))
	for from := at - 65536 - 40; from < at-65536+40; from++ {
		if f := must(r.Find(from)); f.Offset != at {
			t.Fatalf("Find(%d) = %d, want %d", from, f.Offset, at)
		}
	}
}

func TestNewerVersionAsksForALaterRelease(t *testing.T) {
	data, offsets := sample()
	data[8]++
	sumAt := offsets[0] - 4
	binary.LittleEndian.PutUint32(data[sumAt:], crc32.Checksum(data[:sumAt], crc32.MakeTable(crc32.Castagnoli)))
	if _, err := disk.Open(holding(data), "f", magic); !errors.Is(err, disk.ErrNewer) {
		t.Fatal(err)
	}
}

func TestWriterRefusesAllAfterAFailure(t *testing.T) {
	for _, op := range []faultfs.Op{faultfs.Write, faultfs.Sync} {
		fs := faultfs.New()
		w := must(disk.Create(fs, "f", magic, nil))
		fs.Fail(op, 1)
		_ = w.Append(frame("x"), 0)
		for _, err := range []error{w.Sync(), w.Sync(), w.Append(frame("y"), 0), w.Extend(1), w.Shrink()} {
			if !errors.Is(err, syscall.EIO) {
				t.Errorf("after a failed %s: %v", op, err)
			}
		}
	}
}

func TestLockMakesAPrivateFolderForOneUser(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a", "b")
	lock := must(disk.Lock(path))
	if _, err := disk.Lock(path); !errors.Is(err, disk.ErrLocked) {
		t.Errorf("a second Lock: %v", err)
	}
	check(lock.Close())
	check(must(disk.Lock(path)).Close())

	fs := disk.Folder(path)
	check(fs.Mkdir("sub"))
	check(must(disk.Create(disk.Sub(fs, "sub"), "f", magic, nil)).Close())
	if _, err := disk.Create(fs, "sub/f", magic, nil); !errors.Is(err, os.ErrExist) {
		t.Errorf("a second Create: %v", err)
	}
	for name, want := range map[string]os.FileMode{"..": 0o700, ".": 0o700, "sub": 0o700, "lock": 0o600, "sub/f": 0o600} {
		if got := must(os.Stat(fs.Path(name))).Mode().Perm(); got != want {
			t.Errorf("%s has mode %o, want %o", name, got, want)
		}
	}
	if must(fs.Free()) <= 0 {
		t.Error("no space is free")
	}
}

func FuzzReader(f *testing.F) {
	data, _ := sample()
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		r, _, err := disk.OpenDamaged(holding(data), "f", magic)
		if errors.Is(err, disk.ErrNewer) {
			return
		}
		check(err)
		for {
			at := r.Offset()
			got, err := r.Next()
			if err != nil {
				if got, err = r.Find(at); err != nil {
					return
				}
			}
			if got.Offset < at || !bytes.Equal(got.Payload, data[got.Offset+disk.FrameHeader:got.End()]) {
				t.Fatalf("the frame at %d is not in the file after %d", got.Offset, at)
			}
		}
	})
}
