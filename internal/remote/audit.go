package remote

import (
	"fmt"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// Audit checks the node table, the daemon's PID, the progress of other nodes' lanes, and the messages queued for
// other nodes. It skips HNWAIT and HNIDLE: a stopped process may leave either out of date until the next update.
func (n *Nodes) Audit(auditor *queue.Auditor) {
	h := auditor.Tables.Header()
	pid, daemon := atomic.LoadInt32(&h.HNDPID), auditor.Holder(queue.NodeDaemon)
	if pid != 0 && auditor.PID(daemon) != pid && atomic.LoadInt32(&h.HNDPID) == pid && auditor.Holder(queue.NodeDaemon) == daemon {
		auditor.Fault(queue.FaultTable, "HNDPID is %d, which is not the node daemon's", pid)
	}
	if h.HNLOW > h.HNHIGH {
		auditor.Fault(queue.FaultTable, "HNLOW, %d, is above HNHIGH, %d", h.HNLOW, h.HNHIGH)
	}
	for _, p := range n.peers {
		if problem := n.problem(p); problem != "" {
			auditor.Fault(queue.FaultTable, "node %d %s", p.Number, problem)
		}
		checkProgress(auditor, p)
	}
	// A message that the other node cannot decode would hold up its lane for ever.
	auditor.VetRemote = func(m *msg.Message) error {
		bare := msg.Message{From: m.From, Envelope: m.Envelope}
		var room [payloadHeader + payloadEnvelope + payloadExtension]byte
		_, err := cutPayload(appendPayload(room[:0], auditor.View, &bare, flagsOf(m.Envelope, true)), &bare)
		return err
	}
}

func (n *Nodes) problem(p peer) string {
	const changing = tables.NodeUp | tables.NodeAwaited | tables.NodeNew
	local, lives := p.Index == 0, p.Lives()
	fixed, number := uint32(tables.NodeValid), p.Entry.Number
	if local {
		fixed |= tables.NodeLocal
	}
	unknown := func() bool { return p.incarnation.Load() == 0 && (local || p.Flags()&tables.NodeUp != 0) }
	switch its, _ := n.core.Peer(number); {
	case number == 0 || its != p.Peer:
		return "has a number that does not lead to its entry"
	case p.Flags()&^changing != fixed:
		return fmt.Sprintf("has impossible flags, %#x", p.Flags())
	case p.Entry.LinkCount > uint32(maxLinks):
		return fmt.Sprintf("has %d links", p.Entry.LinkCount)
	case unknown() && p.incarnation.Load() == 0 && p.Lives() == lives:
		return "has no incarnation"
	}
	return ""
}

// checkProgress audits a node's progress words. It skips a node with no incarnation, whose words may be half cleared.
func checkProgress(auditor *queue.Auditor, p peer) {
	lives := p.Lives() // An incarnation may be replaced and recognised again between two looks.
	incarnation, lanes := p.incarnation.Load(), p.progress
	for lane := 0; lane < len(lanes) && incarnation != 0; lane++ {
		// Read the word first, since catchUp moves the serial first. The word has only the serial's low half.
		word, serial := lanes[lane].word.Load(), lanes[lane].serial.Load()
		sound := serial == 0 || serial&1 == 1
		if of := word >> 32; word != 0 {
			sound = sound && of&1 == 1 && of <= serial
		}
		if !sound && p.incarnation.Load() == incarnation && p.Lives() == lives {
			auditor.Fault(queue.FaultCount, "the progress of lane %d of node %d has serial %d, and message %d of serial %d",
				lane, p.Number, serial, uint32(word), word>>32)
		}
	}
}
