package main

// The cases that use the disk, and their targets. Every group's name starts with "disk-".

import (
	"slices"
	"time"

	"github.com/zcomrt/zcom/bench/internal/report"
	"github.com/zcomrt/zcom/bench/internal/rig"
	"github.com/zcomrt/zcom/bench/internal/side"
)

// anywhere returns a process for each role, and lets the kernel place them.
func anywhere(roles ...side.Role) (parts []rig.Part) {
	for _, role := range roles {
		parts = append(parts, alone(role, 1, rig.Either)...)
	}
	return parts
}

// playedBy returns a tweak that gives a plan these roles.
func playedBy(roles ...side.Role) func(*rig.Plan) {
	return func(p *rig.Plan) { p.Parts = anywhere(roles...) }
}

// withHistory returns a variant of w that has so many messages in all.
func (w way) withHistory(suffix string, messages int) way {
	return w.with(suffix, func(p *rig.Plan) { p.History = messages })
}

var (
	durableQueue = way{"zcom", report.Ours, side.Zcom, playedBy(side.Writer, side.Sink)}
	weighedQueue = way{"zcom-queue", report.Ours, side.Zcom, playedBy(side.Sink, side.Writer)}

	archive        = way{"zcom-archive", report.Ours, side.Zcom, func(p *rig.Plan) { p.Keeping, p.Parts = side.Archived, anywhere(side.Writer) }}
	replay         = way{"zcom", report.Ours, side.Zcom, playedBy(side.Replayer, side.Writer)}
	weighedArchive = replay.with("archive", func(p *rig.Plan) { p.Keeping, p.Once = side.Archived, true })

	fileStore     = way{"jetstream", report.Peer, side.JetStream, playedBy(side.Writer, side.Carrier)}
	bufferedStore = fileStore.with("async", func(p *rig.Plan) { p.Buffered = true })
	pushed        = way{"jetstream", report.Peer, side.JetStream, playedBy(side.Replayer, side.Writer, side.Carrier)}
	pulled        = pushed.with("pull", func(p *rig.Plan) { p.Pull = true })

	appends    = way{"append", report.Reference, side.Append, playedBy(side.Writer)}
	recycled   = way{"append-recycled", report.Reference, side.Recycle, appends.tweak}
	overwrites = way{"overwrite", report.Reference, side.Overwrite, appends.tweak}
)

// A disk's speed varies more slowly than a CPU's, so its trials are few and long.
const diskReps = 5

var diskTiming = rig.Timing{Warm: 200 * time.Millisecond, Measure: 800 * time.Millisecond}

var diskGroups = []group{
	{
		name: "disk-sync-1", title: "One sender of 64 bytes, each synced before the next",
		mostReps: diskReps, least: diskTiming, metrics: []report.Metric{report.Each, report.Synced},
		work: side.Work{Keeping: side.Synced, Size: 64, Senders: 1}, ways: []way{overwrites, fileStore, appends, durableQueue},
	}, {
		name: "disk-sync-64", title: "64 goroutines that send 64 bytes, each synced before its next",
		mostReps: diskReps, least: diskTiming, metrics: []report.Metric{report.Synced},
		work: side.Work{Keeping: side.Synced, Size: 64, Senders: 64}, ways: []way{durableQueue, fileStore},
	}, {
		name: "disk-stream-64", title: "64-byte stream to disk",
		mostReps: diskReps, least: diskTiming, metrics: []report.Metric{report.Rate, report.Bytes},
		work: side.Work{Keeping: side.Within, Size: 64, Senders: 1}, ways: []way{durableQueue, fileStore, archive, bufferedStore},
	}, {
		name: "disk-stream-4k", title: "4 KiB stream to disk",
		mostReps: diskReps, least: diskTiming, metrics: []report.Metric{report.Bytes, report.Rate},
		work: side.Work{Keeping: side.Within, Size: 4 << 10, Senders: 1}, ways: []way{recycled, durableQueue, appends, archive, fileStore},
	}, {
		name: "disk-replay", title: "Replay of 64-byte messages from the page cache",
		mostReps: 3, least: diskTiming, metrics: []report.Metric{report.Rate, report.Bytes},
		work: side.Work{Keeping: side.Archived, Size: 64, Senders: 1, History: 500_000}, ways: []way{pushed, replay, pulled},
	}, {
		name: "disk-memory", title: "Private memory of a reader and of zmon, after 1 or 10 million messages of 64 bytes",
		mostReps: 3, metrics: []report.Metric{report.Private, report.Monitor},
		work: side.Work{Keeping: side.Within, Size: 64, Senders: 1},
		ways: []way{
			weighedQueue.withHistory("1m", 1e6), weighedQueue.withHistory("10m", 10e6),
			weighedArchive.withHistory("1m", 1e6), weighedArchive.withHistory("10m", 10e6),
		},
	}, {
		name: "disk-beside", title: "64-byte stream by a plain queue, with and without a data folder", metrics: rates,
		parts: stream, work: side.Work{Size: 64, Senders: 1},
		ways: []way{
			zcom.with("no-data", func(p *rig.Plan) { p.Monitored = true }),
			zcom.with("data", func(p *rig.Plan) { p.Keeping = side.Beside }),
		},
	},
}

// Two trials of the very same work differ, so a bound of exactly 1 would be missed in half of all runs.
const noMore, noSlower = 1.1, 0.95

func onDisk(work, name string, m report.Metric, bound float64, against ...string) report.Target {
	t := target(report.Required+work, name, m, bound, against...)
	t.Disk = true
	return t
}

// steadyMemory returns the targets for zmon and for the reader, in the cases whose names start with prefix.
func steadyMemory(what, prefix string) []report.Target {
	return []report.Target{
		onDisk(what+", ten times the history: zmon's memory", prefix+"-10m", report.Monitor, noMore, prefix+"-1m"),
		onDisk(what+", ten times the history: a reader's memory", prefix+"-10m", report.Private, noMore, prefix+"-1m"),
	}
}

// The faster of these is the base. A file that only grows can be slowed by the first touch of each page that caches it.
var plainAppends = []string{"disk-stream-4k/append", "disk-stream-4k/append-recycled"}

var diskTargets = slices.Concat([]report.Target{
	onDisk("Durable, one sender", "disk-sync-1/zcom", report.Each, 1.5, "disk-sync-1/append"),
	onDisk("Durable, 64 goroutines beside one", "disk-sync-64/zcom", report.Synced, 20, "disk-sync-1/zcom"),
	onDisk("Durable, 64 goroutines beside JetStream", "disk-sync-64/zcom", report.Synced, 1, "disk-sync-64/jetstream"),
	onDisk("DurableWithin, 64 B", "disk-stream-64/zcom", report.Rate, 10, "disk-stream-64/jetstream"),
	onDisk("Archive, 64 B", "disk-stream-64/zcom-archive", report.Rate, 10, "disk-stream-64/jetstream"),
	onDisk("DurableWithin, 4 KiB", "disk-stream-4k/zcom", report.Bytes, 0.7, plainAppends...),
	onDisk("Archive, 4 KiB", "disk-stream-4k/zcom-archive", report.Bytes, 0.7, plainAppends...),
	onDisk("Replay, 64 B", "disk-replay/zcom", report.Rate, 10, "disk-replay/jetstream", "disk-replay/jetstream-pull"),
	onDisk("Plain queue beside a data folder", "disk-beside/zcom-data", report.Rate, noSlower, "disk-beside/zcom-no-data"),
}, steadyMemory("Queue", "disk-memory/zcom-queue"), steadyMemory("Archive", "disk-memory/zcom-archive"))
