package main

import (
	"fmt"
)

// A moment is a position in the ledger, from 1. The zero moment is "not yet".
type moment uint64

// A stint is the time from a Sender's or Program's first send to its close or death.
type stint struct{ start, end moment }

// A delivery is the reading of a message, or of the response to it.
type delivery struct {
	first   moment
	times   int32
	acked   bool
	excused moment // The last outage that it was repeated for.
}

type message struct {
	stint    *stint // Nil if there is no such message.
	begun    moment
	sent     moment // When the send had returned.
	size     int32
	sender   actor
	to       queue
	putOff   bool
	mortal   bool
	kind     deed // How it began.
	outcome  deed // accepted or refused; while in doubt, began.
	priority priority
	delivery delivery
	twin     delivery // At right, if it fans out.
	response delivery
}

// A hand is a delivery that a reader has yet to acknowledge.
type hand struct {
	id    uint32
	times int32 // The delivery's, when this reader got it; 0 for an empty hand.
}

// What the judge knows of a reader, across its lives.
type readerState struct {
	hand   hand
	latest [actors][priorities]moment // When the newest message that it has had from each sender was begun.
	heard  [actors]uint32             // The last message that it has overheard from each sender.
	newest moment                     // The start of the newest stint that it has read from.
}

// A judge checks the ledger's events against zcom's promises. It holds the
// messages of one round, and forgets them when that is settled.
type judge struct {
	report    *report
	now       moment
	base      uint32 // The number of messages[0].
	messages  []message
	stints    [actors]*stint
	readers   [actors]readerState
	chosen    [actors]priority
	cuts      [queues][]moment // Deaths of the readers that consume at most once.
	outages   []outage
	trades    []trade
	lastWired uint32 // The last message that wire accepted.
	market    market
}

func newJudge(r *report) *judge {
	return &judge{report: r, base: 1, market: market{quotes: map[uint32]*quote{}}}
}

func (j *judge) find(id uint32) *message {
	if i := id - j.base; uint64(i) < uint64(len(j.messages)) && j.messages[i].stint != nil {
		return &j.messages[i]
	}
	return nil
}

func (j *judge) blame(f fault, id uint32, what string) {
	about := ""
	if m := j.find(id); m != nil {
		about = fmt.Sprintf(", %d bytes from %v,", m.size, m.sender)
	}
	j.report.add(f, fmt.Sprintf("message %d%s %s", id, about, what))
}

func (j *judge) hear(e event) {
	j.now++
	switch e.deed {
	case began, beganForReceipt, beganForEcho:
		j.begin(e)
	case accepted, answered, refused:
		j.conclude(e)
	case got, gotAgain:
		j.acknowledge(e.actor)
		j.arrive(e)
	case overheard:
		j.overhear(e)
	case garbled:
		j.blame(corrupt, e.id, fmt.Sprintf("was altered when %v saw it, as %d bytes", e.actor, e.size))
	case chose:
		j.chosen[e.actor] = priority(e.size)
	case opened:
		j.trades = append(j.trades, trade{j.readers[e.actor].hand.id, e.id})
	case aimed:
		j.find(e.id).to = queue(e.size)
	case putOff:
		j.find(e.id).putOff = true
	case early:
		j.blame(premature, e.id, fmt.Sprintf("came to %v %d microseconds before it was due", e.actor, e.size))
	case controlled:
		j.report.controls.Add(1)
	case torn:
		j.report.add(corrupt, fmt.Sprintf("%v saw half of an update", e.actor))
	case acked:
		j.acknowledge(e.actor)
	case closed, gaveBack, died:
		j.readers[e.actor].hand, j.readers[e.actor].heard = hand{}, [actors]uint32{}
		if s := j.stints[e.actor]; s != nil {
			s.end, j.stints[e.actor] = j.now, nil
		}
		if p := cast[e.actor]; e.deed == died && p.job == reads && p.queue.atMostOnce() {
			j.cuts[p.queue] = append(j.cuts[p.queue], j.now)
		} else if e.actor == monitor || e.deed == died && p.queue == mux {
			j.outages = append(j.outages, outage{at: j.now, of: e.actor})
		}
	}
	j.hearMarket(e)
}

