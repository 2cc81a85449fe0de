package main

import "time"

// Messages take these routes. A queue in brackets is read only at the end of a round, when nothing is killed or cut,
// so a message that comes from it twice was in it twice.
//
//	orders    ORDERS                                       every way to send, and plain acknowledgements
//	clicks    [CLICKS]                                     DurableWithin, and Flush
//	news      a topic -> NEWS-A and NEWS-B                 by name and by pattern
//	pipeline  FIRST -> 3 x SECOND -> 9 x [THIRD]           transactions, with one reader and then with Shared ones
//	moves     UNMOVED -> [MOVED]                           Move
//	jobs      JOBS -> [DONE] or [DEAD]                     Retry, and dead letters
//	alarms    later -> ALARMS -> [RUNG], or [CANCELLED]    PutAfter and Withdraw
//	settings  [a new queue for each message]               queues that are made and deleted under load
//	bulk      [BULK]                                       a backlog for when the disk is full
//	ticks     a topic -> an archive                        a reader that follows it, and one that replays it

type queue uint8

const (
	ordersQueue queue = iota + 1
	clicksQueue
	newsAQueue
	newsBQueue
	firstQueue
	secondQueue
	thirdQueue
	unmovedQueue
	movedQueue
	jobsQueue
	doneQueue
	deadQueue
	alarmsQueue
	rungQueue
	cancelledQueue
	bulkQueue
	oldQueue // Has one message, from the start of the run to its end.

	// These stand for other places that messages are read from.
	ownQueue
	archiveFollowed
	archiveReplayed
)

const (
	within      = 20 * time.Millisecond // Of CLICKS.
	maxFailures = 3                     // Of JOBS.
	fanOut      = 3                     // Of each stage of the pipeline.
	roomy       = 30000                 // The limit of a queue that has no reader for a whole round.

	newsTopic = "news.today"
	ownPrefix = "OWN-"
)

var queues = [...]struct {
	name      string
	limit     int  // 0 if it is not one of the fixed queues.
	final     bool // It is read only at the end of a round.
	unordered bool // A source's messages may overtake each other on their way to its reader.
}{
	ordersQueue:     {name: "ORDERS", limit: 40},
	clicksQueue:     {name: "CLICKS", limit: roomy, final: true},
	newsAQueue:      {name: "NEWS-A", limit: 50},
	newsBQueue:      {name: "NEWS-B", limit: 60},
	firstQueue:      {name: "FIRST", limit: 20},
	secondQueue:     {name: "SECOND", limit: 70, unordered: true},
	thirdQueue:      {name: "THIRD", limit: roomy, final: true, unordered: true},
	unmovedQueue:    {name: "UNMOVED", limit: 30},
	movedQueue:      {name: "MOVED", limit: roomy, final: true},
	jobsQueue:       {name: "JOBS", limit: roomy, unordered: true},
	doneQueue:       {name: "DONE", limit: roomy, final: true, unordered: true},
	deadQueue:       {name: "DEAD", limit: roomy, final: true, unordered: true},
	alarmsQueue:     {name: "ALARMS", limit: roomy, unordered: true},
	rungQueue:       {name: "RUNG", limit: roomy, final: true, unordered: true},
	cancelledQueue:  {name: "CANCELLED", limit: roomy, final: true, unordered: true},
	bulkQueue:       {name: "BULK", limit: roomy, final: true},
	oldQueue:        {name: "OLD", limit: 7},
	ownQueue:        {name: "its own queue", final: true, unordered: true},
	archiveFollowed: {name: "the archive as it grew", unordered: true},
	archiveReplayed: {name: "the archive", final: true},
}

func (q queue) String() string { return queues[q].name }

type flow uint8

const (
	orders flow = iota
	clicks
	news
	pipeline
	moves
	jobs
	alarms
	settings
	bulk
	ticks
)

var flows = [...]struct {
	name    string
	to      string        // What its messages are sent to.
	size    int           // About the most bytes in one.
	pause   time.Duration // The longest rest between two, which keeps the backlog within the image.
	ends    []queue       // Where they end up: in all of these,
	either  bool          // or in exactly one.
	parts   int           // How many messages each has become by then, if not one.
	relaxed bool          // A send does not wait for the disk.
}{
	orders:   {name: "orders", to: "ORDERS", size: 400 << 10, ends: []queue{ordersQueue}},
	clicks:   {name: "clicks", to: "CLICKS", size: 1 << 10, pause: time.Millisecond, ends: []queue{clicksQueue}, relaxed: true},
	news:     {name: "news", to: newsTopic, size: 64 << 10, pause: 2 * time.Millisecond, ends: []queue{newsAQueue, newsBQueue}},
	pipeline: {name: "pipeline", to: "FIRST", size: 32 << 10, pause: 4 * time.Millisecond, ends: []queue{thirdQueue}, parts: fanOut * fanOut},
	moves:    {name: "moves", to: "UNMOVED", size: 16 << 10, pause: 4 * time.Millisecond, ends: []queue{movedQueue}},
	jobs:     {name: "jobs", to: "JOBS", size: 12 << 10, pause: 6 * time.Millisecond, ends: []queue{doneQueue, deadQueue}, either: true},
	alarms:   {name: "alarms", to: "ALARMS", size: 12 << 10, pause: 4 * time.Millisecond, ends: []queue{rungQueue, cancelledQueue}, either: true},
	settings: {name: "settings", size: 1 << 10, pause: 60 * time.Millisecond, ends: []queue{ownQueue}},
	bulk:     {name: "bulk", to: "BULK", ends: []queue{bulkQueue}},
	ticks:    {name: "ticks", to: "ticks.today", size: 1 << 10, pause: 2 * time.Millisecond, ends: []queue{archiveReplayed}, relaxed: true},
}
