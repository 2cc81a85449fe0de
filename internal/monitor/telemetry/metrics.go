package telemetry

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/zcomrt/zcom/internal/monitor/show"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/util/usertext"
	"github.com/zcomrt/zcom/internal/util/version"
	"github.com/zcomrt/zcom/tables"
)

// So many have series of their own. Terminals and processes never do.
const (
	maxQueues = 200 // With 6 series each,
	maxPorts  = 50  // with 5,
	maxNodes  = 32  // and with 8.
)

// Describe promises nothing, which a registry takes to mean that Collect decides.
func (*sample) Describe(chan<- *prometheus.Desc) {}

func (s *sample) Collect(out chan<- prometheus.Metric) {
	e := emitter{out: out}
	s.collectSystem(e)
	s.collectData(e)
	s.collectProcesses(e)
	s.collectLosses(e)
	s.collectTerminals(e)
	s.collectQueues(e)
	s.collectPorts(e)
	s.collectNodes(e)
	s.collectArchives(e)
}

func (s *sample) collectSystem(e emitter) {
	e.with("system", s.System).with("version", version.Release()).with("revision", s.Revision).
		gauge("info", "Always 1. The labels name the system, the monitor's release and the segment's revision.", 1)
	e.gauge("healthy", "1 if nothing needs an operator.", truth(s.Healthy))
	e.gauge("warnings", "Warnings that zmon status would print.", len(s.Warnings))
	e.gauge("queued_messages", "Messages not yet consumed, wherever they wait.", s.Queued)
	e.gauge("delayed_messages", "Messages put off until later.", s.Delayed)
	e.gauge("segment_bytes", "Size of the segment.", s.Size)
	e.gauge("pool_bytes", "Size of the buffer pool.", s.Pool.Size)
	e.gauge("pool_used_bytes", "Bytes of the pool that are in use.", s.Pool.Used)
	e.gauge("pool_retained_bytes", "Bytes of the pool that topics keep, for new subscribers and for those that want the latest.", int(s.Pool.Retained))
	e.gauge("pool_share_bytes", "Most bytes for one queue's backlog, or one process's loans.", int(s.Pool.Share))
	e.gauge("lanes", "Lanes that the system has.", s.Pool.Lanes)
	e.gauge("lanes_used", "Lanes that are in use.", s.Pool.LanesUsed)
}

func (s *sample) collectData(e emitter) {
	if d := s.Data; d != nil {
		e.gauge("data_up", "1 if the data folder is being written.", truth(d.Writing && d.Trouble == ""))
		e.gauge("data_bytes", "Bytes in the data folder's log of the tables and the durable queues.", int(d.Bytes))
		e.emit("data_lag_seconds", "Age of the oldest send to a durable queue that is not yet on disk.", prometheus.GaugeValue, d.Lag.Seconds())
	}
}

func (s *sample) collectProcesses(e emitter) {
	states, loaned := map[string]int{"running": 0, "stopped": 0, "dead": 0}, 0
	for _, p := range s.Processes {
		switch loaned += int(p.Loaned); {
		case !p.Alive:
			states["dead"]++
		case p.Stopped:
			states["stopped"]++
		default:
			states["running"]++
		}
	}
	for state, n := range states {
		e.with("state", state).gauge("processes", "Attachments. The dead have yet to be recovered.", n)
	}
	e.gauge("pool_loaned_bytes", "Bytes of the pool that are lent to senders.", loaned)
}

func (s *sample) collectLosses(e emitter) {
	c := &s.Counters
	e.counter("recoveries", "Dead processes that were recovered.", c.Recoveries)
	e.counter("reclaimed_buffers", "Buffers that dead processes left.", c.Reclaimed)
	e.counter("redelivered_messages", "Messages given to a second reader, as the first did not acknowledge them.", c.Redelivered)
	e.counter("dead_letters", "Messages that were moved to a dead-letter queue.", c.DeadLetters)
	for reason, n := range map[string]uint64{
		"discarded": c.Discarded, "late_reply": c.LateReplies, "lost_response": c.LostResponses, "skipped_tick": c.SkippedTicks,
		"unheard_input": c.Unheard, "missed": c.Missed, "failed_output": c.FailedOutput, "undeliverable": c.Undeliverable, "expired": c.Expired,
	} {
		e.with("reason", reason).counter("dropped_messages", "Messages that were not delivered.", n)
	}
}

func (s *sample) collectTerminals(e emitter) {
	states := func(name, help string, up, all int) {
		e.with("state", "up").gauge(name, help, up)
		e.with("state", "down").gauge(name, help, all-up)
	}
	states("terminals", "Terminals, other than associations.", s.TerminalsUp, s.Terminals)
	states("associations", "Terminals that access points keep for associations.", s.AssociationsUp, s.Associations)
	states("applications", "The log processor's applications. Those that are up are active.", s.ApplicationsActive, s.Applications)
	e.gauge("logins", "Terminals that are logged in.", s.Logins)
	e.gauge("terminal_queued_messages", "Output that waits for terminals, and items in their holding queues.", s.TerminalsQueued)
	e.counter("terminal_sent_messages", "Messages sent to terminals.", s.traffic.sent)
	e.counter("terminal_received_messages", "Messages received from terminals.", s.traffic.received)
	e.counter("terminal_errors", "Errors that terminals have counted.", s.traffic.errors)
}

