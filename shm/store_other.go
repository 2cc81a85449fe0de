//go:build !amd64 || race

package shm

import "sync/atomic"

// StoreRelease stores v so that whoever loads it also sees every earlier
// write. Unlike w.Store it need not be a fence: a later load may overtake it.
func StoreRelease(w *atomic.Uint64, v uint64) { w.Store(v) }