func (j *judge) begin(e event) {
	if j.stints[e.actor] == nil {
		j.stints[e.actor] = &stint{start: j.now}
	}
	i := int(e.id - j.base)
	for len(j.messages) <= i {
		j.messages = append(j.messages, message{})
	}
	j.messages[i] = message{
		stint: j.stints[e.actor], begun: j.now, size: int32(e.size), sender: e.actor,
		to: cast[e.actor].queue, kind: e.deed, priority: j.chosen[e.actor],
	}
}

func (j *judge) conclude(e event) {
	m := j.find(e.id)
	m.sent = j.now
	if m.outcome = accepted; e.deed == refused {
		m.outcome = refused
	} else if m.to == wire {
		j.lastWired = e.id
	}
	// Read consumes before its caller can write that down, and output is complete once it is written.
	if e.deed == answered && m.delivery.times == 0 && m.to != tight && !m.to.terminal() {
		j.blame(outOfOrder, e.id, "was answered before it was read")
	}
}

// seenBy returns the delivery that reader takes part in, and the size that it should see.
func (m *message) seenBy(reader actor) (d *delivery, size int, expected bool) {
	from, at := m.to, cast[reader].queue
	switch {
	case at == left:
		return &m.delivery, int(m.size), from.fansOut()
	case at == right:
		return &m.twin, int(m.size), from.fansOut()
	case at == sink:
		return &m.delivery, int(m.size), from == quotes || from == fleeting || from == jobs || from == sink
	case at != receipts:
		return &m.delivery, int(m.size), at == from || at == plain && (from == relay || from == shared)
	case m.kind == beganForEcho:
		return &m.response, int(m.size), true
	}
	return &m.response, 0, m.kind == beganForReceipt
}

func (j *judge) arrive(e event) {
	m := j.find(e.id)
	if m == nil {
		if e.id != 0 && int32(e.id-j.base) < 0 {
			j.blame(duplicated, e.id, fmt.Sprintf("of an earlier round came to %v", e.actor))
		} else {
			j.blame(corrupt, e.id, fmt.Sprintf("was never sent, but came to %v", e.actor))
		}
		return
	}
	d, size, expected := m.seenBy(e.actor)
	if !expected || size != e.size {
		j.blame(corrupt, e.id, fmt.Sprintf("came to %v as %d bytes", e.actor, e.size))
	}
	if e.deed == gotAgain {
		j.report.redelivered.Add(1)
	}
	switch {
	case (d.acked || d.times > 0 && e.deed != gotAgain) && j.excuseRepeat(m, d, cast[e.actor].queue):
		d.acked = false
	case d.acked:
		j.blame(duplicated, e.id, fmt.Sprintf("came to %v after it had been acknowledged", e.actor))
	case d.times > 0 && e.deed != gotAgain:
		j.blame(duplicated, e.id, fmt.Sprintf("came again, to %v, and was not marked Redelivered", e.actor))
	case d.times == 0:
		if d.first = j.now; d != &m.response {
			j.checkOrder(e, m)
		}
	}
	d.times++
	j.readers[e.actor].hand = hand{e.id, d.times}
}

// overhear judges what a passing subscriber gets. From the first message that it has of a sender, it must have all, in order.
func (j *judge) overhear(e event) {
	m := j.find(e.id)
	if m == nil || m.to != news {
		j.blame(corrupt, e.id, fmt.Sprintf("was not published in this round, but came to %v", e.actor))
		return
	}
	j.report.overheard.Add(1)
	last := &j.readers[e.actor].heard[m.sender]
	if e.id <= *last {
		j.blame(outOfOrder, e.id, fmt.Sprintf("came to %v again, or after a later one from the same sender", e.actor))
	}
	for id := *last + 1; *last != 0 && id < e.id; id++ {
		if skipped := j.find(id); skipped != nil && skipped.sender == m.sender && skipped.outcome == accepted {
			j.blame(lost, id, fmt.Sprintf("did not come to %v, unlike those before and after it", e.actor))
		}
	}
	*last = max(*last, e.id)
}

