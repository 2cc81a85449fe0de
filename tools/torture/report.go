package main

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// A fault is a kind of broken promise.
type fault int

const (
	lost       fault = iota // Accepted, and never arrived; or the missing part of a transaction.
	duplicated              // Arrived again, other than as a redelivery that was due.
	corrupt                 // Arrived altered, at the wrong place, or without having been sent; or half an update.
	outOfOrder              // Arrived after one that it should have come before.
	premature               // Arrived before it was due.
	overdue                 // Arrived after it had expired, or had been purged.
	leaked                  // A buffer, lane, queue or slot that nobody will give back.
	stuck                   // No progress, although all who are needed are running.
	stalled                 // One worker has waited for too long, although nobody was stopped or dead.
	damaged                 // Any other finding of the audit, or a wrong HCSTATE or HCSWAIT.
	failed                  // A process met an error that it should not have.
	faults
)

func (f fault) String() string {
	return [faults]string{"lost", "duplicated", "corrupt", "out of order", "early", "late", "leaked", "stuck", "stalled", "damaged", "failed"}[f]
}

// maxDetails bounds the faults of each kind that are described. All are counted.
const maxDetails = 5

// A report is a run's findings. Any goroutine may add to it.
type report struct {
	seed    uint64
	elapsed time.Duration
	rounds  int

	kills, fusedKills, insideKills, zmonKills, stops, audits      atomic.Int64
	messages, bytes, redelivered, cutReads, lostResponses         atomic.Int64
	published, looped, wired, heldItems, resent, cutOff, requests atomic.Int64
	trades, cutTrades, cutAndMade, putOff, multiplexed, controls  atomic.Int64
	broadcast, onAirKills, overheard, kept                        atomic.Int64
	quoted, followed, replayed, lapsed, purges, purged            atomic.Int64
	jobs, deadLetters, keyed, withdrawn, watched                  atomic.Int64

	mu          sync.Mutex
	found       [faults]int
	details     []string
	longestWait time.Duration
	waiter      actor // Whose wait that was.
}

func (r *report) add(f fault, detail string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.found[f]++; r.found[f] <= maxDetails {
		r.details = append(r.details, fmt.Sprintf("%v: %s", f, detail))
	}
}

// describe adds a detail that is no fault of its own.
func (r *report) describe(detail string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.details = append(r.details, detail)
}

func (r *report) noteWait(a actor, d time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if d > r.longestWait {
		r.longestWait, r.waiter = d, a
	}
}

func (r *report) counts() [faults]int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.found
}

func (r *report) faulty() bool { return r.counts() != [faults]int{} }

func (r *report) String() string {
	var b strings.Builder
	line := func(name string, n int64, note string) {
		b.WriteString(strings.TrimSpace(fmt.Sprintf("%-13s%11d  %s", name, n, note)) + "\n")
	}
	fmt.Fprintf(&b, "%-13s%11d\n", "seed", r.seed)
	line("rounds", int64(r.rounds), "in "+r.elapsed.Round(100*time.Millisecond).String())
	line("kills", r.kills.Load(), fmt.Sprintf("%d by a fuse lit at work, %d inside a zcom call, %d of zmon",
		r.fusedKills.Load(), r.insideKills.Load(), r.zmonKills.Load()))
	line("stops", r.stops.Load(), "")
	line("audits", r.audits.Load(), "")
	line("messages", r.messages.Load(), fmt.Sprintf("%d MiB", r.bytes.Load()>>20))
	line("published", r.published.Load(), "of those, each to two subscribers")
	line("broadcast", r.broadcast.Load(), fmt.Sprintf("of those, roughly, through one ring; %d kills of a sender that was at it", r.onAirKills.Load()))
	line("overheard", r.overheard.Load(), "of those, by a third that came and went")
	line("kept", r.kept.Load(), "by a reader that went on to others")
	line("output", r.looped.Load()+r.wired.Load(), fmt.Sprintf("of those, back from a terminal to two receivers; %d over TCP", r.wired.Load()))
	line("multiplexed", r.multiplexed.Load(), "of those, out and back through a multiplexer")
	line("held", r.heldItems.Load(), "of those, through a holding queue")
	line("put off", r.putOff.Load(), "of those, until later")
	line("quoted", r.quoted.Load(), fmt.Sprintf("of those, by patterns; %d read as the latest, %d retained for a late joiner", r.followed.Load(), r.replayed.Load()))
	line("jobs", r.jobs.Load(), fmt.Sprintf("of those; %d ended as dead letters", r.deadLetters.Load()))
	line("keyed", r.keyed.Load(), fmt.Sprintf("of those; %d were withdrawn", r.withdrawn.Load()))
	line("expired", r.lapsed.Load(), "with a short TTL, and never read")
	line("purged", r.purged.Load(), fmt.Sprintf("others, by %d purges", r.purges.Load()))
	line("watched", r.watched.Load(), "comings and goings of a reader")
	line("transactions", r.trades.Load(), fmt.Sprintf("each to read one and send three; of %d cut off by a kill, %d were made",
		r.cutTrades.Load(), r.cutAndMade.Load()))
	line("requests", r.requests.Load(), "to reconfigure")
	line("controls", r.controls.Load(), "requests to terminals")
	line("redelivered", r.redelivered.Load(), "")
	line("cut reads", r.cutReads.Load(), "consumed by a Read or GetHeld whose caller was killed, as allowed")
	line("sent again", r.resent.Load(), "output that was on its way when zmon or the multiplexer was killed, as allowed")
	line("cut off", r.cutOff.Load(), "gone with the TCP connection of a killed zmon, as allowed")
	line("unanswered", r.lostResponses.Load(), "responses dropped for want of room, and counted by zcom")
	r.mu.Lock()
	defer r.mu.Unlock()
	note := "ms, with nobody stopped or dead"
	if r.longestWait > 0 {
		note += ", by " + r.waiter.String()
	}
	line("longest wait", r.longestWait.Milliseconds(), note)
	for f, n := range r.found {
		line(fault(f).String(), int64(n), "")
	}
	for _, detail := range r.details {
		b.WriteString(detail + "\n")
	}
	return b.String()
}
