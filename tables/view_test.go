package tables

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

func alignedCopy(data []byte) []byte {
	mem := alignedBytes(len(data))
	copy(mem, data)
	return mem
}

func TestViewOfAReadOnlySegment(t *testing.T) {
	want := sample(t)
	copy(want.Header().HLABEL[:], LabelRunning)
	path := filepath.Join(t.TempDir(), "segment")
	segment := slices.Concat(want.Bytes(), make([]byte, 8192))
	if err := os.WriteFile(path, segment, 0o600); err != nil {
		t.Fatal(err)
	}
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	mem, err := syscall.Mmap(int(f.Fd()), 0, len(segment), syscall.PROT_READ, syscall.MAP_SHARED)
	if err = errors.Join(err, f.Close()); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = syscall.Munmap(mem) }()

	b, err := View(mem)
	if err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(b.Bytes(), want.Bytes()) || cap(b.Bytes()) != len(want.Bytes()) || b.Digest() != want.Digest() {
		t.Error("the view is not exactly the block")
	}
	if got := b.Programs(); !slices.Equal(got, []string{"DESK", "PAYROLL"}) {
		t.Errorf("programs = %q", got)
	}
}

func TestViewRefusesDamage(t *testing.T) {
	for want, damage := range map[string]func(*Block){
		"the label is":    func(b *Block) { b.header.HLABEL[0] = 0x1b },
		"HZLMAX":          func(b *Block) { b.header.HZLMAX++ },
		"HSPZL1":          func(b *Block) { b.header.HSPZL1 = 0 },
		"HNRESP":          func(b *Block) { b.header.HNRESP = 60000 },
		"HPNTBL":          func(b *Block) { b.header.HPNTBL = 1 << 63 },
		"HPZLU":           func(b *Block) { b.header.HNDMAX = 65535 },
		"HPPTBL":          func(b *Block) { b.header.HLTDSZE = 2048 },
		"HNLTSL":          func(b *Block) { b.header.HNLTSL = 21 },
		"need at least":   func(b *Block) { b.header.HNCARD = 65535 },
		"do not follow":   func(b *Block) { b.header.HNCARD-- },
		"only":            func(b *Block) { b.directory.ports++ },
		"named programs":  func(b *Block) { b.directory.programs = 4 },
		"below the least": func(b *Block) { b.header.HBPSIZE = 0 },
	} {
		b := sample(t)
		damage(b)
		_, err := View(b.Bytes())
		wantError(t, err, want)
	}
}

func TestViewRefusesShortOrMisalignedMemory(t *testing.T) {
	mem := sample(t).Bytes()
	for n := range len(mem) {
		if _, err := View(mem[:n]); err == nil {
			t.Fatalf("the first %d of %d bytes were accepted", n, len(mem))
		}
	}
	_, err := View(alignedCopy(slices.Concat([]byte{0}, mem))[1:])
	wantError(t, err, "8-byte boundary")
}

func TestViewComparesMajorRevisions(t *testing.T) {
	b := sample(t)
	b.header.HZREVC = Revision + 0x42
	if _, err := View(b.Bytes()); err != nil {
		t.Errorf("another minor revision: %v", err)
	}

	// Another major may have another layout, which must not pass for damage.
	b.header.HZREVC, b.header.HPZLU = 0x7703, 1
	_, err := View(b.Bytes())
	wantError(t, err, "77.03", revisionText(Revision))
	if !errors.Is(err, ErrRevision) {
		t.Errorf("%v is not ErrRevision", err)
	}
}

func TestLaterDamageMovesNoTable(t *testing.T) {
	b, err := View(sample(t).Bytes())
	if err != nil {
		t.Fatal(err)
	}
	*b.Header() = Header{HPTTBL: 1 << 40, HLTMAX: 65535, HLTDSZE: 2048}
	if len(b.ZLUs()) != 8 || b.LTT(2).LTZLU != 4 || b.LTT(3) != nil || len(b.Extension(2)) != 24 {
		t.Error("the tables moved with the header")
	}
}

// checkUsable reaches the far end of every table of a block that was accepted.
func checkUsable(t *testing.T, b *Block) {
	t.Helper()
	h := *b.Header()
	if len(b.Nodes()) != int(h.HNDMAX) || len(b.ZLUs()) != int(h.HZLMAX) || len(b.PTTs()) != int(h.HPTMAX) ||
		len(b.IFTs()) != int(h.HNCARD) || len(b.Programs()) > int(h.HSPZLU) {
		t.Fatalf("the tables disagree with the header %+v", h)
	}
	for i := range int(h.HLTMAX) {
		if len(b.Extension(i)) != int(h.HLTDSZE) {
			t.Fatalf("extension %d has %d bytes, want %d", i, len(b.Extension(i)), h.HLTDSZE)
		}
		if p := b.LTT(i).LTPTERM; b.PTTAt(p) != nil && (p < h.HPPTBL || p >= h.HPIFTP) {
			t.Fatalf("there is a PTT at %d, outside their table", p)
		}
	}
	b.Seal()
}

// FuzzView alters a sound block, since random bytes would never get past the label.
func FuzzView(f *testing.F) {
	f.Add(uint16(0), []byte(LabelRunning), uint16(0))
	f.Add(uint16(616), []byte{0xff, 0xff}, uint16(0))
	f.Add(uint16(sample(f).layout[directoryTable].offset+4), []byte{0, 0}, uint16(64))
	f.Fuzz(func(t *testing.T, at uint16, patch []byte, cut uint16) {
		mem := sample(t).Bytes()
		copy(mem[int(at)%len(mem):], patch)
		if b, err := View(mem[:len(mem)-int(cut)%len(mem)]); err == nil {
			checkUsable(t, b)
		}
	})
}
