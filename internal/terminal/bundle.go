package terminal

import (
	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables"
)

// openUTM's groups and bundles redirect output: an alias's goes to its primary, and a master's or an access point's
// goes to one of its slaves. In an LTERM's record, only Primary, Aliases, Master, FirstSlave and Slaves ever change.

// lterm returns the KDCDEF record of the PTT at index, or nil.
func (s View) lterm(index int) *tables.LTERM {
	if list := s.Tables.LTERMs(); index < len(list) && list[index].Kind != 0 {
		return &list[index]
	}
	return nil
}

// linked returns the terminal whose ZLU is in a field of t's record.
func (s View) linked(t Ref, field *uint16) (Ref, error) {
	other, err := s.At(get(s, field))
	if err == nil && (other.Addr == 0 || s.lterm(other.PTTIndex) == nil) {
		err = errs.Damagef("LTERM %s is linked to ZLU %d, which is none", s.Label(t), get(s, field))
	}
	return other, err
}

// Primary returns the terminal at addr or, if that is an alias, its primary.
func (s View) Primary(addr msg.Addr) (Ref, error) {
	t, err := s.Find(addr)
	if err != nil {
		return t, err
	}
	if record := s.lterm(t.PTTIndex); record != nil && record.Kind == tables.LTERMAlias {
		return s.linked(t, &record.Primary)
	}
	return t, nil
}

// bundle returns the PTT indexes of t's slaves: n of them, starting at first.
func (s View) bundle(t Ref) (first, n int) {
	if record := s.lterm(t.PTTIndex); record != nil {
		first, n = int(get(s, &record.FirstSlave)), int(get(s, &record.Slaves))
	}
	return first, max(0, min(n, len(s.Tables.LTERMs())-first))
}

func (s View) slaves(t Ref) int {
	_, n := s.bundle(t)
	return n
}

// Connection returns the session of the PTT at index, or 0 if the PTT is not up.
func (s View) Connection(index int) uint32 {
	if get(s, &s.Tables.PTTs()[index].PTDRST)&tables.StateUp == 0 {
		return 0
	}
	return s.states[index].openSession()
}

// choices are the slaves that one commit uses, by their masters' PTT indexes.
type choices map[int]choice

type choice struct {
	messages int // How many the commit has for the master.
	slave    int // The slave's PTT index plus 1; 0 until it has been chosen.
}

// A slave's fitness to take output, from worst to best.
const (
	unfit = iota
	waitingButFull
	waiting // It is not connected, and keeps its output.
	connectedButFull
	connected
)

func (s View) fitness(index int, priority msg.Priority, messages int) (rank int) {
	const keeps = tables.LTERMRestart | tables.LTERMQueue
	ptt := &s.Tables.PTTs()[index]
	switch {
	case get(s, &ptt.PTDRST)&tables.StateEnabled == 0:
		return unfit
	case s.Connection(index) != 0:
		rank = connected
	case s.Tables.LTERMs()[index].Flags&keeps == keeps:
		rank = waiting
	default:
		return unfit
	}
	if messages > 0 && s.states[index].messages[priority].level()+messages > int(get(s, &outputQueue(ptt, priority).QLIMIT)) {
		rank--
	}
	return rank
}

// fittest returns the PTT index of a master's fittest slave. Among equals it takes the first
// from start on, wrapping round.
func (s View) fittest(master Ref, start int, priority msg.Priority, messages int) (index, rank int) {
	first, n := s.bundle(master)
	if start < first || start >= first+n {
		start = first
	}
	index = start
	for i := 0; i < n && rank < connected; i++ {
		slave := first + (start-first+i)%n
		if its := s.fitness(slave, priority, messages); its > rank {
			index, rank = slave, its
		}
	}
	return index, rank
}

// choose returns the PTT index of the slave that takes all of a commit's output for a master,
// even if no slave is fit. All processes share the master's turn, so slaves are used evenly.
func (s View) choose(master Ref, priority msg.Priority, made choices) int {
	c := made[master.PTTIndex]
	for turn := &s.states[master.PTTIndex].turn; c.slave == 0; {
		start := turn.Load()
		if slave, _ := s.fittest(master, int(start), priority, c.messages); turn.CompareAndSwap(start, uint32(slave+1)) {
			c.slave = slave + 1
		}
	}
	made[master.PTTIndex] = c
	return c.slave - 1
}

// carrier returns the terminal that carries output for the primary t: t itself, or one of its slaves.
func (s View) carrier(t Ref, h *msg.Outgoing, made choices) (Ref, error) {
	if s.slaves(t) == 0 {
		return t, nil
	}
	if get(s, &t.PTT.PTDRST)&tables.StateEnabled == 0 {
		return t, errDisabled(s.Label(t))
	}
	var index int
	if h.Output.Slave != 0 { // Delayed output chose its slave when it was sent, and keeps it unless another is fitter.
		index, _ = s.fittest(t, int(h.Output.Slave)-1, h.Priority, 0)
	} else {
		index = s.choose(t, h.Priority, made)
	}
	switch {
	case s.fitness(index, h.Priority, 0) != unfit:
		return s.linked(t, &s.Tables.PTTs()[index].PTZLU)
	case s.lterm(t.PTTIndex).Kind == tables.LTERMAccessPoint:
		return t, errs.Unavailable.Errorf("access point %s has no association; wait for a partner to call", s.Label(t))
	}
	return t, errs.Unavailable.Errorf("no slave of %s is connected, and none that is enabled has RESTART=YES and QAMSG=YES; "+
		"wait for a partner, or let one keep its output", s.Label(t))
}

// bind applies the QAMSG and RESTART rules of the LTERM that carries h. It may tie h to the current session.
func (s View) bind(t Ref, record *tables.LTERM, h *msg.Outgoing) error {
	session := s.Connection(t.PTTIndex)
	switch {
	case record.Endpoint == 0:
		return errs.Unavailable.Errorf("LTERM %s can have no connection; give it a PTERM of PTYPE APPLI or SOCKET", s.Label(t))
	case h.Session != 0: // The output answers a session. If that session has ended, it is counted like any late answer.
	case session == 0 && record.Kind == tables.LTERMAssociation:
		return errs.Unavailable.Errorf("association %s has ended; send to its access point", s.Label(t))
	case session == 0 && record.Flags&tables.LTERMQueue == 0:
		return errs.Unavailable.Errorf("LTERM %s is not connected, and has QAMSG=NO; wait for its partner, or give it QAMSG=YES", s.Label(t))
	case record.Flags&tables.LTERMRestart == 0:
		h.Session = session
	}
	return nil
}

// carried reports whether output to an alias, a master or an access point would find a connection.
func (s View) carried(t Ref) bool {
	primary, err := s.Primary(t.Addr)
	if err != nil {
		return false
	}
	_, rank := s.fittest(primary, 0, msg.High, 0)
	return rank == connected || s.Connection(primary.PTTIndex) != 0
}

// KeepsOutput reports whether output meant for a terminal's last connection may go to its next.
func (s View) KeepsOutput(t Ref) bool {
	if record := s.lterm(t.PTTIndex); record != nil {
		return record.Flags&tables.LTERMRestart != 0
	}
	port := int(get(s, &t.PTT.Port))
	return port < len(s.Tables.Ports()) && get(s, &s.Tables.Ports()[port].Flags)&tables.PortKeep != 0
}
