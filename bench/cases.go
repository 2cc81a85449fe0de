package main

import (
	"slices"
	"strconv"
	"time"

	"github.com/zcomrt/zcom/bench/internal/report"
	"github.com/zcomrt/zcom/bench/internal/rig"
	"github.com/zcomrt/zcom/bench/internal/side"
)

// A group is one kind of work, and the ways in which it is done.
type group struct {
	name, title string
	metrics     []report.Metric
	chart       bool
	stretch     int        // Multiplies the time, for work that needs more to give a figure.
	least       rig.Timing // A trial lasts at least this long, except under --quick.
	mostReps    int        // If set, the trials are long: there are at most this many, with no probes of the floor.
	parts       []rig.Part
	work        side.Work
	ways        []way
}

// A way is a transport with its settings. In a group it makes a case, called GROUP/WAY.
type way struct {
	name      string
	kind      report.Kind
	transport side.Transport
	tweak     func(*rig.Plan)
}

// with returns a variant of w, which has w's settings and then tweak's.
func (w way) with(suffix string, tweak func(*rig.Plan)) way {
	return way{w.name + "-" + suffix, w.kind, w.transport, func(p *rig.Plan) {
		if w.tweak != nil {
			w.tweak(p)
		}
		tweak(p)
	}}
}

func (w way) sized(suffix string, size int) way {
	return w.with(suffix, func(p *rig.Plan) { p.Size = size })
}

func (w way) spinning() way { return w.with("spin", func(p *rig.Plan) { p.Spin = true }) }

// watched adds zmon top, which has to share a CPU with one end.
func (w way) watched() way {
	return w.with("top", func(p *rig.Plan) { p.Parts = slices.Concat(p.Parts, alone(side.Onlooker, 1, rig.Either)) })
}

func publishing(suffix string, tweak func(*rig.Plan)) way {
	return way{"zcom-" + suffix, report.Ours, side.ZcomPublish, tweak}
}

// crowds returns a way for each size of crowd, which is named after that size.
func crowds(tweak func(p *rig.Plan, size int), sizes ...int) (ways []way) {
	for _, size := range sizes {
		ways = append(ways, zcom.with(strconv.Itoa(size), func(p *rig.Plan) { tweak(p, size) }))
	}
	return ways
}

func (g group) plan(w way) rig.Plan {
	p := rig.Plan{Work: g.work, Parts: g.parts}
	p.Transport, p.Depth = w.transport, depth(w.transport, p.Size)
	if w.tweak != nil {
		w.tweak(&p)
	}
	return p
}

// depth returns the messages in a C++ peer's queue: about 2 MiB of them, so that
// they stay in the cache, and no more than the peer can hold.
func depth(t side.Transport, size int) int {
	most := 16384
	if t == side.Iceoryx {
		most = 256
	}
	return min(max(2<<20/max(size, 1), 1), most)
}

func pair(first, second side.Role, place rig.Place) []rig.Part {
	return []rig.Part{{Role: first, Count: 1, Place: rig.First}, {Role: second, Count: 1, Place: place}}
}

func fanIn(reader, senders rig.Place) []rig.Part {
	return []rig.Part{{Role: side.Sink, Count: 1, Place: reader}, {Role: side.Source, Count: 8, Place: senders}}
}

func fanOut(subscribers int) []rig.Part {
	return []rig.Part{{Role: side.Sink, Count: subscribers, Place: rig.Either}, {Role: side.Source, Count: 1, Place: rig.Either}}
}

// carried puts a Carrier between two roles, and lets the kernel place all three.
func carried(first, second side.Role) []rig.Part {
	return slices.Concat(alone(first, 1, rig.Either), alone(second, 1, rig.Either), alone(side.Carrier, 1, rig.Either))
}

func alone(role side.Role, count int, place rig.Place) []rig.Part {
	return []rig.Part{{Role: role, Count: count, Place: place}}
}

