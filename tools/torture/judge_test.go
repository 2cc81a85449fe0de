package main

import (
	"math"
	"slices"
	"sync"
	"testing"
)

// nth returns the nth actor that has this job at q.
func nth(n int, j job, q queue) (found actor) {
	for a := range actors {
		if cast[a].job == j && cast[a].queue == q {
			if found = a; n == 0 {
				break
			}
			n--
		}
	}
	return found
}

func TestJudge(t *testing.T) {
	const none, size = faults, 10
	type story = [][]event
	do := func(a actor, id uint32, deeds ...deed) (events []event) {
		for _, d := range deeds {
			events = append(events, event{d, a, id, size})
		}
		return events
	}
	send := func(a actor, ids ...uint32) (events []event) {
		for _, id := range ids {
			events = append(events, do(a, id, began, accepted)...)
		}
		return events
	}
	s1, s2, r := nth(0, sends, plain), nth(1, sends, plain), nth(0, reads, plain)
	toShared, r1, r2 := nth(0, sends, shared), nth(0, reads, shared), nth(1, reads, shared)
	toTight, once := nth(0, sends, tight), nth(0, reads, tight)
	caller, clerk := nth(0, sends, server), nth(0, reads, receipts)
	publisher, toLoop, toWire := nth(0, sends, news), nth(0, sends, loop), nth(0, sends, wire)
	passer := nth(0, tinkers, plain)
	holder, unholder := nth(0, sends, held), nth(0, reads, held)
	onLeft, onRight, outage := nth(0, reads, left), nth(0, reads, right), do(monitor, 0, died)
	toTill, muxDies := nth(0, sends, till), do(nth(0, reads, mux), 0, died)
	both := func(ids ...uint32) (events []event) {
		for _, id := range ids {
			events = slices.Concat(events, do(onLeft, id, got, acked), do(onRight, id, got, acked))
		}
		return events
	}
	var many []uint32
	for id := range uint32(maxResent + 1) {
		many = append(many, id+1)
	}
	rightAlone := func(ids ...uint32) (events []event) {
		for _, id := range ids {
			events = append(events, do(onRight, id, got, acked)...)
		}
		return events
	}

	toOrders, trader := nth(0, sends, orders), nth(0, reads, orders)
	onFirst, onSecond := nth(0, reads, first), nth(0, reads, second)
	// offer stages three messages from id on, of which the last is for to.
	offer := func(id uint32, to queue) []event {
		events := do(trader, id, opened)
		for i, q := range []queue{first, first, to} {
			events = append(events, event{began, trader, id + uint32(i), size}, event{aimed, trader, id + uint32(i), int(q)})
		}
		return events
	}
	outcome := func(id uint32, d deed) []event {
		return slices.Concat(do(trader, id, d), do(trader, id+1, d), do(trader, id+2, d))
	}
	two := func(id uint32) []event { return slices.Concat(do(onFirst, id, got), do(onFirst, id+1, got)) }
	three := func(id uint32) []event { return slices.Concat(two(id), do(onSecond, id+2, got)) }
	order, again := slices.Concat(send(toOrders, 1), do(trader, 1, got)), do(trader, 1, died, gotAgain)

	for _, c := range []struct {
		name    string
		want    fault
		dropped int
		story   story
	}{
		{"delivered", none, 0, story{send(s1, 1), do(r, 1, got, acked)}},
		{"read before the send returns", none, 0, story{do(s1, 1, began), do(r, 1, got), do(s1, 1, accepted)}},
		{"cut-off send that never arrives", none, 0, story{do(s1, 1, began, died)}},
		{"cut-off send that arrives", none, 0, story{do(s1, 1, began, died), do(r, 1, got)}},
		{"never arrives", lost, 0, story{send(s1, 1)}},
		{"a death does not excuse Next", lost, 0, story{send(s1, 1), do(r, 0, died)}},

		{"a death excuses Read", none, 0, story{send(toTight, 1, 2), do(once, 0, died), do(once, 2, got)}},
		{"but only once", lost, 0, story{send(toTight, 1, 2), do(once, 0, died)}},
		{"and not before its turn", lost, 0, story{send(toTight, 1, 2), do(once, 0, died), do(once, 1, got)}},
		{"nor after it", lost, 0, story{send(toTight, 1, 2), do(once, 2, got, died)}},

		{"overheard in part", none, 0, story{send(publisher, 1, 2, 3, 4), both(1, 2, 3, 4), do(passer, 2, overheard), do(passer, 3, overheard)}},
		{"overheard with a gap", lost, 0, story{send(publisher, 1, 2, 3), both(1, 2, 3), do(passer, 1, overheard), do(passer, 3, overheard)}},
		{"between two visits", none, 0, story{send(publisher, 1, 2, 3), both(1, 2, 3), do(passer, 1, overheard, closed), do(passer, 3, overheard)}},
		{"overheard twice", outOfOrder, 0, story{send(publisher, 1), both(1), do(passer, 1, overheard, overheard)}},

		{"response", none, 0, story{do(s1, 1, beganForEcho, accepted), do(r, 1, got), do(clerk, 1, got)}},
		{"no response", lost, 0, story{do(s1, 1, beganForEcho, accepted), do(r, 1, got)}},
		{"no response, and counted", none, 1, story{do(s1, 1, beganForEcho, accepted), do(r, 1, got)}},
		{"two responses", duplicated, 0, story{do(s1, 1, beganForEcho), do(r, 1, got), do(clerk, 1, got, got)}},
		{"response unasked", corrupt, 0, story{send(s1, 1), do(r, 1, got), do(clerk, 1, got)}},
		{"reply before the call is read", outOfOrder, 0, story{do(caller, 1, began, answered), do(nth(0, reads, server), 1, got)}},

		{"redelivered after a death", none, 0, story{send(s1, 1), do(r, 1, got, died, gotAgain, acked)}},
		{"redelivered after a close", none, 0, story{send(s1, 1), do(r, 1, got, gaveBack, gotAgain, acked)}},
		{"redelivered before the death is known", none, 0, story{send(toShared, 1), do(r1, 1, got), do(r2, 1, gotAgain, acked), do(r1, 0, died)}},
		{"redelivered from the living", duplicated, 0, story{send(toShared, 1), do(r1, 1, got), do(r2, 1, gotAgain), do(r1, 0, acked)}},
		{"again, unmarked", duplicated, 0, story{send(s1, 1), do(r, 1, got, died, got)}},
		{"back after Ack", duplicated, 0, story{send(s1, 1), do(r, 1, got, acked, died, gotAgain)}},
		{"back after Next", duplicated, 0, story{send(s1, 1, 2), do(r, 1, got), do(r, 2, got, died), do(r, 1, gotAgain)}},

		{"altered", corrupt, 0, story{send(s1, 1), do(r, 1, garbled, got)}},
		{"cut short", corrupt, 0, story{send(s1, 1), {{got, r, 1, size - 1}}}},
		{"never sent", corrupt, 0, story{do(r, 9, got)}},
		{"aborted", corrupt, 0, story{do(s1, 1, began, refused), do(r, 1, got)}},
		{"at the wrong queue", corrupt, 0, story{send(s1, 1), do(r1, 1, got)}},

		{"swapped", outOfOrder, 0, story{send(s1, 1, 2), do(r, 2, got), do(r, 1, got)}},
		{"swapped at a shared reader", outOfOrder, 0, story{send(toShared, 1, 2), do(r1, 2, got), do(r1, 1, got)}},
		{"swapped between shared readers", none, 0, story{send(toShared, 1, 2), do(r1, 2, got), do(r2, 1, got)}},
		{"live senders race", none, 0, story{send(s1, 1), send(s2, 2), do(s1, 0, closed), do(r, 2, got), do(r, 1, got)}},
		{"overtakes the closed", outOfOrder, 0, story{send(s1, 1), do(s1, 0, closed), send(s2, 2), do(r, 2, got), do(r, 1, got)}},
		{"overtakes the dead", outOfOrder, 0, story{send(s1, 1), do(s1, 0, died), send(s2, 2), do(r, 2, got), do(r, 1, got)}},

		{"published", none, 0, story{send(publisher, 1), both(1)}},
		{"published to none", lost, 0, story{send(publisher, 1), outage}},
		{"cut-off publication that reaches none", none, 0, story{do(publisher, 1, began, died)}},
		{"cut-off publication that reaches the first", lost, 0, story{do(publisher, 1, began, died), do(onLeft, 1, got)}},
		{"cut-off publication that reaches the second", lost, 0, story{do(publisher, 1, began, died), do(onRight, 1, got)}},
		{"published twice", duplicated, 0, story{send(publisher, 1), both(1), outage, rightAlone(1)}},
		{"swapped at one subscriber", outOfOrder, 0, story{send(publisher, 1, 2), do(onLeft, 1, got), do(onLeft, 2, got), rightAlone(2, 1)}},
		{"a subscriber gets what was not published", corrupt, 0, story{send(s1, 1), do(onLeft, 1, got)}},

		{"a death does not excuse loopback", lost, 0, story{send(toLoop, 1), outage}},
		{"output again after a death", none, 0, story{send(toLoop, 1), both(1), outage, both(1)}},
		{"output again with no death", duplicated, 0, story{send(toLoop, 1), both(1), rightAlone(1)}},
		{"output again after an earlier death", duplicated, 0, story{outage, send(toLoop, 1), both(1), rightAlone(1)}},
		{"output twice again after one death", duplicated, 0, story{send(toLoop, 1), both(1), outage, rightAlone(1, 1)}},
		{"too much output again", duplicated, 0, story{send(toLoop, many...), both(many...), outage, rightAlone(many...)}},
		{"completed twice", duplicated, 0, story{do(toLoop, 1, beganForEcho), both(1), do(clerk, 1, got), outage, do(clerk, 1, got)}},
		{"never completed", lost, 0, story{do(toLoop, 1, beganForEcho, accepted), both(1), outage}},
		{"completed before it is back", none, 0, story{do(toLoop, 1, began, answered), both(1)}},
		{"express overtakes", none, 0, story{send(toLoop, 1), {{chose, toLoop, 0, int(express)}}, send(toLoop, 2), both(2, 1)}},
		{"swapped in one priority", outOfOrder, 0, story{send(toLoop, 1, 2), do(onLeft, 1, got), do(onLeft, 2, got), rightAlone(2, 1)}},

		{"a multiplexer's death repeats one", none, 0, story{send(toTill, 1), both(1), muxDies, both(1)}},
		{"or its completion", none, 0, story{do(toTill, 1, beganForEcho), both(1), do(clerk, 1, got), muxDies, do(clerk, 1, got)}},
		{"but not three", duplicated, 0, story{send(toTill, 1, 2, 3), both(1, 2, 3), muxDies, rightAlone(1, 2, 3)}},
		{"nor another terminal's", duplicated, 0, story{send(toLoop, 1), both(1), muxDies, rightAlone(1)}},
		{"and it loses none", lost, 0, story{send(toTill, 1), muxDies}},
		{"not even over TCP", lost, 0, story{send(toWire, 1), muxDies}},
		{"a death excuses TCP", none, 0, story{send(toWire, 1, 2), outage, send(toWire, 3), both(3)}},
		{"but not one before the send", lost, 0, story{outage, send(toWire, 1)}},
		{"nor one after it was passed", lost, 0, story{send(toWire, 1, 2), both(2), outage}},
		{"nor its reaching one receiver", lost, 0, story{send(toWire, 1), outage, rightAlone(1)}},

		{"a death excuses GetHeld", none, 0, story{send(holder, 1), do(unholder, 0, died)}},
		{"but not another reader's", lost, 0, story{send(holder, 1), do(once, 0, died)}},

		{"traded", none, 0, story{order, offer(2, second), outcome(2, accepted), three(2)}},
		{"cut-off trade that is made", none, 0, story{order, offer(2, second), do(trader, 0, died), three(2)}},
		{"cut-off trade that is made anew", none, 0, story{order, offer(2, second), again, offer(5, second), three(5)}},
		{"trade cut off as it is staged", none, 0, story{order, do(trader, 2, opened, began), again, offer(5, second), three(5)}},
		{"rolled back and made anew", none, 0, story{order, offer(2, second), outcome(2, refused), offer(5, second), three(5)}},
		{"partial trade", lost, 0, story{order, offer(2, second), do(trader, 0, died), two(2)}},
		{"a death does not excuse a partial trade", lost, 0, story{order, offer(2, loop), do(trader, 0, died), outage, two(2)}},
		{"doubled trade", duplicated, 0, story{order, offer(2, second), three(2), again, offer(5, second), three(5)}},
		{"a death does not excuse a doubled trade", duplicated, 0, story{order, offer(2, loop), two(2), both(4), outage, again, offer(5, loop), two(5), both(7)}},
		{"acknowledged, and nothing sent", lost, 0, story{order, offer(2, second), do(trader, 0, died)}},
		{"a trade's output again after a death", none, 0, story{order, offer(2, loop), two(2), both(4), outage, both(4)}},
		{"but not its messages", duplicated, 0, story{order, offer(2, second), three(2), outage, do(onSecond, 4, acked, got)}},
		{"swapped in a trade", outOfOrder, 0, story{order, offer(2, second), do(onFirst, 3, got), do(onFirst, 2, got), do(onSecond, 4, got)}},
		{"put off, and overtaken", none, 0, story{order, offer(2, second), do(trader, 2, putOff), do(onFirst, 3, got), do(onFirst, 2, got), do(onSecond, 4, got)}},
		{"early", premature, 0, story{order, offer(2, second), do(onFirst, 2, early), three(2)}},
	} {
		t.Run(c.name, func(t *testing.T) {
			j := newJudge(new(report))
			for _, e := range slices.Concat(c.story...) {
				j.hear(unpack(e.pack()))
			}
			j.settle(2, c.dropped)
			var want [faults]int
			if c.want != none {
				want[c.want] = 1
			}
			if j.report.counts() != want {
				t.Errorf("want counts %v; got\n%v", want, j.report)
			}
		})
	}
}

