package terminal

import (
	"cmp"
	"fmt"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables"
)

// An Endpoint is a BCAMAPPL name or an access point.
type Endpoint struct {
	Addr       msg.Addr // An access point's.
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

// An AccessPointRecord is openUTM's kc_access_point_str. It is all characters and
// filled with blanks, which follow text and go before numbers.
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
