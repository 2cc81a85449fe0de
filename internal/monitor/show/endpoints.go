package show

import (
	"slices"

	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

// An AccessPoint is a local OSI address, and the use that is made of it.
type AccessPoint struct {
	Name           string `json:"name"`
	ZLU            uint16 `json:"zlu"`
	Address        string `json:"address"`
	State          string `json:"state"` // The state of its listener.
	Enabled        bool   `json:"enabled"`
	Receiver       string `json:"receiver"`
	Associations   int    `json:"associations"` // The most at once.
	AssociationsUp int    `json:"associations_up"`
	RecordFields
	Record string `json:"record"` // kc_access_point_str.
}

// RecordFields are those of kc_access_point_str, under openUTM's names and with their blanks.
type RecordFields struct {
	APName             string `json:"ap_name"`
	AEQ                string `json:"application_entity_qualifier"`
	Presentation       string `json:"presentation_selector"`
	Session            string `json:"session_selector"`
	PresentationType   string `json:"presentation_selector_type"`
	PresentationLength string `json:"presentation_selector_lth"`
	PresentationCode   string `json:"presentation_selector_code"`
	SessionType        string `json:"session_selector_type"`
	SessionLength      string `json:"session_selector_lth"`
	SessionCode        string `json:"session_selector_code"`
	Transport          string `json:"transport_selector"`
	ListenerID         string `json:"listener_id"`
	ListenerPort       string `json:"listener_port"`
	Protocol           string `json:"t_prot"`
	Format             string `json:"tsel_format"`
}

func recordFields(r string) RecordFields {
	return RecordFields{
		APName: r[:8], AEQ: r[8:16], Presentation: r[16:48], Session: r[48:80],
		PresentationType: r[80:81], PresentationLength: r[81:83], PresentationCode: r[83:84],
		SessionType: r[84:85], SessionLength: r[85:87], SessionCode: r[87:88],
		Transport: r[88:96], ListenerID: r[96:101], ListenerPort: r[101:106], Protocol: r[106:112], Format: r[112:],
	}
}

// AccessPoints lists the access points, in the order of their definition.
func (v *View) AccessPoints() ([]AccessPoint, error) {
	rows := []AccessPoint{}
	for _, e := range v.endpoints {
		if e.Record.Kind != tables.EndpointAccessPoint {
			continue
		}
		row, err := v.accessPoint(&e)
		if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
	return rows, nil
}

func (v *View) accessPoint(e *terminal.Endpoint) (row AccessPoint, err error) {
	t, err := v.terminal(e.Addr)
	if err != nil {
		return row, err
	}
	record := e.AccessPointRecord()
	row = AccessPoint{
		Name: t.Name, ZLU: t.LTT.LTZLU, Address: tables.Text(e.Record.Address[:]), State: v.port(int(e.Record.Port)).State,
		Enabled: t.Enabled, Associations: len(t.lterm.Slaves), RecordFields: recordFields(string(record[:])), Record: string(record[:]),
	}
	for _, addr := range t.lterm.Slaves {
		association, err := v.terminal(addr)
		if err != nil {
			return row, err
		}
		if association.Up {
			row.AssociationsUp++
		}
	}
	row.Receiver, _, err = v.subscribers(e.Addr, terminal.RoleNormal)
	return row, err
}

// A Listener serves the BCAMAPPL names and access points that have one class and one ID.
type Listener struct {
	ID        int        `json:"id"`
	Class     string     `json:"class"` // "RFC1006" or "SOCKET".
	Endpoints []Endpoint `json:"endpoints"`
	Enabled   bool       `json:"enabled"`

	State       string `json:"state"`
	Problem     string `json:"problem"`
	Connected   uint32 `json:"connected"`
	Connections uint32 `json:"connections"`
	Refused     uint32 `json:"refused"`
	Faults      uint32 `json:"faults"`
}

// An Endpoint is a BCAMAPPL name or an access point.
type Endpoint struct {
	Name    string `json:"name"`
	Address string `json:"address"` // Empty if it takes no calls.
}

// Listeners lists the listeners.
func (v *View) Listeners() []Listener {
	rows := []Listener{}
	for i := range v.Tables.Ports {
		record := &v.Tables.Ports[i]
		if record.Kind != tables.PortListener {
			continue
		}
		p := v.port(i)
		row := Listener{
			ID: int(record.ListenerID), Class: "RFC1006", Endpoints: v.endpointsOf(i), Enabled: p.Enabled,
			State: p.State, Problem: p.Problem, Connected: p.Connected, Connections: p.Connections, Refused: p.Refused, Faults: p.Faults,
		}
		if record.Framing == tables.FramingUSP {
			row.Class = "SOCKET"
		}
		rows = append(rows, row)
	}
	return rows
}

func (v *View) endpointsOf(port int) []Endpoint {
	list := []Endpoint{}
	for i := range v.endpoints {
		if e := &v.endpoints[i].Record; int(e.Port) == port {
			list = append(list, Endpoint{tables.Text(e.Name[:]), tables.Text(e.Address[:])})
		}
	}
	return list
}

// addressesOf lists the addresses at which a listener takes calls, without duplicates.
func (v *View) addressesOf(port int) (addresses []string) {
	for _, e := range v.endpointsOf(port) {
		if e.Address != "" && !slices.Contains(addresses, e.Address) {
			addresses = append(addresses, e.Address)
		}
	}
	return addresses
}
