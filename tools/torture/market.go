package main

import (
	"fmt"
	"maps"
	"math"
	"slices"
)

// What comes to sink is judged as any message is: once, and in order unless it was a job or for
// later. This file judges what may rightly go missing, and the events.

const never = moment(math.MaxUint64)

// A quote is a message to a vendors' topic. The judge keeps it for as long as the topic retains it.
type quote struct {
	sender      actor
	to          queue
	prior       uint32 // The sender's last quote that had been accepted before.
	begun, sent moment // sent is never unless it was accepted.
}

// A place is how far a follower or a joiner has read.
type place struct {
	last   uint32
	of     [actors][2]uint32 // By sender: the last of quotes, and of its fleeting topic.
	newest uint32            // The last of quotes.
	joined moment
}

// A purge lasts until it returns, or its caller dies.
type purge struct {
	by         actor
	start, end moment
}

// A market is what the judge knows of the vendors and their customers.
type market struct {
	quotes           map[uint32]*quote
	lastQuote        [actors]uint32 // That was accepted.
	follower, joiner place

	purges []purge
	// All that was sent to perishable before these moments has been purged: by now, and by the reader's last message.
	cleared, clearedForReader moment

	hasReader           bool // As the last event about jobs said.
	gains, opens, kills int  // Events that said so, and the Opens and the deaths of its reader.
}

func (j *judge) hearMarket(e event) {
	k := &j.market
	switch e.deed {
	case aimed:
		if to := queue(e.size); to == quotes || to == fleeting {
			k.quotes[e.id] = &quote{e.actor, to, k.lastQuote[e.actor], j.now, never}
		}
	case accepted:
		if q := k.quotes[e.id]; q != nil && q.to == quotes {
			q.sent, k.lastQuote[e.actor] = j.now, e.id
		}
	case refused:
		delete(k.quotes, e.id)
	case followed:
		j.follow(e)
	case rejoined:
		k.joiner = place{joined: j.now}
	case mortal:
		j.find(e.id).mortal = true
	case expired:
		j.blame(overdue, e.id, fmt.Sprintf("came to %v in a read that began %d microseconds after it had expired", e.actor, e.size))
	case purging:
		k.purges = append(k.purges, purge{e.actor, j.now, never})
	case purged, died:
		j.endPurges(e)
		k.kills += oneIf(e.deed == died && cast[e.actor].queue == jobs)
	case got, gotAgain:
		if m := j.find(e.id); m != nil && m.to == perishable {
			if m.sent != 0 && m.sent < k.clearedForReader && m.delivery.times == 1 {
				j.blame(overdue, e.id, fmt.Sprintf("came to %v after it had been purged", e.actor))
			}
			k.clearedForReader = k.cleared // Only now, since this message may have been in hand before the purge.
		}
	case manned:
		k.opens++
	case watched:
		j.watch(e.id == 1, e.size == 1)
	}
}

// follow judges what the follower or the joiner gets. Both must have each topic in its senders' order,
// and from the first quote that the joiner has of a sender, it must have all.
func (j *judge) follow(e event) {
	k, joins := &j.market, cast[e.actor].queue == joiner
	p, q := &k.follower, k.quotes[e.id]
	if joins {
		p = &k.joiner
	}
	if q == nil || joins && q.to != quotes {
		j.blame(corrupt, e.id, fmt.Sprintf("was not published for %v, or is no longer retained, but came to it", e.actor))
		return
	}
	last := &p.of[q.sender][q.to-quotes]
	switch {
	case e.id == p.last && e.size == 1, e.id == *last && e.size == 1 && !joins: // A follower has a place in each topic.
		return
	case e.id == *last:
		j.blame(duplicated, e.id, fmt.Sprintf("came again to %v", e.actor))
	case e.id < *last:
		j.blame(outOfOrder, e.id, fmt.Sprintf("came to %v after %d, from the same sender", e.actor, *last))
	case joins && *last != 0 && q.prior > *last:
		j.blame(lost, q.prior, fmt.Sprintf("did not come to %v, unlike %d before it and %d after it", e.actor, *last, e.id))
	}
	if p.last, *last = e.id, max(*last, e.id); q.to == quotes {
		p.newest = e.id
	}
	if !joins {
		j.report.followed.Add(1)
	} else if q.sent < p.joined {
		j.report.replayed.Add(1)
	}
}

