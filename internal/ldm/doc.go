// Package ldm does the work of HP's Logical Device Manager, inside every
// attached process: queues, routing, waiting, recovery and audit.
//
// Everything here rests on five rules.
//
//  1. A queue is a set of lanes, and a lane is a ring with one writer. One store
//     queues a message (the ring's commit) and one consumes it (the lane's cursor).
//  2. Every pool block is tagged with a lane and a message number. Whether it is
//     staged, queued or garbage follows from the lane's tail and cursor alone,
//     so nobody has to live long enough to say so.
//  3. Whatever a process holds (lane, seat, tray, page, lock) names its slot, and
//     the slot is not reused until all that has been given back.
//  4. Sending and reading never wait for another process to finish a step. Only
//     opening, deleting and mapping take the table lock.
//  5. Recovery can be cut short at any step and run again by somebody else.
//
// docs/architecture.md draws the segment and follows a message through it.
package ldm
