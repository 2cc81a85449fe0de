package shm

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func eachWay(t *testing.T, test func(*testing.T, way)) {
	for w, name := range []string{plain: "plain", whole: "whole", bypass: "bypass"} {
		t.Run(name, func(t *testing.T) {
			if !supported(way(w)) {
				t.Skip("this CPU lacks the instructions")
			}
			test(t, way(w))
		})
	}
}

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(b) // It cannot fail.
	return b
}

func TestEveryWayWritesJustWhatItIsGiven(t *testing.T) {
	eachWay(t, func(t *testing.T, w way) {
		for _, n := range []int{0, 1, minBulk - 1, minBulk, minBulk + 1, minBulk + 63, Stretch + 17} {
			for at := range 66 {
				src, got := noise(n + 3)[3:], noise(n+200)
				want := bytes.Clone(got)
				copy(want[at:], src)
				(&Stream{way: w}).Claim(got[at:][:n])
				(&Stream{way: w}).Copy(got[at:], src)
				if !bytes.Equal(got, want) {
					t.Fatalf("%d bytes at offset %d came out wrong, or strayed", n, at)
				}
			}
		}
	})
}

func TestCopyShortTakesEveryShortLength(t *testing.T) {
	for n := range 200 {
		src, got := noise(n), noise(n+64)
		want := bytes.Clone(got)
		if Short(n) {
			copy(want[16:], src)
			CopyShort(got[16:], src)
		}
		if !bytes.Equal(got, want) {
			t.Errorf("%d bytes came out wrong, or strayed", n)
		}
	}
}

func TestStreamSettlesOnTheFastestWay(t *testing.T) {
	eachWay(t, func(t *testing.T, fastest way) {
		var s Stream
		// settle returns how many stretches out of 1000 then go the wanted way.
		settle := func(want way, cost func(way) float64) (n int) {
			for i := range 4*trialEvery + 1000 {
				if s.judge(cost(s.way)); i >= 4*trialEvery && s.way == want {
					n++
				}
			}
			return n
		}
		favour := func(w way) float64 {
			if w == fastest {
				return 0.1
			}
			return 0.5
		}
		if n := settle(fastest, favour); n < 999-1000/trialEvery || !s.Brisk() {
			t.Errorf("the fastest way had %d stretches of 1000; brisk: %v", n, s.Brisk())
		}
		if n := settle(plain, func(way) float64 { return 1000 }); n < 1000 || s.Brisk() {
			t.Errorf("in a slow stream, plain stores had %d stretches of 1000; brisk: %v", n, s.Brisk())
		}
	})
}

func TestStepIsLongOnlyForPlainStoresThatAreNotTimed(t *testing.T) {
	eachWay(t, func(t *testing.T, w way) {
		if step := (&Stream{way: w}).Step(); step != Stretch {
			t.Errorf("a timed step has %d bytes", step)
		}
		resting := Stream{way: w, untimed: restFor * Stretch}
		if step := resting.Step(); step > Stretch != (w == plain) || step >= resting.untimed {
			t.Errorf("a step in a rest of %d bytes has %d", resting.untimed, step)
		}
	})
}
