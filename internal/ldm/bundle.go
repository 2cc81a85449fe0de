package ldm

import (
	"fmt"

	"github.com/zcomrt/zcom/tables"
)

// Output to an alias goes to its primary, and output to a master or an access
// point to one of its slaves. Of an LTERM's record, only Primary, Aliases, Master,
// FirstSlave and Slaves ever change.

// lterm returns what KDCDEF says of a circuit, or nil.
func (v *view) lterm(circuit int) *tables.LTERM {
	if list := v.block.LTERMs(); circuit < len(list) && list[circuit].Kind != 0 {
		return &list[circuit]
	}
	return nil
}

// linked returns the terminal whose ZLU is in a field of t's record.
func (s snapshot) linked(t terminal, field *uint16) (terminal, error) {
	other, err := s.terminalAt(get(s, field))
	if err == nil && (other.addr == 0 || s.lterm(other.circuit) == nil) {
		err = damaged(fmt.Errorf("LTERM %s is linked to ZLU %d, which is none", s.label(t), get(s, field)))
	}
	return other, err
}

// primary returns the terminal at addr or, if that is an alias, its primary.
func (s snapshot) primary(addr Addr) (terminal, error) {
	t, err := s.terminal(addr)
	if err != nil {
		return t, err
	}
	if record := s.lterm(t.circuit); record != nil && record.Kind == tables.LTERMAlias {
		return s.linked(t, &record.Primary)
	}
	return t, nil
}

// bundle returns the circuits of t's slaves: n of them, from first.
func (s snapshot) bundle(t terminal) (first, n int) {
	if record := s.lterm(t.circuit); record != nil {
		first, n = int(get(s, &record.FirstSlave)), int(get(s, &record.Slaves))
	}
	return first, max(0, min(n, len(s.block.LTERMs())-first))
}

func (s snapshot) slaves(t terminal) int {
	_, n := s.bundle(t)
	return n
}

// connection returns the session of a circuit that is up, or 0.
func (s snapshot) connection(circuit int) uint32 {
	if get(s, &s.block.PTTs()[circuit].PTDRST)&tables.StateUp == 0 {
		return 0
	}
	session := s.circuits[circuit].session.Load()
	return session * (session & 1)
}

// choices are the slaves that one transaction uses, by their masters' circuits.
type choices map[int]choice

type choice struct {
	messages int // That need room there.
	slave    int // Its circuit, plus 1; 0 until it has been chosen.
}

// How well a slave would do, the best last.
const (
	unfit = iota
	waitingButFull
	waiting // It is not connected, and keeps its output.
	connectedButFull
	connected
)

func (s snapshot) fitness(circuit int, priority Priority, messages int) (rank int) {
	const keeps = tables.LTERMRestart | tables.LTERMQueue
	ptt := &s.block.PTTs()[circuit]
	switch {
	case get(s, &ptt.PTDRST)&tables.StateEnabled == 0:
		return unfit
	case s.connection(circuit) != 0:
		rank = connected
	case s.block.LTERMs()[circuit].Flags&keeps == keeps:
		rank = waiting
	default:
		return unfit
	}
	if messages > 0 && s.circuits[circuit].messages[priority].level()+messages > int(get(s, &outputQueue(ptt, priority).QLIMIT)) {
		rank--
	}
	return rank
}

// fittest returns the circuit of the fittest of a master's slaves, and among equals
// the first from circuit start on, going round.
func (s snapshot) fittest(master terminal, start int, priority Priority, messages int) (circuit, rank int) {
	first, n := s.bundle(master)
	if start < first || start >= first+n {
		start = first
	}
	circuit = start
	for i := 0; i < n && rank < connected; i++ {
		slave := first + (start-first+i)%n
		if its := s.fitness(slave, priority, messages); its > rank {
			circuit, rank = slave, its
		}
	}
	return circuit, rank
}

// choose returns the circuit of the slave that takes what a transaction has for a
// master, be it fit or not. Every process shares one turn, so slaves are used evenly.
func (s snapshot) choose(master terminal, priority Priority, made choices) int {
	c, known := made[master.circuit]
	if !known && made == nil {
		c.messages = 1
	}
	for turn := &s.circuits[master.circuit].turn; c.slave == 0; {
		start := turn.Load()
		if slave, _ := s.fittest(master, int(start), priority, c.messages); turn.CompareAndSwap(start, uint32(slave+1)) {
			c.slave = slave + 1
		}
	}
	if made != nil {
		made[master.circuit] = c
	}
	return c.slave - 1
}

// carrier returns the terminal whose connection takes l, which is for t, a primary.
func (s snapshot) carrier(t terminal, l *letter, made choices) (terminal, error) {
	if s.slaves(t) == 0 {
		return t, nil
	}
	if get(s, &t.ptt.PTDRST)&tables.StateEnabled == 0 {
		return t, errDisabled(s.label(t))
	}
	var circuit int
	if l.terminal.slave != 0 { // It was chosen when the message was put off, and stands if it can.
		circuit, _ = s.fittest(t, int(l.terminal.slave)-1, l.Priority, 0)
	} else {
		circuit = s.choose(t, l.Priority, made)
	}
	switch {
	case s.fitness(circuit, l.Priority, 0) != unfit:
		return s.linked(t, &s.block.PTTs()[circuit].PTZLU)
	case s.lterm(t.circuit).Kind == tables.LTERMAccessPoint:
		return t, ErrUnavailable.because(fmt.Errorf("access point %s has no association; wait for a partner to call", s.label(t)))
	}
	return t, ErrUnavailable.because(fmt.Errorf("no slave of %s is connected, and none that is enabled has RESTART=YES and QAMSG=YES; "+
		"wait for a partner, or let one keep its output", s.label(t)))
}

// bind applies the rules of an LTERM that is to carry l.
func (s snapshot) bind(t terminal, record *tables.LTERM, l *letter) error {
	session := s.connection(t.circuit)
	switch {
	case record.Endpoint == 0:
		return ErrUnavailable.because(fmt.Errorf("LTERM %s can have no connection; give it a PTERM of PTYPE APPLI or SOCKET", s.label(t)))
	case l.Session != 0: // It answers a connection. If that has gone, it is counted as any late answer is.
	case session == 0 && record.Kind == tables.LTERMAssociation:
		return ErrUnavailable.because(fmt.Errorf("association %s has ended; send to its access point", s.label(t)))
	case session == 0 && record.Flags&tables.LTERMQueue == 0:
		return ErrUnavailable.because(fmt.Errorf("LTERM %s is not connected, and has QAMSG=NO; wait for its partner, or give it QAMSG=YES", s.label(t)))
	case record.Flags&tables.LTERMRestart == 0:
		l.Session = session
	}
	return nil
}

// carried reports whether output to an alias, a master or an access point would find a connection.
func (s snapshot) carried(t terminal) bool {
	primary, err := s.primary(t.addr)
	if err != nil {
		return false
	}
	_, rank := s.fittest(primary, 0, High, 0)
	return rank == connected || s.connection(primary.circuit) != 0
}
