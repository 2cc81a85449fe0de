package gateway_test

import (
	"fmt"
	"net"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// bundleExample has two aliases over a bundle of two sockets, and an access point.
// It takes more operands for the master and for the slaves.
const bundleExample = `* two aliases over a bundle of two sockets
BCAMAPPL SOCK,$S,T-PROT=SOCKET
LTERM OUT%s
LTERM OUT1,BUNDLE=OUT,%[2]s
LTERM OUT2,BUNDLE=OUT,%[2]s
PTERM P1,LTERM=OUT1,PTYPE=SOCKET -
  ,BCAMAPPL=SOCK,$toOUT1,USP-HDR=ALL
PTERM P2,LTERM=OUT2,PTYPE=SOCKET -
  ,BCAMAPPL=SOCK,$toOUT2,USP-HDR=ALL
LTERM ORDERS,GROUP=OUT
LTERM BILLING,GROUP=OUT "shares the bundle"
ACCESS-POINT AP1,T-SEL=C'SHOP',S-SEL=(C'S1',ASCII),P-SEL=*NONE -
  ,$A,T-PROT=RFC1006,TSEL-FORMAT=A`

// A bundle is that example, with APP hearing the master. Its partners are down at first.
type bundle struct {
	*utm
	hosts map[string]net.Listener
	wires map[string]*wire
}

func newBundle(t *testing.T, master, slaves string) *bundle {
	t.Helper()
	b := &bundle{define(t, 0, fmt.Sprintf(bundleExample, master, slaves)), map[string]net.Listener{}, map[string]*wire{}}
	rig.OK(t, b.app.Subscribe(b.Lookup("OUT"), zcom.Primary()))
	return b
}

// raise has partners take zmon's calls.
func (b *bundle) raise(slaves ...string) {
	b.t.Helper()
	for _, name := range slaves {
		if b.hosts[name] == nil {
			b.hosts[name] = listen(b.t, b.at[name])
		}
		b.wires[name] = accept(b.t, b.hosts[name]).usp()
	}
	b.statuses(up, slaves...)
}

func (b *bundle) lower(slave string) {
	b.t.Helper()
	rig.OK(b.t, b.hosts[slave].Close())
	delete(b.hosts, slave)
	b.hangUp(slave, b.wires[slave].peer)
}

// parts are the messages of transaction n.
func parts(n int) []string {
	return []string{fmt.Sprint("order ", n), fmt.Sprint("bill ", n), text(n, 40000)}
}

func (b *bundle) try(n int) error {
	b.t.Helper()
	tx := b.app.Begin()
	for i, alias := range []string{"ORDERS", "BILLING", "ORDERS"} {
		rig.OK(b.t, tx.Put(b.Lookup(alias), []byte(parts(n)[i])))
	}
	return tx.TryCommit()
}

func (b *bundle) commit(from, to int) {
	b.t.Helper()
	for n := from; n < to; n++ {
		rig.OK(b.t, b.try(n))
	}
}

// collect reads count whole transactions from a slave, each in order, and returns their numbers.
func (b *bundle) collect(slave string, count int) (numbers []int) {
	b.t.Helper()
	for range count {
		first, err := b.wires[slave].take()
		rig.OK(b.t, err)
		var n int
		_, err = fmt.Sscanf(first, "order %d", &n)
		rig.OK(b.t, err)
		b.wires[slave].hear(parts(n)[1:]...)
		numbers = append(numbers, n)
	}
	return numbers
}

// spread expects transactions from to to, half at each slave.
func (b *bundle) spread(from, to int) {
	b.t.Helper()
	seen := map[int]bool{}
	for _, slave := range []string{"OUT1", "OUT2"} {
		last := from - 1
		for _, n := range b.collect(slave, (to-from)/2) {
			if n <= last || n >= to || seen[n] {
				b.t.Fatalf("%s got transaction %d after %d; want each of %d to %d once, in order", slave, n, last, from, to-1)
			}
			last, seen[n] = n, true
		}
	}
}

func TestBundleSpreadsWholeTransactions(t *testing.T) {
	t.Parallel()
	b := newBundle(t, "", "RESTART=YES")
	b.start()
	b.raise("OUT1", "OUT2")
	b.commit(0, 20)
	b.spread(0, 20)

	b.lower("OUT1")
	b.commit(20, 24)
	rig.Equal(t, "transactions at the other", fmt.Sprint(b.collect("OUT2", 4)), "[20 21 22 23]")
	b.raise("OUT1")
	b.commit(24, 30)
	b.spread(24, 30)

	b.converse(b.zlu["OUT2"], b.wires["OUT2"])
	slave, err := b.Sys.LTERM(b.Lookup("OUT2"))
	rig.OK(t, err)
	rig.Equal(t, "its master", slave.Master, b.Lookup("OUT"))
}

func TestBundleKeepsOutputWhileZmonIsAway(t *testing.T) {
	b := newBundle(t, "", "RESTART=YES")
	zmon := b.spawn()
	b.commit(0, 4)
	b.raise("OUT1", "OUT2")
	b.spread(0, 4)
	b.settle() // Nothing is on its way, to be sent again.
	b.until("all are completed", func() bool {
		return b.terminal(b.zlu["OUT1"]).PTT.PTTXCT+b.terminal(b.zlu["OUT2"]).PTT.PTTXCT == 12
	})

	zmon.Kill()
	b.commit(4, 8)
	b.start()
	for name, host := range b.hosts {
		b.wires[name] = accept(t, host).usp()
	}
	b.spread(4, 8)
}

func TestBundleWithoutRestartRefusesWhileItIsDown(t *testing.T) {
	t.Parallel()
	b := newBundle(t, "", "RESTART=NO")
	b.start()
	rig.Fails(t, b.try(0), zcom.ErrUnavailable)
	rig.Fails(t, b.app.Send(b.Ctx, b.Lookup("OUT1"), []byte("direct")), zcom.ErrUnavailable, "QAMSG")
	b.raise("OUT1")
	b.commit(1, 2)
	rig.Equal(t, "the transaction", b.collect("OUT1", 1)[0], 1)

	b.stall(b.zlu["ORDERS"])
	b.lower("OUT1")
	rig.Fails(t, b.try(2), zcom.ErrUnavailable)
	b.raise("OUT1")
	b.commit(3, 4)
	rig.Equal(t, "the transaction after the drop", b.collect("OUT1", 1)[0], 3)
}

func TestQLEVBoundsWhatWaitsForEachSlave(t *testing.T) {
	t.Parallel()
	b := newBundle(t, ",QLEV=7", "RESTART=YES")
	b.start()
	b.commit(0, 4)
	rig.Fails(t, b.try(4), zcom.ErrFull)
	b.raise("OUT1", "OUT2")
	b.spread(0, 4)
}

func TestAnAssociationReachesItsAccessPointsReceiver(t *testing.T) {
	t.Parallel()
	b := newBundle(t, "", "RESTART=YES")
	rig.OK(t, b.app.Subscribe(b.Lookup("AP1"), zcom.Primary()))
	b.start()
	w := dial(t, b.at["A"]).associate("SHOP", address("S1", "", 0))
	b.status(b.zlu["AP1/1"], up)
	w.say("two apples")
	order := b.input(b.zlu["AP1/1"], "two apples")
	tx := b.app.Begin()
	rig.OK(t, tx.Reply(order, []byte("taken")))
	rig.OK(t, tx.Put(b.Lookup("ORDERS"), order.Data))
	b.raise("OUT2")
	rig.OK(t, tx.Commit(b.Ctx))
	w.hear("taken")
	b.wires["OUT2"].hear("two apples")
}

func TestInputNamesThePrimary(t *testing.T) {
	u := generate(t, `
BCAMAPPL SOCK,T-PROT=SOCKET,$A
LTERM HOST,RECEIVER=APP
PTERM P1,LTERM=HOST,PTYPE=SOCKET,PRONAM=localhost,BCAMAPPL=SOCK,USP-HDR=ALL
LTERM ORDERS,GROUP=HOST`)
	w := dial(t, u.at["A"]).usp()
	u.status(u.zlu["HOST"], up)
	u.send(u.zlu["ORDERS"], "order")
	w.hear("order")
	w.say("receipt")
	from, err := u.Sys.LTERM(u.input(u.zlu["HOST"], "receipt").From)
	rig.OK(t, err)
	rig.Equal(t, "it is a primary", from.IsPrimary, true)
}
