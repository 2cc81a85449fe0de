package znode

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

var byWaiting = zcom.Respond(zcom.ByWaiting)

// withTerminals gives each node a loopback terminal, and one that calls host.
func withTerminals(host string) plan {
	return plan{settings: []string{
		"Interface-Definition", "LOOPBACK 0", "TCP 1", "Port-Definition", "Port 0:0", `Port 1:0 Connect "` + host + `"`, "Terminal-Definition",
		`Term 1 0:0 LOOP.TERM 0 0 1000 0 0 0 0 "Loop"`, `Term 2 1:0 TCP.TERM 0 0 1000 0 0 0 0 "Host"`,
	}}
}

func TestLookupSendAndCall(t *testing.T) {
	a, b := plan{}.pair(t)
	auth, client := b.Open("AUTH"), a.Open("")
	to := a.Lookup("2:AUTH")
	rig.Equal(t, "the address", to, auth.Addr())
	rig.Equal(t, "the address by number", a.Lookup(to.String()), to)
	_, err := a.Sys.Lookup(a.Ctx, "2:NOBODY")
	rig.Fails(t, err, zcom.ErrNotFound, "node 2", "NOBODY")
	_, err = a.Sys.Lookup(a.Ctx, "9:AUTH")
	coded(t, err, zcom.ErrNotFound, -6, "no node 9")

	rig.OK(t, client.Send(a.Ctx, to, []byte("plain"), zcom.Tags(3, 4)))
	m := b.Read(auth, "plain")
	rig.Equal(t, "the sender", m.From, client.Addr())
	rig.Equal(t, "the tags", m.Tags, [2]uint16{3, 4})
	rig.OK(t, auth.Reply(b.Ctx, m, []byte("back")))
	rig.Equal(t, "the replier", a.Read(client, "back").From, to)

	sender := a.Sender(client, to)
	rig.OK(t, sender.Commit(copy(a.Loan(sender, 9000), "lent")))
	b.Read(auth, "lent")
	a.Send(client, to, "")
	b.Read(auth, "")

	b.echo(auth)
	var calls []*rig.Task
	for n := range 200 {
		calls = append(calls, rig.Go(t, func() error {
			reply, err := client.Call(a.Ctx, to, rig.Numbered(n))
			if err != nil {
				return err
			}
			return rig.CheckNumbered(reply.Data, n)
		}))
	}
	for _, call := range calls {
		rig.OK(t, call.Wait())
	}
	rig.Equal(t, "the answer to zmon call", a.zmon("call", "2:AUTH", "from a shell"), "from a shell\n")
}

func TestEverySendMode(t *testing.T) {
	a, b := plan{}.pair(t)
	client := a.Open("")
	for _, c := range []struct {
		mode             zcom.Mode
		success, failure bool
		data             string
	}{
		{zcom.Never, false, false, ""}, {zcom.OnFailure, false, true, ""}, {zcom.Always, true, true, ""},
		{zcom.OnFailureWithData, false, true, "text"}, {zcom.AlwaysWithData, true, true, "text"},
	} {
		q := b.Open("")
		send := func() { rig.OK(t, client.Send(a.Ctx, q.Addr(), []byte("text"), zcom.Respond(c.mode), zcom.Tags(7, 8))) }
		expect := func(due bool, failed bool) {
			if due {
				m := a.Read(client, c.data)
				rig.Equal(t, "the response", fmt.Sprint(m.Type, m.From, m.Tags, m.Status != 0), fmt.Sprint(zcom.TypeResponse, q.Addr(), [2]uint16{7, 8}, failed))
			}
		}
		send()
		b.Read(q, "text")
		expect(c.success, false)

		send() // Thrown away with its queue.
		_, err := q.Peek(b.Ctx)
		rig.OK(t, err)
		rig.OK(t, q.Delete())
		expect(c.failure, true)

		send() // Undeliverable.
		expect(c.failure, true)
		a.awaitBacklog(0)
		b.awaitBacklog(0)
		a.Drain(client)
	}
	for _, s := range []*site{a, b} {
		rig.Equal(t, "the count of undeliverable messages", s.Status().Counters.Undeliverable, 5)
	}

	q := b.Open("")
	waiting := rig.Blocked(t, func() error { return client.Send(a.Ctx, q.Addr(), []byte("wait"), byWaiting) })
	b.Read(q, "wait")
	rig.OK(t, waiting.Wait())
	rig.OK(t, q.Delete())
	rig.Fails(t, client.Send(a.Ctx, q.Addr(), nil, byWaiting), zcom.ErrStale)
	_, err := client.Call(a.Ctx, q.Addr(), nil)
	rig.Fails(t, err, zcom.ErrStale)
}

