package ldm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"
)

// No broker runs, so nothing listens or dials.
const shoreAnswers = `TTGEN
Configuration
Buffer-Pool 300000
Program-ZLU 16
Terminal-ZLU 2
Logical-Term 2
Physical-Term 2
Interface-Definition
LOOPBACK 0
Port-Definition
Port 0:0
Port 0:1
Terminal-Definition
Term 1 0:0 LOOP.TERM 0 0 1 0 0 0 0 "One"
Node-Definition
Local-Node %d
Remote-Node %d 30 "127.0.0.1:1"
Flow-Control 2 8
End$
`

// A shore is one of two nodes, and its daemon. The test carries the freight.
type shore struct {
	branch
	d *Daemon
}

func newShore(t tb, local, remote int) shore {
	t.Helper()
	config, err := Compile(fmt.Sprintf(shoreAnswers, local, remote))
	must(t, err)
	s := shore{branch: branch{create(t, config), t}}
	s.d, err = s.BecomeDaemon()
	must(t, err)
	s.keepReporting()
	return s
}

// keepReporting resets the idle timer as a real daemon does, so that the nodes stay up
// however slow the machine is.
func (s shore) keepReporting() {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for tick := time.Tick(time.Second); ; s.noteReport() {
			select {
			case <-tick:
			case <-ctx.Done():
				return
			}
		}
	})
	s.t.Cleanup(func() { cancel(); running.Wait() })
}

func newStrait(t tb) (near, far shore) {
	near, far = newShore(t, 1, 2), newShore(t, 2, 1)
	near.meet(far)
	far.meet(near)
	return near, far
}

func (s shore) other() Remote { return s.d.Remotes()[0] }

func (s shore) meet(other shore) {
	s.other().Recognise(other.d.Incarnation(), other.d.MaxMessage())
	s.other().Set([maxLinks]bool{true})
}

func (s shore) open(name string) *Program { return mustOpen(s.t, s.Attachment, name, OpenOptions{}) }

// rung returns the lanes that Await has, without waiting.
func rung(d *Daemon) []uint16 {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	lanes, _ := d.Await(ctx, nil) // It says only that ctx has ended.
	return lanes
}

// load returns a consignment from each lane that has rung and may go.
func (s shore) load() (all []Consignment) {
	for _, lane := range rung(s.d) {
		c, found, err := s.d.Load(lane, 1<<20, nil)
		if must(s.t, err); found {
			all = append(all, c)
		}
	}
	return all
}

// carry delivers all that s has for the other node.
func (s shore) carry(to shore) {
	for _, c := range s.load() {
		for found := true; found; {
			delivery, err := to.other().Unpack(s.d.Incarnation(), 0, c)
			must(s.t, err)
			must(s.t, errors.Join(delivery.Finish(context.Background()), s.d.Settle(&c, delivery.Next, 0)))
			c, found, err = s.d.Load(c.Lane, 1<<20, nil)
			must(s.t, err)
		}
	}
}

func TestLaneBehindAStuckOneHoldsUpNoOtherAddress(t *testing.T) {
	for _, stuckFirst := range []bool{true, false} {
		near, far := newStrait(t)
		p, full, other := near.open(""), far.open("FULL").addr, far.open("OTHER").addr
		must(t, p.TrySend(full, nil, SendOptions{}))
		stuck := near.load()[0]
		near.d.Stall(&stuck, stuckFirst)
		later, err := p.Sender(full, SendOptions{})
		for err == nil {
			err = later.TrySend(nil)
		}
		if loaded := near.load(); !errors.Is(err, errFlow) || len(loaded) != 0 {
			t.Fatalf("the second lane ended with %v, and gave %v; want the high mark, and nothing out of turn", err, loaded)
		}
		if !stuckFirst {
			near.d.Stall(&stuck, true)
		}
		for range near.block.Header().HNHIGH {
			must(t, p.TrySend(other, nil, SendOptions{}))
		}
	}
}

func TestSuspendedSenderResumesAtTheLowMark(t *testing.T) {
	near, far := newStrait(t)
	h, to := near.block.Header(), far.open("INBOX").addr
	for range h.HNHIGH {
		must(t, near.open("").TrySend(to, nil, SendOptions{}))
	}
	late, queued := near.open(""), near.load()
	for len(queued) > int(h.HNLOW) {
		if err := late.TrySend(to, nil, SendOptions{}); !errors.Is(err, errFlow) {
			t.Fatalf("with %d queued, the send gave %v; want it held until %d", len(queued), err, h.HNLOW)
		}
		must(t, near.d.Settle(&queued[0], queued[0].First+1, 0))
		queued = queued[1:]
	}
	must(t, late.TrySend(to, nil, SendOptions{}))
}

