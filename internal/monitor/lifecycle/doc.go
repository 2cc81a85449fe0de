// Package lifecycle starts, serves, saves and stops a system.
//
// The process that serves a system is its monitor. It calls [Load] or [LoadOrRestore], and then
// the [Monitor]'s Claim, StartNodes, Announce, Serve and Close, in that order. [Detach] puts a
// monitor in the background. Any process may end the system with [Stop] or [StopAndSave].
//
// The monitor is an ordinary attached process. Traffic between programs does not pass through
// the monitor, and goes on if the monitor is killed.
package lifecycle
