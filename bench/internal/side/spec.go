// Package side is what each measured Go process runs: one role, over one link.
//
// The harness leads it through its standard input, and it answers each step
// with a Result on a line of JSON. The C++ drivers follow the same steps.
//
//	(start)            open the receiving end
//	"connect"          open the sending end
//	"START FROM UNTIL" play the role; measure from FROM to UNTIL on the monotonic clock
//	(end of input)     close and exit
package side

import "time"

// A Role is what a process does.
type Role string

// The roles.
const (
	Ping      Role = "ping"      // Times round trips.
	Echo      Role = "echo"      // Answers Ping, or relays a Source to the Subscribers.
	Source    Role = "source"    // Sends flat out, or once each Interval.
	Sink      Role = "sink"      // Reads from the sources, and counts or times.
	Lender    Role = "lender"    // Times its loans to a topic, whose Subscribers are Sinks.
	Bystander Role = "bystander" // Holds Idle senders that have each sent once.
	Waiter    Role = "waiter"    // Holds Idle programs that wait in Read or, with a Limit, in Send.
	Holder    Role = "holder"    // Opens the Sink's queue, and never reads it.
	Worker    Role = "worker"    // Answers Ping's calls, from a queue that the Workers share.
	Gatherer  Role = "gatherer"  // Times one message from each of Senders, all its own.
	Onlooker  Role = "onlooker"  // Runs zmon top's view of the terminals, to no screen.
	Attacher  Role = "attacher"  // Times Attach and Open.
	Caller    Role = "caller"    // Keeps a request in flight on each of Connections.
	Server    Role = "server"    // Accepts them: zcom's monitor, or a whole echo server.
	Answerer  Role = "answerer"  // Replies to the input of the monitor's terminals.
	Carrier   Role = "carrier"   // Stands between the two ends: a node's daemon, or a NATS server.
	Writer    Role = "writer"    // Sends to disk from a goroutine for each of Senders, and flushes.
	Replayer  Role = "replayer"  // Reads the History that a Writer has Archived.
)

// A Transport carries the messages.
type Transport string

// The transports. The last four are the C++ drivers'.
const (
	Zcom        Transport = "zcom"         // Sender.Send and Receiver.Next.
	ZcomLoan    Transport = "zcom-loan"    // Sender.Loan and Receiver.Next.
	ZcomProgram Transport = "zcom-program" // Program.Send and Program.Read.
	ZcomInto    Transport = "zcom-into"    // Program.Send and Program.ReadInto.
	ZcomPublish Transport = "zcom-publish" // Program.Publish to each of the Topics in turn, and Receiver.Next. Copied only.
	ZcomCall    Transport = "zcom-call"    // Program.Call, then Receiver.Next and Program.Reply.
	ZcomTx      Transport = "zcom-tx"      // Tx.Put and Tx.Commit, and Receiver.Next.
	ZcomGateway Transport = "zcom-gateway" // TCP to the monitor, then Receiver.Next and Program.Reply.
	ZcomRemote  Transport = "zcom-remote"  // As Zcom, with each end on a node of its own.
	Bare        Transport = "bare"         // The ring of package bare. Copied only.
	JetStream   Transport = "jetstream"
	Append      Transport = "append"    // To a plain file.
	Recycle     Transport = "recycle"   // The same, but a long file is deleted for a new one.
	Overwrite   Transport = "overwrite" // Over the zeros of a plain file.
	TCP         Transport = "tcp"
	OneLine     Transport = "one-line"
	TwoLines    Transport = "two-lines"
	Slots       Transport = "slots"
	Futex       Transport = "futex"
	Unix        Transport = "unix"
	MQueue      Transport = "mqueue"
	None        Transport = "none"   // Writes and checks each message where it lies.
	ZcomC       Transport = "zcom-c" // zsend and zread.
	Iceoryx     Transport = "iceoryx"
	Boost       Transport = "boost"
	ZeroMQ      Transport = "zeromq"
)

