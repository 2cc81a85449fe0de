package gateway_test

import (
	"io"
	"testing"

	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestUnitsThatCarryNoMessageLeaveAConnectionIdle(t *testing.T) {
	t.Parallel()
	emptyDT := bytesOf("03 00 00 07 02 F0 00")
	for name, c := range map[string]struct {
		first, later string // A unit that is complete and carries no data, and one that may follow it.
		begun        string // The start of a frame.
	}{
		"rfc1006": {emptyDT, emptyDT, "\x03"},
		"usp":     {bytesOf("55544D53 0101 02 00 0000000C"), bytesOf("55544D53 0101 02 07 0000000C"), "U"},
		"line":    {"\xff\xf1", "\xff\xf1", "x"},
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, plan{terminals: 3, options: "Timeout=1 Framing=" + name})
			call := func(zlu int) *peer {
				p := dial(t, s.address)
				if name == "rfc1006" {
					p.transport("", "")
				}
				s.status(zlu, up)
				return p
			}
			quiet, busy := call(1), call(2)
			quiet.write(c.first)

			// Each of busy's writes ends inside a unit, but no one unit takes long.
			busy.write(c.first + c.later[:1])
			stop := repeat(t, func() error {
				_, err := io.WriteString(busy, c.later[1:]+c.later[:1])
				return err
			})
			call(3).write(c.begun) // This one is the clock.
			s.status(3, down+timedOut)
			stop()
			busy.write(c.later[1:])

			for i, p := range []*peer{quiet, busy} {
				p.closeWrite()
				s.status(i+1, down+disconnected)
			}
			rig.Equal(t, "faults", s.port(0, 0).Faults, 1)
		})
	}
}

func TestEmptyDTsLeaveAnAssociationIdle(t *testing.T) {
	u := generate(t, "ACCESS-POINT AP,T-SEL=C'AP',TSEL-FORMAT=A,$A,RECEIVER=APP")
	w := dial(t, u.at["A"]).associate("AP", osi.Address{})
	u.status(u.zlu["AP/1"], up)
	w.write(bytesOf("03 00 00 07 02 F0 80"))
	u.converse(u.zlu["AP/1"], w)
	w.write(bytesOf("03 00 00 07 02 F0 00"))
	w.closeWrite()
	u.status(u.zlu["AP/1"], down+disconnected)
	rig.Equal(t, "faults", u.listener(0, false).Faults, 0)
}
