package ldm

import (
	"context"
	"fmt"

	"github.com/zcomrt/zcom/tables"
)

// findLTERM returns the address of the LTERM or access point that has name, or 0.
func (v *view) findLTERM(name string) Addr {
	var wanted tables.LTERM
	if name == "" || len(name) >= len(wanted.Name) {
		return 0
	}
	copy(wanted.Name[:], name)
	for i, list := 0, v.block.LTERMs(); i < len(list); i++ {
		if list[i].Name == wanted.Name {
			return v.ltermAddr(i)
		}
	}
	return 0
}

// ltermAddr returns the address of one of KDCDEF's terminals, which never changes.
func (v *view) ltermAddr(circuit int) Addr {
	ptt := &v.block.PTTs()[circuit]
	return newAddr(v.node, ptt.PTZLU, uint32(ptt.PTZCS))
}

// An LTERM says how a terminal stands to groups and bundles.
type LTERM struct {
	Addr            Addr
	Primary, Master Addr
	Slaves          []Addr
	Record          tables.LTERM // Zero for a terminal of the answer file's.
}

// LTERM describes the terminal at addr.
func (a *Attachment) LTERM(addr Addr) (d LTERM, err error) {
	err = a.onTerminal(addr, func(s snapshot, t terminal) error {
		d = LTERM{Addr: addr}
		record := s.lterm(t.circuit)
		if record == nil {
			return nil
		}
		d.Record = get(s, record)
		for first, n := s.bundle(t); len(d.Slaves) < n; {
			d.Slaves = append(d.Slaves, s.ltermAddr(first+len(d.Slaves)))
		}
		primary, err := s.terminalAt(d.Record.Primary)
		if err != nil {
			return err
		}
		master, err := s.terminalAt(d.Record.Master)
		d.Primary, d.Master = primary.addr, master.addr
		return err
	})
	return d, err
}

// LTERMs lists the LTERMs and access points, which is all that have names.
func (a *Attachment) LTERMs() (list []Addr, err error) {
	err = a.query(func(s snapshot) error {
		list = nil
		for i, records := 0, s.block.LTERMs(); i < len(records); i++ {
			if records[i].Name[0] != 0 {
				list = append(list, s.ltermAddr(i))
			}
		}
		return nil
	})
	return list, err
}

// ofKind returns the terminal at addr and its record, if that is of the kind.
func (s snapshot) ofKind(addr Addr, kind tables.LTERMKind, remedy string) (terminal, *tables.LTERM, error) {
	t, err := s.terminal(addr)
	if err != nil {
		return t, nil, err
	}
	if record := s.lterm(t.circuit); record != nil && record.Kind == kind {
		return t, record, nil
	}
	return t, nil, ErrInvalid.because(fmt.Errorf("%s is no %v; %s", s.label(t), kind, remedy))
}

// SwapBundles gives each of two masters the other's slaves.
func (a *Attachment) SwapBundles(ctx context.Context, first, second Addr) error {
	return a.request(ctx, func(e *edit) (Event, error) {
		var masters [2]terminal
		var starts, sizes [2]int
		for i, addr := range [...]Addr{first, second} {
			var err error
			if masters[i], _, err = e.ofKind(addr, tables.LTERMMaster, "give two LTERMs that slaves name with BUNDLE="); err != nil {
				return Event{}, err
			}
			starts[i], sizes[i] = e.bundle(masters[i])
		}
		if first == second {
			return Event{}, ErrInvalid.because(fmt.Errorf("%s cannot swap with itself; give two masters", e.label(masters[0])))
		}
		for i, master := range masters {
			record, start, size := e.lterm(master.circuit), starts[1-i], sizes[1-i]
			set(e, &record.FirstSlave, uint16(start))
			set(e, &record.Slaves, uint16(size))
			for slave := start; slave < start+size; slave++ {
				set(e, &e.block.LTERMs()[slave].Master, master.addr.ZLU())
			}
		}
		return Event{ClassTerminal, int32(first.ZLU())}, nil
	})
}

// MoveAlias puts an alias in the group of another primary.
func (a *Attachment) MoveAlias(ctx context.Context, alias, primary Addr) error {
	return a.request(ctx, func(e *edit) (Event, error) {
		t, record, err := e.ofKind(alias, tables.LTERMAlias, "only an LTERM defined with GROUP= can change its primary")
		if err != nil {
			return Event{}, err
		}
		old, err := e.linked(t, &record.Primary)
		if err != nil {
			return Event{}, err
		}
		next, err := e.terminal(primary)
		if err != nil {
			return Event{}, err
		}
		if !canLead(e.lterm(next.circuit)) {
			return Event{}, ErrInvalid.because(fmt.Errorf("%s cannot be a primary; give a master, "+
				"or an LTERM that is no slave and has USAGE=D and a PTERM of PTYPE APPLI or SOCKET", e.label(next)))
		}
		alter(e, &e.lterm(old.circuit).Aliases, func(n *uint16) { *n-- })
		alter(e, &e.lterm(next.circuit).Aliases, func(n *uint16) { *n++ })
		set(e, &record.Primary, primary.ZLU())
		return Event{ClassTerminal, int32(alias.ZLU())}, nil
	})
}

// canLead reports whether an LTERM, which may be nil, can be a primary.
func canLead(r *tables.LTERM) bool {
	return r != nil && (r.Kind == tables.LTERMMaster ||
		r.Kind == tables.LTERMPlain && r.Endpoint != 0 && r.Master == 0 && r.Flags&tables.LTERMOutputOnly == 0)
}

// checkDynamic refuses to reshape what KDCDEF has defined.
func (v *view) checkDynamic(t terminal) error {
	if v.lterm(t.circuit) == nil {
		return nil
	}
	return ErrInvalid.because(fmt.Errorf("terminal %s is defined by KDCDEF, and cannot be deleted, moved or shared while the system runs; "+
		"disable it, or change that file and start anew", v.label(t)))
}

// checkLTERMs audits the links of groups and bundles.
func (t *tableAudit) checkLTERMs() {
	records := t.block.LTERMs()
	aliases, masters := make([]int, len(records)), make([]uint16, len(records))
	for i := range records {
		r, own := &records[i], terminal{addr: t.ltermAddr(i), circuit: i}
		if r.Kind == tables.LTERMAlias {
			if primary, err := t.linked(own, &r.Primary); err != nil || !canLead(t.lterm(primary.circuit)) {
				t.fault(FaultLink, fmt.Sprintf("alias %s leads to no primary", t.label(own)))
			} else {
				aliases[primary.circuit]++
			}
		}
		first, n := t.bundle(own)
		if leads := r.Kind == tables.LTERMMaster || r.Kind == tables.LTERMAccessPoint; n != int(r.Slaves) || leads != (n > 0) {
			t.fault(FaultCount, fmt.Sprintf("%v %s counts %d slaves", r.Kind, t.label(own), r.Slaves))
		}
		for slave := first; slave < first+n; slave++ {
			if masters[slave] != 0 {
				t.fault(FaultLink, fmt.Sprintf("PTT %d is in two bundles", slave))
			}
			masters[slave] = own.addr.ZLU()
		}
	}
	for i := range records {
		r, own := &records[i], terminal{addr: t.ltermAddr(i), circuit: i}
		if int(r.Aliases) != aliases[i] {
			t.fault(FaultCount, fmt.Sprintf("LTERM %s has %d aliases, and counts %d", t.label(own), aliases[i], r.Aliases))
		}
		if r.Master != masters[i] {
			t.fault(FaultLink, fmt.Sprintf("LTERM %s and its master disagree", t.label(own)))
		}
	}
}
