package znode

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/brokertest"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// A lab is network namespaces 1 to 3, joined by a bridge in namespace 0 and cut off from all
// else. Node n has the addresses 10.1.0.n and 10.2.0.n.
type lab struct{ t *testing.T }

func (lab) name(n int) string { return fmt.Sprintf("zcom-test-%d-%d", os.Getpid(), n) }

func (l lab) run(n int, format string, args ...any) {
	l.t.Helper()
	line := fmt.Sprintf(format, args...)
	if out, err := exec.Command("ip", append([]string{"netns", "exec", l.name(n)}, strings.Fields(line)...)...).CombinedOutput(); err != nil {
		l.t.Fatalf("%s: %v\n%s", line, err, out)
	}
}

func newLab(t *testing.T) lab {
	l := lab{t}
	if _, err := exec.LookPath("nft"); err != nil || os.Geteuid() != 0 {
		child.Lacking(t, "it takes root, nft and ip")
	}
	for n := range 4 {
		if out, err := exec.Command("ip", "netns", "add", l.name(n)).CombinedOutput(); err != nil {
			child.Lacking(t, fmt.Sprintf("this machine refuses network namespaces: %v: %s", err, out))
		}
		t.Cleanup(func() { rig.OK(t, exec.Command("ip", "netns", "delete", l.name(n)).Run()) })
	}
	l.run(0, "ip link add name hub up type bridge")
	for n := 1; n <= 3; n++ {
		l.run(0, "ip link add name to%d up master hub type veth peer name wire netns %s", n, l.name(n))
		l.run(n, "ip address add 10.1.0.%d/24 dev wire", n)
		l.run(n, "ip address add 10.2.0.%d/24 dev wire", n)
		l.run(n, "ip link set wire up")
		l.run(n, "ip link set lo up")
		l.run(n, "nft add table ip lab")
		l.run(n, "nft add chain ip lab in { type filter hook input priority 0 ; }")
	}
	return l
}

// deafen makes node n drop, without a word, whatever comes from some addresses.
func (l lab) deafen(n int, to string) { l.run(n, "nft add rule ip lab in ip saddr %s drop", to) }
func (l lab) heal(n int)              { l.run(n, "nft flush chain ip lab in") }

func TestPartitions(t *testing.T) {
	effort.SkipIfQuick(t, "it waits for many heartbeats to be missed")
	t.Parallel()
	l, authority, secret := newLab(t), brokertest.NewAuthority(t), brokertest.SecretFile(t, "a secret that all three know")
	hosts := func(n int) []string {
		return []string{fmt.Sprintf("10.1.0.%d:8000", n), fmt.Sprintf("10.2.0.%d:8000", n)}
	}
	sites := plan{
		nodes: 3, hosts: hosts, settings: []string{"Buffer-Pool 16M", "Queue-Limit 300"}, network: []string{"Node-Heartbeat 2"},
		adjust: func(s *site, network []string) []string {
			s.wrapper = []string{"ip", "netns", "exec", l.name(s.number)}
			certificate, key := authority.Issue(hosts(s.number)...)
			network[0] = fmt.Sprintf(`Local-Node %d "0.0.0.0:8000"`, s.number)
			return append(network, fmt.Sprintf("Node-Secret %q", secret),
				fmt.Sprintf("Node-TLS Certificate=%q Key=%q Authority=%q", certificate, key, authority.Path))
		},
	}.start(t)
	a, b, c := sites[0], sites[1], sites[2]
	ab, ba, ac, cb := a.streamTo(b, true), b.streamTo(a, true), a.streamTo(c, true), c.streamTo(b, true)
	advance := func(streams ...*stream) {
		for _, st := range streams {
			st.advance(1500) // More than was waiting.
		}
	}
	awaitLinks := func(want [2]bool) {
		child.Until(t, fmt.Sprint("the links are ", want), func() bool {
			links := a.entry(2).Links
			return want == [2]bool{links[0].Flags&tables.NodeUp != 0, links[1].Flags&tables.NodeUp != 0}
		})
	}
	awaitLinks([2]bool{true, true})
	watcher := a.Open("")
	rig.OK(t, watcher.Subscribe(a.node(0).NodeEvents(2)))

	for link := range 2 { // Either link is enough.
		l.deafen(2, fmt.Sprintf("10.%d.0.1", link+1))
		advance(ab, ba)
		want := zcom.NodeEvent{Observer: 1, Node: 2}
		want.Links[link] = -1
		rig.Equal(t, "the event", a.event(watcher), want)
		advance(ab, ba, ac, cb)
		l.heal(2)
		want.Links[link] = 1
		rig.Equal(t, "the event", a.event(watcher), want)
		child.Until(t, "the way back is up", func() bool { return b.entry(1).Links[link].Flags&tables.NodeUp != 0 })
		rig.Equal(t, "that the other link carried some", a.entry(2).Links[1-link].Traffic.MessagesOut > 0, true)
	}

	// Node 1 is heard, but its receipts are lost.
	l.deafen(1, "{ 10.1.0.2, 10.2.0.2 }")
	ab.advance(50)
	a.await(2, false)
	b.await(1, false)
	advance(ac, cb)
	b.restart()
	l.heal(1)
	advance(ab, ba, ac, cb)

	l.deafen(3, "10.0.0.0/8")
	a.await(3, false)
	advance(ab, ba)
	l.heal(3)
	advance(ab, ba, ac, cb)
	ab.end(a)
	ba.end(b)
	ac.end(a)
	cb.end(c)
}
