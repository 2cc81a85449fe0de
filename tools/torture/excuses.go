package main

import (
	"cmp"
	"math"
	"slices"
)

// The losses and repeats that the promises allow. Each needs a death that could
// have caused it.

// maxResent is how many of a terminal's messages one death of zmon may repeat.
const maxResent = 64

// An outage is a death of zmon or the multiplexer. It is written down before the next one starts.
type outage struct {
	of     actor
	at     moment
	resent [queues][queues]int // By terminal and receiver.
}

// allowance is how many messages for a queue, or responses to them, o may repeat at each receiver.
func (o *outage) allowance(to queue, response bool) int {
	switch {
	case o.of == monitor && to.terminal() && !response:
		return maxResent
	case o.of != monitor && to == till && response:
		return 1
	case o.of != monitor && to == till:
		return 2 // The message in hand in each direction, which may be the same.
	}
	return 0
}

// excuseRepeat reports whether an outage explains why d, a delivery of m
// at a receiver, has begun anew. A death of zmon repeats a message once.
func (j *judge) excuseRepeat(m *message, d *delivery, at queue) bool {
	for i := range j.outages {
		o := &j.outages[i]
		if resent := &o.resent[m.to][at]; o.at > max(m.begun, d.excused) && *resent < o.allowance(m.to, d == &m.response) {
			*resent++
			if o.of == monitor {
				d.excused = o.at
			}
			if d == &m.delivery {
				j.report.resent.Add(1)
			}
			return true
		}
	}
	return false
}

// A gap is a missing message, and the time in which it must have gone.
type gap struct {
	id            uint32
	after, before moment
}

func (g gap) holds(at moment) bool { return g.after < at && at < g.before }

// gaps lists what is missing from q. A gap ends with the next arrival from its
// sender and, if q's reader is what loses messages, starts with the last.
func (j *judge) gaps(q queue) (gaps []gap) {
	var last [actors]moment
	var open [actors][priorities][]int // Gaps that no arrival has yet followed.
	for i := range j.messages {
		m := &j.messages[i]
		switch open := &open[m.sender][m.priority]; {
		case m.stint == nil || m.to != q:
		case m.missing():
			*open = append(*open, len(gaps))
			gaps = append(gaps, gap{j.base + uint32(i), max(m.begun, last[m.sender]), math.MaxUint64})
		case m.delivery.times > 0:
			for _, g := range *open {
				gaps[g].before = m.delivery.first
			}
			if *open = nil; q.atMostOnce() {
				last[m.sender] = m.delivery.first
			}
		}
	}
	return gaps
}

// settleReads accounts for what is missing from a queue that is read at most
// once. Each death of its reader explains one message, and only one that was
// next from its sender at the time.
func (j *judge) settleReads(q queue) {
	gaps := j.gaps(q)
	slices.SortStableFunc(gaps, func(a, b gap) int { return cmp.Compare(a.before, b.before) })
	for _, g := range gaps {
		if i := slices.IndexFunc(j.cuts[q], g.holds); i >= 0 {
			j.cuts[q] = slices.Delete(j.cuts[q], i, i+1)
			j.report.cutReads.Add(1)
		} else {
			j.blame(lost, g.id, "was accepted and never arrived, and no killed reader explains it")
		}
	}
}

// settleWire accounts for what has not come back over TCP. A death of zmon loses
// all that is in the sockets, but nothing that a later message had already passed.
func (j *judge) settleWire() {
	for _, g := range j.gaps(wire) {
		if slices.ContainsFunc(j.outages, func(o outage) bool { return o.of == monitor && g.holds(o.at) }) {
			j.report.cutOff.Add(1)
		} else {
			j.blame(lost, g.id, "was accepted and never came back, and no death of zmon explains it")
		}
	}
}