func TestJudgeKnowsMessageOfEarlierRound(t *testing.T) {
	j := newJudge(new(report))
	j.settle(5, 0)
	j.hear(event{gotAgain, nth(0, reads, plain), 5, 0})
	if j.report.counts() != [faults]int{duplicated: 1} {
		t.Errorf("want one duplicate; got\n%v", j.report)
	}
}

func TestEventKeepsItsFields(t *testing.T) {
	for _, size := range []int{0, exactSizes - 1, exactSizes, largestSize} {
		if e := (event{died, monitor, math.MaxUint32, size}); unpack(e.pack()) != e {
			t.Errorf("%+v comes back as %+v", e, unpack(e.pack()))
		}
	}
}

func TestLedgerKeepsEveryEventOverSeveralLaps(t *testing.T) {
	l, err := newLedger(1)
	must(t, err)
	const writers = 3
	var writing sync.WaitGroup
	for a := range actor(writers) {
		writing.Go(func() {
			for id := range uint32(logLength) {
				l.write(event{actor: a, id: id})
			}
		})
	}
	var next [writers]uint32
	for heard := 0; heard < writers*logLength; {
		l.take(func(e event) {
			if e.id != next[e.actor] {
				t.Fatalf("writer %d: event %d, want %d", uint8(e.actor), e.id, next[e.actor])
			}
			next[e.actor]++
			heard++
		})
	}
	writing.Wait()
	must(t, l.close())
}

func TestPayloadShowsAnyChange(t *testing.T) {
	l, err := newLedger(1)
	must(t, err)
	defer func() { must(t, l.close()) }()
	for _, size := range []int{1, idSize, inlineSize + 1, 2*chunkSize + 7} {
		data := make([]byte, size)
		if l.noise.fill(data, 77); !l.noise.matches(data, 77) || l.noise.matches(data, 78) {
			t.Fatalf("%d bytes do not match their own number alone", size)
		}
		for i := range data {
			if data[i]++; l.noise.matches(data, 77) {
				t.Fatalf("%d bytes match with byte %d changed", size, i)
			}
			data[i]--
		}
	}
}
