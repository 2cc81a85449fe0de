package gateway_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables/tpf"
)

// record is one record of terminal 1's input, made without package tpf.
func record(id string, next, last int, text string) string {
	return id + bytesOf(fmt.Sprintf("00 00 00000000 %08X %08X %04X 000001 00 00", next, last, len(text)+5)) + text
}

func output(text string, ebcdic bool) []byte {
	return tpf.AppendAM0SG(nil, tpf.Message{Output: true, Text: []byte(text), EBCDIC: ebcdic})
}

func TestAM0SGByteForByte(t *testing.T) {
	const ascii, ebcdic = "MI", "\xD4\xC9"
	long := text(123, 9000)
	for _, c := range []struct{ options, input, want string }{
		{"", "Hi 42", bytesOf("4D49 00 00 00000000 00000000 00000000 000A 000001 00 00 4869203432")},
		{"EBCDIC", "Hi 42", bytesOf("D4C9 00 00 00000000 00000000 00000000 000A 000001 00 00 C88940F4F2")},
		{"", "", record(ascii, 0, 0, "")},
		{"", long[:4072], record(ascii, 0, 0, long[:4072])},
		{"", long, record(ascii, 4095, 8190, long[:4072]) + record(ascii, 8190, 0, long[4072:8144]) + record(ascii, 0, 0, long[8144:])},
		{"Record=1055", long[:1033], record(ascii, 1055, 1055, long[:1032]) + record(ascii, 0, 0, long[1032:1033])},
		{"Record=381 EBCDIC", strings.Repeat("A", 716), record(ebcdic, 381, 381, strings.Repeat("\xC1", 358)) + record(ebcdic, 0, 0, strings.Repeat("\xC1", 358))},
	} {
		t.Run(fmt.Sprint(c.options, " ", len(c.input)), func(t *testing.T) {
			b := openBank(t, plan{applications: "Application RES CREDIT AM0SG " + c.options})
			p, translated := b.call(1), strings.Contains(c.options, "EBCDIC")
			l := b.logIn(p, 1, "RES", b.cred)
			p.say(c.input)
			m := b.routed(b.cred, l, c.want)
			name := map[bool]string{false: "RES ", true: "\xD9\xC5\xE2\x40"}[translated]
			rig.Equal(t, "the RCPL", string(m.RCPL().Bytes()[:9]), name+bytesOf("000001 01 00"))

			rig.OK(t, b.cred.Route(b.Ctx, m.RCPL().Reply(), output(c.input, translated)))
			p.hear(c.input)
			rig.OK(t, b.cred.Reply(b.Ctx, m, []byte("as it is")))
			p.hear("as it is")

			older, err := tpf.ToMI0MI(m.Data)
			rig.OK(t, err)
			in, err := tpf.DecodeMI0MI(older)
			rig.OK(t, err)
			rig.Equal(t, "the text in MI0MI", string(in.Text), c.input)
		})
	}
}

func TestTheLongestInputFitsAChain(t *testing.T) {
	b := openBank(t, plan{options: "Framing=len2", applications: "Application RES CREDIT AM0SG Record=381"})
	p, longest := b.call(1), text(7, 65535)
	p.width = 2
	b.logIn(p, 1, "RES", b.cred)
	p.say(longest)
	m := b.next(b.cred)
	rig.OK(t, b.cred.Route(b.Ctx, m.RCPL().Reply(), m.Data))
	p.hear(longest)
}

func TestRouteFollowsItsRCPL(t *testing.T) {
	b := openBank(t, plan{applications: "Application RES CREDIT AM0SG Sign-In"})
	p := b.call(1)
	l := b.logIn(p, 1, "RES", b.cred)
	p.say("question")
	back := b.routed(b.cred, l, record("MI", 0, 0, "question")).RCPL().Reply()
	to := func(name string) tpf.RCPL {
		return tpf.RCPL{Destination: tpf.Application(name, false), Origin: back.Origin}
	}
	later := back
	later.Control[0] = tpf.Unsolicited

	rig.OK(t, b.cred.Route(b.Ctx, later, output("news", true)))
	p.enter("LOGU", pending, "news")
	rig.OK(t, b.cred.Route(b.Ctx, to("ECHO"), output("passed on", false)))
	b.expect(b.echo, notice{zcom.TypeData, b.cred.Addr(), 0, string(output("passed on", false))})
	rig.OK(t, b.cred.Route(b.Ctx, to("LOGI"), output("SIGNIN 000001", true)))
	p.say("LOGO")
	b.routed(b.cred, l, record("MI", 0, 0, "LOGO"))

	looping := record("OM", 28, 28, "round") + record("OM", 28, 0, "again")
	rig.Fails(t, b.cred.Route(b.Ctx, back, []byte(looping)), zcom.ErrInvalid)
	rig.Fails(t, b.cred.Route(b.Ctx, back, []byte("plain text")), zcom.ErrInvalid)
	rig.Fails(t, b.cred.Route(b.Ctx, to("NONE"), output("lost", false)), zcom.ErrNotFound)
	rig.OK(t, b.Sys.StopApplication("ECHO"))
	rig.Fails(t, b.cred.Route(b.Ctx, to("ECHO"), output("lost", false)), zcom.ErrUnavailable)

	// What answers one caller never reaches the next.
	b.drop(1, p)
	next := b.call(1)
	rig.OK(t, b.cred.Route(b.Ctx, back, output("late", false)))
	rig.Fails(t, b.cred.Route(b.Ctx, later, output("late", false)), zcom.ErrStale)
	b.settle()
	next.enter("LOGU", nonePending)
}
