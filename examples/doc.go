// Package examples holds small programs that use zcom, and the tests that run them.
//
//	hello     one message, through a named queue
//	request   request and reply between two processes
//	zerocopy  large messages written and read in place
//	workers   processes that share the jobs of one queue
//
// Run one with "go run ./examples/hello". Each uses the system that $ZCOM_SYSTEM
// names, or else the default one, and makes it if need be. "zmon stop" removes it.
package examples
