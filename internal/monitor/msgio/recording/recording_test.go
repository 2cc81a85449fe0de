package recording

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/msg"
)

var (
	began = time.Date(2030, 1, 31, 9, 0, 0, 5, time.UTC)

	// These are in testdata/version1.zrec, with a gap of 3 before the last.
	sample = []format.Message{
		{Header: format.Header{Type: format.Status, Time: began.Add(time.Millisecond), From: "1:7"}, Data: []byte{}},
		{Header: format.Header{Type: format.Input, Time: began.Add(time.Second), From: "1:7"}, Data: []byte("a\x00\n\xff")},
		{Header: format.Header{Type: format.Data, Time: began.Add(time.Hour), From: "2:17", To: "1:18", Tags: [2]uint16{1, 65535}, Status: -8}, Data: []byte("b")},
	}

	// These are in testdata/version2.zrec, with the same gap.
	sample2 = append(slices.Clone(sample), format.Message{Data: []byte("c"), Header: format.Header{
		Type: format.Data, Time: began.Add(2 * time.Hour), From: "1:17", To: "1:19", Topic: "md.fx", Timestamp: began.Add(time.Minute),
		Deadline: began.Add(3 * time.Hour), Headers: msg.NewHeader("trace", "a\xff") + msg.NewHeader("empty", ""),
	}})
)

func fixture(t *testing.T) []byte { return fixtureOf(t, version) }

func fixtureOf(t *testing.T, version int) []byte {
	t.Helper()
	file, err := os.ReadFile(fmt.Sprintf("testdata/version%d.zrec", version))
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func readAll(file []byte) (all []format.Message, missed uint64, err error) {
	r, err := NewReader(bytes.NewReader(file))
	for err == nil {
		var m format.Message
		if m, err = r.Next(); err == nil {
			m.Data = bytes.Clone(m.Data)
			all = append(all, m)
		}
		missed = r.Missed
	}
	return all, missed, err
}

func TestEveryVersionIsRead(t *testing.T) {
	for version, want := range map[int][]format.Message{1: sample, 2: sample2} {
		if got, missed, err := readAll(fixtureOf(t, version)); !errors.Is(err, io.EOF) || missed != 3 || !reflect.DeepEqual(got, want) {
			t.Errorf("version %d: got %v, %d missed, %v; want %v", version, got, missed, err, want)
		}
	}
}

func TestVersion2IsWritten(t *testing.T) {
	var file bytes.Buffer
	w, err := NewWriter(&file, began)
	if err == nil {
		err = errors.Join(w.Write(sample[0]), w.Write(sample[1]), w.Gap(3), w.Write(sample[2]), w.Write(sample2[3]), w.End())
	}
	if err != nil || !bytes.Equal(file.Bytes(), fixture(t)) {
		t.Errorf("wrote %x, %v; a new layout needs a new version, and a fixture of its own", &file, err)
	}
}

// wantFlaw checks that file gives only messages that were recorded, and then says how many.
func wantFlaw(t *testing.T, file []byte, cutOff bool) {
	t.Helper()
	got, _, err := readAll(file)
	flaw, _ := errors.AsType[*Flaw](err)
	if flaw == nil || flaw.CutOff != cutOff || flaw.Messages != len(got) || len(got) > 0 && !reflect.DeepEqual(got, sample2[:len(got)]) {
		t.Fatalf("%x gave %v, %v", file, got, err)
	}
}

func TestEveryCutIsFound(t *testing.T) {
	file := fixture(t)
	for n := 1; n < len(file); n++ {
		wantFlaw(t, file[:n], true)
	}
}

func TestEveryChangedBitIsFound(t *testing.T) {
	file := fixture(t)
	for bit := 8 * (len(magic) + 2); bit < 8*len(file); bit++ {
		spoilt := bytes.Clone(file)
		spoilt[bit/8] ^= 1 << (bit % 8)
		wantFlaw(t, spoilt, false)
	}
}

func TestAMissingFrameAndAnAppendedRecordingAreFound(t *testing.T) {
	file := fixture(t)
	const first = 10 + 13 + 8
	wantFlaw(t, slices.Delete(bytes.Clone(file), first, first+13+int(big.Uint32(file[first+1:]))), false)
	wantFlaw(t, slices.Concat(file, file), false)
}

func TestOtherFilesAreNamed(t *testing.T) {
	for file, want := range map[string]string{"": "it is empty", "hello\n": "it is no recording", magic + "\x00\x03": "of version 3"} {
		if _, _, err := readAll([]byte(file)); !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error = %v, want %q", file, err, want)
		}
	}
}
