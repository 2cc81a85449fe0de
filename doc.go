// Package zcom passes messages between processes on one Linux machine, through
// shared memory, without losing a queued message when a process is killed.
//
// Most programs need only these calls:
//
//   - [Attach] joins a system: the shared memory that holds the queues.
//   - [System.Open] opens a queue to read and send from, as a [Program].
//   - [System.Lookup] finds the address of another queue by its name.
//   - [Program.Send] queues a message at an address.
//   - [Program.Read] waits for the next message.
//   - [Program.Call] sends a message and waits for the answer.
//   - [Program.Reply] answers a message.
//   - [System.Close] leaves the system. Named queues stay, with their messages.
//
// This server answers the messages that come to the queue AUTH:
//
//	func serve(ctx context.Context) error {
//		sys, err := zcom.Attach("", zcom.Create())
//		if err != nil {
//			return err
//		}
//		defer sys.Close()
//		auth, err := sys.Open("AUTH")
//		if err != nil {
//			return err
//		}
//		for {
//			m, err := auth.Read(ctx)
//			if err != nil {
//				return err
//			}
//			if err := auth.Reply(ctx, m, []byte("approved")); err != nil {
//				return err
//			}
//		}
//	}
//
// A client in another process attaches in the same way, and then calls the server
// (error checks are left out here):
//
//	me, err := sys.Open("") // A queue with no name.
//	auth, err := sys.Lookup(ctx, "AUTH")
//	reply, err := me.Call(ctx, auth, []byte("card 4000"))
//	fmt.Println(string(reply.Data)) // approved
//
// The guide, docs/messaging/guide.md in this module, goes on from here with complete
// programs for workers, topics and transactions.
//
// # Delivery
//
// A send that returns nil has queued its message whole and once, and the message stays
// queued until it is consumed, whichever process dies. One sender's messages arrive in
// order. A named queue outlives its reader. [Program.Read] consumes a message as it
// returns it, so a reader that is killed may lose that message. [Receiver.Next] leaves
// the message queued until the next Ack or Next, so the reader's successor gets it again.
//
// A message can carry a [Header], and expire by a [TTL]. A worker can [Receiver.Retry] it, and
// [DeadLetter] sets aside one that keeps failing. See docs/messaging/failures.md.
//
// Queues live in memory, unless they are [Durable]: those outlast a power cut. See docs/messaging/durable.md.
//
// # Waiting and errors
//
// Every wait ends when its context does, on Close, and when the system is
// stopped. A sender waits while the queue, or the system's pool of message buffers, is
// full. The Try calls return [ErrFull] or [ErrEmpty] rather than wait. Test errors with
// [errors.Is].
//
// # Speed
//
// A Program is safe for any number of goroutines. For the most speed, give each
// goroutine a [Sender] or a [Receiver]: they take no lock, allocate nothing and
// make no system call while traffic flows.
//
// # Topics and terminals
//
// A topic, from [System.Topic], gives each message to every queue that has called
// [Program.Subscribe], or [Program.SubscribePattern] with a pattern that matches. [KeepLatest] and
// [System.SetRetain] are for readers that are slow or late.
//
// A terminal is an address with a connection behind it, which
// "zmon start" serves. Send to it as to any address, and subscribe for its input:
//
//	desk, err := sys.Lookup(ctx, "1")
//	err = me.Subscribe(desk, zcom.Primary())
//	m, err := me.Read(ctx) // Of TypeInput or TypeStatus.
//	err = me.Reply(ctx, m, []byte("hello"))
//
// A [Multiplexer] lets many terminals share one connection. [System.Terminal] reads
// a terminal's tables. See docs/terminals/guide.md.
//
// [System.AddTerminal], [System.SetPort] and the other calls that change a running
// system's configuration are reconfiguration requests. Each is made whole or not at all,
// waits while [System.AllowReconfiguration] forbids it, and raises an [Event]. No
// change outlasts the system, unless the system is saved or has a data folder.
//
// # Terms
//
// Many names come from the systems that zcom follows: HP's ZCOM, openUTM and IBM's TPF.
// The pages in docs/origins describe each. A program that uses only queues needs only the
// first three of these terms.
//
//   - The segment is a system's shared-memory file. The pool is the part of it that holds
//     message buffers.
//   - A ZLU is the number of an address on its node. A node is one system among several
//     that are linked.
//   - The answer file is a system's configuration, with settings such as Max-Message,
//     Queue-Limit and Pool-Share. See docs/running/configuration.md. With no file,
//     [PoolSize] sets Buffer-Pool and [MaxQueues] sets Program-ZLU.
//   - The monitor is the process that "zmon start" runs. It serves the terminals.
//   - The LTT (logical terminal table) is a terminal as programs see it, and the PTT
//     (physical terminal table) is its connection. Package [tables] has their fields,
//     such as LTADDR.
//   - A terminal's group is all the terminals that share its connection.
//   - A holding queue keeps data that programs have stored with a terminal.
//   - An LTERM is a terminal defined by openUTM's KDCDEF statements; see [LTERM].
//   - The log processor routes a terminal's input to the application that its operator
//     has chosen with the command LOGI, until the command LOGO; see [Login].
package zcom
