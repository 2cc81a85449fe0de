package zcom_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A chain is a site with many groups of one terminal, from ZLU 1, each on the same Listen port.
type chain struct {
	*site
	tills []zcom.Addr
	run   func() (stop func())
}

func newChain(t *testing.T, groups int, settings, options, applications string) *chain {
	t.Helper()
	c := &chain{site: &site{t: t, shop: rig.FreeAddress(t)}}
	lines := []string{settings, "Interface-Definition", "TCP 0", "Port-Definition", fmt.Sprintf("Port 0:0 Listen %q Timeout=600 %s", c.shop, options), "Terminal-Definition"}
	for n := range groups {
		lines = append(lines, "Pterm 0:0 TCP.TERM 0 0", fmt.Sprintf(`Lterm %d TCP.TERM 78 1000 0 0 0 0 "Till"`, n+1))
	}
	c.World = rig.New(t, append(lines, applications)...)
	for n := range groups {
		c.tills = append(c.tills, c.Lookup(fmt.Sprint(n+1)))
	}
	c.serve()
	in, out := c.Open("MUX"), c.Open("MUX.OUT")
	c.run = func() func() {
		defer c.awaitMultiplexer(c.tills[groups-1])
		return c.background(func(ctx context.Context) error { return byLetter.Run(ctx, in, out, c.tills...) })
	}
	return c
}

// sendAll sends numbered messages until there is no room, and returns how many there are by then.
func (c *chain) sendAll(p *zcom.Program, to zcom.Addr, sent, size int) int {
	c.t.Helper()
	for ; ; sent++ {
		err := p.TrySend(to, fmt.Appendf(nil, "%*d", size, sent))
		if errors.Is(err, zcom.ErrFull) {
			return sent
		}
		rig.OK(c.t, err)
	}
}

func TestGroupsThatAreDownHoldUpNoOther(t *testing.T) {
	for name, want := range map[string]struct {
		settings string
		size     int
	}{"small": {"", 10}, "large": {"", 20000}, "with a limit": {"\nTransmit-Limit 3", 10}} {
		t.Run(name, func(t *testing.T) {
			const groups = 200
			c := newChain(t, groups, "Buffer-Pool 12M"+want.settings, "", "")
			stop, p, sender := c.run(), c.subscriber(c.tills[0]), c.Open("")
			good, sent := c.callShop(p, c.tills[0]), make([]int, groups)
			for n := 1; n < groups; n++ {
				if n == 2 { // What piles up meanwhile is all relayed later.
					stop()
					sent[n] = c.sendAll(sender, c.tills[n], 0, want.size)
					c.run()
				}
				sent[n] = c.sendAll(sender, c.tills[n], sent[n], want.size)
				good.say("x:ping")
				rig.OK(t, p.Reply(c.Ctx, c.input(p, c.tills[0], "ping"), []byte("pong"), byWaiting))
				good.hear("x:pong")
			}
			c.Audit()
			for n := 1; n < groups; n++ {
				l := c.dial(c.shop)
				c.until("it has its terminal", func() bool { return c.terminal(c.tills[n]).Up })
				for i := range sent[n] {
					l.hear(fmt.Sprintf("x:%*d", want.size, i))
				}
			}
		})
	}
}

func TestDeafGroupsDoNotStopAnEchoThroughAMultiplexer(t *testing.T) {
	const groups = 100
	c := newChain(t, groups, "Buffer-Pool 12M", "", "")
	c.run()
	app := c.subscriber(c.tills...)
	good := c.callShop(app, c.tills[0])
	c.background(func(ctx context.Context) error {
		for {
			m, err := app.Read(ctx)
			if err == nil && m.Type == zcom.TypeInput {
				err = app.Reply(ctx, m, m.Data)
			}
			if err != nil {
				return err
			}
		}
	})
	flood := []byte("x:" + strings.Repeat(".", 8000) + "\n")
	for range groups - 1 {
		go func(deaf line) {
			for err := error(nil); err == nil; {
				_, err = deaf.conn.Write(flood)
			}
		}(c.dial(c.shop))
	}
	last := uint32(0)
	c.until("the deaf groups are all held back", func() bool {
		good.say("x:ping")
		good.hear("x:ping")
		before := last
		last = 0
		for _, till := range c.tills[1:] {
			last += c.terminal(till).PTT.PTRXCT
		}
		return last == before && last >= groups
	})
}

func TestDeafGroupsCommandsHoldUpNoOther(t *testing.T) {
	const commands = 8 // More would have its own input held back.
	c := newChain(t, 2, "Buffer-Pool 2M", "Logon", "Application-Definition\nApplication ECHO ECHO")
	c.run()
	p := c.subscriber(c.tills...)
	deaf, good := c.callShop(p, c.tills[0]), c.callShop(p, c.tills[1])
	rig.OK(t, c.Sys.SetTerminalLimit(c.tills[0], zcom.QueueUnacknowledged, 0)) // This holds all its output back.
	sent := 0
	c.until("its output is at the limit", func() bool {
		idle := c.Stat(c.Lookup("MUX.OUT")).Queued == 0
		before := sent
		sent = c.sendAll(p, c.tills[0], sent, 900)
		return idle && sent == before
	})
	deaf.say(strings.Fields(strings.Repeat("x:LOGU ", commands))...)
	c.until("the commands are answered", func() bool { return c.terminal(c.tills[0]).Queued == sent+commands })
	good.say("x:LOGI ECHO")
	good.hear("x:LOGI COMPLETE")
}
