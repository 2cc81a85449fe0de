package payload

import (
	"bytes"
	"testing"
)

func TestFillAgreesWithPortableCode(t *testing.T) {
	for _, size := range []int{Block, 3 * Block, 4096} {
		got, want := make([]byte, size+2), make([]byte, size+2)
		Fill(got[1:size+1], First(3)|Last)
		fillWords(want[1:size+1], First(3)|Last)
		if !bytes.Equal(got, want) {
			t.Errorf("%d bytes: Fill and fillWords differ", size)
		}
	}
}

func TestEveryByteIsChecked(t *testing.T) {
	for name, intact := range map[string]func([]byte) bool{"Intact": Intact, "intactWords": intactWords} {
		b := make([]byte, 3*Block)
		if intact(b) {
			t.Errorf("%s accepts memory that was never written", name)
		}
		if Fill(b, 7); !intact(b) {
			t.Fatalf("%s refuses a good message", name)
		}
		for i := range b {
			if b[i] ^= 0x10; intact(b) {
				t.Errorf("%s misses damage to byte %d", name, i)
			}
			b[i] ^= 0x10
		}
		if Fill(b[:Block], 8); intact(b) {
			t.Errorf("%s accepts a message whose end is the one before", name)
		}
	}
}

func TestLedgerKeepsSendersApart(t *testing.T) {
	var l Ledger
	for _, s := range []Stamp{First(0), First(4096), First(0) + 1, (First(4096) + 1) | Last} {
		if !l.Accept(s) {
			t.Fatal(l.Refusal(s))
		}
	}
	if l.Total() != 4 || l.Accept(First(1)+1) {
		t.Error("the ledger miscounts, or misses the loss of a first message")
	}
}
