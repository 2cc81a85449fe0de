// Package zcom passes messages between processes on one Linux machine, through
// shared memory, without losing one when any process is killed.
//
// A process attaches to a [System], opens a [Program] (a queue and its address),
// and sends to other programs' addresses:
//
//	sys, err := zcom.Attach("", zcom.Create())
//	me, err := sys.Open("")
//	auth, err := sys.Lookup(ctx, "AUTH")
//	reply, err := me.Call(ctx, auth, []byte("card 4000"))
//
// A Program is safe for any number of goroutines. For the most speed, give each
// goroutine a [Sender] or a [Receiver]: they take no lock, allocate nothing and
// make no system call while traffic flows.
//
// # Delivery
//
// A send that returns nil has queued its message whole and once, and it stays
// queued until it is consumed, whoever dies. One sender's messages arrive in
// order. A named queue outlives its reader. [Program.Read] consumes a message as
// it returns it, so a reader that is killed may lose that one. [Receiver.Next]
// consumes it at the next Ack or Next, so the reader's successor gets it again.
//
// # Topics and terminals
//
// A topic, from [System.Topic], gives each message to every queue that has called
// [Program.Subscribe]. A terminal is an address with a connection behind it, which
// "zmon start" serves. Send to it as to any address, and subscribe for its input:
//
//	desk, err := sys.Lookup(ctx, "1")
//	err = me.Subscribe(desk, zcom.Primary())
//	m, err := me.Read(ctx) // Of TypeInput or TypeStatus.
//	err = me.Reply(ctx, m, []byte("hello"))
//
// A [Multiplexer] lets many terminals share one connection. [System.Terminal] reads
// a terminal's tables, and [System.AddTerminal] and [System.SetPort] are among the
// calls that change a running system.
//
// # Waiting and errors
//
// Every wait ends when its context does, on Close, and when the system is
// stopped. A full queue or pool makes a sender wait; the Try calls return
// [ErrFull] or [ErrEmpty] instead. Test errors with [errors.Is].
package zcom
