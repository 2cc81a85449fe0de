// Package brokertest gives tests NATS servers, certificates and secrets, all on loopback.
package brokertest

import (
	"fmt"
	"net/netip"
	"net/url"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/zcomrt/zcom/internal/test/rig"
)

// Patience bounds every wait.
const Patience = 30 * time.Second

// A Cluster is a set of JetStream servers within the test's process.
type Cluster struct {
	Addresses []string // Where each takes clients.

	t       testing.TB
	options []*server.Options
	servers []*server.Server // Nil while stopped.
}

// StartCluster starts n servers, which stop with the test. One alone is not
// clustered. Each of adjust may change each server's options. The servers
// listen when it returns, but may not yet have a leader.
func StartCluster(t testing.TB, n int, adjust ...func(*server.Options)) *Cluster {
	t.Helper()
	c := &Cluster{t: t, servers: make([]*server.Server, n)}
	var routes []*url.URL
	for range n {
		c.Addresses = append(c.Addresses, rig.FreeAddress(t))
		routes = append(routes, &url.URL{Scheme: "nats", Host: rig.FreeAddress(t)})
	}
	for i := range n {
		o := &server.Options{
			ServerName: fmt.Sprint("server", i), NoSigs: true, NoLog: true,
			JetStream: true, StoreDir: t.TempDir(), JetStreamMaxMemory: 1 << 30, JetStreamMaxStore: 1 << 30,
		}
		o.Host, o.Port = split(c.Addresses[i])
		if n > 1 {
			o.Cluster.Name, o.Routes = "test", routes
			o.Cluster.Host, o.Cluster.Port = split(routes[i].Host)
		}
		for _, f := range adjust {
			f(o)
		}
		c.options = append(c.options, o)
	}
	t.Cleanup(func() {
		for i := range n {
			c.Stop(i)
		}
	})
	for i := range n {
		c.Start(i)
	}
	return c
}

// Start starts server i again, with the address and the files that it had.
func (c *Cluster) Start(i int) {
	c.t.Helper()
	s, err := server.NewServer(c.options[i].Clone())
	must(c.t, err)
	c.servers[i] = s
	s.Start()
	if !s.ReadyForConnections(Patience) {
		c.t.Fatalf("NATS server %d does not listen at %s", i, c.Addresses[i])
	}
}

// LoadAccount has every server load an account now. Otherwise its first client does
// that, and a second may get in before the account has JetStream.
func (c *Cluster) LoadAccount(name string) {
	c.t.Helper()
	for _, s := range c.servers {
		_, err := s.LookupAccount(name)
		must(c.t, err)
	}
}

// Stop shuts server i down, if it is running.
func (c *Cluster) Stop(i int) {
	if s := c.servers[i]; s != nil {
		s.Shutdown()
		s.WaitForShutdown()
		c.servers[i] = nil
	}
}

// StreamLeader returns the server that leads a stream, or -1 if none does.
func (c *Cluster) StreamLeader(stream string) int {
	for i, s := range c.servers {
		if s != nil && s.JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, stream) {
			return i
		}
	}
	return -1
}

func split(address string) (host string, port int) {
	parsed := netip.MustParseAddrPort(address)
	return parsed.Addr().String(), int(parsed.Port())
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
