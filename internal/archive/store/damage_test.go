package store

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/faultfs"
)

func contents(t testing.TB, f folder, name string) []byte {
	file, err := f.Open(name)
	must(t, err)
	b, err := io.ReadAll(io.NewSectionReader(file, 0, 1<<30))
	must(t, errors.Join(err, file.Close()))
	return b
}

func overwrite(t testing.TB, f folder, name string, b []byte) {
	file, err := f.OpenWrite(name)
	must(t, err)
	_, err = file.WriteAt(b, 0)
	must(t, errors.Join(err, file.Truncate(int64(len(b))), file.Sync(), file.Close()))
}

// threeFiles returns a closed archive of 36 messages, and the files' first numbers.
func threeFiles(t testing.TB) (*faultfs.FS, []uint64) {
	data := faultfs.New()
	for range 3 {
		d := newDesk(t, data, Options{})
		d.write(t, 3, 4)
		d.Close()
	}
	return data, []uint64{1, 13, 25}
}

// readAll reads an archive whose next number is known, with no Writer.
func readAll(data disk.FS) (reading, error) {
	r := NewReader(data, name, Start{})
	defer r.Close()
	return readOn(r, Extent{37, 25})
}

// checkSalvage checks that Salvage loses at most so many of the 36 messages, and that the rest is a counted gap.
func checkSalvage(t *testing.T, data *faultfs.FS, most uint64) []Repair {
	t.Helper()
	repairs, err := Salvage(data)
	must(t, err)
	if again, err := Salvage(data); len(again) > 0 || err != nil {
		t.Fatalf("a second Salvage = %+v, %v", again, err)
	}
	d := newDesk(t, data, Options{})
	d.now = 1e12
	d.write(t, 1, 1)
	if got, err := d.read(Start{}); err != nil || got.last < 37 || got.count+got.missed != got.last || got.count < 37-most {
		t.Fatalf("after %+v: read %+v (%v)", repairs, got, err)
	}
	return repairs
}

func TestDamageIsReportedAndSalvaged(t *testing.T) {
	whole, firsts := threeFiles(t)
	for _, first := range firsts {
		original := contents(t, folderOf(whole, name), fileName(first))
		for at := 0; at < len(original)-recordsAt; at += effort.Scale(7, 61) { // The last frame is empty.
			data, bad := whole.Clone(), bytes.Clone(original)
			f := folderOf(data, name)
			bad[at] ^= 0x10
			overwrite(t, f, fileName(first), bad)
			_, readErr := readAll(data)
			_, openErr := openDesk(data.Clone(), 0, Options{})
			damage, found := errors.AsType[*disk.Damage](readErr)
			if !found || damage.Path != f.Path(fileName(first)) || damage.Offset > int64(at) || (openErr != nil) != (first == 25) {
				t.Fatalf("byte %d of file %d: reading gives %v, and opening %v", at, first, readErr, openErr)
			}
			if repairs := checkSalvage(t, data, 4); len(repairs) != 1 || repairs[0].Lost > 4 {
				t.Fatalf("byte %d of file %d: %+v", at, first, repairs)
			} else if !bytes.Equal(contents(t, f, fileName(first)+".damaged-1"), bad) {
				t.Fatal("the copy is not the damaged file")
			}
		}
	}
}

func TestShortOrMissingFileIsDamage(t *testing.T) {
	for _, keep := range []int{-1, 0, 50, 700} {
		data, _ := threeFiles(t)
		if f := folderOf(data, name); keep < 0 {
			must(t, f.remove(fileName(13)))
		} else {
			overwrite(t, f, fileName(13), contents(t, f, fileName(13))[:keep])
		}
		if _, err := readAll(data); !errors.As(err, new(*disk.Damage)) {
			t.Fatalf("with %d bytes: %v", keep, err)
		}
		checkSalvage(t, data, 12)
	}
}

func TestNumbersThatReadersWereToldOfAreNotUsedAgain(t *testing.T) {
	data, _ := threeFiles(t)
	f := folderOf(data, name)
	overwrite(t, f, fileName(25), contents(t, f, fileName(25))[:200])
	w, lost, err := Open(data, name, 37, Options{})
	must(t, err)
	if w.Close(); lost != 12 {
		t.Errorf("lost = %d, want 12", lost)
	}
	d := newDesk(t, data.OnlySynced(), Options{})
	d.write(t, 1, 1)
	d.want(t, Start{}, reading{1, 37, 25, 12})
}

func TestSalvageCanBeCutShort(t *testing.T) {
	data, firsts := threeFiles(t)
	for _, first := range firsts {
		b := contents(t, folderOf(data, name), fileName(first))
		b[len(b)/2]++
		overwrite(t, folderOf(data, name), fileName(first), b)
	}
	var seed uint64
	data.Watch(func(faultfs.Event) {
		for _, left := range cuts(data, &seed, 1) {
			checkSalvage(t, left, 12)
		}
	})
	_, err := Salvage(data)
	must(t, err)
}

// FuzzReader gives a reader frames with good checksums, and then spoils a byte of the file too.
// Whatever they hold, it must end, and salvage must leave an archive that can be read.
func FuzzReader(f *testing.F) {
	var e encoder
	e.reset()
	for n := range uint64(20) {
		envelope, data := sample(n)
		e.add(&envelope, data[:len(data)%5])
	}
	frame := bytes.Clone(e.finish(header{first: 1, time: 5}, []byte("note"))[disk.FrameHeader:])
	f.Add(frame, emptyFrame(header{first: 30}, nil)[disk.FrameHeader:], uint16(0), uint8(0))
	f.Add(frame, frame, uint16(100), uint8(7))
	f.Fuzz(func(t *testing.T, first, second []byte, spoil uint16, from uint8) {
		data := faultfs.New()
		dir := folderOf(data, name)
		must(t, makeFolder(data, name))
		file, err := disk.Create(dir, fileName(1), magic, label(header{first: 1}, nil))
		must(t, err)
		for _, payload := range [][]byte{first, second} {
			must(t, errors.Join(file.Append(append(make([]byte, disk.FrameHeader), payload...), 0), file.Sync()))
		}
		if b := contents(t, dir, fileName(1)); spoil > 0 && int(spoil) < len(b) {
			b[spoil]++
			overwrite(t, dir, fileName(1), b)
		}
		read := func(start Start, synced Extent) error {
			for r, last := NewReader(data, name, start), uint64(0); ; {
				m, err := r.Next(synced)
				if err != nil {
					return err
				} else if m.Number <= last || m.Number >= synced.Next {
					t.Fatalf("message %d follows %d, with %+v", m.Number, last, synced)
				}
				last = m.Number
			}
		}
		for _, start := range []Start{{Number: uint64(from)}, {Time: int64(from)}} {
			if err := read(start, Extent{30, 1}); !errors.Is(err, io.EOF) && !errors.As(err, new(*disk.Damage)) {
				t.Fatal(err)
			}
		}
		_, err = Salvage(data)
		must(t, err)
		if err := read(Start{}, newDesk(t, data, Options{}).Summary().Extent); !errors.Is(err, io.EOF) {
			t.Fatal("after salvage:", err)
		}
	})
}
