package payload

import "github.com/klauspost/cpuid/v2"

// Without AVX2 the assembly jumps to fillWords and intactWords.
var useAVX2 = cpuid.CPU.Has(cpuid.AVX2)

// ramp holds what the words of the first block add to the stamp, and then, four
// times over, what each word gains from one block to the next.
var ramp = func() (r [12]uint64) {
	for i := range r {
		r[i] = uint64(min(i, 8)) * step
	}
	return r
}()

// The assembly is the only user of these.
var _, _, _, _ = useAVX2, ramp, fillWords, intactWords

// Fill writes all of message s into b, whose length is a positive multiple of Block.
//
// Its stores are as wide as the loads of the copy that usually follows. Narrower
// ones could not be forwarded to those loads, and would stall every send.
//
//go:noescape
func Fill(b []byte, s Stamp)

// Intact reads all of b, whose length is a positive multiple of Block, and
// reports whether it is what Fill writes.
//
//go:noescape
func Intact(b []byte) bool