// Keeping says how messages come to be on disk.
type Keeping string

// The ways of keeping. With none, a trial has no folder on the disk.
const (
	Synced   Keeping = "synced"   // A send returns once its message is synced.
	Within   Keeping = "within"   // Syncs follow the sends, within syncBound. JetStream has its default instead.
	Archived Keeping = "archived" // They go to an archive and not a queue. JetStream has its default.
	Beside   Keeping = "beside"   // They are not kept, but the system has a data folder and an idle durable queue.
)

// Work describes the traffic of a case, and is the same for all its processes.
type Work struct {
	Transport Transport
	Size      int           // Bytes in a message.
	Spin      bool          // Waits poll and never sleep.
	Pause     bool          // A cache line is polled with a pause before each load.
	Untouched bool          // Only the stamp is written and read.
	Interval  time.Duration // Ping's pause, or Source's schedule.
	Senders   int           // Sources to one Sink.
	Idle      int           // Senders or programs that do nothing.
	Depth     int           // Messages in a peer's queue.
	Limit     int           // Messages in the Sink's zcom queue, if it has a limit.
	Workers   int           // Processes that share the queue that Ping calls, or that a Source sends to.

	Copied bool // A stream's messages are copied in and out, and only their sequence is checked.
	Mixed  bool // Their lengths vary, and Size is LongestMixed.
	Tags   bool // Each Sender is made with zcom.Tags.
	Shared bool // The queue of end 1 is opened with zcom.Shared.
	Topics int  // Messages go by this many topics, and not straight to a queue.

	Pattern bool // One pattern subscribes to them all.
	Retain  int  // Each retains this many messages.

	Subscribers int  // Sinks that each get all of one Source's messages.
	Connections int  // From the Caller to the Server.
	Logon       bool // Each connection first logs in to the Answerer's application.

	Keeping  Keeping
	History  int  // If set, the Writer sends just so many messages, and is not timed.
	Buffered bool // JetStream's stream has the asynchronous persist mode.
	Pull     bool // Its consumer pulls, rather than have messages pushed.
	Once     bool // The Replayer reads the History once, and is not timed.
}

// A Spec tells one process what to do.
type Spec struct {
	Work
	Role    Role
	Index   int    // Among the processes with this role.
	Address string // The system, queue or socket, if the transport needs a name.
	Socket  string // Where the Server or the NATS server listens.
	Folder  string // The trial's own, on the disk.
	Profile string // The folder for a CPU profile, if one is wanted.
}

// Queue returns the name of the zcom queue that the process sends to.
func (s Spec) Queue() string { return queueNames[1-s.End()] }

// End returns 0 for the side that speaks first, and 1 for the side it speaks to.
func (s Spec) End() int {
	if s.Role == Echo || s.Role == Sink || s.Role == Holder || s.Role == Worker {
		return 1
	}
	return 0
}

// A Result is what one process saw.
type Result struct {
	Sent     uint64 `json:"sent,omitempty"` // These two cover the warm-up too.
	Received uint64 `json:"received,omitempty"`

	Messages uint64          `json:"messages,omitempty"` // In the measured window.
	Nanos    int64           `json:"nanos,omitempty"`    // The window's length.
	Allocs   uint64          `json:"allocs,omitempty"`
	Faults   uint64          `json:"faults,omitempty"`
	CPU      int64           `json:"cpu,omitempty"`     // Of all its threads, in ns.
	Shares   []uint64        `json:"shares,omitempty"`  // Messages from each sender.
	Latency  map[int64]int64 `json:"latency,omitempty"` // How often each time, in ns, was seen.
	Clock    float64         `json:"clock,omitempty"`   // What the clock adds to each time, in ns.
	First    int64           `json:"first,omitempty"`   // The first time, in ns.
	Sending  int64           `json:"sending,omitempty"` // A Gatherer's two times, in ns.
	Reading  int64           `json:"reading,omitempty"`
}
