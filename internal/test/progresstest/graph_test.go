package progresstest

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
)

// roomFactor is the condition under which zcom promises progress: the pool could take this
// many of the largest messages for each queue.
const roomFactor = 6

const (
	pageSize     = 4096 // A large message takes whole pages.
	smallestPool = 64 << 10
	largestSize  = 3 << 20
	largeSize    = 128<<10 - pageSize // Room for larger messages is kept only for the queues that are open.
	mostMessages = 1000               // From one source, or in one abandoned queue.

	beforeBroadcast = 256 // Messages that a Sender sends to a topic before it broadcasts,
	recordSize      = 512 // none of them larger than this.
)

// A kind is what a node of the graph is.
type kind string

const (
	source    kind = "source"    // Its workers send until they have used up their allowance.
	rival     kind = "rival"     // It sends filler to a queue for as long as any source has more to send.
	queue     kind = "queue"     // Its workers read, and forward if it has outputs. Several share it.
	topic     kind = "topic"     // Its outputs are its subscribers.
	deaf      kind = "deaf"      // A lossy subscriber that is not read until the run is over.
	abandoned kind = "abandoned" // A queue that is filled beforehand, and not read until then either.
)

// A way is how a node's workers read and send. A source has only the sending half.
type way string

const (
	readSend    way = "Read+Send"
	nextSend    way = "Next+Send+Ack"
	nextSender  way = "Next+Sender"
	nextLoan    way = "Next+Loan"
	nextCall    way = "Next+Call"
	nextMove    way = "Next+Move"
	peekMove    way = "Peek+Move"
	transaction way = "Next+Tx"
)

var ways = []way{readSend, nextSend, nextSender, nextLoan, nextCall, nextMove, peekMove, transaction}

func (w way) hasSenders() bool { return w == nextSender || w == nextLoan }

// A pause stops a node's readers once they have taken so many messages; at 0 they start late.
// It ends when the graph comes to a stand, or sooner if the graph makes so many more steps.
type pause struct{ after, steps int }

type node struct {
	name    string
	kind    kind
	way     way
	workers int
	limit   int // 0 is none.
	size    int // The largest message that it makes.
	varied  bool
	streams int  // If not 0, how many messages each of a source's workers sends, whatever its allowance.
	resizes bool // It forwards messages of its own size, while its allowance lasts.
	pauses  []pause
	outputs []*node
	lossy   []*node // Those of a topic's outputs that are lossy.
	features
}

// A graph is the plan of a run. Outputs lead only to nodes that were added earlier, so it has no cycle.
type graph struct {
	seed        uint64
	pool        int
	largest     int
	attachments int
	nodes       []*node
}

// dice draws the numbers of a graph, or of one worker.
type dice struct{ *rand.Rand }

func newDice(seed, stream uint64) dice { return dice{rand.New(rand.NewPCG(seed, stream))} }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

// upTo returns a number from low to high, as likely to have few digits as many.
func (d dice) upTo(low, high int) int {
	for high/2 >= low && !d.oneIn(6) {
		high /= 2
	}
	return max(low, high-d.IntN(high/2+1))
}

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }

// some returns from one to most different nodes. It favours the latest, which makes long chains.
func (d dice) some(from []*node, most int) (chosen []*node) {
	for range min(1+d.IntN(most), len(from)) {
		if n := from[len(from)-d.upTo(1, len(from))]; !slices.Contains(chosen, n) {
			chosen = append(chosen, n)
		}
	}
	return chosen
}

func newGraph(seed uint64) *graph {
	d := newDice(seed, 0)
	g := &graph{seed: seed, attachments: 1 + d.IntN(4)}
	g.largest = pick(d, 64, 600, 5<<10, 8<<10, 20<<10, 64<<10, 300<<10, largestSize)
	g.largest -= d.IntN(2) * d.IntN(g.largest/2)

	for range pick(d, 0, 0, 0, 1, 2, 4) {
		g.add(d, abandoned).limit = 0
	}
	for range 2 + d.IntN(7) {
		if len(g.all(queue)) > 0 && d.oneIn(4) {
			g.addTopic(d)
		} else {
			g.addQueue(d)
		}
	}
	for _, n := range g.all(queue, topic) {
		if !g.feeds(n) || d.oneIn(5) {
			g.addSource(d, n)
		}
	}
	if d.oneIn(3) {
		n := g.add(d, rival)
		n.way, n.size, n.outputs = nextSender, max(idSize, g.largest/8), d.some(g.all(queue), 1)
	}
	if d := newDice(seed, 1<<32); !d.oneIn(3) {
		g.addBroadcast(d)
	}

	pages := (g.largest + pageSize - 1) / pageSize
	g.pool = max(smallestPool, *room*pages*pageSize*g.queues())
	if g.largest < 1<<20 { // Filling a still larger pool would take too long.
		g.pool += pick(d, 0, 0, d.IntN(g.pool), d.IntN(4*g.pool))
	}
	g.addFeatures(newDice(seed, 2<<32))
	return g
}

