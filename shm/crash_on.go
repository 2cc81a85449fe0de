//go:build zcom_crash

package shm

import "sync/atomic"

var crashHook atomic.Pointer[func(name string)]

// OnCrashPoint has hook called at every crash point from now on.
func OnCrashPoint(hook func(name string)) { crashHook.Store(&hook) }

// CrashPoint names the moment between two writes to shared memory.
func CrashPoint(name string) {
	if hook := crashHook.Load(); hook != nil {
		(*hook)(name)
	}
}
