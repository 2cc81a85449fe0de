// Package diagnose finds what is wrong with a running system, and what is to blame.
//
// [NewReport] is behind "zmon status": it lists the problems, and follows each chain of waiting
// processes to the culprit at its end. A [Watcher] does the same repeatedly for "zmon top".
// [Check] audits the segment's consistency, and a [LoopTest] sends test messages to terminals.
package diagnose
