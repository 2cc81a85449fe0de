package main

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// A history is what the ledger has about one message.
type history struct {
	id
	era                        int   // How many cuts had come before it was tried.
	triedAt, acceptedAt        int64 // The second is 0 unless it was accepted.
	notBefore, mark            int64
	refused, withdrawn, doomed bool
	failures                   int64 // The fewest that it can have now. A cut may undo a Retry.
	reads                      map[place]int
	settled                    map[place]bool
}

type place struct {
	queue queue
	part  uint8
}

// A stream is one source's messages in one queue.
type stream struct {
	queue  queue
	source uint32
}

// A position is how far a stream's reader has come.
type position struct {
	highest, last uint32
	era           int // Of the last.
}

// A judge goes through the ledger of one round, at whose end every queue has been emptied.
type judge struct {
	*totals
	era       int
	messages  map[id]*history
	inOrder   []*history
	positions map[stream]position
	flushed   map[uint32]uint32 // By source, the last message that a Flush has covered.
	numbers   map[int64]id      // In the archive.
	faults    []string
}

// judgeRound returns the faults, each of which starts with its kind, and adds to t.
func judgeRound(entries []entry, t *totals) []string {
	j := &judge{totals: t, messages: map[id]*history{}, positions: map[stream]position{}, flushed: map[uint32]uint32{}, numbers: map[int64]id{}}
	for _, e := range entries {
		j.follow(e)
	}
	var forgotten []*history
	for _, h := range j.inOrder {
		if !j.checkEnds(h) && h.acceptedAt != 0 && !h.doomed {
			forgotten = append(forgotten, h)
		}
	}
	j.checkForgotten(forgotten)
	return j.faults
}

func (j *judge) fault(format string, args ...any) {
	j.faults = append(j.faults, fmt.Sprintf(format, args...))
}

// storyOf returns the entries for the message that a fault names, among the cuts and kills.
func storyOf(fault string, entries []entry) (lines []string) {
	for _, e := range entries {
		if e.Event >= powerCut || strings.Contains(fault, " "+e.ID.String()+" ") {
			lines = append(lines, e.String())
		}
	}
	return lines
}

func (j *judge) follow(e entry) {
	h := j.messages[e.ID]
	switch {
	case e.Event == powerCut:
		j.era++
		for _, h := range j.inOrder {
			h.failures = 0
		}
	case e.Event == monitorKilled, e.Event == workerKilled:
	case e.Event == tried:
		h = &history{id: e.ID, era: j.era, triedAt: e.Time, notBefore: e.Value, reads: map[place]int{}, settled: map[place]bool{}}
		j.messages[e.ID], j.inOrder = h, append(j.inOrder, h)
	case h == nil:
		j.fault("duplicated: %v came from %v, and is not of this round", e.ID, e.Queue)
	case e.Event == accepted:
		h.acceptedAt, h.mark = e.Time, e.Value
		j.accepted[h.Flow]++
	case e.Event == refused:
		h.refused = true
		j.refusals++
	case e.Event == flushed:
		j.flushed[h.Source] = h.Seq
	case e.Event == got:
		j.checkRead(h, e)
		j.checkOrder(e)
	case e.Event == settled:
		h.settled[place{e.Queue, e.Part}] = true
	case e.Event == retried:
		h.failures = e.Value + 1
	case e.Event == withdrawn:
		h.withdrawn = true
		j.withdrawals++
	case e.Event == doomed:
		h.doomed = true
	}
}