func TestLargestMessageCrosses(t *testing.T) {
	a, b := plan{settings: []string{"Buffer-Pool 40M"}}.pair(t)
	client, big := a.Open(""), b.Open("BIG")
	for _, size := range []int{maxBatch - 100, maxBatch, 1<<20 + 1, a.Status().Pool.MaxMessage} {
		data := rig.Payload(size, size)
		rig.OK(t, client.Send(a.Ctx, big.Addr(), data))
		m, err := big.Read(b.Ctx)
		rig.OK(t, err)
		rig.Equal(t, fmt.Sprintf("that %d bytes are whole", size), bytes.Equal(m.Data, data), true)
	}
}

func TestMessageTooLargeForTheOtherNode(t *testing.T) {
	t.Parallel()
	sites := plan{}.lay(t)
	a, b := sites[0], sites[1]
	b.amend("Buffer-Pool 4M", "Buffer-Pool 400K")
	a.load()
	b.load()
	small := b.Open("SMALL")
	rig.Fails(t, a.Open("").Send(a.Ctx, a.Lookup("2:SMALL"), make([]byte, 1<<20)), zcom.ErrTooLarge, "node 2", "Max-Message")
	a.Stream(a.Puppet(""), "2:SMALL")
	b.ReadStream(small, 0, 2000)
}

func TestTransactionAndMessageForLater(t *testing.T) {
	a, b := plan{}.pair(t)
	client, here, there := a.Open(""), a.Open("HERE"), b.Open("THERE")
	tx := client.Begin()
	rig.OK(t, tx.Put(there.Addr(), []byte("never")))
	tx.Rollback()
	tx = client.Begin()
	rig.OK(t, tx.PutAfter(time.Millisecond, there.Addr(), []byte("later")))
	rig.OK(t, tx.Put(there.Addr(), []byte("far")))
	rig.OK(t, tx.Put(here.Addr(), []byte("near")))
	rig.OK(t, tx.Commit(a.Ctx))
	a.Read(here, "near")
	var got []string
	for range 2 {
		m, err := there.Read(b.Ctx)
		rig.OK(t, err)
		got = append(got, string(m.Data))
	}
	slices.Sort(got)
	rig.Equal(t, "what came", fmt.Sprint(got), "[far later]")
}

func TestMappedAndMoved(t *testing.T) {
	t.Parallel()
	sites := plan{nodes: 3}.start(t)
	a, b, c := sites[0], sites[1], sites[2]
	front, middle, back, client := a.Open("FRONT"), b.Open("MIDDLE"), c.Open("BACK"), a.Open("")
	rig.OK(t, front.Map(middle.Addr()))
	rig.OK(t, middle.Map(back.Addr()))
	a.Send(client, front.Addr(), "through")
	rig.Equal(t, "the sender", c.Read(back, "through").From, client.Addr())

	desk := a.Open("")
	call := rig.Go(t, func() error {
		_, err := client.Call(a.Ctx, desk.Addr(), []byte("moved"))
		return err
	})
	_, err := desk.Peek(a.Ctx) // Move does not wait for a message.
	rig.OK(t, err)
	rig.OK(t, desk.Move(a.Ctx, back.Addr()))
	rig.OK(t, back.Reply(c.Ctx, c.Read(back, "moved"), nil))
	rig.OK(t, call.Wait())

	rig.OK(t, back.Map(front.Addr())) // No node can see that this makes a loop.
	rig.Fails(t, client.Send(a.Ctx, front.Addr(), nil, byWaiting), zcom.ErrInvalid)
}

func TestRemoteTerminal(t *testing.T) {
	a, b := withTerminals(rig.FreeAddress(t)).pair(t)
	b.awaitTerminal("1")
	desk, loop := a.Open("DESK"), a.Lookup("2:1")
	rig.OK(t, desk.Subscribe(loop, zcom.Primary()))
	rig.Mentions(t, b.zmon("show", "terminals"), desk.Addr().String())
	rig.OK(t, desk.Send(a.Ctx, loop, []byte("round"), byWaiting, zcom.Express()))
	m := a.Read(desk, "round")
	rig.Equal(t, "the input", fmt.Sprint(m.Type, m.From), fmt.Sprint(zcom.TypeInput, loop))
	rig.OK(t, desk.Reply(a.Ctx, m, []byte("again")))
	a.Read(desk, "again")

	rig.OK(t, desk.Unsubscribe(loop))
	rig.OK(t, desk.Send(a.Ctx, loop, []byte("x"), zcom.Respond(zcom.Always)))
	rig.Equal(t, "the response's type", a.Read(desk, "").Type, zcom.TypeCompletion)
	rig.OK(t, desk.Control(a.Ctx, loop, zcom.RequestDisable, nil, byWaiting))
	terminal, err := a.Sys.Terminal(loop)
	rig.OK(t, err)
	rig.Equal(t, "the terminal", fmt.Sprint(terminal.Name, terminal.Enabled), "Loopfalse")
	a.zmon("terminal", "enable", "2:1")
	b.awaitTerminal("1")
	rig.Fails(t, desk.Send(a.Ctx, loop, make([]byte, 70000), byWaiting), zcom.ErrTooLarge)

	all, err := a.node(2).Terminals(a.Ctx)
	rig.OK(t, err)
	rig.Equal(t, "the terminals", fmt.Sprint(all), "[2:1 2:2]")
}

