package shm

import (
	"unsafe"

	"github.com/klauspost/cpuid/v2"
)

// hasFlush says that there is CLFLUSHOPT, which package cpuid does not report.
var hasFlush = leaf7()&(1<<23) != 0

func supported(w way) bool {
	return w == plain || w == whole && cpuid.CPU.Has(cpuid.ERMS) || w == bypass && hasFlush
}

func claim(b []byte, w way) {
	switch w {
	case whole:
		zeroString(&b[0], len(b))
	case bypass:
		flushLines(&b[0], len(b))
	}
}

// move copies src, of at least minBulk bytes, to dst, which is as long.
func move(dst, src []byte, w way) {
	switch w {
	case whole:
		moveString(&dst[0], &src[0], len(dst))
	case bypass:
		head := int(-uintptr(unsafe.Pointer(&dst[0])) % 64)
		tail := head + (len(dst)-head)&^63
		copy(dst[:head], src)
		moveUncached(&dst[head], &src[head], tail-head)
		copy(dst[tail:], src[tail:])
	default:
		copy(dst, src)
	}
}

// leaf7 returns the EBX of CPUID's leaf 7, or 0 if there is no such leaf.
func leaf7() uint32

//go:noescape
func moveString(dst, src *byte, n int)

//go:noescape
func zeroString(dst *byte, n int)

// flushLines writes back and evicts, from every cache, a line for each 64 bytes.
//
//go:noescape
func flushLines(b *byte, n int)

// moveUncached needs dst and n to be multiples of 64. It ends with a fence, so
// that later stores stay later.
//
//go:noescape
func moveUncached(dst, src *byte, n int)
