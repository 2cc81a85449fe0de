package tables

import (
	"bytes"
	"crypto/sha256"
	"os"
	"slices"
	"testing"
)

func imageOf(tb testing.TB, b *Block) []byte {
	tb.Helper()
	var image bytes.Buffer
	if err := b.WriteImage(&image); err != nil {
		tb.Fatal(err)
	}
	return image.Bytes()
}

func withChecksumMended(image []byte) []byte {
	covered := image[:max(len(image)-sha256.Size, 0)]
	sum := sha256.Sum256(covered)
	return slices.Concat(covered, sum[:])
}

func readImageFile(t *testing.T, path string) *Block {
	t.Helper()
	image, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	b, err := ReadImage(bytes.NewReader(image), path)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestImageComesBackAsWritten(t *testing.T) {
	want := sample(t)
	got, err := ReadImage(bytes.NewReader(imageOf(t, want)), "/a.tmem")
	if err != nil {
		t.Fatal(err)
	}
	if SetText(want.Header().HNAME2[:], "/a.tmem"); !bytes.Equal(got.Bytes(), want.Bytes()) {
		t.Error("the image differs from what was written, other than in HNAME2")
	}
	copy(want.Header().HLABEL[:], LabelRunning)
	wantError(t, want.WriteImage(new(bytes.Buffer)), "running system")
}

func TestEveryTruncationAndAlterationIsRefused(t *testing.T) {
	image := imageOf(t, sample(t))
	for i := range image {
		if _, err := decodeImage(image[:i]); err == nil {
			t.Fatalf("the first %d bytes were accepted", i)
		}
		image[i] ^= 1
		if _, err := decodeImage(image); err == nil {
			t.Fatalf("a change to byte %d was accepted", i)
		}
		image[i] ^= 1
	}
	_, err := ReadImage(bytes.NewReader(append(image, '\n')), "long.tmem")
	wantError(t, err, "long.tmem", "altered", "ttgen")
}

func TestImageOfAnotherFormatIsRefused(t *testing.T) {
	image := imageOf(t, sample(t))
	image[len(image)-sha256.Size-4] = 9
	_, err := decodeImage(withChecksumMended(image))
	wantError(t, err, "version 9", "version 1")
}

func TestImageOutlivesARevisionOfTheSegment(t *testing.T) {
	old := sample(t)
	old.Header().HZREVC, old.Header().HTREVC = 0x0007, 0x0007
	b, err := decodeImage(imageOf(t, old))
	if err != nil {
		t.Fatal(err)
	}
	if h := b.Header(); h.HZREVC != Revision || h.HTREVC != 0x0007 {
		t.Errorf("HZREVC = %#x and HTREVC = %#x, want ours and the compiler's", h.HZREVC, h.HTREVC)
	}
}

// The fixture was written by the first release. Never write it again: if this
// test fails, users' images have stopped working.
func TestVersion1ImageOpens(t *testing.T) {
	got, want := readImageFile(t, "testdata/version1.tmem"), sample(t)
	want.Header().HNAME2, want.Header().HTREVC = got.Header().HNAME2, 0x0100
	if !bytes.Equal(got.Bytes(), want.Bytes()) {
		t.Error("the fixture no longer reads as the tables it was made from")
	}
}

// FuzzReadImage mends the checksum, to reach the checks that lie behind it.
func FuzzReadImage(f *testing.F) {
	f.Add(uint16(0), uint16(0), []byte{})
	f.Add(uint16(626), uint16(2), []byte{8, 0})
	f.Add(uint16(4), uint16(9000), []byte{})
	f.Fuzz(func(t *testing.T, at, cut uint16, insert []byte) {
		sound := imageOf(t, sample(t))
		start := int(at) % len(sound)
		image := slices.Concat(sound[:start], insert, sound[min(start+int(cut), len(sound)):])
		if _, err := decodeImage(image); err == nil && !bytes.Equal(image, withChecksumMended(image)) {
			t.Fatal("a wrong checksum was accepted")
		}
		if b, err := ReadImage(bytes.NewReader(withChecksumMended(image)), "fuzz.tmem"); err == nil {
			checkUsable(t, b)
		}
	})
}
