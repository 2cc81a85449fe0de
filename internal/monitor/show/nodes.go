package show

import (
	"github.com/zcomrt/zcom/tables"
)

// A Node is this system, or one that it exchanges messages with.
type Node struct {
	Number  uint16 `json:"number"`
	Local   bool   `json:"local"`
	State   string `json:"state"` // "up", "down", or "awaited" while a new node daemon has not yet heard from it.
	Timeout uint16 `json:"timeout_seconds"`
	Traffic
	Queued        int    `json:"queued"`
	Stalled       int    `json:"stalled"` // Queued messages that the node has no room for, or has not acknowledged.
	Undeliverable uint64 `json:"undeliverable"`
	Links         []Link `json:"links"`
}

// A Link is one network path to a node. The local node's link is the address at which it listens.
type Link struct {
	Address string `json:"address"` // Empty with a NATS cluster.
	Up      bool   `json:"up"`
	Traffic
}

// Traffic counts messages, and their bytes of data.
type Traffic struct {
	Sent          uint64 `json:"sent"`
	SentBytes     uint64 `json:"sent_bytes"`
	Received      uint64 `json:"received"`
	ReceivedBytes uint64 `json:"received_bytes"`
}

func trafficOf(t *tables.Traffic) Traffic {
	return Traffic{t.MessagesOut, t.BytesOut, t.MessagesIn, t.BytesIn}
}

// Nodes lists the nodes, the local one first.
func (v *View) Nodes() ([]Node, error) {
	statuses, err := v.Core.Nodes.Statuses()
	rows, network := []Node{}, v.Core.Tables().Network()
	for i := range v.Tables.Nodes {
		n := &v.Tables.Nodes[i]
		if n.Flags&tables.NodeValid == 0 {
			continue
		}
		s := statuses[n.Number]
		row := Node{n.Number, n.Flags&tables.NodeLocal != 0, "down", n.Timeout, trafficOf(&n.Traffic), s.Queued, s.Stalled, s.Undeliverable, []Link{}}
		if n.Flags&tables.NodeUp != 0 || len(statuses) == 0 {
			row.State = "up"
		} else if n.Flags&tables.NodeAwaited != 0 {
			row.State = "awaited"
		}
		links, clustered := min(int(n.LinkCount), len(n.Links)), network != nil && network.Cluster[0][0] != 0
		if clustered {
			links = 1
		}
		for k := range links {
			l := &n.Links[k]
			link := Link{Up: l.Flags&tables.NodeUp != 0 || row.Local && row.State == "up", Traffic: trafficOf(&l.Traffic)}
			if !clustered {
				link.Address = tables.Text(l.Address[:])
			}
			row.Links = append(row.Links, link)
		}
		rows = append(rows, row)
	}
	return rows, err
}
