package main

import "fmt"

// A queue is a place to send to or read from.
//
//	senders --> plain <-----------+
//	senders --> relay  --- all ---+ moved
//	senders --> shared --- some --+
//	senders --> tight
//	callers <-> server
//	            receipts <-- responses and completions from anywhere
//	sender  --> orders --+-- read one, send three --> first, second and loop
//	sender  --> pooled --+
//	senders --> news --+--> left
//	senders --> loop --+
//	senders --> wire --+--> right
//	sender  --> till --+ by way of mux, out and back
//	sender  --> held
//	vendors --> quotes ----+--> follower, of the latest only; and quotes alone --> joiner
//	vendors --> fleeting --+
//	vendors --> jobs ------+--> sink <-- the vendors' messages for later, and events about jobs
//	vendors --> perishable
type queue uint8

const (
	plain      queue = iota // Read with Next, so it may lose nothing.
	relay                   // Its reader only moves.
	shared                  // Its readers compete.
	tight                   // Has a low limit, and is read with Read.
	server                  // Takes calls.
	receipts                // Takes responses.
	orders                  // Its reader trades: see trader.go.
	pooled                  // The same, and its readers compete.
	first                   // Gets what traders send.
	second                  // The same, and has a limit.
	mux                     // Its reader is till's multiplexer,
	muxOut                  // and reads this too.
	sink                    // Subscribes by patterns, watches jobs, and is its dead-letter queue.
	jobs                    // Its reader retries some, and passes the rest on.
	perishable              // Most of its messages expire, and it is purged.
	follower                // Keeps the latest of each topic.
	left                    // Gets all that news and the terminals give.
	right                   // The same, and has a limit.
	news                    // A topic.
	loop                    // A loopback terminal.
	wire                    // A TCP terminal, whose far end logs in to left, and echoes.
	till                    // A logical terminal of a multiplexed loopback connection.
	held                    // A holding queue of loop's.
	quotes                  // A topic that retains.
	fleeting                // A topic of each vendor's own, which comes and goes.
	joiner                  // Comes and goes too, and subscribes to quotes each time.
	queues

	lasting       = fleeting // Those before it last for the whole run.
	programQueues = right + 1
)

// fansOut reports whether what is sent to q comes to left and right.
func (q queue) fansOut() bool { return q == news || q.terminal() }

func (q queue) terminal() bool { return q == loop || q == wire || q == till }

// traded reports whether q's messages are acknowledged only in transactions.
func (q queue) traded() bool { return q == orders || q == pooled }

// durable reports whether q is so in a run that has a data folder.
func (q queue) durable() bool { return q == shared || q.traded() || q == first }

func (q queue) competitive() bool { return q == shared || q == pooled }

// vended reports whether q's messages come from the vendors: see vendor.go.
func (q queue) vended() bool { return q >= sink && q <= follower || q >= quotes }

// atMostOnce reports whether q's reader consumes before it can write that down.
func (q queue) atMostOnce() bool { return q == tight || q == held }

func (q queue) String() string {
	return [queues]string{
		"plain", "relay", "shared", "tight", "server", "receipts",
		"orders", "pooled", "first", "second", "mux", "mux.out", "sink", "jobs", "perishable", "follower",
		"left", "right", "news", "loop", "wire", "till", "held", "md.quotes.bid", "fleeting", "joiner",
	}[q]
}

type job uint8

const (
	sends job = iota
	reads
	monitors
	tinkers // Changes the tables.
	forbids // The same, and bans reconfiguration for a moment.
)

// A part is what one process, and each successor to it, does.
type part struct {
	job   job
	queue queue
	spare bool // The queues empty without it.
}

// needsMonitor reports whether the system can come to rest only with zmon, once p has been played.
func (p part) needsMonitor() bool { return p.job >= monitors || p.queue.terminal() || p.queue == mux }

// An actor is an index in cast.
type actor uint8

var cast = [...]part{
	{sends, plain, true},
	{sends, plain, true},
	{sends, relay, true},
	{sends, shared, true},
	{sends, shared, true},
	{sends, tight, true},
	{sends, tight, true},
	{sends, server, true},
	{sends, server, true},
	{sends, news, true},
	{sends, news, true},
	{sends, loop, true},
	{sends, loop, true},
	{sends, wire, false},
	{sends, till, true},
	{sends, held, true},
	{sends, orders, true},
	{sends, pooled, true},
	{sends, quotes, true},
	{sends, quotes, true},
	{reads, plain, false},
	{reads, relay, false},
	{reads, shared, false},
	{reads, shared, true},
	{reads, shared, true},
	{reads, tight, false},
	{reads, server, false},
	{reads, receipts, false},
	{reads, mux, false},
	{reads, left, false},
	{reads, right, false},
	{reads, held, false},
	{reads, orders, false},
	{reads, pooled, false},
	{reads, pooled, true},
	{reads, first, false},
	{reads, second, false},
	{reads, sink, false},
	{reads, jobs, false},
	{reads, perishable, false},
	{reads, follower, false},
	{reads, joiner, false},
	{job: tinkers, spare: true},
	{job: forbids},
	{job: monitors},
}

const (
	actors  = actor(len(cast))
	monitor = actors - 1
)

func (a actor) String() string {
	switch p := cast[a]; p.job {
	case sends:
		return fmt.Sprintf("sender %d (to %v)", uint8(a), p.queue)
	case reads:
		return fmt.Sprintf("reader %d (of %v)", uint8(a), p.queue)
	case tinkers, forbids:
		return fmt.Sprintf("tinker %d", uint8(a))
	}
	return "zmon"
}