func (s *site) awaitTerminal(zlu string) {
	s.t.Helper()
	child.Until(s.t, "the terminal is up", func() bool {
		terminal, err := s.Sys.Terminal(s.Lookup(zlu))
		return err == nil && terminal.Enabled && terminal.Up
	})
}

func TestRemotePortAndItsCaller(t *testing.T) {
	absent := rig.FreeAddress(t)
	a, b := withTerminals(absent).pair(t)
	watcher := a.Open("")
	rig.OK(t, watcher.Subscribe(a.node(2).Events()))
	port, err := a.node(2).Port(a.Ctx, 1, 0)
	rig.OK(t, err)
	rig.Equal(t, "the address", port.Connect, absent)
	port.Connect, port.Listen = "", rig.FreeAddress(t)

	rig.OK(t, b.Sys.AllowReconfiguration(false))
	coded(t, a.node(2).SetPort(a.Ctx, port), zcom.ErrBusy, -41)
	rig.OK(t, b.Sys.AllowReconfiguration(true))
	a.zmon("port", "set", "1:0", "--node", "2", "--listen", port.Listen)
	m, err := watcher.Read(a.Ctx)
	rig.OK(t, err)
	e, _ := m.Event()
	rig.Equal(t, "the event's class", e.Class, zcom.EventPort)

	child.Start(t, a.command("echo", "DESK", "--from", "2:2"))
	child.Until(t, "the terminal has a receiver", func() bool {
		list, err := b.Sys.Subscribers(b.Lookup("2"), zcom.RoleNormal)
		return err == nil && len(list) == 1
	})
	conn, err := net.Dial("tcp", port.Listen)
	rig.OK(t, err)
	defer func() { rig.OK(t, conn.Close()) }()
	rig.OK(t, conn.SetDeadline(time.Now().Add(child.Patience)))
	_, err = conn.Write([]byte("hello\n"))
	rig.OK(t, err)
	line, err := bufio.NewReader(conn).ReadString('\n')
	rig.OK(t, err)
	rig.Equal(t, "the echo", line, "hello\n")
}

func TestRemoteTopic(t *testing.T) {
	a, b := plan{}.pair(t)
	topic, err := b.Sys.Topic("PRICES")
	rig.OK(t, err)
	far, near := a.Open("FAR"), b.Open("NEAR")
	rig.OK(t, far.Subscribe(a.Lookup("2:PRICES")))
	rig.OK(t, near.Subscribe(topic))
	for _, publisher := range []*zcom.Program{a.Open(""), b.Open("")} {
		rig.OK(t, publisher.Publish(a.Ctx, topic, []byte("news")))
		rig.Equal(t, "the publisher", a.Read(far, "news").From, publisher.Addr())
		b.Read(near, "news")
	}
	list, err := a.Sys.Subscribers(topic, zcom.RoleNormal)
	rig.OK(t, err)
	rig.Equal(t, "that it is listed", slices.ContainsFunc(list, func(s zcom.Subscriber) bool { return s.Addr == far.Addr() }), true)

	rig.OK(t, far.Delete())
	rig.OK(t, near.Publish(b.Ctx, topic, nil))
	child.Until(t, "the subscription has gone", func() bool {
		list, err := b.Sys.Subscribers(topic, zcom.RoleNormal)
		return err == nil && len(list) == 1
	})
}

func TestRemoteTablesAndCounters(t *testing.T) {
	a, b := plan{}.pair(t)
	q := b.Open("Q")
	a.Send(a.Open(""), q.Addr(), "12345", "678")
	a.awaitBacklog(0)
	for _, traffic := range []tables.Traffic{a.entry(2).Traffic, a.entry(2).Links[0].Traffic} {
		rig.Equal(t, "what was sent", traffic, tables.Traffic{MessagesOut: 2, BytesOut: 8})
	}
	rig.Equal(t, "what was received", b.entry(1).Traffic, tables.Traffic{MessagesIn: 2, BytesIn: 8})
	rig.Equal(t, "the remote backlog", a.Stat(q.Addr()).Queued, 2)

	theirs, err := a.node(2).Tables(a.Ctx)
	rig.OK(t, err)
	rig.Equal(t, "HLCLND", theirs.Header.HLCLND, 2)
	rig.Equal(t, "HNDPID", int(theirs.Header.HNDPID), b.daemon())
	rig.Equal(t, "our HLCLND", a.tables().Header.HLCLND, 1)
	rig.Mentions(t, a.zmon("show", "nodes"), "remote  up")
	rig.Mentions(t, a.zmon("status"), "1 remote, with 1 up")
}
