package remote_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/remote"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/internal/test/fixture"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestLaneBehindAStuckOneHoldsUpNoOtherAddress(t *testing.T) {
	for _, stuckFirst := range []bool{true, false} {
		near, far := fixture.TwoNodes(t)
		p, full, other := near.MustOpen(""), far.MustOpen("FULL").Addr(), far.MustOpen("OTHER").Addr()
		rig.OK(t, p.TrySend(full, nil, msg.SendOptions{}))
		stuck := near.Load()[0]
		near.Daemon.Stall(&stuck, stuckFirst)
		later, err := p.Sender(full, msg.SendOptions{})
		for err == nil {
			err = later.TrySend(nil)
		}
		if loaded := near.Load(); !fixture.Lacks(err, errs.WantFlow) || len(loaded) != 0 {
			t.Fatalf("the second lane ended with %v, and gave %v; want the high mark, and nothing out of turn", err, loaded)
		}
		if !stuckFirst {
			near.Daemon.Stall(&stuck, true)
		}
		for range near.Tables.Header().HNHIGH {
			rig.OK(t, p.TrySend(other, nil, msg.SendOptions{}))
		}
	}
}

func TestSuspendedSenderResumesAtTheLowMark(t *testing.T) {
	near, far := fixture.TwoNodes(t)
	h, to := near.Tables.Header(), far.MustOpen("INBOX").Addr()
	for range h.HNHIGH {
		rig.OK(t, near.MustOpen("").TrySend(to, nil, msg.SendOptions{}))
	}
	late, queued := near.MustOpen(""), near.Load()
	for len(queued) > int(h.HNLOW) {
		if err := late.TrySend(to, nil, msg.SendOptions{}); !fixture.Lacks(err, errs.WantFlow) {
			t.Fatalf("with %d queued, the send gave %v; want it held until %d", len(queued), err, h.HNLOW)
		}
		rig.OK(t, near.Daemon.Settle(&queued[0], queued[0].First+1, 0))
		queued = queued[1:]
	}
	rig.OK(t, late.TrySend(to, nil, msg.SendOptions{}))
}

func TestRemotePublicationTakesOneBuffer(t *testing.T) {
	near, far := fixture.TwoNodes(t)
	news, err := far.Topic("NEWS")
	rig.OK(t, err)
	publisher, data := near.MustOpen(""), fixture.Payload(1, far.MaxMessage)
	rig.OK(t, publisher.TrySend(news, nil, msg.SendOptions{}))
	near.Carry(far) // To nobody.
	subscribers := make([]*ldm.Program, 10)
	for i := range subscribers {
		p := far.MustOpen("")
		rig.OK(t, p.Subscribe(news, terminal.RoleNormal, queue.Subscriber{Addr: p.Addr()}))
		subscribers[i] = p
	}
	rig.OK(t, publisher.TrySend(news, data, msg.SendOptions{}))
	near.Carry(far)
	for _, p := range subscribers {
		m, err := fixture.TryRead(p)
		if rig.OK(t, err); !bytes.Equal(m.Data, data) || m.To != news || m.From != publisher.Addr() {
			t.Errorf("%d bytes came from %v by %v", len(m.Data), m.From, m.To)
		}
	}
	fixture.MustBeSound(t, far.System)
}

func TestUnpackRefusesWhatNoNodeSends(t *testing.T) {
	near, far := fixture.TwoNodes(t)
	from, to := near.MustOpen("").Addr(), far.MustOpen("").Addr()
	for words, c := range map[string]remote.Batch{
		"serial": {RemoteHead: queue.RemoteHead{Serial: 2, To: to}},
		// Each node would refuse the other's response to it, for ever.
		"origin": {RemoteHead: queue.RemoteHead{Serial: 3, To: to}, Payload: remote.AppendPayload(nil, &near.View, &msg.Message{From: from, Envelope: msg.Envelope{Mode: msg.ModeAlways, Origin: from}})},
	} {
		if _, err := far.Other().Unpack(near.Daemon.Incarnation(), 0, c); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("Unpack = %v, want an error about its %s", err, words)
		}
	}
}

// Nothing tells a node that another's queue has gone, so a lane to it stays until it has idled.
func TestManyBriefClientsAllGetResponses(t *testing.T) {
	near, far := fixture.TwoNodes(t)
	server := far.MustOpen("SERVER")
	for n := range 2 * far.MustStatus().Pool.Lanes {
		client := near.MustOpen("")
		rig.OK(t, client.TrySend(server.Addr(), nil, msg.SendOptions{Mode: msg.ModeAlways}))
		near.Carry(far)
		rig.OK(t, fixture.ErrOf(fixture.TryRead(server)))
		far.Carry(near)
		if _, err := fixture.TryRead(client); err != nil {
			t.Fatalf("client %d: %v", n, err)
		}
		client.Close()
	}
}

func TestUnpackVetsAnExtension(t *testing.T) {
	near, far := fixture.TwoNodes(t)
	from, to := near.MustOpen("").Addr(), far.MustOpen("").Addr()
	encode := func(e msg.Envelope) []byte {
		return remote.AppendPayload(nil, &near.View, &msg.Message{From: from, Envelope: e})
	}
	unpack := func(payload []byte) error {
		return fixture.ErrOf(far.Other().Unpack(near.Daemon.Incarnation(), 0, remote.Batch{RemoteHead: queue.RemoteHead{Serial: 3, To: to}, Payload: payload}))
	}
	rig.Equal(t, "the sizes with no extension", [2]int{len(encode(msg.Envelope{})), len(encode(msg.Envelope{Call: 1}))}, [2]int{13, 61})
	whole := encode(msg.Envelope{Call: 1, Failures: 2, Headers: msg.NewHeader("k", "v")})
	rig.OK(t, unpack(whole))
	for n := 1; n < len(whole); n++ {
		rig.Mentions(t, fmt.Sprint(unpack(whole[:n])), "cut short")
	}
	for words, e := range map[string]msg.Envelope{
		"cut short": {Headers: "\x05k"}, "key": {Headers: msg.NewHeader("a b", "")}, "1970": {Expires: -1},
		"3000 bytes": {Headers: msg.NewHeader("k", strings.Repeat("v", 3000))},
	} {
		rig.Mentions(t, fmt.Sprint(unpack(encode(e))), words)
	}
}
