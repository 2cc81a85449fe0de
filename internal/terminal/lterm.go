package terminal

import (
	"cmp"
	"context"
	"fmt"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables"
)

// FindLTERM returns the address of the LTERM or access point that has name, or 0.
func (s View) FindLTERM(name string) msg.Addr {
	var wanted tables.LTERM
	if name == "" || len(name) >= len(wanted.Name) {
		return 0
	}
	copy(wanted.Name[:], name)
	for i, list := 0, s.Tables.LTERMs(); i < len(list); i++ {
		if list[i].Name == wanted.Name {
			return s.addrOf(i)
		}
	}
	return 0
}

// An LTERM describes a terminal's place in groups and bundles.
type LTERM struct {
	Addr            msg.Addr
	Primary, Master msg.Addr
	Slaves          []msg.Addr
	Record          tables.LTERM // Zero unless KDCDEF defines the terminal.
}

// LTERM describes the terminal at addr.
func (ts *Terminals) LTERM(addr msg.Addr) (d LTERM, err error) {
	err = ts.QueryOne(addr, func(s View, t Ref) error {
		d = LTERM{Addr: addr}
		record := s.lterm(t.PTTIndex)
		if record == nil {
			return nil
		}
		d.Record = get(s, record)
		for first, n := s.bundle(t); len(d.Slaves) < n; {
			d.Slaves = append(d.Slaves, s.addrOf(first+len(d.Slaves)))
		}
		primary, err := s.At(d.Record.Primary)
		if err != nil {
			return err
		}
		master, err := s.At(d.Record.Master)
		d.Primary, d.Master = primary.Addr, master.Addr
		return err
	})
	return d, err
}

// LTERMs lists the LTERMs and access points, which are the only terminals with names to look up.
func (ts *Terminals) LTERMs() (list []msg.Addr, err error) {
	err = ts.Query(func(s View) error {
		list = nil
		for i, records := 0, s.Tables.LTERMs(); i < len(records); i++ {
			if records[i].Name[0] != 0 {
				list = append(list, s.addrOf(i))
			}
		}
		return nil
	})
	return list, err
}

// ofKind returns the terminal at addr and its record, or an error that ends with remedy if it is of another kind.
func (s View) ofKind(addr msg.Addr, kind tables.LTERMKind, remedy string) (Ref, *tables.LTERM, error) {
	t, err := s.Find(addr)
	if err != nil {
		return t, nil, err
	}
	if record := s.lterm(t.PTTIndex); record != nil && record.Kind == kind {
		return t, record, nil
	}
	return t, nil, errs.Invalid.Errorf("%s is no %v; %s", s.Label(t), kind, remedy)
}

// SwapBundles gives each of two masters the other's slaves.
func (ts *Terminals) SwapBundles(ctx context.Context, first, second msg.Addr) error {
	return ts.request(ctx, func(e Edit) (Event, error) {
		var masters [2]Ref
		var starts, sizes [2]int
		for i, addr := range [...]msg.Addr{first, second} {
			var err error
			if masters[i], _, err = e.ofKind(addr, tables.LTERMMaster, "give two LTERMs that slaves name with BUNDLE="); err != nil {
				return Event{}, err
			}
			starts[i], sizes[i] = e.bundle(masters[i])
		}
		if first == second {
			return Event{}, errs.Invalid.Errorf("%s cannot swap with itself; give two masters", e.Label(masters[0]))
		}
		for i, master := range masters {
			record, start, size := e.lterm(master.PTTIndex), starts[1-i], sizes[1-i]
			set(e, &record.FirstSlave, uint16(start))
			set(e, &record.Slaves, uint16(size))
			for slave := start; slave < start+size; slave++ {
				set(e, &e.Tables.LTERMs()[slave].Master, master.Addr.ZLU())
			}
		}
		return Event{ClassTerminal, int32(first.ZLU())}, nil
	})
}

