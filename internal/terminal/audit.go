package terminal

import (
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// Audit accounts for the spooled output, and checks that each PTT's counters cover it. It reads out before the
// search and in after, so traffic cannot cause a false fault. A death can leave a count too high, but never too low.
func (ts *Terminals) Audit(auditor *queue.Auditor) {
	taken, spooled := make([]uint32, len(ts.states)), map[int]int{}
	for i := range taken {
		for p := range msg.Priorities {
			taken[i] += ts.states[i].messages[p].out.Load()
		}
	}
	auditor.CheckStored(queue.Spooled, "a terminal's output", func(s queue.Stored, e *queue.Entry) error {
		sp := Spooled{stored: s}
		err := ts.load(sp, e)
		if err == nil {
			spooled[sp.ptt()]++
		}
		return err
	})
	for i, found := range spooled {
		counted := -taken[i]
		for p := range msg.Priorities {
			counted += ts.states[i].messages[p].in.Load()
		}
		if int32(counted) < int32(found) {
			auditor.Fault(queue.FaultCount, "PTT %d has %d messages waiting, and counts %d", i, found, int32(counted))
		}
	}
}

// A tableAudit checks the terminals' tables at one version.
type tableAudit struct {
	View
	report *queue.TableAudit
}

// AuditTables checks the links between ZLUs, LTTs, PTTs, ports and LTERMs.
func (ts *Terminals) AuditTables(report *queue.TableAudit) {
	t := tableAudit{ts.View(report.Snapshot), report}
	members := make([]int, len(t.states))
	for zlu := uint16(1); zlu < t.FirstProgram; zlu++ {
		if term, err := t.At(zlu); err != nil {
			t.report.Fault(queue.FaultLink, "terminal %d does not lead to an LTT and a PTT", zlu)
		} else if term.Addr != 0 {
			members[term.PTTIndex]++
			t.checkLTT(term)
		}
	}
	onPort := make([]uint32, len(t.Tables.Ports()))
	for i := range t.states {
		if ptt := &t.Tables.PTTs()[i]; ptt.PTTYPE != 0 && int(ptt.Port) < len(onPort) {
			onPort[ptt.Port]++
		}
		t.checkPTT(i, members[i])
	}
	for i, n := range onPort {
		t.checkPort(i, n)
	}
	t.checkLTERMs()
}

func (t tableAudit) checkLTT(term Ref) {
	ltt, ptt := term.LTT, term.PTT
	if msg.NewAddr(t.Node, ltt.LTZLU, uint32(ltt.LTZCS)) != term.Addr || ptt.PTTYPE == 0 || ltt.LTMUX != ptt.PTMUX || ltt.LTPORT != ptt.PTPORT {
		t.report.Fault(queue.FaultTable, "terminal %d has a ZLU, an LTT and a PTT that disagree", term.Addr.ZLU())
	}
}

func (t tableAudit) checkPTT(i, members int) {
	ptt := &t.Tables.PTTs()[i]
	ring, closed := 0, ptt.PTZLU == 0
	if owner, err := t.At(ptt.PTZLU); err == nil && owner.Addr != 0 {
		for member := range t.group(owner) {
			if ring++; member.PTT != ptt || ring > members {
				break
			}
			closed = member.LTT.LTGZLK == ptt.PTZLU
		}
	}
	if ring != members || !closed {
		t.report.Fault(queue.FaultLink, "the %d terminals of PTT %d do not form a ring", members, i)
	}
}

func (t tableAudit) checkPort(i int, terminals uint32) {
	port := &t.Tables.Ports()[i]
	var ring uint32
	var last *tables.PTT
	for _, ptt := range t.portRing(port.FirstPTT) {
		if ring, last = ring+1, ptt; int(ptt.Port) != i || ring > terminals {
			ring = terminals + 1
			break
		}
	}
	if ring != terminals || port.Terminals != terminals || last != nil && last.PTLIST != port.FirstPTT {
		t.report.Fault(queue.FaultLink, "port %d:%d has %d terminals, and its ring or its count disagrees", port.Interface, port.Number, terminals)
	}
}

// checkLTERMs audits the links of groups and bundles.
func (t tableAudit) checkLTERMs() {
	records := t.Tables.LTERMs()
	aliases, masters := make([]int, len(records)), make([]uint16, len(records))
	for i := range records {
		r, own := &records[i], Ref{Addr: t.addrOf(i), PTTIndex: i}
		if r.Kind == tables.LTERMAlias {
			if primary, err := t.linked(own, &r.Primary); err != nil || !canLead(t.lterm(primary.PTTIndex)) {
				t.report.Fault(queue.FaultLink, "alias %s leads to no primary", t.Label(own))
			} else {
				aliases[primary.PTTIndex]++
			}
		}
		first, n := t.bundle(own)
		if leads := r.Kind == tables.LTERMMaster || r.Kind == tables.LTERMAccessPoint; n != int(r.Slaves) || leads != (n > 0) {
			t.report.Fault(queue.FaultCount, "%v %s counts %d slaves", r.Kind, t.Label(own), r.Slaves)
		}
		for slave := first; slave < first+n; slave++ {
			if masters[slave] != 0 {
				t.report.Fault(queue.FaultLink, "PTT %d is in two bundles", slave)
			}
			masters[slave] = own.Addr.ZLU()
		}
	}
	for i := range records {
		r, own := &records[i], Ref{Addr: t.addrOf(i), PTTIndex: i}
		if int(r.Aliases) != aliases[i] {
			t.report.Fault(queue.FaultCount, "LTERM %s has %d aliases, and counts %d", t.Label(own), aliases[i], r.Aliases)
		}
		if r.Master != masters[i] {
			t.report.Fault(queue.FaultLink, "LTERM %s and its master disagree", t.Label(own))
		}
	}
}
