package store

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/disk"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/faultfs"
)

const name = "TICKS"

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sample returns the message that has a number in every test. Each field changes at its own pace.
// The fixture was made with it, so it must not change.
func sample(n uint64) (Envelope, []byte) {
	e := Envelope{Topic: fmt.Sprint("md.é", n/3%5), From: n / 7 << 40, Tags: [2]uint16{uint16(n / 11), 9}}
	if n%13 < 2 {
		e.Headers = fmt.Sprintf("\x01k\x03%03d", n%1000)
	}
	if n%17 < 4 {
		e.Timestamp = 1e18 - int64(n%3)
	}
	return e, bytes.Repeat([]byte{byte(n)}, int(n*n%200))
}

func checkSample(m *Message) error {
	want, data := sample(m.Number)
	if got := (Envelope{m.Topic, m.From, m.Tags, string(m.Headers), m.Timestamp}); got != want || !bytes.Equal(m.Data, data) {
		return fmt.Errorf("message %d = %+v with %x, want %+v with %x", m.Number, got, m.Data, want, data)
	}
	return nil
}

// A desk has a Writer, and a clock that moves a second for each Commit.
type desk struct {
	*Writer
	data disk.FS
	now  int64
}

func openDesk(data disk.FS, told uint64, options Options) (d *desk, err error) {
	d = &desk{data: data, now: 1e9}
	options.Now = func() int64 { return d.now }
	d.Writer, _, err = Open(data, name, told, options)
	return d, err
}

func newDesk(t testing.TB, data disk.FS, options Options) *desk {
	t.Helper()
	d, err := openDesk(data, 0, options)
	must(t, err)
	t.Cleanup(d.Close)
	return d
}

// commit commits n more samples, with the next number for a note.
func (d *desk) commit(n int) error {
	for range n {
		e, data := sample(d.Number())
		if err := d.Add(&e, data); err != nil {
			return err
		}
	}
	d.now += int64(time.Second)
	return d.Commit(fmt.Append(nil, d.Number()))
}

func (d *desk) write(t testing.TB, batches, n int) {
	t.Helper()
	for range batches {
		must(t, d.commit(n))
		_, err := d.Tend()
		must(t, err)
	}
}

// A reading is what a Reader has found.
type reading struct{ first, last, count, missed uint64 }

func readOn(r *Reader, synced Extent) (got reading, err error) {
	for lastTime := int64(0); ; {
		m, err := r.Next(synced)
		if errors.Is(err, io.EOF) {
			return got, nil
		} else if err != nil {
			return got, err
		} else if err := checkSample(m); err != nil {
			return got, err
		} else if got.count > 0 && (m.Number <= got.last || m.Number-got.last-1 > m.Missed || m.Time < lastTime) {
			return got, fmt.Errorf("message %d follows %d, with %d missed and %d ns later", m.Number, got.last, m.Missed, m.Time-lastTime)
		}
		if got.count == 0 {
			got.first = m.Number
		}
		got.last, got.count, got.missed, lastTime = m.Number, got.count+1, got.missed+m.Missed, m.Time
	}
}

func (d *desk) read(start Start) (reading, error) {
	r := NewReader(d.data, name, start)
	defer r.Close()
	return readOn(r, d.Summary().Extent)
}

func (d *desk) want(t *testing.T, start Start, want reading) {
	t.Helper()
	if got, err := d.read(start); got != want || err != nil {
		t.Fatalf("from %+v: read %+v (%v), want %+v", start, got, err, want)
	}
}

// smallFiles gives files of about 8 KiB, and room for some 500 samples.
var smallFiles = Options{MaxSize: 64 << 10}

func TestReaderStartsAtAnyNumberOrTime(t *testing.T) {
	d := newDesk(t, faultfs.New(), smallFiles)
	d.want(t, Start{}, reading{})
	d.write(t, 40, 10)
	for n := uint64(1); n <= 400; n += uint64(effort.Scale(1, 7)) {
		d.want(t, Start{Number: n}, reading{n, 400, 401 - n, 0})
	}
	for batch := range uint64(40) {
		for _, early := range []int64{0, 1} {
			d.want(t, Start{Time: int64(batch+2)*1e9 - early}, reading{10*batch + 1, 400, 400 - 10*batch, 0})
		}
	}
	for _, future := range []Start{{Number: 411}, {Time: d.now + 1e9 + 1}} {
		d.want(t, future, reading{})
		r := NewReader(d.data, name, future)
		_, _ = r.Next(d.Summary().Extent)
		defer func() {
			if got, err := readOn(r, d.Summary().Extent); got != (reading{411, 420, 10, 0}) || err != nil {
				t.Errorf("from %+v: read %+v (%v), want 411 to 420", future, got, err)
			}
		}()
	}
	d.write(t, 2, 10)
}

// A meter counts the bytes that are read.
type meter struct {
	disk.FS
	bytes *int
}

type meteredFile struct {
	disk.File
	bytes *int
}

func (m meter) Open(name string) (disk.File, error) {
	f, err := m.FS.Open(name)
	return meteredFile{f, m.bytes}, err
}

func (f meteredFile) ReadAt(b []byte, at int64) (int, error) {
	*f.bytes += len(b)
	return f.File.ReadAt(b, at)
}

func TestSeekingAndStartingReadLittle(t *testing.T) {
	data := meter{disk.Folder(t.TempDir()), new(int)}
	d := newDesk(t, data, Options{MaxSize: 64 << 20})
	for range 30 {
		for range 1000 {
			must(t, d.Add(&Envelope{}, make([]byte, 1000)))
		}
		d.write(t, 1, 0)
	}
	total := int(d.Summary().Bytes)
	for _, start := range []Start{{Number: 23500}, {Time: d.now - 7e9}} {
		*data.bytes = 0
		r := NewReader(data, name, start)
		_, err := r.Next(d.Summary().Extent)
		must(t, err)
		if r.Close(); *data.bytes > total/4 {
			t.Errorf("seeking %+v read %d of %d bytes", start, *data.bytes, total)
		}
	}
	d.Close()
	*data.bytes = 0
	if newDesk(t, data, d.Options); *data.bytes > total/4 {
		t.Errorf("starting read %d of %d bytes", *data.bytes, total)
	}
}

