// Libzcom is zcom's C library; docs/messaging/c.md is its manual. Build it with
//
//	go build -buildmode=c-shared -o libzcom_c.so ./cmd/libzcom
//
// A call passes through routines.c, which keeps it out of Go in a forked child, and
// exports.go, which gives its pointers their types, to package capi, which does the work.
package main

import (
	"fmt"
	"os"
)

// main runs only if the library has been built as a program, as "go install ./cmd/..." does.
func main() {
	fmt.Fprintln(os.Stderr, "libzcom is a C library, not a program; build it with: go build -buildmode=c-shared -o libzcom_c.so ./cmd/libzcom")
	os.Exit(2)
}
