package progresstest

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

var (
	firstSeed = flag.Uint64("seed", 0, "run only this seed, or with -seeds begin at it")
	seeds     = flag.Uint64("seeds", 0, "run this many seeds, and go on after a failure")
	room      = flag.Int("room", roomFactor, "the largest messages that the pool could take for each queue")
	probing   = flag.Bool("probe", true, "send to an empty queue before ending each pause")
	patience  = flag.Duration("patience", 20*time.Second, "how long nothing may move before that is a stall")
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, nil)) }

func TestRandomGraphsDrain(t *testing.T) {
	count := effort.Scale[uint64](44, 8)
	if *seeds > 0 || *firstSeed > 0 {
		count = max(*seeds, 1)
	}
	for i := range count {
		seed := max(*firstSeed, 1) + i
		passed := t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := start(t, newGraph(seed))
			rig.OK(t, r.watch(*patience))
			rig.OK(t, r.settle())
		})
		if !passed && *seeds == 0 { // Each further stall would cost the whole patience.
			break
		}
	}
}

func TestGraphDependsOnSeedAlone(t *testing.T) {
	first := newGraph(7).String()
	rig.Equal(t, "the graph, drawn again", newGraph(7).String(), first)
}

// A subscriber that is neither lossy nor read rightly stops its publisher.
func TestStallIsReported(t *testing.T) {
	unread := &node{name: "unread", kind: deaf, workers: 1, limit: 1}
	news := &node{name: "news", kind: topic, outputs: []*node{unread}}
	press := &node{name: "press", kind: source, way: readSend, workers: 1, size: 100, outputs: []*node{news}}
	r := start(t, &graph{seed: 9, pool: smallestPool, largest: 100, nodes: []*node{unread, news, press}})
	child.Until(t, "the second send begins", func() bool { return r.steps.Load() == 1 && r.reader(press).doing.Load() != nil })
	rig.Mentions(t, fmt.Sprint(r.watch(10*lookEvery)), "stall", "seed 9", "-> unread", "Queued:1", "in Send of 100 bytes -> news")
}

func TestLedgerExcusesOnlyRetriesAndExpiry(t *testing.T) {
	l, w := newLedger(), &worker{node: &node{kind: queue}}
	first, second := parcel{size: 9}, parcel{size: 9}
	for _, p := range []*parcel{&first, &second, {size: 9, mortal: true}} {
		l.enter(w, w.node, p)
	}
	read := func(p parcel) error { _, err := l.arrive(w, p.data()); return err }
	rig.OK(t, read(first))
	l.expectAgain(w.node, first, true)
	rig.OK(t, read(second))
	l.finish(w.node)
	rig.Mentions(t, fmt.Sprint(l.settle(w.node, 0)), "message 1", "never came")
	rig.OK(t, read(first))
	l.finish(w.node)
	rig.OK(t, l.settle(w.node, 0))
	rig.Mentions(t, fmt.Sprint(read(first)), "came twice")
}

func TestLedgerFindsFaults(t *testing.T) {
	for want, reads := range map[string][]parcel{
		"<nil>":         {{id: 1, size: 9}, {id: 2, size: 9}},
		"never came":    {{id: 2, size: 9}},
		"came twice":    {{id: 1, size: 9}, {id: 1, size: 9}},
		"after a later": {{id: 2, size: 9}, {id: 1, size: 9}},
		"altered":       {{id: 1, size: 8}},
		"not sent here": {{id: 3, size: 9}},
	} {
		l, w := newLedger(), &worker{node: &node{kind: queue}}
		l.enter(w, w.node, &parcel{size: 9})
		l.enter(w, w.node, &parcel{size: 9})
		var err error
		for _, p := range reads {
			_, err = l.arrive(w, p.data())
			l.finish(w.node)
		}
		rig.Mentions(t, fmt.Sprint(cmp.Or(err, l.settle(w.node, 0))), want)
	}
}
