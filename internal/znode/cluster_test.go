package znode

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// playServer is one server of a cluster, with a payload limit below many of a stream's messages.
func playServer(args []string) error {
	dir, clients, peers := args[0], netip.MustParseAddrPort(args[1]), netip.MustParseAddrPort(args[2])
	s, err := server.NewServer(&server.Options{
		ServerName: args[1], Host: clients.Addr().String(), Port: int(clients.Port()), NoLog: true, MaxPayload: 8 << 10,
		JetStream: true, StoreDir: dir, JetStreamMaxMemory: 1 << 30, JetStreamMaxStore: 1 << 30,
		Cluster: server.ClusterOpts{Name: "test", Host: peers.Addr().String(), Port: int(peers.Port())}, Routes: server.RoutesFromStr(args[3]),
	})
	if err != nil {
		return err
	}
	if s.Start(); !s.ReadyForConnections(child.Patience) {
		return errors.New("the server does not listen")
	}
	for fmt.Println("ready"); child.Hold(); {
		fmt.Println("leads", s.JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, "zcom_zcom_2"))
	}
	return nil
}

func TestClusterWithOneServerKilled(t *testing.T) {
	t.Parallel()
	var clients, peers []string
	for range 3 {
		clients, peers = append(clients, rig.FreeAddress(t)), append(peers, rig.FreeAddress(t))
	}
	var servers []*child.Process
	for i := range 3 {
		servers = append(servers, child.Start(t, child.Self("nats", t.TempDir(), clients[i], peers[i], "nats://"+strings.Join(peers, ",nats://"))))
		servers[i].Await("ready")
	}
	sites := plan{
		nodes: 3, hosts: func(int) []string { return nil }, settings: []string{"Buffer-Pool 16M", "Queue-Limit 300"},
		network: []string{"NATS-Cluster " + strings.Trim(fmt.Sprintf("%q", clients), "[]")},
	}.start(t)
	var streams []*stream
	for i, s := range sites {
		streams = append(streams, s.streamTo(sites[(i+1)%3], true))
		streams[i].advance(500)
	}
	var leader *child.Process
	child.Until(t, "a server leads node 2's stream", func() bool {
		for _, s := range servers {
			if s.Say("?"); s.Await("leads ") == "true" {
				leader = s
			}
		}
		return leader != nil
	})
	leader.Kill()
	for i, st := range streams {
		st.advance(1500)
		st.end(sites[i])
	}
	rig.Mentions(t, sites[0].zmon("show", "nodes"), "cluster")
}
