package ldm

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/tables"
)

// Compile turns an answer file into tables.
var Compile func(answers string) (*tables.Block, error)

const branchAnswers = `TTGEN
Configuration
Buffer-Pool %d
Program-ZLU 16
Terminal-ZLU 6
Logical-Term 6
Physical-Term 5
Logical-Size 16
Spare-Ports 1
Interface-Definition
LOOPBACK 0
Port-Definition
Port 0:0
Port 0:1
Terminal-Definition
Term 1  0:0 LOOP.TERM 0 0 1 0 0 0 0 "One"
Term 2  0:0 LOOP.TERM 0 0 1 0 0 0 0 "Two"
Pterm   0:1 LOOP.TERM 0 0
Lterm 3     LOOP.TERM 03  1 0 0 0 0 "Three"
Lterm 4     LOOP.TERM 04  1 0 0 0 0 "Four"
End$
`

// A branch is a system with terminals. 1 and 2 share a port, and 3 and 4 a PTT.
type branch struct {
	*Attachment
	t tb
}

func newBranch(t tb, pool uint32) branch {
	t.Helper()
	config, err := Compile(fmt.Sprintf(branchAnswers, pool))
	must(t, err)
	return branch{create(t, config), t}
}

func (b branch) term(zlu uint16) terminal {
	t, err := snapshot{Attachment: b.Attachment}.terminalAt(zlu)
	must(b.t, err)
	return t
}

func (b branch) exchange() *Exchange {
	must(b.t, b.BecomeMonitor())
	x, _, err := b.OpenExchange()
	must(b.t, err)
	x.Survey()
	x.Recount()
	return x
}

// furnish leaves something of every kind that terminals and topics put in a segment:
// lists, shared buffers, holding queues, labels, parcels, and output in a lane.
func (b branch) furnish() {
	t, one := b.t, b.term(1).addr
	news, err := b.Topic("NEWS")
	must(t, err)
	left, right := mustOpen(t, b.Attachment, "LEFT", OpenOptions{}), mustOpen(t, b.Attachment, "RIGHT", OpenOptions{})
	for _, p := range []*Program{left, right} {
		for _, source := range []Addr{news, one, b.term(3).addr, Events} {
			must(t, p.Subscribe(source, RoleNormal, Subscriber{Addr: p.addr, Lossy: p == right}))
		}
	}
	must(t, left.Subscribe(b.term(3).addr, RoleOutbound, Subscriber{Addr: left.addr}))
	for n := range 3 {
		must(t, left.TrySend(news, make([]byte, 900), SendOptions{}))
		must(t, b.Put(one, 1, make([]byte, 300*n)))
		must(t, b.AddPart(b.term(4).addr, 1, make([]byte, 8)))
	}
	_, err = tryRead(left)
	_, storageErr := b.StorageLabel(1, "SUMS", 8)
	_, queueErr := b.QueueLabel(1, "LATER")
	must(t, errors.Join(err, storageErr, queueErr))
	x := b.exchange()
	for n := range 5 {
		must(t, right.TrySend(one, make([]byte, 300*n), SendOptions{Mode: []uint8{0, 7}[n%2], Priority: Priority(n % 3)}))
	}
	for range 3 {
		_, err := x.Next(context.Background())
		must(t, err)
		_, err = x.Park(x.Connected(0, netip.AddrPort{}))
		must(t, err)
	}
}

// blocks returns the pool's blocks of one kind, by their tags' counts.
func (b branch) blocks(kind tag) (blocks []alloc.Block) {
	for block, owner := range b.pool.Held() {
		if tag(owner).kind() == kind {
			blocks = append(blocks, block)
		}
	}
	slices.SortFunc(blocks, func(p, q alloc.Block) int {
		return int(tag(b.pool.Owner(p.Offset)).count()) - int(tag(b.pool.Owner(q.Offset)).count())
	})
	return blocks
}

// halfAmend leaves a change as a process does that has stopped just after deciding it.
func (b branch) halfAmend(change func(*edit)) (finish func()) {
	if !b.control.tableLock.Acquire(b.slot, 0) {
		b.t.Fatal("the table lock is taken")
	}
	e := edit{snapshot: snapshot{Attachment: b.Attachment}}
	change(&e)
	b.journal.length.Store(uint32(copy(b.journal.entries[:], e.pending)))
	b.journal.version.Add(1)
	return func() {
		b.replay()
		b.control.tableLock.Release(b.slot)
	}
}
