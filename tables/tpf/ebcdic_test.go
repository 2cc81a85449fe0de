package tpf

import (
	"testing"

	"golang.org/x/text/encoding/charmap"
)

func TestEBCDICIsCodePage037ButForNewLine(t *testing.T) {
	swapped := map[byte]byte{0x15: 0x25, 0x25: 0x15}
	for i := range 256 {
		code, theirs := byte(i), byte(i)
		if other, ok := swapped[code]; ok {
			theirs = other
		}
		want := charmap.CodePage037.DecodeByte(theirs)
		if got := fromEBCDIC[code]; rune(got) != want || toEBCDIC[got] != code {
			t.Errorf("%02X becomes %02X and then %02X; want %02X and then itself", code, got, toEBCDIC[got], want)
		}
	}
}
