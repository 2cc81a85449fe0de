package znode

import (
	"bytes"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/zcomrt/zcom/internal/test/brokertest"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

const (
	slowRate = 64_000 / 8 // Bytes a second.
	// longMessage takes 16 s at slowRate. The longest timer on its way is the 15 s after
	// which a cluster's stream is replaced.
	longMessage = 16 * slowRate
)

// A line is the way to node 2 and the way from it.
type line struct{ in, out *brokertest.Wire }

func newLine(rate int64) line { return line{brokertest.NewWire(rate), brokertest.NewWire(rate)} }

// direct starts two nodes with TLS, and with one link over each of the lines.
func direct(t *testing.T, lines ...line) (a, b *site) {
	listen := []string{1: rig.FreeAddress(t), 2: rig.FreeAddress(t)}
	relays := make([][]string, 3)
	for _, l := range lines {
		relays[1] = append(relays[1], brokertest.Relay(t, listen[1], l.out, l.in))
		relays[2] = append(relays[2], brokertest.Relay(t, listen[2], l.in, l.out))
	}
	authority := brokertest.NewAuthority(t)
	sites := plan{
		hosts: func(n int) []string { return relays[n] },
		adjust: func(s *site, network []string) []string {
			network[0] = fmt.Sprintf("Local-Node %d %q", s.number, listen[s.number])
			certificate, key := authority.Issue(relays[s.number]...)
			return append(network, fmt.Sprintf("Node-TLS Certificate=%q Key=%q Authority=%q", certificate, key, authority.Path))
		},
	}.start(t)
	return sites[0], sites[1]
}

// throughServer starts two nodes that share a NATS server, which node 2 reaches over l.
func throughServer(t *testing.T, l line) (a, b *site) {
	address := brokertest.StartCluster(t, 1, func(o *server.Options) { o.PingInterval = 2 * time.Second }).Addresses[0]
	servers := []string{1: address, 2: brokertest.Relay(t, address, l.out, l.in)}
	sites := plan{
		hosts: func(int) []string { return nil },
		adjust: func(s *site, network []string) []string {
			return append(network, fmt.Sprintf("NATS-Cluster %q", servers[s.number]))
		},
	}.start(t)
	return sites[0], sites[1]
}

// ship sends messages of one size to a new queue, and returns what waits for them and checks them.
func (s *site) ship(to *site, count, size int) (arrive func()) {
	queue, p := to.Open(""), s.Open("")
	for n := range count {
		rig.OK(s.t, p.Send(s.Ctx, queue.Addr(), rig.Payload(n, size)))
	}
	return func() {
		s.t.Helper()
		for n := range count {
			m, err := queue.Read(to.Ctx)
			rig.OK(s.t, err)
			rig.Equal(s.t, "that the message is intact", bytes.Equal(m.Data, rig.Payload(n, size)), true)
		}
	}
}

// undisturbed runs traffic, and demands that no timer runs out meanwhile.
func undisturbed(a, b *site, traffic func()) {
	a.t.Helper()
	beforeA, beforeB := len(a.remarks()), len(b.remarks())
	traffic()
	said := a.remarks()[beforeA:] + b.remarks()[beforeB:]
	for _, trouble := range []string{"lost the connection", "is down", "bypassing", "turned away"} {
		if strings.Contains(said, trouble) {
			a.t.Errorf("the nodes said:\n%s", said)
		}
	}
}

// sentOnce demands that the wires carried the payload without much of it going twice.
func sentOnce(t *testing.T, payload int64, wires ...*brokertest.Wire) {
	t.Helper()
	var carried int64
	for _, w := range wires {
		carried += w.Carried.Load()
	}
	if t.Logf("%d bytes were carried for %d", carried, payload); carried > payload*7/4 {
		t.Error("that is too many")
	}
}

func TestSlowLinks(t *testing.T) {
	t.Parallel()
	bothWays := func(t *testing.T, l line, a, b *site) {
		undisturbed(a, b, func() {
			there, back := a.ship(b, 1, longMessage), b.ship(a, 1, longMessage/4)
			there()
			back()
		})
		sentOnce(t, longMessage, l.in)
	}
	// The windows are wide open when the line slows down, so the first pieces are far too large.
	slowDown := func(l line, a, b *site) {
		a.ship(b, 4, 256<<10)()
		l.in.Rate.Store(slowRate)
		a.ship(b, 1, longMessage/2)()
	}
	cases := map[string]func(*testing.T){
		"direct": func(t *testing.T) {
			l := newLine(slowRate)
			a, b := direct(t, l)
			bothWays(t, l, a, b)
		},
		"through a server": func(t *testing.T) {
			l := newLine(slowRate)
			a, b := throughServer(t, l)
			bothWays(t, l, a, b)
		},
		"many lanes on two links": func(t *testing.T) {
			const lanes, count, size = 16, 10, 800
			first, second := newLine(slowRate), newLine(slowRate)
			a, b := direct(t, first, second)
			undisturbed(a, b, func() {
				var arrivals []func()
				for range lanes {
					arrivals = append(arrivals, a.ship(b, count, size))
				}
				for _, arrive := range arrivals {
					arrive()
				}
			})
			sentOnce(t, lanes*count*size, first.in, second.in)
		},
		"beside a fast link": func(t *testing.T) {
			const count, size = 10, 100_000
			slow := newLine(slowRate)
			a, b := direct(t, slow, newLine(0))
			undisturbed(a, b, a.ship(b, count, size))
			if carried := slow.in.Carried.Load(); carried > size {
				t.Errorf("the slow link was given %d bytes", carried)
			}
		},
		"direct, slowing down": func(t *testing.T) {
			l := newLine(0)
			a, b := direct(t, l)
			slowDown(l, a, b)
		},
		"through a server, slowing down": func(t *testing.T) {
			l := newLine(0)
			a, b := throughServer(t, l)
			slowDown(l, a, b)
		},
	}
	// They mostly wait, so all run at once. Parallel subtests would go only one to a core.
	var all sync.WaitGroup
	for name, test := range cases {
		all.Go(func() {
			t.Run(name, func(t *testing.T) {
				if name != "beside a fast link" {
					effort.SkipIfQuick(t, "it waits for a line of 64 kbit/s")
				}
				test(t)
			})
		})
	}
	all.Wait()
}
