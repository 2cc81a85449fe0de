// Package examples holds small programs that use zcom, and the tests that run them.
//
//	hello       one message, through a named queue
//	request     request and reply between two processes
//	zerocopy    large messages written and read in place
//	workers     processes that share the jobs of one queue, with retries and dead letters
//	topics      prices that every subscriber gets
//	marketdata  the newest prices of many topics, by one pattern
//	deadlines   headers, expiry, and a caller that gives up
//	payments    a reversal that is withdrawn if the answer comes
//	frames      large frames that several processes read with no copy
//	lookout     a server's death, noticed at once
//	orders      read one and send three, exactly once
//	invoices    orders that are billed once, whenever the power fails
//	tills       many tills that share one TCP connection
//	credit      an application that operators log in and sign in to
//
// Run one with "go run ./examples/hello". Each uses the system that $ZCOM_SYSTEM
// names, or else the default one, and all but the last five make it if need be.
// "zmon stop" removes it.
//
// The folders c and python have a server and its client on the C library; docs/messaging/guide.md runs them.
package examples