// MoveAlias puts an alias in the group of another primary.
func (ts *Terminals) MoveAlias(ctx context.Context, alias, primary msg.Addr) error {
	return ts.request(ctx, func(e Edit) (Event, error) {
		t, record, err := e.ofKind(alias, tables.LTERMAlias, "only an LTERM defined with GROUP= can change its primary")
		if err != nil {
			return Event{}, err
		}
		old, err := e.linked(t, &record.Primary)
		if err != nil {
			return Event{}, err
		}
		next, err := e.Find(primary)
		if err != nil {
			return Event{}, err
		}
		if !canLead(e.lterm(next.PTTIndex)) {
			return Event{}, errs.Invalid.Errorf("%s cannot be a primary; give a master, "+
				"or an LTERM that is no slave and has USAGE=D and a PTERM of PTYPE APPLI or SOCKET", e.Label(next))
		}
		alter(e, &e.lterm(old.PTTIndex).Aliases, func(n *uint16) { *n-- })
		alter(e, &e.lterm(next.PTTIndex).Aliases, func(n *uint16) { *n++ })
		set(e, &record.Primary, primary.ZLU())
		return Event{ClassTerminal, int32(alias.ZLU())}, nil
	})
}

// canLead reports whether an LTERM, which may be nil, can be a primary.
func canLead(r *tables.LTERM) bool {
	return r != nil && (r.Kind == tables.LTERMMaster ||
		r.Kind == tables.LTERMPlain && r.Endpoint != 0 && r.Master == 0 && r.Flags&tables.LTERMOutputOnly == 0)
}

// checkDynamic refuses to delete, move or regroup a terminal that KDCDEF defines.
func (s View) checkDynamic(t Ref) error {
	if s.lterm(t.PTTIndex) == nil {
		return nil
	}
	return errs.Invalid.Errorf("terminal %s is defined by KDCDEF, and cannot be deleted, moved or shared while the system runs; "+
		"disable it, or change that file and start anew", s.Label(t))
}

// An Endpoint is a BCAMAPPL name or an access point.
type Endpoint struct {
	Addr       msg.Addr // Set only for an access point.
	ListenerID int
	Record     tables.Endpoint
}

// Endpoints lists the BCAMAPPL names and access points, which never change.
func (ts *Terminals) Endpoints() (list []Endpoint, err error) {
	err = ts.Query(func(s View) error {
		list = nil
		ports := s.Tables.Ports()
		for _, record := range s.Tables.Endpoints() {
			t, err := s.At(record.ZLU)
			if err != nil {
				return err
			}
			if int(record.Port) >= len(ports) {
				return errs.Damagef("endpoint %q is on port %d, of %d", tables.Text(record.Name[:]), record.Port, len(ports))
			}
			list = append(list, Endpoint{t.Addr, int(get(s, &ports[record.Port].ListenerID)), record})
		}
		return nil
	})
	return list, err
}

// An AccessPointRecord is openUTM's kc_access_point_str. Every field is text, padded with
// blanks: on the right for names, and on the left for numbers.
//
//	0      8     16      48      80       84       88      96   101    106      112
//	+------+-----+-------+-------+--------+--------+-------+----+------+--------+--------+
//	| name | AEQ | P-SEL | S-SEL | P form | S form | T-SEL | ID | port | T-PROT | format |
//	+------+-----+-------+-------+--------+--------+-------+----+------+--------+--------+
type AccessPointRecord [113]byte

// AccessPointRecord describes an endpoint that is an access point.
func (e *Endpoint) AccessPointRecord() (record AccessPointRecord) {
	r := &e.Record
	presentation, presentationForm := spellSelector(&r.Presentation)
	session, sessionForm := spellSelector(&r.Session)
	copy(record[:], fmt.Sprintf("%-8s%8d%-32s%-32s%s%s%-8s%5d%5d%-6c%c",
		tables.Text(r.Name[:]), r.AEQ, presentation, session, presentationForm, sessionForm,
		tables.Text(r.TransportName[:]), e.ListenerID, r.ListenerPort, cmp.Or(r.Protocol, ' '), cmp.Or(r.Format, ' ')))
	return record
}

// spellSelector returns a kc_selector, and its form: type, length and code.
func spellSelector(s *tables.Selector) (text, form string) {
	switch {
	case s.Length == 0:
		return "", "N 0 "
	case s.Text:
		return string(s.Bytes()), fmt.Sprintf("C%2dS", s.Length)
	}
	return fmt.Sprintf("%X", s.Bytes()), fmt.Sprintf("X%2d ", s.Length)
}
