// Package queue is zcom's core: queues in shared memory, and all that keeps them whole when a
// process dies. It runs inside every attached process.
//
// # For programs
//
// An [Attachment] is a process's hold on a system. It opens a [Program], which is a queue and an
// address to send from. A Program sends, reads and calls by itself, or through a [Sender], a
// [Receiver] or a [Tx]. Package zcom wraps these five.
//
// # For features
//
// The core knows queues, topics and the lanes to other nodes. Any other address is a device or a
// service, and belongs to a [Feature]. An [Assembly] lists the features. They build on:
//
//   - areas of their own in the segment: [NewArea] and [Area];
//   - the tables, read through a [Snapshot] and changed through an [Edit];
//   - sending: a [Router] fills a [Plan], and [Program.Multicast] sends to a list;
//   - messages kept outside queues: [Stored], and chains of [Link];
//   - the disk: a [Scribe] copies durable queues, and a [Drain] takes a whole backlog at a time;
//   - waiting: [Attachment.Await] on an [Event], and [Program.AwaitRoom] in a line;
//   - [Auditor], [Saving] and [Restoring], which their hooks are given.
//
// # Rules
//
//  1. A queue is a set of lanes, and a lane is a cursor in a ring with one writer. One store queues a
//     message (the ring's commit), and one consumes it (the cursor). A broadcast's lanes share their rings.
//  2. Every pool block has an owner word, which names a lane and a message number. Whether the
//     block is staged, queued or garbage follows from that lane's tail and cursor alone, so
//     nobody has to live long enough to say so.
//  3. Whatever a process holds (a lane, a reader slot, a claim slot, a place in a line, a page, the
//     lock) names its slot, and the slot is not reused until all of that has been given back.
//  4. Sending and reading never wait for another process to finish a step. Only changes to the
//     tables take the table lock.
//  5. Backlogs leave headroom in the pool (share.go), and waiters stand in line (line.go).
//  6. Recovery can be cut short at any step, and run again by another process.
//  7. A durable queue's readers stay behind the scribe, and its commits are tied so that the scribe sees each whole (durable.go, tie.go).
//  8. What is decided for one message holds for the next, until one word says otherwise (put.go, fast_path.go).
//
// docs/architecture.md draws the segment, follows a message through it, and has a glossary.
package queue
