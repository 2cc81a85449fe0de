package zcom

import "github.com/zcomrt/zcom/tables"

// An AccessPoint is a local address at which OSI associations are accepted.
type AccessPoint struct {
	Addr       Addr
	Name       string // As Lookup takes it.
	Listen     string // Where it takes calls, as "host:port".
	ListenerID int

	// Record is openUTM's kc_access_point_str. Every field is characters, padded with blanks:
	// text on the right, and numbers on the left.
	Record [113]byte
}

// AccessPoints lists the access points, in the order of their definition. Give one's Addr
// to [System.LTERM] for the terminals that its associations use.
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
