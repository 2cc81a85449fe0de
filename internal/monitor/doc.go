// Package monitor does the work of the zmon command: it starts, serves, stops,
// describes and reconfigures a system, and moves messages between queues and text streams.
//
// The monitor is an ordinary attached process. Traffic between programs does not
// pass through it, and goes on if it is killed. A Monitor writes to a log, and what
// runs for the length of one command makes Remarks.
package monitor
