// Package terminal builds terminals on the queue core: their tables, their output and input,
// multiplexing, openUTM's groups and bundles, and the changing of all that while the system runs.
//
// Each attachment has one [Terminals], and each Program a [Client]. Output is planned by a
// [Router] and goes by ordinary lanes to one queue, which the monitor reads through a [Server].
// The Server also gives input to a terminal's receivers. The drivers are in package gateway.
//
// A terminal has a ZLU (its address), an LTT (the logical terminal) and a PTT (the physical
// terminal). A group of multiplexed terminals shares one PTT. A session is one connection on a PTT.
package terminal
