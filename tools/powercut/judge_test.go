package main

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestEntryHasItsSize(t *testing.T) {
	if size := binary.Size(entry{}); size != entrySize {
		t.Errorf("an entry has %d bytes, want %d", size, entrySize)
	}
}

func TestJudge(t *testing.T) {
	one := func(what event, f flow, seq uint32, q queue) []entry {
		return []entry{{Event: what, Queue: q, ID: id{f, 1, seq}, Time: 1}}
	}
	sentAt := func(f flow, seq uint32, at time.Duration) []entry {
		m := id{f, 1, seq}
		return []entry{{Event: tried, ID: m, Time: 1 + int64(at)}, {Event: accepted, ID: m, Time: 1 + int64(at)}}
	}
	sent := func(f flow, seq uint32) []entry { return sentAt(f, seq, 0) }
	order := func(seq uint32) []entry { return one(got, orders, seq, ordersQueue) }
	again := []entry{{Event: got, Queue: ordersQueue, ID: id{orders, 1, 1}, Redelivered: true}}
	cut := []entry{{Event: powerCut}}

	for name, c := range map[string]struct {
		want   string // The kind of the first fault.
		ledger [][]entry
	}{
		"redelivered":        {"", [][]entry{sent(orders, 1), sent(orders, 2), order(1), order(2), cut, again}},
		"never accepted":     {"", [][]entry{one(tried, orders, 1, 0), cut}},
		"clicks within":      {"", [][]entry{sent(clicks, 1), sentAt(clicks, 2, within), cut}},
		"order missing":      {"lost", [][]entry{sent(orders, 1), cut}},
		"clicks beyond":      {"lost", [][]entry{sent(clicks, 1), sentAt(clicks, 2, within+1), cut}},
		"click with no cut":  {"lost", [][]entry{sent(clicks, 1)}},
		"click flushed":      {"lost", [][]entry{sent(clicks, 1), one(flushed, clicks, 1, 0), cut}},
		"gap in clicks":      {"lost", [][]entry{sent(clicks, 1), sent(clicks, 2), cut, one(got, clicks, 2, clicksQueue)}},
		"tick seen":          {"lost", [][]entry{sent(ticks, 1), one(got, ticks, 1, archiveFollowed), cut}},
		"one subscriber":     {"lost", [][]entry{one(tried, news, 1, 0), one(got, news, 1, newsAQueue)}},
		"part of nine":       {"lost", [][]entry{sent(pipeline, 1), one(got, pipeline, 1, thirdQueue)}},
		"not marked":         {"duplicated", [][]entry{sent(orders, 1), order(1), cut, order(1)}},
		"after Flush":        {"duplicated", [][]entry{sent(orders, 1), order(1), one(settled, orders, 1, ordersQueue), cut, again}},
		"moved twice":        {"duplicated", [][]entry{sent(moves, 1), one(got, moves, 1, movedQueue), one(got, moves, 1, movedQueue)}},
		"done and dead":      {"duplicated", [][]entry{sent(jobs, 1), one(got, jobs, 1, doneQueue), one(got, jobs, 1, deadQueue)}},
		"of another round":   {"duplicated", [][]entry{order(1)}},
		"overtaken":          {"out of order", [][]entry{sent(orders, 1), sent(orders, 2), order(2), cut, order(1)}},
		"refused and queued": {"unsent", [][]entry{one(tried, orders, 1, 0), one(refused, orders, 1, 0), order(1)}},
		"number reused":      {"corrupt", [][]entry{sent(ticks, 1), sent(ticks, 2), one(got, ticks, 1, archiveFollowed), one(got, ticks, 2, archiveReplayed)}},
		"alarm too soon":     {"early", [][]entry{{{Event: tried, ID: id{alarms, 1, 1}, Value: 2}}, one(got, alarms, 1, alarmsQueue)}},
	} {
		faults := append(judgeRound(slices.Concat(c.ledger...), new(totals)), "")
		if kind, _, _ := strings.Cut(faults[0], ":"); kind != c.want {
			t.Errorf("%s: the faults are %q, want %q first", name, faults, c.want)
		}
	}
}