var (
	roundTrip = pair(side.Ping, side.Echo, rig.Second)
	stream    = pair(side.Sink, side.Source, rig.Second)

	calls = slices.Concat(alone(side.Caller, 1, rig.Either), alone(side.Server, 1, rig.Either))

	// The floor is the faster of these. Which that is depends on the CPU and the distance.
	floorPlans = []rig.Plan{
		{Work: side.Work{Transport: side.OneLine}, Parts: roundTrip},
		{Work: side.Work{Transport: side.OneLine, Pause: true}, Parts: roundTrip},
	}
)

var (
	zcom        = way{"zcom", report.Ours, side.Zcom, nil}
	zcomLoan    = way{"zcom-loan", report.Ours, side.ZcomLoan, nil}
	zcomProgram = way{"zcom-program", report.Ours, side.ZcomProgram, nil}
	zcomC       = way{"zcom-c", report.Ours, side.ZcomC, nil}
	zcomCrowded = zcom.with("1000-idle", func(p *rig.Plan) {
		p.Idle, p.Parts = 1000, append(p.Parts[:2:2], alone(side.Bystander, 1, rig.Second)...)
	})
	zcomTerminals = zcom.with("terminals", func(p *rig.Plan) { p.Terminals = 55_000 })
	zcomTags      = zcom.with("tags", func(p *rig.Plan) { p.Tags = true })
	zcomTopic     = zcom.with("topic", func(p *rig.Plan) { p.Topics = 1 })
	zcomTopicLoan = way{"zcom-topic-loan", report.Ours, side.ZcomLoan, zcomTopic.tweak}
	zcomPublish   = way{"zcom-500-topics", report.Ours, side.ZcomPublish, func(p *rig.Plan) { p.Topics = 500 }}
	zcomInto      = way{"zcom-into", report.Ours, side.ZcomInto, nil}
	zcomCall      = way{"zcom-call", report.Ours, side.ZcomCall, nil}
	zcomShared    = zcom.with("shared", func(p *rig.Plan) { p.Shared = true })
	zcomWorkers   = zcom.with("workers-8", func(p *rig.Plan) { p.Shared, p.Workers, p.Parts = true, 8, fanOut(8) })
	zcomTx        = way{"zcom-tx", report.Ours, side.ZcomTx, nil}
	zcomGateway   = way{"zcom", report.Ours, side.ZcomGateway, func(p *rig.Plan) {
		p.Parts = slices.Concat(p.Parts, alone(side.Answerer, 1, rig.Either))
	}}
	zcomLoggedIn = zcomGateway.with("logged-in", func(p *rig.Plan) { p.Logon = true })
	zcomRemote   = way{"zcom", report.Ours, side.ZcomRemote, func(p *rig.Plan) {
		p.Parts = append(p.Parts[:2:2], alone(side.Carrier, 2, rig.Either)...) // A daemon for each node.
	}}

	sockets = way{"unix", report.Peer, side.Unix, nil}
	mqueue  = way{"mqueue", report.Peer, side.MQueue, nil}
	iceoryx = way{"iceoryx", report.Peer, side.Iceoryx, nil}
	boost   = way{"boost", report.Peer, side.Boost, nil}
	zeromq  = way{"zeromq", report.Peer, side.ZeroMQ, nil}

	jetStream = way{"jetstream", report.Peer, side.JetStream, nil}

	bareRing   = way{"bare", report.Reference, side.Bare, nil}
	oneLine    = way{"line", report.Reference, side.OneLine, nil}
	pausedLine = oneLine.with("pause", func(p *rig.Plan) { p.Pause = true })
	twoLines   = way{"two-lines", report.Reference, side.TwoLines, nil}
	slots      = way{"slots", report.Reference, side.Slots, nil}
	futex      = way{"futex", report.Reference, side.Futex, nil}
	plainTCP   = way{"plain", report.Reference, side.TCP, nil}
	unattached = way{"unattached", report.Reference, side.None, nil}
	harness    = way{"harness", report.Reference, side.None, func(p *rig.Plan) { p.Parts = alone(side.Source, 1, rig.First) }}
)

var (
	latencies = []report.Metric{report.P50, report.P99, report.P999, report.Allocs}
	rates     = []report.Metric{report.Rate, report.Bytes, report.Allocs, report.Faults}
	volumes   = []report.Metric{report.Bytes, report.Rate, report.Allocs, report.Faults}
	echoes    = []report.Metric{report.Trips, report.P50, report.P99, report.Serving, report.Allocs}

	largeWays = []way{harness, zcom, zcomLoan, iceoryx.spinning(), boost, sockets, zeromq, mqueue}
)

