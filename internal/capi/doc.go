// Package capi is HP's C routines, in Go. cmd/libzcom exports them, and docs/messaging/c.md
// says what each does.
//
// A routine takes C's arguments as they come, so it checks every pointer and length before it
// changes anything. It never sleeps for long: where it would, it returns a [Wait], which finishes
// it. The structs and constants mirror cmd/libzcom/include/zcom, whose tests compare the two.
package capi
