// Package shm gives processes on one Linux machine a file that they all map,
// and the few tools needed to work in it safely: typed views of its bytes,
// futexes, memory barriers, a lock that names its holder, and the kernel's
// word on which processes are still alive.
//
// It knows nothing of what the file holds. Most programs want package zcom.
package shm