// groups lists every case in the order of running, which keeps the two halves of a ratio close.
var groups = slices.Concat([]group{
	{
		name: "rtt", title: "64-byte round trip", metrics: latencies, chart: true,
		parts: roundTrip, work: side.Work{Size: 64},
		ways: []way{
			oneLine, pausedLine, twoLines, slots, zcom.spinning(),
			zcomTopic.spinning(), zcomTags.spinning(), zcomCall.spinning(), zcomInto.spinning(),
			zcomCrowded, zcom, zcomTerminals, zcomProgram,
			futex, iceoryx.spinning(), boost.spinning(), boost, sockets, mqueue, zeromq,
		},
	}, {
		name: "loan", title: "Spinning round trip of a loan, with the payload untouched", metrics: latencies,
		parts: roundTrip, work: side.Work{Spin: true, Untouched: true},
		ways: []way{
			zcomLoan.sized("4k", 4<<10), zcomLoan.sized("8k", 8<<10), zcomLoan.sized("4m", 4<<20),
			iceoryx.with("4m", func(p *rig.Plan) { p.Size, p.Depth = 4<<20, 1 }),
		},
	}, {
		name: "lend", title: "Loan and Commit to a topic with 3 subscribers, with the payload untouched",
		metrics: []report.Metric{report.P50, report.P99, report.Allocs},
		parts:   slices.Concat(alone(side.Lender, 1, rig.First), alone(side.Sink, 3, rig.Second)),
		work:    side.Work{Spin: true, Untouched: true, Senders: 1, Subscribers: 3},
		ways:    []way{zcomTopicLoan.sized("4k", 4<<10), zcomTopicLoan.sized("8k", 8<<10), zcomTopicLoan.sized("4m", 4<<20)},
	}, {
		name: "rate-64", title: "64-byte stream, copied in and out", metrics: rates, chart: true,
		parts: stream, work: side.Work{Copied: true, Size: 64, Senders: 1},
		ways: []way{
			bareRing, zcom, zcomTags, zcomLoan, zcomTopic, zcomTopicLoan, zcomPublish,
			zcomProgram, zcomInto, zcomShared, zcomTx, zcomWorkers,
		},
	}, {
		name: "topics", title: "Program.Publish of 64 bytes to one subscriber, copied in and out",
		metrics: []report.Metric{report.Rate, report.Allocs},
		parts:   stream, work: side.Work{Copied: true, Size: 64, Senders: 1},
		ways: []way{
			publishing("10000", func(p *rig.Plan) { p.Topics = 10_000 }),
			publishing("10000-pattern", func(p *rig.Plan) { p.Topics, p.Pattern = 10_000, true }),
			publishing("1", func(p *rig.Plan) { p.Topics = 1 }),
			publishing("1-retained", func(p *rig.Plan) { p.Topics, p.Retain = 1, 100 }),
		},
	}, {
		name: "rate-mixed", title: "Stream of 16 to 112 bytes, copied in and out",
		metrics: []report.Metric{report.Rate, report.Allocs, report.Faults},
		parts:   stream, work: side.Work{Copied: true, Mixed: true, Size: side.LongestMixed, Senders: 1}, ways: []way{bareRing, zcom},
	}, {
		name: "rate-64x8", title: "64-byte stream to 8 readers on two cores, copied in and out", metrics: rates, stretch: 2,
		parts: fanOut(8), work: side.Work{Copied: true, Size: 64, Senders: 1, Subscribers: 8}, ways: []way{bareRing, zcomTopic},
	}, {
		name: "rate-4k", title: "4 KiB stream, copied in and out", metrics: volumes,
		parts: stream, work: side.Work{Copied: true, Size: 4 << 10, Senders: 1}, ways: []way{bareRing, zcom, zcomLoan},
	}, {
		name: "rate-4kx8", title: "4 KiB stream to 8 readers on two cores, copied in and out", metrics: volumes, stretch: 2,
		parts: fanOut(8), work: side.Work{Copied: true, Size: 4 << 10, Senders: 1, Subscribers: 8},
		ways: []way{bareRing, zcomTopic, zcomTopicLoan},
	}, {
		name: "stream-64", title: "64-byte stream", metrics: rates, chart: true,
		parts: stream, work: side.Work{Size: 64, Senders: 1},
		ways: []way{harness, zcomCrowded, zcomTerminals, zcom, boost, sockets, zcomProgram, zcomTx, iceoryx.spinning(), zeromq, zcomC, mqueue},
	}, {
		name: "watched", title: "64-byte stream, with zmon top watching", stretch: 10, // Two refreshes.
		metrics: []report.Metric{report.Rate},
		parts:   stream, work: side.Work{Size: 64, Senders: 1}, ways: []way{zcom, zcom.watched(), zcomTerminals.watched(), zcomTerminals},
	}, {
		name: "relay", title: "Commits that read one and send three, on two cores, 64 bytes", stretch: 2,
		metrics: []report.Metric{report.Rate, report.Allocs, report.Faults},
		parts:   slices.Concat(fanOut(3), alone(side.Echo, 1, rig.Either)),
		work:    side.Work{Size: 64, Senders: 1, Subscribers: 3}, ways: []way{zcomTx},
	}, {
		name: "fan-in", title: "8 senders to one reader on two cores, 64 bytes", stretch: 2,
		metrics: []report.Metric{report.Rate, report.Share, report.Allocs, report.Faults},
		parts:   fanIn(rig.Either, rig.Either), work: side.Work{Size: 64, Senders: 8},
		ways: []way{zcom, zcom.with("pinned", func(p *rig.Plan) { p.Parts = fanIn(rig.First, rig.Second) })},
	}, {
		name: "stream-4k", title: "4 KiB stream", metrics: volumes, chart: true,
		parts: stream, work: side.Work{Size: 4 << 10, Senders: 1}, ways: largeWays,
	}, {
		name: "stream-64k", title: "64 KiB stream", metrics: volumes, chart: true,
		parts: stream, work: side.Work{Size: 64 << 10, Senders: 1}, ways: largeWays,
	}, {
		name: "fan-out-64", title: "One publisher to 8 subscribers on two cores, 64 bytes", metrics: rates,
		parts: fanOut(8), work: side.Work{Size: 64, Senders: 1, Subscribers: 8}, ways: []way{zcomTopic},
	}, {
		name: "fan-out-64k", title: "One publisher to 8 subscribers on two cores, 64 KiB", metrics: volumes,
		parts: fanOut(8), work: side.Work{Size: 64 << 10, Senders: 1, Subscribers: 8}, ways: []way{zcomTopic, zcomTopicLoan},
	}, {
		name: "gap", title: "64-byte round trip, 200 µs between pings", metrics: latencies, chart: true,
		parts: roundTrip, work: side.Work{Size: 64, Interval: 200 * time.Microsecond},
		ways: []way{zcom, futex, iceoryx, boost, sockets, mqueue},
	}, {
		name: "one-cpu", title: "64-byte round trip, both processes on one CPU", metrics: latencies,
		parts: pair(side.Ping, side.Echo, rig.First), work: side.Work{Size: 64},
		ways: []way{zcom, sockets, futex, boost, mqueue},
	}, {
		name: "one-cpu-stream", title: "64-byte stream, both processes on one CPU", metrics: rates,
		parts: pair(side.Sink, side.Source, rig.First), work: side.Work{Size: 64, Senders: 1},
		ways: []way{zcom, sockets},
	}, {
		name: "load", title: "One-way latency at 100,000 messages of 64 bytes a second", stretch: 5,
		metrics: []report.Metric{report.P50, report.P99, report.P999, report.P9999, report.Longest},
		parts:   stream, work: side.Work{Size: 64, Senders: 1, Interval: 10 * time.Microsecond},
		ways: []way{zcom.spinning(), zcom, iceoryx.spinning(), sockets},
	}, {
		name: "gateway-1", title: "64-byte echo over TCP, 1 connection", metrics: echoes,
		parts: calls, work: side.Work{Size: 64, Connections: 1}, ways: []way{zcomLoggedIn, zcomGateway, plainTCP},
	}, {
		name: "gateway-1000", title: "64-byte echo over TCP, 1,000 connections", metrics: echoes, stretch: 3,
		parts: calls, work: side.Work{Size: 64, Connections: 1000}, ways: []way{zcomLoggedIn, zcomGateway, plainTCP},
	}, {
		name: "gateway-10000", title: "64-byte echo over TCP, 10,000 connections", stretch: 3,
		metrics: slices.Concat(echoes, []report.Metric{report.PerConnection}),
		parts:   calls, work: side.Work{Size: 64, Connections: 10_000}, ways: []way{zcomGateway, plainTCP},
	}, {
		name: "remote-stream", title: "64-byte stream to another node, over loopback", metrics: rates, stretch: 2,
		parts: carried(side.Sink, side.Source), work: side.Work{Size: 64, Senders: 1}, ways: []way{zcomRemote, jetStream},
	}, {
		name: "remote-rtt", title: "64-byte round trip to another node, over loopback", metrics: latencies, stretch: 2,
		parts: carried(side.Ping, side.Echo), work: side.Work{Size: 64}, ways: []way{zcomRemote, jetStream},
	}, {
		name: "idle", title: "100 waiting programs in 10 processes", stretch: 6,
		least:   rig.Timing{Warm: settling, Measure: idleCycle},
		metrics: []report.Metric{report.Busy},
		parts:   alone(side.Waiter, 10, rig.First), work: side.Work{Idle: 10}, ways: []way{zcom},
	}, {
		name: "memory", title: "Memory of a process with one waiting program",
		metrics: []report.Metric{report.Resident, report.Private, report.Shared},
		parts:   alone(side.Waiter, 1, rig.First), work: side.Work{Idle: 1}, ways: []way{zcom, unattached},
	}, {
		name: "attach", title: "Attach and Open", metrics: []report.Metric{report.First, report.P50},
		parts: alone(side.Attacher, 1, rig.First), ways: []way{zcom},
	}, {
		name: "crowd-call", title: "64-byte call to idle worker processes that share a queue", mostReps: 2,
		least:   rig.Timing{Warm: settling, Measure: 500 * time.Millisecond},
		metrics: []report.Metric{report.P50, report.P99},
		work:    side.Work{Size: 64, Interval: time.Millisecond},
		ways: crowds(func(p *rig.Plan, n int) {
			p.Workers, p.Parts = n, slices.Concat(alone(side.Ping, 1, rig.Either), alone(side.Worker, n, rig.Either))
		}, 2, 200),
	}, {
		name: "crowd-send", title: "Processes that send 64 bytes to one queue with a limit of 5", mostReps: 1,
		least:   rig.Timing{Warm: settling, Measure: 4 * time.Second},
		metrics: []report.Metric{report.Rate, report.Share},
		work:    side.Work{Size: 64, Limit: 5},
		ways: crowds(func(p *rig.Plan, n int) {
			p.Senders, p.Parts = n, slices.Concat(alone(side.Sink, 1, rig.Either), alone(side.Source, n, rig.Either))
		}, 10, 1000),
	}, {
		name: "crowd-blocked", title: "Processes that wait to send to a full queue", mostReps: 1,
		least:   rig.Timing{Warm: 2 * time.Second, Measure: idleCycle},
		metrics: []report.Metric{report.Busy},
		work:    side.Work{Size: 64, Limit: 5, Idle: 1},
		ways: crowds(func(p *rig.Plan, n int) {
			p.Parts = slices.Concat(alone(side.Waiter, n, rig.Either), alone(side.Holder, 1, rig.Either))
		}, 1000),
	}, {
		name: "crowd-once", title: "One 64-byte message from each of many Senders", mostReps: 3,
		metrics: []report.Metric{report.Reading, report.Sending},
		parts:   alone(side.Gatherer, 1, rig.First), work: side.Work{Size: 64},
		ways: crowds(func(p *rig.Plan, n int) { p.Senders = n }, 500, 5000),
	},
}, diskGroups)