// settleQuotes is given what the topic retains in a lull, oldest first. That is nothing if the
// pool had no room for the last quote, and otherwise ends with the newest, as the follower must.
func (j *judge) settleQuotes(retained []uint32) {
	k := &j.market
	var newest *quote
	if len(retained) > 0 {
		id := retained[len(retained)-1]
		if newest = k.quotes[id]; newest == nil {
			j.blame(corrupt, id, "is retained, although it was not published")
		} else if k.follower.newest != id {
			j.blame(lost, id, fmt.Sprintf("is the newest, but the follower has ended with %d", k.follower.newest))
		}
	}
	for a, id := range k.lastQuote {
		if q := k.quotes[id]; q != nil && newest != nil && q.begun > newest.sent {
			j.blame(lost, id, "is later than the newest that is retained")
		}
		if last := k.joiner.of[a][0]; last != 0 && last < id {
			j.blame(lost, id, fmt.Sprintf("did not come to the joiner, unlike %d before it", last))
		}
	}
	maps.DeleteFunc(k.quotes, func(id uint32, _ *quote) bool { return !slices.Contains(retained, id) })
}

func (j *judge) endPurges(e event) {
	k := &j.market
	for i := range k.purges {
		if p := &k.purges[i]; p.by == e.actor && p.end == never {
			if p.end = j.now; e.deed == purged {
				k.cleared = max(k.cleared, p.start)
			}
		}
	}
	j.report.purges.Add(int64(oneIf(e.deed == purged)))
}

// settlePerishable excuses a missing message if it could expire, or if a purge came between
// its send and the reading of a later one from the same sender.
func (j *judge) settlePerishable() {
	var next [actors]moment // When that was read.
	for i := len(j.messages) - 1; i >= 0; i-- {
		m := &j.messages[i]
		overlaps := func(p purge) bool { return p.end > m.begun && (next[m.sender] == 0 || p.start < next[m.sender]) }
		switch {
		case m.to != perishable:
		case m.arrived():
			next[m.sender] = m.delivery.first
		case !m.missing():
		case m.mortal:
			j.report.lapsed.Add(1)
		case slices.ContainsFunc(j.market.purges, overlaps):
			j.report.purged.Add(1)
		default:
			j.blame(lost, j.base+uint32(i), "was accepted, could neither expire nor be purged, and never arrived")
		}
	}
	j.market.purges = nil
}

func (j *judge) watch(hasReader, redelivered bool) {
	k := &j.market
	if hasReader != k.hasReader {
		k.hasReader = hasReader
		k.gains += oneIf(hasReader)
		j.report.watched.Add(1)
	} else if !redelivered {
		j.report.add(outOfOrder, fmt.Sprintf("two events in a row say the same of %v: that it has %d readers", jobs, oneIf(hasReader)))
	}
}

// settleWatch counts the events. The reader of jobs rests with it open, and one that was killed may have opened it unnoted.
func (j *judge) settleWatch() {
	k := &j.market
	if k.gains < k.opens || k.opens > 0 && !k.hasReader {
		j.report.add(lost, fmt.Sprintf("%v has been opened %d times and is open, but %d events say so, and the last says %t", jobs, k.opens, k.gains, k.hasReader))
	} else if k.gains > k.opens+k.kills {
		j.report.add(duplicated, fmt.Sprintf("%v has been opened at most %d times, but %d events say so", jobs, k.opens+k.kills, k.gains))
	}
	k.gains, k.opens, k.kills = 0, 0, 0
}
