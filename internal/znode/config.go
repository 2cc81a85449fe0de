package znode

import (
	"cmp"
	"time"

	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/znode/broker"
	"github.com/zcomrt/zcom/tables"
)

const defaultHeartbeat = 5 // Seconds.

// configOf builds the broker's configuration from a system's node and network tables.
func configOf(core *ldm.Attachment) broker.Config {
	block := core.Tables()
	network := cmp.Or(block.Network(), &tables.Network{})
	c := broker.Config{
		Network: tables.Text(network.Name[:]),
		Remotes: map[uint16][]string{},
		Dir:     core.Path + ".nats",
		// Half the heartbeat, so that a silent server is dropped while there is still time to reach another.
		Heartbeat: time.Duration(cmp.Or(network.Heartbeat, defaultHeartbeat)) * time.Second / 2,
		TLS:       network.Flags&tables.NetworkTLS != 0,
		Insecure:  network.Flags&tables.NetworkInsecure != 0,
		Secret:    tables.Text(network.Secret[:]), Certificate: tables.Text(network.Certificate[:]),
		Key: tables.Text(network.Key[:]), Authority: tables.Text(network.Authority[:]),
	}
	for i := range network.Cluster {
		if server := tables.Text(network.Cluster[i][:]); server != "" {
			c.Cluster = append(c.Cluster, server)
		}
	}
	nodes := block.Nodes()
	c.Node, c.Listen = nodes[0].Number, tables.Text(nodes[0].Links[0].Address[:])
	for i := 1; i < len(nodes) && nodes[i].Number != 0; i++ {
		var hosts []string
		for k := 0; k < min(int(nodes[i].LinkCount), maxLinks) && len(c.Cluster) == 0; k++ {
			hosts = append(hosts, tables.Text(nodes[i].Links[k].Address[:]))
		}
		c.Remotes[nodes[i].Number] = hosts
	}
	return c
}
