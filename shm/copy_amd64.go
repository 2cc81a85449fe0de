package shm

import "github.com/klauspost/cpuid/v2"

// The string instructions write whole cache lines without first fetching them
// from the core that last read them. Between cores that share no cache, that is
// up to five times as fast as ordinary stores, but it takes a while to start.
const minStringCopy = 4096

var fastStrings = cpuid.CPU.Has(cpuid.ERMS)

// Copy is copy, for memory that another core has read. The two must not overlap.
func Copy(dst, src []byte) {
	if n := min(len(dst), len(src)); n >= minStringCopy && fastStrings {
		moveString(&dst[0], &src[0], n)
	} else {
		copy(dst, src)
	}
}

// Claim draws b into this core's cache, to be written soon, where the CPU has a
// quick way to. It may zero b.
func Claim(b []byte) {
	if len(b) >= minStringCopy && fastStrings {
		zeroString(&b[0], len(b))
	}
}

//go:noescape
func moveString(dst, src *byte, n int)

//go:noescape
func zeroString(dst *byte, n int)
