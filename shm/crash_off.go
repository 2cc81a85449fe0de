//go:build !zcom_crash

package shm

// CrashPoint names the moment between two writes to shared memory. It compiles
// to nothing, except under the build tag zcom_crash, where a test can kill or
// stop the process there.
func CrashPoint(string) {}