func (j *judge) checkRead(h *history, e entry) {
	at := place{e.Queue, e.Part}
	switch h.reads[at]++; {
	case h.settled[at]:
		j.fault("duplicated: %v came from %v again, after its removal was said to be on disk", h.id, e.Queue)
	case h.reads[at] == 1, e.Queue == archiveFollowed, e.Queue == jobsQueue:
	case queues[e.Queue].final:
		j.fault("duplicated: %v was in %v twice", h.id, e.Queue)
	case !e.Redelivered:
		j.fault("duplicated: %v came from %v again, and was not marked as redelivered", h.id, e.Queue)
	default:
		j.redeliveries++
	}
	switch e.Queue {
	case alarmsQueue:
		if e.Time < h.notBefore {
			j.fault("early: %v came %v before its time", h.id, time.Duration(h.notBefore-e.Time))
		}
	case jobsQueue:
		if e.Value < h.failures {
			j.fault("lost: %v came with %d failures, after Retry had counted %d", h.id, e.Value, h.failures)
		}
	case deadQueue:
		j.deadLetters++
	case ownQueue:
		if h.mark != 0 && e.Value != h.mark {
			j.fault("corrupt: the queue of %v has another address or limit than it had", h.id)
		}
	case archiveFollowed, archiveReplayed:
		if other, ok := j.numbers[e.Value]; ok && other != h.id {
			j.fault("corrupt: number %d of the archive was %v, and is now %v", e.Value, other, h.id)
		}
		j.numbers[e.Value] = h.id
	}
}

// checkOrder lets a reader go back only at a cut, and only to messages that it has had.
func (j *judge) checkOrder(e entry) {
	if queues[e.Queue].unordered {
		return
	}
	s := stream{e.Queue, e.ID.Source}
	p, first := j.positions[s], j.messages[e.ID].reads[place{e.Queue, e.Part}] == 1
	if first && e.ID.Seq < p.highest || p.era == j.era && e.ID.Seq < p.last {
		j.fault("out of order: %v came from %v after number %d", e.ID, e.Queue, p.highest)
	}
	j.positions[s] = position{max(p.highest, e.ID.Seq), e.ID.Seq, j.era}
}

// checkEnds reports whether any of a message has reached an end of its flow. If so, all of it must have.
func (j *judge) checkEnds(h *history) (arrived bool) {
	f := &flows[h.Flow]
	parts, found := max(f.parts, 1), 0
	for at := range h.reads {
		if slices.Contains(f.ends, at.queue) {
			found++
		}
	}
	switch {
	case h.refused && len(h.reads) > 0:
		j.fault("unsent: %v was refused, and came all the same", h.id)
	case found == 0 && len(h.reads) > 0: // Readers get only what is on disk.
		j.fault("lost: %v was read on its way, and never reached %v", h.id, f.ends)
		return true
	case found == 0:
	case f.either && found > 1:
		j.fault("duplicated: %v reached both of %v", h.id, f.ends)
	case !f.either && found != parts*len(f.ends):
		j.fault("lost: only %d of the %d messages that come of %v reached %v", found, parts*len(f.ends), h.id, f.ends)
	case h.withdrawn && h.reads[place{queue: alarmsQueue}] > 0:
		j.fault("duplicated: %v was withdrawn, and fell due too", h.id)
	case h.Flow == jobs && retriesOf(h.id) == maxFailures && h.reads[place{queue: deadQueue}] == 0:
		j.fault("lost: %v did not become a dead letter", h.id)
	}
	return found > 0
}

// checkForgotten is given the messages that were accepted and never came, in the order in which they were tried.
// A cut may take those whose sends did not wait for the disk: the last of each source, that no Flush had covered.
func (j *judge) checkForgotten(forgotten []*history) {
	firstAccepted := map[int]int64{} // By era, of the clicks.
	for _, h := range forgotten {
		end := flows[h.Flow].ends[0]
		switch {
		case !flows[h.Flow].relaxed || h.era == j.era:
			j.fault("lost: %v was accepted, and never reached %v", h.id, flows[h.Flow].ends)
		case h.Seq <= j.flushed[h.Source]:
			j.fault("lost: %v was flushed, and never reached %v", h.id, end)
		case h.Seq < j.positions[stream{end, h.Source}].highest:
			j.fault("lost: %v never reached %v, though later ones did", h.id, end)
		case h.Flow == clicks:
			if first, ok := firstAccepted[h.era]; !ok || h.acceptedAt < first {
				firstAccepted[h.era] = h.acceptedAt
			}
			// From the end of one send to the start of another, so that a worker's own delays do not count.
			span := time.Duration(h.triedAt - firstAccepted[h.era])
			if j.longestLoss = max(j.longestLoss, span); span > within {
				j.fault("lost: %v was sent %v after another that the same cut took, and %v is allowed", h.id, span, within)
			}
			fallthrough
		default:
			j.forgotten[h.Flow]++
		}
	}
}
