// Package monitor has what zmon's commands share: resolving the names that a user types, naming
// addresses in messages, and common wording. The work itself is in the packages beneath it:
//
//   - lifecycle starts, serves, saves and stops a system;
//   - show reads a system's tables into rows for printing;
//   - msgio moves messages between queues and files or pipes;
//   - diagnose finds what is wrong with a system, and what is to blame;
//   - control changes a running system.
//
// The monitor proper is the long-running process that "zmon start" leaves behind; see
// package lifecycle. It writes to a log. Every other command runs briefly, and tells its user
// what it is doing through a [Remark].
package monitor
