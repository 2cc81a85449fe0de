package demo

import (
	"strings"
	"testing"
)

// The demo's claims are worth only as much as the ledger's power to refuse.
func TestLedger(t *testing.T) {
	message := func(seq int) []byte {
		data := make([]byte, mixed(seq))
		fill(data, seq)
		return data
	}
	marked := func(seq int) []byte {
		data := message(seq)
		markRepeat(data)
		return data
	}
	damaged := message(2)
	damaged[len(damaged)-1]++

	for name, c := range map[string]struct {
		third            []byte
		arrived, repeats int
		complaint        string
	}{
		"next":                {third: message(2), arrived: 3},
		"redelivered, unseen": {third: marked(2), arrived: 3},
		"marked repeat":       {third: marked(1), arrived: 2, repeats: 1},
		"unmarked repeat":     {third: message(1), complaint: "1 arrived when 2 was due"},
		"old repeat":          {third: marked(0), complaint: "0 arrived when 2 was due"},
		"gap":                 {third: message(3), complaint: "3 arrived when 2 was due"},
		"cut short":           {third: message(2)[:smallSize], complaint: "has 64 bytes"},
		"no number":           {third: []byte{2}, complaint: "only 1 bytes"},
		"damaged":             {third: damaged, complaint: "is damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			book := ledger{size: mixed}
			for seq := range 2 {
				if err := book.enter(message(seq)); err != nil {
					t.Fatal(err)
				}
			}
			switch err := book.enter(c.third); {
			case c.complaint != "":
				if err == nil || !strings.Contains(err.Error(), c.complaint) {
					t.Errorf("error = %v, want %q", err, c.complaint)
				}
			case err != nil || book.arrived != c.arrived || book.repeats != c.repeats:
				t.Errorf("got %d arrived, %d repeats, %v; want %d and %d", book.arrived, book.repeats, err, c.arrived, c.repeats)
			}
		})
	}
}
