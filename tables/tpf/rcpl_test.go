package tpf

import (
	"errors"
	"testing"
)

func TestAddresses(t *testing.T) {
	for _, c := range []struct {
		name   string
		ebcdic bool
		bytes  string
	}{{"CRED", false, "43524544"}, {"A1", false, "41312020"}, {"CRED", true, "C3D9C5C4"}, {"9", true, "F9404040"}} {
		a := Application(c.name, c.ebcdic)
		if same(t, c.name, a[:], unhex(c.bytes)); a.Name() != c.name {
			t.Errorf("% X is named %q; want %q", a, a.Name(), c.name)
		}
	}
	if a := (Address{0, 'A', 'B', 'C'}); a.Name() != "" || a.LNIATA() != [3]byte{0, 'A', 'B'} {
		t.Errorf("a terminal has the name %q and the LNIATA % X", a.Name(), a.LNIATA())
	}
}

func TestRCPL(t *testing.T) {
	r := RCPL{Destination: Application("CRED", false), Origin: Address{0, 1, 2, 3}, Control: [4]byte{Redelivered, 4, 5, 6}}
	same(t, "the RCPL", r.Bytes(), unhex("43524544 00010203 80040506"))
	same(t, "the reply's", r.Reply().Bytes(), unhex("00010203 43524544 00040506"))
	if got, err := DecodeRCPL(r.Bytes()); err != nil || got != r {
		t.Errorf("decoded %v, %v; want %v", got, err, r)
	}
}

func FuzzDecodeRCPL(f *testing.F) {
	for _, n := range []int{0, 11, 12, 13, 16} {
		f.Add(pattern(n))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		switch r, err := DecodeRCPL(b); {
		case len(b) == 12 && err == nil:
			same(t, "the RCPL", r.Bytes(), b)
		case len(b) == 12 || !errors.Is(err, ErrMalformed):
			t.Fatalf("%d bytes gave %v", len(b), err)
		}
	})
}
