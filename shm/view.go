package shm

import (
	"fmt"
	"sync/atomic"
	"unsafe"
)

// Slice returns the n values of type T that start at offset in mem, or an
// error if they lie outside it or are misaligned. T must hold no Go pointers.
func Slice[T any](mem []byte, offset, n uint64) ([]T, error) {
	var zero T
	size := uint64(unsafe.Sizeof(zero))
	if total := uint64(len(mem)); offset > total || n > (total-offset)/size {
		return nil, fmt.Errorf("%d records of %d bytes at offset %d run past the end, at %d", n, size, offset, total)
	}
	if n == 0 {
		return nil, nil
	}
	first := unsafe.Pointer(&mem[offset])
	if uintptr(first)%unsafe.Alignof(zero) != 0 {
		return nil, fmt.Errorf("offset %d is not a multiple of %d", offset, unsafe.Alignof(zero))
	}
	return unsafe.Slice((*T)(first), n), nil
}

// Word returns the first eight bytes of b, which must be 8-aligned, as an
// atomic word. It panics if b is shorter.
func Word(b []byte) *atomic.Uint64 {
	return (*atomic.Uint64)(unsafe.Pointer((*[8]byte)(b)))
}

// Bytes returns the memory of *p. T must hold no Go pointers.
func Bytes[T any](p *T) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(p)), unsafe.Sizeof(*p)) }

// Address returns where mem lies in this process.
func Address(mem []byte) uint64 {
	return uint64(uintptr(unsafe.Pointer(unsafe.SliceData(mem))))
}

// Unchecked is memory reached with no bounds checks, for a hot path that has
// made one check for several accesses. A wrong offset corrupts or faults.
type Unchecked struct{ base unsafe.Pointer }

// Uncheck returns mem as Unchecked.
func Uncheck(mem []byte) Unchecked { return Unchecked{unsafe.Pointer(unsafe.SliceData(mem))} }

// From returns the memory that starts at offset.
func (u Unchecked) From(offset uint64) Unchecked { return Unchecked{unsafe.Add(u.base, offset)} }

// Word returns the word at offset, which must be a multiple of 8.
func (u Unchecked) Word(offset uint64) *atomic.Uint64 {
	return (*atomic.Uint64)(unsafe.Add(u.base, offset))
}

// Bytes returns the n bytes at offset.
func (u Unchecked) Bytes(offset uint64, n uint16) []byte {
	return (*[1 << 16]byte)(unsafe.Add(u.base, offset))[:n:n]
}
