package broker

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/zcomrt/zcom/internal/test/brokertest"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestMain(m *testing.M) {
	effort.MostlyWaits()
	os.Exit(child.Main(m, map[string]func([]string) error{"server": playServer}))
}

// playServer is one server of a cluster. Its name is the address where it takes clients.
func playServer(args []string) error {
	dir, clients, route, routes := args[0], netip.MustParseAddrPort(args[1]), netip.MustParseAddrPort(args[2]), args[3]
	s, err := server.NewServer(&server.Options{
		ServerName: clients.String(), Host: clients.Addr().String(), Port: int(clients.Port()), NoSigs: true, NoLog: true,
		JetStream: true, StoreDir: dir, JetStreamMaxMemory: 1 << 30, JetStreamMaxStore: 1 << 30,
		Cluster: server.ClusterOpts{Name: "test", Host: route.Addr().String(), Port: int(route.Port())},
		Routes:  server.RoutesFromStr(routes),
	})
	if err != nil {
		return err
	}
	s.Start()
	if !s.ReadyForConnections(brokertest.Patience) {
		return errors.New("the server does not listen")
	}
	fmt.Println("listening")
	child.Hold()
	return nil
}

// startServerProcesses returns the addresses of three servers, and the process at each.
func startServerProcesses(t *testing.T) (addresses []string, processes map[string]*child.Process) {
	routes := []string{rig.FreeAddress(t), rig.FreeAddress(t), rig.FreeAddress(t)}
	processes = make(map[string]*child.Process)
	for _, route := range routes {
		address := rig.FreeAddress(t)
		p := child.Start(t, child.Self("server", t.TempDir(), address, route, "nats://"+strings.Join(routes, ",nats://")))
		p.Await("listening")
		addresses, processes[address] = append(addresses, address), p
	}
	return addresses, processes
}

// Unlike a server that is shut down, these hand over nothing, so the others must hold an election.
func TestStreamLeaderFailsWithoutWarning(t *testing.T) {
	effort.SkipIfQuick(t, "it waits for elections")
	t.Parallel()
	for name, fail := range map[string]func(*child.Process){"killed": (*child.Process).Kill, "frozen": (*child.Process).Stop} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			addresses, processes := startServerProcesses(t)
			configs := mesh(t, 2)
			configs[0].Cluster, configs[1].Cluster = addresses, addresses
			one, two := pair(t, configs)
			two.awaitStream(3)
			var leader string
			eventually(t, "the stream names its leader", func() bool {
				if info := two.streamInfo(); info != nil {
					leader = info.Cluster.Leader
				}
				return leader != ""
			})

			fail(processes[leader])
			start := time.Now()
			two.reach(one.Post, []byte("there"))
			one.reach(two.Post, []byte("back"))
			t.Logf("frames pass after %v", time.Since(start))
			two.awaitStream(3)
			t.Logf("the stream works after %v", time.Since(start))
			two.reach(one.Post, []byte("through the stream"))
		})
	}
}
