//go:build !amd64

package shm

// Copy is copy, for memory that another core has read. The two must not overlap.
func Copy(dst, src []byte) { copy(dst, src) }

// Claim draws b into this core's cache, to be written soon, where the CPU has a
// quick way to. It may zero b.
func Claim([]byte) {}
