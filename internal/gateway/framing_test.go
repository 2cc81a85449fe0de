package gateway_test

import (
	"crypto/tls"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

const selectors = `Framing=rfc1006 Local-TSEL="HERE" Remote-TSEL=0102H`

func TestUSPOnAListenPort(t *testing.T) {
	s := serve(t, plan{options: "Framing=usp"})
	p := s.call(1)
	p.write(bytesOf("55544D53 0101 02 00 0000000D") + "a" + bytesOf("55544D53 0101 00 07 0000000D") + "b")
	s.reply(s.input(1, "ab"), "c")
	p.raw(bytesOf("55544D53 0101 00 01 0000000D") + "c")

	p.write("this has no header")
	s.status(1, down+disconnected)
	p.ended()
	rig.Equal(t, "faults", s.port(0, 0).Faults, 1)
	rig.Equal(t, "remarks", len(s.said("malformed")), 1)
	s.converse(1, s.call(1).usp())
}

func TestUSPOnAConnectPort(t *testing.T) {
	t.Parallel()
	s := build(t, plan{connect: true, options: "Framing=usp"})
	host := listen(t, s.address)
	s.start().send(1, "a")
	accept(t, host).raw(bytesOf("55544D53 0101 00 00 0000000D") + "a")
}

func TestRFC1006OnAListenPort(t *testing.T) {
	s := serve(t, plan{options: selectors})
	s.send(1, "early")
	s.settle()
	dial(t, s.address).refusedWith(osi.AddressUnknown, "\x01\x02", "ELSE")
	dial(t, s.address).refusedWith(osi.AddressUnknown, "\x01\x03", "HERE")
	rig.Equal(t, "remarks", len(s.said("X'454C5345'")), 1)

	w := dial(t, s.address).transport("\x01\x02", "HERE")
	s.status(1, up)
	w.hear("early") // After the acceptance.
	dial(t, s.address).refusedWith(osi.Congestion, "\x01\x02", "HERE")
	w.say(text(1, 65535))
	s.reply(s.input(1, text(1, 65535)), text(2, 65535))
	w.hear(text(2, 65535))
	w.hear(s.stall(1)...)

	w.write("not a TPKT")
	s.status(1, down+disconnected)
	port := s.port(0, 0)
	rig.Equal(t, "connections, refusals and faults", [3]uint32{port.Connections, port.Refused, port.Faults}, [3]uint32{1, 3, 1})
}

func TestRFC1006OnAConnectPort(t *testing.T) {
	t.Parallel()
	s := build(t, plan{connect: true, options: selectors})
	host := listen(t, s.address)
	s.start().send(1, "early")
	first := accept(t, host)
	request, err := osi.ReadRequest(first.Conn)
	rig.OK(t, err)
	rig.OK(t, request.Refuse(osi.AddressUnknown))
	first.ended()

	second := accept(t, host)
	port := s.port(0, 0)
	rig.Equal(t, "the port's state", port.State, tables.PortDown)
	rig.Mentions(t, tables.Text(port.Problem[:]), "X'0102'", "refused")
	w := second.answer("HERE", "\x01\x02")
	s.status(1, up)
	w.hear("early")
	s.converse(1, w)
	rig.Equal(t, "faults", s.port(0, 0).Faults, 0)
}

func TestFramingsUnderTLS(t *testing.T) {
	s, pki := serve(t, plan{}), newAuthority(t)
	config := pki.port(0, s.address)
	config.Framing, config.LocalSelector = "rfc1006", "HERE"
	rig.OK(t, s.Sys.SetPort(s.Ctx, config))
	pki.dial(s.address, &tls.Config{}).refusedWith(osi.AddressUnknown, "", "ELSE")
	w := pki.dial(s.address, &tls.Config{}).transport("ANY", "HERE")
	s.status(1, up)
	s.converse(1, w)

	s.changePort(func(c *zcom.PortConfig) {
		rig.Equal(t, "the local selector", c.LocalSelector, "HERE")
		c.Framing, c.LocalSelector = "usp", ""
	})
	s.status(1, down+disconnected)
	w = pki.dial(s.address, &tls.Config{}).usp()
	s.status(1, up)
	s.converse(1, w)
}

func TestSetPortChecksSelectors(t *testing.T) {
	s := serve(t, plan{})
	rig.Fails(t, s.Sys.SetPort(s.Ctx, zcom.PortConfig{Listen: s.address, LocalSelector: "A"}), zcom.ErrInvalid, "rfc1006")
	long := zcom.PortConfig{Listen: s.address, Framing: "rfc1006", RemoteSelector: strings.Repeat("A", 33)}
	rig.Fails(t, s.Sys.SetPort(s.Ctx, long), zcom.ErrInvalid, "at most 32")
}

func TestHandshakeHasThePortsTimeout(t *testing.T) {
	s := serve(t, plan{options: "Framing=rfc1006 Timeout=1"})
	w := dial(t, s.address).transport("", "")
	s.status(1, up)
	began, slow := time.Now(), dial(t, s.address)
	slow.write(bytesOf("03 00 00 16 11"))
	slow.ended()
	if took := time.Since(began); took < time.Second {
		t.Errorf("it was dropped after %v", took)
	}
	rig.Equal(t, "remarks", len(s.said("not completed in time")), 1)
	s.converse(1, w) // Its own handshake's deadline has passed too.
}