func (s *sample) collectQueues(e emitter) {
	var named []queue.ProgramStatus
	var anonymous, topics int
	for _, p := range s.Programs {
		switch {
		case p.Topic:
			topics++
		case p.Name == "":
			anonymous++
		default:
			named = append(named, p)
		}
	}
	for kind, n := range map[string]int{"named": len(named), "anonymous": anonymous, "topic": topics} {
		e.with("kind", kind).gauge("programs", "Program ZLUs that are in use.", n)
	}
	slices.SortStableFunc(named, func(a, b queue.ProgramStatus) int { return cmp.Compare(b.Queued, a.Queued) })
	each(e, "queue", named, maxQueues, func(p queue.ProgramStatus) string { return p.Name }, func(e emitter, p queue.ProgramStatus) {
		e.gauge("queue_messages", "Messages that wait in the queue.", p.Queued)
		e.gauge("queue_bytes", "Bytes of the pool that they take.", int(p.Bytes))
		if p.Limit != tables.NoLimit {
			e.gauge("queue_limit_messages", "The queue's limit, if it has one.", p.Limit)
		}
		e.gauge("queue_readers", "Readers that have the queue open.", len(p.Readers))
		e.gauge("queue_senders", "Live senders that have a lane to the queue.", p.Senders)
		e.counter("queue_accepted_messages", "Messages ever queued there.", p.Total)
	})
}

func (s *sample) collectPorts(e emitter) {
	ports := slices.DeleteFunc(slices.Clone(s.ports), func(p show.Port) bool { return p.State == "" }) // Nothing is served there.
	down := func(p show.Port) int { return truth(p.State == tables.PortDown.String()) }
	slices.SortStableFunc(ports, func(a, b show.Port) int { return down(b) - down(a) })
	each(e, "port", ports, maxPorts, func(p show.Port) string { return cmp.Or(p.Listener, p.Name()) }, func(e emitter, p show.Port) {
		e.gauge("port_up", "1 if the port or listener works.", truth(p.State == tables.PortUp.String()))
		e.gauge("port_connected", "Connections that it has now.", int(p.Connected))
		e.counter("port_connections", "Connections that it has had.", uint64(p.Connections))
		e.counter("port_refusals", "Callers that it turned away.", uint64(p.Refused))
		e.counter("port_faults", "Connections that it ended for a fault.", uint64(p.Faults))
	})
}

func (s *sample) collectNodes(e emitter) {
	nodes := slices.DeleteFunc(slices.Clone(s.nodes), func(n show.Node) bool { return n.Local })
	up := func(n show.Node) int { return truth(n.State == "up") }
	slices.SortStableFunc(nodes, func(a, b show.Node) int { return up(a) - up(b) })
	each(e, "node", nodes, maxNodes, func(n show.Node) string { return strconv.Itoa(int(n.Number)) }, func(e emitter, n show.Node) {
		e.gauge("node_up", "1 if the remote node answers.", up(n))
		e.gauge("node_queued_messages", "Messages that wait for the node.", n.Queued)
		e.gauge("node_stalled_messages", "Those that it has no room for, or has not answered for.", n.Stalled)
		e.counter("node_sent_messages", "Messages sent to the node.", n.Sent)
		e.counter("node_sent_bytes", "Bytes of data sent to the node.", n.SentBytes)
		e.counter("node_received_messages", "Messages received from the node.", n.Received)
		e.counter("node_received_bytes", "Bytes of data received from the node.", n.ReceivedBytes)
		e.counter("node_undeliverable_messages", "Messages between the node and this one that were refused.", n.Undeliverable)
	})
}

// collectArchives leaves none out, since a system can have only a few.
func (s *sample) collectArchives(e emitter) {
	for _, a := range s.Archives {
		e := e.with("archive", a.Name)
		e.gauge("archive_up", "1 if the archive can be written.", truth(a.Trouble == ""))
		e.gauge("archive_bytes", "Bytes that its files take.", int(a.Bytes))
		e.gauge("archive_queued_messages", "Messages that are not yet on disk.", a.Queued)
		e.counter("archive_written_messages", "Messages ever written, which is the newest one's number.", a.Last)
		e.counter("archive_missed_messages", "Messages that it had no room for.", a.Missed)
	}
}

// each collects the first rows, up to most, under a label, and says how many it left out.
func each[Row any](e emitter, label string, rows []Row, most int, name func(Row) string, collect func(emitter, Row)) {
	// A name that moves to another ZLU during a look is seen twice, which would fail the scrape.
	seen := map[string]bool{}
	for _, row := range rows[:min(len(rows), most)] {
		if name := name(row); !seen[name] {
			seen[name] = true
			collect(e.with(label, name), row)
		}
	}
	e.with("kind", label).gauge("omitted", "Queues, ports and nodes that are too many to have series of their own.", max(0, len(rows)-most))
}

// An emitter sends series that have its labels.
type emitter struct {
	out            chan<- prometheus.Metric
	labels, values []string
}

// with adds a label. Its value may be any bytes, and different ones stay different.
func (e emitter) with(label, value string) emitter {
	value = usertext.Escape(strings.ReplaceAll(value, `\`, `\\`))
	return emitter{e.out, append(slices.Clip(e.labels), label), append(slices.Clip(e.values), value)}
}

func (e emitter) gauge(name, help string, value int) {
	e.emit(name, help, prometheus.GaugeValue, float64(value))
}

func (e emitter) counter(name, help string, value uint64) {
	e.emit(name+"_total", help, prometheus.CounterValue, float64(value))
}

func (e emitter) emit(name, help string, kind prometheus.ValueType, value float64) {
	e.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("zcom_"+name, help, e.labels, nil), kind, value, e.values...)
}

func truth(b bool) int {
	if b {
		return 1
	}
	return 0
}
