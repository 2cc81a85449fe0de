package zcom

import "github.com/zcomrt/zcom/tables"

// An AccessPoint is a local address at which OSI associations are accepted.
type AccessPoint struct {
	Addr       Addr
	Name       string // As Lookup takes it.
	Listen     string // Where it takes calls, as "host:port".
	ListenerID int

	// Record is openUTM's kc_access_point_str. It is all characters and filled with
	// blanks, which follow text and go before numbers.
	Record [113]byte
}

// AccessPoints lists the access points, in the order of their definition.
// [System.LTERM] gives the terminals of one's associations.
func (s *System) AccessPoints() ([]AccessPoint, error) {
	endpoints, err := s.core.Terminals.Endpoints()
	if err != nil {
		return nil, err
	}
	var list []AccessPoint
	for _, e := range endpoints {
		if e.Record.Kind == tables.EndpointAccessPoint {
			list = append(list, AccessPoint{
				Addr: Addr{e.Addr}, Name: tables.Text(e.Record.Name[:]), Listen: tables.Text(e.Record.Address[:]),
				ListenerID: e.ListenerID, Record: e.AccessPointRecord(),
			})
		}
	}
	return list, nil
}
