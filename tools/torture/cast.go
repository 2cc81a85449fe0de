package main

import "fmt"

// A queue is one of the named queues, which last for the whole run.
//
//	senders --> plain <-----------+
//	senders --> relay  --- all ---+ moved
//	senders --> shared --- some --+
//	senders --> tight
//	callers <-> server
//	            receipts <-- responses to messages consumed anywhere
type queue uint8

const (
	plain    queue = iota // Read with Next, so it may lose nothing.
	relay                 // Its reader only moves.
	shared                // Its readers compete.
	tight                 // Has a low limit, and is read with Read.
	server                // Takes calls.
	receipts              // Takes responses.
	queues
)

const tightLimit = 24

func (q queue) String() string {
	return [queues]string{"plain", "relay", "shared", "tight", "server", "receipts"}[q]
}

type job uint8

const (
	sends job = iota
	reads
	monitors
)

// A part is what one process, and each successor to it, does.
type part struct {
	job   job
	queue queue
	spare bool // The queues empty without it.
}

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
	{reads, plain, false},
	{reads, relay, false},
	{reads, shared, false},
	{reads, shared, true},
	{reads, shared, true},
	{reads, tight, false},
	{reads, server, false},
	{reads, receipts, false},
	{job: monitors, spare: true},
}

const actors = actor(len(cast))

func (a actor) String() string {
	switch p := cast[a]; p.job {
	case sends:
		return fmt.Sprintf("sender %d (to %v)", uint8(a), p.queue)
	case reads:
		return fmt.Sprintf("reader %d (of %v)", uint8(a), p.queue)
	}
	return "zmon"
}