// acknowledge notes that reader has consumed what it had in hand. A death is
// written down late, so only now is it clear that this reader was alive when
// somebody else was given the same message.
func (j *judge) acknowledge(reader actor) {
	h := j.readers[reader].hand
	j.readers[reader].hand = hand{}
	m := j.find(h.id)
	if h.times == 0 || m == nil {
		return
	}
	d, _, _ := m.seenBy(reader)
	if d.acked = true; d.times != h.times {
		j.blame(duplicated, h.id, fmt.Sprintf("was given to another reader, although %v went on to acknowledge it", reader))
	}
}

// checkOrder judges a message's first arrival. Each sender closes one Sender or
// Program before it uses the next, so all that it sends, in all its lives, is
// promised in order, within a priority.
func (j *judge) checkOrder(e event, m *message) {
	r, from, at := &j.readers[e.actor], m.to, cast[e.actor].queue
	if m.putOff || from == jobs || from.competitive() && (at != from || e.deed == gotAgain) {
		return // The timetable, a retry or another of the competing readers had it for as long as it liked.
	}
	// The ledger does not say when a trader's Program closes.
	latest, direct := &r.latest[m.sender][m.priority], (at == from || from == news) && cast[m.sender].job == sends
	switch {
	case m.begun < *latest:
		j.blame(outOfOrder, e.id, fmt.Sprintf("came to %v after a later one from the same sender", e.actor))
	case direct && m.stint.end != 0 && m.stint.end < r.newest:
		j.blame(outOfOrder, e.id, fmt.Sprintf("came to %v after one from a sender that began when its own had ended", e.actor))
	}
	*latest = max(*latest, m.begun)
	if direct {
		r.newest = max(r.newest, m.stint.start)
	}
}

// settle accounts for every message, and starts afresh after lastID. The queues
// must be empty and the workers at rest. dropped is how many responses zcom has
// counted as lost since the last time.
func (j *judge) settle(lastID uint32, dropped int) {
	for i := range j.messages {
		m, id := &j.messages[i], j.base+uint32(i)
		arrived := m.arrived()
		if arrived {
			j.count(m)
		}
		switch {
		case m.stint == nil:
		case m.outcome == refused && (arrived || m.response.times > 0):
			j.blame(corrupt, id, "arrived, although it was refused or aborted")
		case m.to.fansOut() && (m.delivery.times > 0) != (m.twin.times > 0):
			j.blame(lost, id, fmt.Sprintf("came to only one of %v and %v", left, right))
		case m.missing() && !m.to.atMostOnce() && m.to != wire && m.to != perishable:
			j.blame(lost, id, "was accepted, and never arrived")
		case m.kind == began || m.response.times > 0 || !arrived && m.outcome != accepted:
		case dropped > 0:
			dropped--
			j.report.lostResponses.Add(1)
		default:
			j.blame(lost, id, "has had no response")
		}
	}
	j.settleReads(tight)
	j.settleReads(held)
	j.settleWire()
	j.settleTrades()
	j.settlePerishable()
	j.settleWatch()
	j.base, j.messages, j.cuts, j.outages = lastID+1, j.messages[:0], [queues][]moment{}, nil
}

func (j *judge) count(m *message) {
	r := j.report
	r.messages.Add(1)
	r.bytes.Add(int64(m.size))
	if m.putOff {
		r.putOff.Add(1)
	}
	switch m.to {
	case news:
		r.published.Add(1)
	case loop:
		r.looped.Add(1)
	case wire:
		r.wired.Add(1)
	case till:
		r.multiplexed.Add(1)
	case held:
		r.heldItems.Add(1)
	case quotes, fleeting:
		r.quoted.Add(1)
	case jobs:
		r.jobs.Add(1)
	case sink:
		r.keyed.Add(1)
	}
}

// onTheWire returns the last message that wire accepted, if that has yet to come back, or 0.
func (j *judge) onTheWire() uint32 {
	if m := j.find(j.lastWired); m != nil && !m.arrived() {
		return j.lastWired
	}
	return 0
}

func (m *message) arrived() bool { return m.delivery.times > 0 || m.twin.times > 0 }

func (m *message) missing() bool {
	return !m.arrived() && (m.outcome == accepted || m.response.times > 0)
}
