package main

import (
	"slices"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
)

func TestJudgeOfMarket(t *testing.T) {
	const none, size = faults, 10
	type story = [][]event
	v1, v2, purger := nth(0, sends, quotes), nth(1, sends, quotes), nth(0, tinkers, plain)
	atSink, worker, eater := nth(0, reads, sink), nth(0, reads, jobs), nth(0, reads, perishable)
	latest, late := nth(0, reads, follower), nth(0, reads, joiner)
	one := func(a actor, d deed, id uint32, size int) []event { return []event{{d, a, id, size}} }
	each := func(ids []uint32, tell func(uint32) []event) (events []event) {
		for _, id := range ids {
			events = append(events, tell(id)...)
		}
		return events
	}
	send := func(a actor, to queue, ids ...uint32) []event {
		return each(ids, func(id uint32) []event {
			return []event{{began, a, id, size}, {aimed, a, id, int(to)}, {accepted, a, id, 0}}
		})
	}
	read := func(a actor, ids ...uint32) []event {
		return each(ids, func(id uint32) []event { return []event{{got, a, id, size}, {acked, a, 0, 0}} })
	}
	follow := func(a actor, ids ...uint32) []event {
		return each(ids, func(id uint32) []event { return one(a, followed, id, 0) })
	}
	readers := func(counts ...uint32) []event {
		return each(counts, func(n uint32) []event { return one(atSink, watched, n, 0) })
	}
	three := slices.Concat(send(v1, quotes, 1, 2, 3), read(atSink, 1, 2, 3))
	keyed := slices.Concat(send(v1, sink, 1), one(v1, putOff, 1, 0))
	goods := send(v1, perishable, 1, 2, 3)
	start, end, opens := one(purger, purging, 0, 0), one(purger, purged, 0, 0), one(worker, manned, 0, 0)

	for _, c := range []struct {
		name     string
		want     fault
		retained []uint32
		story    story
	}{
		{"by patterns", none, nil, story{send(v1, quotes, 1), send(v1, fleeting, 2), read(atSink, 1, 2)}},
		{"once for each pattern", duplicated, nil, story{send(v1, quotes, 1), read(atSink, 1, 1)}},
		{"a new topic is missed", lost, nil, story{send(v1, fleeting, 1)}},
		{"topics out of order", outOfOrder, nil, story{send(v1, quotes, 1), send(v1, fleeting, 2), read(atSink, 2, 1)}},

		{"joins late", none, nil, story{three, follow(late, 2, 3)}},
		{"joins with a gap", lost, nil, story{three, follow(late, 1, 3)}},
		{"joins with a repeat", duplicated, nil, story{three, follow(late, 2, 2, 3)}},
		{"joins and has no live ones", lost, nil, story{three, follow(late, 1, 2)}},
		{"joins and dies", none, nil, story{three, follow(late, 2), one(late, followed, 2, 1), follow(late, 3)}},
		{"joins twice", none, nil, story{three, follow(late, 2, 3), one(late, rejoined, 0, 0), follow(late, 2, 3)}},
		{"joins the wrong topic", corrupt, nil, story{send(v1, fleeting, 1), read(atSink, 1), follow(late, 1)}},

		{"follows", none, []uint32{2, 3}, story{three, follow(latest, 1, 3)}},
		{"follows backwards", outOfOrder, nil, story{three, follow(latest, 3, 2)}},
		{"ends with an old one", lost, []uint32{2, 3}, story{three, follow(latest, 2)}},
		{"the history ends with an old one", lost, []uint32{3}, story{three, send(v2, quotes, 4), read(atSink, 4), follow(latest, 3)}},

		{"a job is overtaken", none, nil, story{send(v1, jobs, 1, 2), read(atSink, 2, 1)}},
		{"a job is done and dead", duplicated, nil, story{send(v1, jobs, 1), read(atSink, 1, 1)}},
		{"a job is neither", lost, nil, story{send(v1, jobs, 1), one(worker, died, 0, 0)}},
		{"due or withdrawn", none, nil, story{keyed, read(atSink, 1)}},
		{"due and withdrawn", duplicated, nil, story{keyed, read(atSink, 1, 1)}},
		{"neither due nor withdrawn", lost, nil, story{keyed}},

		{"expires", none, nil, story{goods, one(v1, mortal, 2, 0), read(eater, 1, 3)}},
		{"is read all the same", overdue, nil, story{goods, one(eater, expired, 1, 5), read(eater, 1, 2, 3)}},
		{"is swept with no TTL", lost, nil, story{goods, read(eater, 1, 3)}},
		{"is swept out of order", outOfOrder, nil, story{goods, read(eater, 1, 3, 2)}},
		{"purged but for one in hand", none, nil, story{goods, start, end, read(eater, 1)}},
		{"purged by one that died", none, nil, story{goods, start, one(purger, died, 0, 0), read(eater, 2, 3)}},
		{"outlasts a purge", overdue, nil, story{goods, start, end, read(eater, 1, 2)}},
		{"again after a purge", duplicated, nil, story{goods, read(eater, 1), start, end, read(eater, 1)}},
		{"an earlier purge is no excuse", lost, nil, story{start, end, goods, read(eater, 1, 2)}},
		{"nor is a later one", lost, nil, story{goods, read(eater, 1, 3), start, end}},

		{"events alternate", none, nil, story{opens, opens, readers(1, 0), one(atSink, watched, 0, 1), readers(1)}},
		{"an event comes twice", outOfOrder, nil, story{opens, readers(1, 1)}},
		{"two events are lost", lost, nil, story{opens, opens, readers(1)}},
		{"two events too many", duplicated, nil, story{opens, readers(1, 0, 1)}},
	} {
		t.Run(c.name, func(t *testing.T) {
			j := newJudge(new(report))
			for _, e := range slices.Concat(c.story...) {
				j.hear(unpack(e.pack()))
			}
			j.settleQuotes(c.retained)
			j.settle(4, 0)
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

func TestCustomerNoticesWrongLabel(t *testing.T) {
	l, err := newLedger(1)
	must(t, err)
	defer func() { must(t, l.close()) }()
	p, err := zcom.NewTestSystem(t).Open("")
	must(t, err)
	const id, size = 7, 9
	whole := label{id, time.Now().UnixNano()&^3 - 1, safeTTL}.options(&l.noise) // The timestamp, four headers and the TTL.
	with := func(more zcom.SendOption) []zcom.SendOption { return append(slices.Clone(whole), more) }
	for name, c := range map[string]struct {
		opts  []zcom.SendOption
		asked time.Duration // From now.
		want  []deed
	}{
		"whole":           {whole, 0, nil},
		"none":            {nil, 0, []deed{garbled}},
		"another's":       {l.noise.labelled(id+1, size, 0), 0, []deed{garbled}},
		"no time":         {whole[1:], 0, []deed{garbled}},
		"no TTL":          {whole[:len(whole)-1], 0, []deed{garbled}},
		"another TTL":     {with(zcom.TTL(2 * safeTTL)), 0, []deed{garbled}},
		"altered header":  {with(zcom.Header("h1", "")), 0, []deed{garbled}},
		"further header":  {with(zcom.Header("h9", "x")), 0, []deed{garbled}},
		"read afterwards": {whole, 2 * safeTTL, []deed{expired}},
	} {
		must(t, p.TrySend(p.Addr(), make([]byte, size), c.opts...))
		m, err := p.TryRead()
		must(t, err)
		(&reader{worker: &worker{ledger: l.ledger}, asked: time.Now().Add(c.asked)}).inspectLabel(id, m)
		var noted []deed
		if l.take(func(e event) { noted = append(noted, e.deed) }); !slices.Equal(noted, c.want) {
			t.Errorf("%s: deeds %v, want %v", name, noted, c.want)
		}
	}
}
