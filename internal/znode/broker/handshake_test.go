package broker

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/zcomrt/zcom/internal/test/brokertest"
	"github.com/zcomrt/zcom/internal/test/connecttest"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// tlsServer starts a server with TLS, and configures two nodes for it.
func tlsServer(t *testing.T, handshakeFirst bool) []Config {
	authority := brokertest.NewAuthority(t)
	configs := onCluster(t, brokertest.StartCluster(t, 1, func(o *server.Options) {
		pair, err := tls.LoadX509KeyPair(authority.Issue(o.Host, "127.0.0.1"))
		rig.OK(t, err)
		o.TLSConfig, o.TLSHandshakeFirst = &tls.Config{Certificates: []tls.Certificate{pair}}, handshakeFirst
	}), "")
	for i := range configs {
		configs[i].Authority = authority.Path
	}
	return configs
}

// mock hands each call to serve, and returns the address to call.
func mock(t *testing.T, serve func(net.Conn)) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	rig.OK(t, err)
	t.Cleanup(func() { rig.OK(t, l.Close()) })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() {
				serve(conn)
				_ = conn.Close()
			}()
		}
	}()
	return l.Addr().String()
}

func TestEitherOrderOfTLSAndGreeting(t *testing.T) {
	t.Parallel()
	for _, handshakeFirst := range []bool{false, true} {
		one, two := pair(t, tlsServer(t, handshakeFirst))
		converse(one, two, 0)
		_, err := one.home.current.Load().TLSConnectionState()
		rig.OK(t, err)
		rig.Equal(t, "remarks", one.said("NATS"), 0)
	}
}

func TestHandshakeFirstNeedsTLSAndATrustedServer(t *testing.T) {
	t.Parallel()
	configs := tlsServer(t, true)
	configs[0].Authority, configs[1].Authority = "", brokertest.NewAuthority(t).Path
	plain, suspicious := open(t, configs[0]), open(t, configs[1])
	plain.awaitRemark("if it has handshake_first, add Node-TLS")
	suspicious.awaitRemark("unknown authority")
}

func TestLateGreetingIsWaitedFor(t *testing.T) {
	t.Parallel()
	c := tlsServer(t, false)[0]
	target := c.Cluster[0]
	c.Cluster = []string{mock(t, func(near net.Conn) {
		time.Sleep(2 * greetingWait)
		if far, err := net.Dial("tcp", target); err == nil {
			go func() {
				_, _ = io.Copy(far, near)
				_ = far.Close()
			}()
			_, _ = io.Copy(near, far)
		}
	})}
	open(t, c).awaitLink(2, 0, 1)
}

func TestNeitherOrderFallsBackToTheClear(t *testing.T) {
	t.Parallel()
	heard := make(chan string, 100)
	c := mesh(t, 2)[0]
	c.TLS, c.Secret = true, brokertest.SecretFile(t, testToken)
	c.Cluster = []string{mock(t, func(conn net.Conn) {
		time.Sleep(2 * greetingWait)
		_, _ = io.WriteString(conn, "INFO {}\r\n")
		all, _ := io.ReadAll(conn)
		heard <- string(all)
	})}
	open(t, c).awaitRemark("does not offer it")
	for range 2 {
		if text := <-heard; strings.Contains(text, "CONNECT") || strings.Contains(text, testToken) {
			t.Errorf("the server got %q", text)
		}
	}
}

func TestSlowHandshake(t *testing.T) {
	t.Parallel()
	configs, authority := mesh(t, 2), brokertest.NewAuthority(t)
	relay := brokertest.Relay(t, configs[1].Listen, brokertest.NewWire(8000), brokertest.NewWire(8000))
	configs[0].Remotes[2] = []string{relay}
	hosts := []string{relay, configs[0].Listen}
	for i := range 400 { // Each certificate then takes 1.5 s.
		hosts = append(hosts, fmt.Sprintf("host-%03d.a-long-domain.test", i))
	}
	for i := range configs {
		configs[i].Authority = authority.Path
		configs[i].Certificate, configs[i].Key = authority.Issue(hosts...)
	}
	one, two := pair(t, configs)
	converse(one, two, 0)
}

func TestSilentServersAreGivenUp(t *testing.T) {
	t.Parallel()
	start := func(greeting string) *station {
		c := mesh(t, 2)[0]
		c.Remotes[2] = []string{mock(t, func(conn net.Conn) {
			_, _ = io.WriteString(conn, greeting)
			_, _ = io.Copy(io.Discard, conn)
		})}
		return open(t, c)
	}
	mute, halting := start(""), start("INFO {}\r\n")
	mute.awaitRemark("sent nothing")
	halting.awaitRemark("fell silent")
}

func TestNodeIsFoundByTheSecondNameserver(t *testing.T) {
	t.Parallel()
	connecttest.Run(t, 3, connecttest.Names{"two.test": {"127.0.0.2"}}, func() {
		configs := mesh(t, 2)
		configs[0].Remotes[2], configs[1].Listen = []string{"two.test:8000"}, "127.0.0.2:8000"
		one, two := pair(t, configs)
		converse(one, two, 0)
	})
}

// 0.0.0.0 does not count as loopback, yet leads only to the test's own network.
func TestSecretIsKeptFromANamesAddressBeyondLoopback(t *testing.T) {
	t.Parallel()
	connecttest.Run(t, 1, connecttest.Names{"two.test": {"0.0.0.0"}}, func() {
		c := mesh(t, 2)[0]
		c.Remotes[2], c.Secret = []string{"two.test:8000"}, brokertest.SecretFile(t, testToken)
		open(t, c).awaitRemark("would go to 0.0.0.0:8000 in the clear")
	})
}