func TestSizeLimitOvertakesAReader(t *testing.T) {
	for _, lead := range []int{1, 12, 30} { // The reader's file is the last, or has others after it.
		d := newDesk(t, faultfs.New(), smallFiles)
		d.write(t, lead, 10)
		r := NewReader(d.data, name, Start{})
		_, err := r.Next(d.Summary().Extent)
		must(t, err)
		for range 200 {
			if d.write(t, 1, 10); d.Summary().Bytes > smallFiles.MaxSize {
				t.Fatalf("it has %d bytes", d.Summary().Bytes)
			}
		}
		s := d.Summary()
		if got, err := readOn(r, s.Extent); err != nil || got.missed == 0 || 1+got.count+got.missed != s.Next-1 || s.Bytes < smallFiles.MaxSize*5/8 {
			t.Errorf("read %+v (%v) of %+v", got, err, s)
		}
		d.want(t, Start{}, reading{s.First, s.Next - 1, s.Next - s.First, 0})
		d.want(t, Start{Number: 5}, reading{s.First, s.Next - 1, s.Next - s.First, s.First - 5})
	}
}

func TestMessageOverTheSizeLimitCanBeRead(t *testing.T) {
	d := newDesk(t, faultfs.New(), smallFiles)
	must(t, d.Add(&Envelope{}, make([]byte, 3<<20)))
	d.write(t, 1, 0)
	if m, err := NewReader(d.data, name, Start{}).Next(d.Summary().Extent); err != nil || len(m.Data) != 3<<20 {
		t.Fatal(err)
	}
	d.write(t, 1, 1)
	d.want(t, Start{}, reading{2, 2, 1, 0})
}

func TestAgeLimitHoldsWhileIdleAndNumberingGoesOn(t *testing.T) {
	const age = 16 * time.Second
	d := newDesk(t, faultfs.New(), Options{MaxAge: age})
	d.write(t, 100, 1)
	if kept := d.Summary().Next - d.Summary().First; kept < 16 || kept > 19 {
		t.Errorf("it keeps %d seconds", kept)
	}
	last := d.now
	for again, err := d.Tend(); again != 0; again, err = d.Tend() {
		must(t, err)
		d.now += int64(again)
	}
	if s := d.Summary(); s.First != 101 || s.Next != 101 || d.now != last+int64(age) {
		t.Fatalf("%v after the last message it is %+v", time.Duration(d.now-last), s)
	}
	d.want(t, Start{}, reading{})
	d.Close()
	d = newDesk(t, d.data, Options{}) // Its clock has gone back.
	d.write(t, 1, 1)
	d.want(t, Start{Time: last}, reading{101, 101, 1, 0})
	d.want(t, Start{Number: 1}, reading{101, 101, 1, 100})
}

func TestGapIsReportedOnceWithTheNextMessage(t *testing.T) {
	d := newDesk(t, faultfs.New(), Options{})
	d.write(t, 1, 5)
	must(t, errors.Join(d.Gap(3), d.Commit(nil), d.Gap(3), d.Gap(7), d.Commit(nil)))
	d.Close()
	d = newDesk(t, d.data, Options{})
	must(t, d.Gap(7))
	d.write(t, 1, 5)
	d.want(t, Start{}, reading{1, 10, 10, 7})
	d.want(t, Start{Number: 6}, reading{6, 10, 5, 7})
	d.want(t, Start{Number: 7}, reading{7, 10, 4, 0})
}

var record = flag.Bool("record", false, "write the fixture of this format version, if there is none")

func TestVersion1KeepsOpening(t *testing.T) {
	const fixture = "testdata/v1"
	if _, err := os.Stat(fixture); *record && err != nil {
		must(t, os.MkdirAll(fixture, 0o755))
		d := newDesk(t, disk.Folder(fixture), Options{MaxSize: 32 << 10})
		d.write(t, 3, 20)
		must(t, d.Gap(4))
		d.write(t, 1, 5)
		d.Close()
	}
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(fixture)))
	d := newDesk(t, disk.Folder(dir), Options{})
	d.write(t, 1, 5)
	d.want(t, Start{}, reading{1, 70, 70, 4})
	d.want(t, Start{Time: 4e9}, reading{41, 70, 30, 4})
}

func TestLaterVersionIsRefused(t *testing.T) {
	data := faultfs.New()
	must(t, makeFolder(data, name))
	_, err := disk.Create(folderOf(data, name), fileName(1), magic, le.AppendUint32(nil, version+1))
	must(t, err)
	_, opening := openDesk(data, 0, Options{})
	if _, salvaging := Salvage(data); !errors.Is(opening, disk.ErrNewer) || !errors.Is(salvaging, disk.ErrNewer) {
		t.Errorf("Open = %v, and Salvage = %v", opening, salvaging)
	}
}

func TestReadingAllocatesNothingForAMessage(t *testing.T) {
	d := newDesk(t, faultfs.New(), Options{})
	d.write(t, 20, 1000)
	r := NewReader(d.data, name, Start{})
	defer r.Close()
	if n := testing.AllocsPerRun(5, func() {
		for range 3000 {
			_, err := r.Next(d.Summary().Extent)
			must(t, err)
		}
	}); n > 0 {
		t.Errorf("3000 messages took %v allocations", n)
	}
}