func (g *graph) add(d dice, k kind) *node {
	n := &node{name: fmt.Sprint(k, len(g.nodes)), kind: k, way: pick(d, ways...), workers: 1}
	n.size, n.varied = pick(d, g.largest, g.largest, d.upTo(idSize, g.largest)), d.oneIn(2)
	n.limit = pick(d, 0, 0, 0, 1, d.upTo(1, 200))
	g.nodes = append(g.nodes, n)
	return n
}

func (g *graph) addQueue(d dice) {
	downstream := g.all(queue, topic)
	n := g.add(d, queue)
	if !d.oneIn(6) {
		n.outputs, n.resizes = d.some(downstream, 3), d.oneIn(3)
	}
	if n.way != peekMove && d.oneIn(3) { // Another reader could take the message between Peek and Move.
		n.workers = 2 + d.IntN(4)
	}
	for after := pick(d, 0, d.upTo(1, 100)); len(n.pauses) < 3 && d.oneIn(2); after += d.upTo(1, 200) {
		n.pauses = append(n.pauses, pause{after, pick(d, 1<<30, d.upTo(1, 2000))})
	}
}

func (g *graph) addTopic(d dice) {
	var lossy []*node
	subscribers := d.some(g.all(queue), 4)
	for _, s := range subscribers {
		if d.oneIn(4) {
			lossy = append(lossy, s)
		}
	}
	for range pick(d, 0, 0, 1, 2, 4) {
		s := g.add(d, deaf)
		subscribers, lossy = append(subscribers, s), append(lossy, s)
	}
	n := g.add(d, topic)
	n.outputs, n.lossy = subscribers, lossy
}

// addBroadcast adds a topic with no lossy subscriber, and Senders that send it enough small messages to broadcast.
func (g *graph) addBroadcast(d dice) {
	subscribers := g.all(queue)
	d.Shuffle(len(subscribers), reflect.Swapper(subscribers))
	if d.oneIn(2) { // A broadcast ends whenever it meets a limit.
		slices.SortStableFunc(subscribers, func(a, b *node) int { return min(a.limit, 1) - min(b.limit, 1) })
	}
	news := g.add(d, topic)
	news.outputs = subscribers[:min(len(subscribers), 2+d.IntN(2))]
	n := g.add(d, source)
	n.way, n.workers, n.outputs = pick(d, nextSender, nextLoan), pick(d, 1, 1, 2), []*node{news}
	n.size, n.streams = min(g.largest, d.upTo(idSize, recordSize)), beforeBroadcast+100+d.IntN(600)
}

func (g *graph) addSource(d dice, first *node) {
	n := g.add(d, source)
	n.workers, n.outputs = pick(d, 1, 1, 2, d.upTo(2, 16)), []*node{first}
	if other := pick(d, g.all(queue, topic)...); other != first && d.oneIn(2) {
		n.outputs = append(n.outputs, other)
	}
}

// all returns the nodes of these kinds.
func (g *graph) all(kinds ...kind) []*node {
	return slices.DeleteFunc(slices.Clone(g.nodes), func(n *node) bool { return !slices.Contains(kinds, n.kind) })
}

// feeds reports whether any node sends to n.
func (g *graph) feeds(n *node) bool {
	return slices.ContainsFunc(g.nodes, func(from *node) bool { return slices.Contains(from.outputs, n) })
}

// queues counts the places where messages can wait, the probe, each shared reader and each caller's reply included.
func (g *graph) queues() int {
	count := 1 + len(g.all(queue, deaf, abandoned))
	for _, n := range g.all(source, queue) {
		if n.way == nextCall && len(n.outputs) > 0 {
			count += n.workers
		}
		if n.kind == queue && n.workers > 1 {
			count += n.workers
		}
	}
	return count
}

// reaches returns the queues that a message to n is put on.
func (n *node) reaches() []*node {
	if n.kind == topic {
		return n.outputs
	}
	return []*node{n}
}

func (g *graph) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "seed %d: a pool of %d bytes for %d queues, messages of up to %d bytes, %d attachments\n",
		g.seed, g.pool, g.queues(), g.largest, g.attachments)
	for _, n := range slices.Backward(g.nodes) {
		fmt.Fprintf(&b, "  %v\n", n)
	}
	return b.String()
}

func (n *node) String() string {
	var b strings.Builder
	say := func(wanted bool, format string, args ...any) {
		if wanted {
			fmt.Fprintf(&b, format, args...)
		}
	}
	sends := n.kind == source || n.kind == rival
	say(true, "%-12s", n.name)
	say(sends || n.kind == queue, " %d x %s", n.workers, n.way)
	say(sends || n.resizes || n.kind == abandoned, " size=%d varied=%t", n.size, n.varied)
	say(!sends && n.kind != topic && n.limit > 0, " limit=%d", n.limit)
	say(n.streams > 0, " streams=%d", n.streams)
	say(len(n.pauses) > 0, " pauses=%v", n.pauses)
	b.WriteString(n.features.String())
	for _, to := range n.outputs {
		say(true, " -> %s", to.name)
		say(slices.Contains(n.lossy, to), " (lossy)")
		say(slices.Contains(n.patterned, to), " (by pattern)")
	}
	return b.String()
}
