//go:build amd64 && !race

package shm

import (
	"sync/atomic"
	"unsafe"
)

// StoreRelease stores v so that whoever loads it also sees every earlier
// write. Unlike w.Store it is no fence: a later load may overtake it.
func StoreRelease(w *atomic.Uint64, v uint64) {
	// amd64 never reorders stores, and the compiler keeps memory operations
	// in program order, so a plain move will do. w.Store would be an XCHG.
	*(*uint64)(unsafe.Pointer(w)) = v
}