// A terminal has the same address in each incarnation.
func TestCallAfterAColdStartIsNotTakenForLost(t *testing.T) {
	near, far := newStrait(t)
	p, terminal := near.open(""), far.term(1).addr
	call := func() target {
		l := letter{from: p.addr}
		sent, err := p.attempt(terminal, &l, nil)
		must(t, err)
		return sent
	}
	before := call()
	near.meet(newShore(t, 2, 1))
	if after := call(); near.current(before) || !near.current(after) {
		t.Errorf("a call from before stands: %v, and one from after: %v", near.current(before), near.current(after))
	}
}

func TestRemotePublicationTakesOneBuffer(t *testing.T) {
	near, far := newStrait(t)
	news, err := far.Topic("NEWS")
	must(t, err)
	publisher, data := near.open(""), payload(1, far.maxMessage)
	must(t, publisher.TrySend(news, nil, SendOptions{}))
	near.carry(far) // To nobody.
	subscribers := make([]*Program, 10)
	for i := range subscribers {
		p := far.open("")
		must(t, p.Subscribe(news, RoleNormal, Subscriber{Addr: p.addr}))
		subscribers[i] = p
	}
	must(t, publisher.TrySend(news, data, SendOptions{}))
	near.carry(far)
	for _, p := range subscribers {
		m, err := tryRead(p)
		if must(t, err); !bytes.Equal(m.Data, data) || m.To != news || m.From != publisher.addr {
			t.Errorf("%d bytes came from %v by %v", len(m.Data), m.From, m.To)
		}
	}
	mustBeSound(t, far.Attachment)
}

func TestUnpackRefusesWhatNoNodeSends(t *testing.T) {
	near, far := newStrait(t)
	from, to := near.open("").addr, far.open("").addr
	for words, c := range map[string]Consignment{
		"serial": {Serial: 2, To: to},
		// Each node would refuse the other's response to it, for ever.
		"origin": {Serial: 3, To: to, Freight: near.appendFreight(nil, &Message{From: from, Envelope: Envelope{Mode: modeAlways, Origin: from}})},
	} {
		if _, err := far.other().Unpack(near.d.Incarnation(), 0, c); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("Unpack = %v, want an error about its %s", err, words)
		}
	}
}

func FuzzQuestion(f *testing.F) {
	s := newShore(f, 1, 2)
	p := s.open("Q")
	for _, verb := range []string{"lookup", "stat", "terminal", "terminals", "group", "tables", "port", "set port", "subscribers", "subscribe", "unsubscribe"} {
		for _, addr := range []Addr{0, p.addr, s.term(1).addr, Events, LogProcessor, queries.on(1), NodeEvents(9).on(1), newAddr(1, 0, 0), newAddr(1, 0xfffe, 1), 1} {
			f.Add(verb, uint64(addr), uint64(addr), int(addr.ZLU())-1, uint8(addr))
		}
	}
	ctx, cancel := context.WithCancel(f.Context())
	cancel() // No monitor will obey a change.
	f.Fuzz(func(t *testing.T, verb string, addr, subscriber uint64, n int, role uint8) {
		_, err := p.obey(ctx, &question{
			Verb: verb, Name: verb, Addr: Addr(addr), Role: Role(role % 8), Subscriber: Subscriber{Addr: Addr(subscriber), Primary: role&8 != 0},
			Interface: n, Number: n, Config: &PortConfig{Interface: n, Number: n},
		})
		if _, known := errors.AsType[*Error](err); err != nil && !known && !errors.Is(err, context.Canceled) {
			t.Errorf("an error of no kind: %v", err)
		}
		mustBeSound(t, s.Attachment)
	})
}

// Nothing tells a node that another's queue has gone, so a lane to it stays until it has idled.
func TestManyBriefClientsAllGetResponses(t *testing.T) {
	near, far := newStrait(t)
	server := far.open("SERVER")
	for n := range 2 * len(far.lanes) {
		client := near.open("")
		must(t, client.TrySend(server.addr, nil, SendOptions{Mode: modeAlways}))
		near.carry(far)
		must(t, errOf(tryRead(server)))
		far.carry(near)
		if _, err := tryRead(client); err != nil {
			t.Fatalf("client %d: %v", n, err)
		}
		client.Close()
	}
}

func TestAnsweredQueryKeepsNoLane(t *testing.T) {
	near, far := newStrait(t)
	ctx, work, stop := workers(t)
	defer stop()
	work(func(*rand.Rand) error { return far.d.Serve(ctx) })
	work(func(*rand.Rand) error { near.carry(far); far.carry(near); return nil })
	const queries = 20
	for range queries {
		must(t, errOf(near.TerminalsOn(ctx, 2)))
	}
	if kept := far.loadOf(far.remoteQueue()).lanes; kept > queries/2 {
		t.Errorf("%d queries have left %d lanes in use", queries, kept)
	}
}
