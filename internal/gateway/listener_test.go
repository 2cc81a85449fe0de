package gateway_test

import (
	"errors"
	"net"
	"slices"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway"
	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

// Listener 1 has two ports, and shares one with listener 2.
const threeListeners = `
ACCESS-POINT ONE,T-SEL=C'ONE',TSEL-FORMAT=A,$A,LISTENER-ID=1,RECEIVER=APP,CONNECTIONS=2
ACCESS-POINT TWO,T-SEL=C'TWO',TSEL-FORMAT=A,$B,LISTENER-ID=1,RECEIVER=APP,CONNECTIONS=2
ACCESS-POINT OTHER,T-SEL=C'OTHER',TSEL-FORMAT=A,$B,LISTENER-ID=2,RECEIVER=APP,CONNECTIONS=2
BCAMAPPL SOCK,T-PROT=SOCKET,$C,LISTENER-ID=1
LTERM TILL,RECEIVER=APP
PTERM TILL,LTERM=TILL,PTYPE=SOCKET,PRONAM=localhost,BCAMAPPL=SOCK,USP-HDR=ALL`

// join calls the access point whose T-selector is its name, and gets its first association.
func (u *utm) join(at, name string) *wire {
	u.t.Helper()
	u.until("the terminal is vacant", func() bool { return u.gateway.Vacant(uint16(u.zlu[name+"/1"])) })
	w := dial(u.t, u.at[at]).associate(name, osi.Address{})
	u.status(u.zlu[name+"/1"], up)
	return w
}

func (u *utm) shut(at string) {
	u.t.Helper()
	_, err := net.Dial("tcp", u.at[at])
	rig.Fails(u.t, err, syscall.ECONNREFUSED)
}

func TestRestartTouchesOneListener(t *testing.T) {
	u := generate(t, threeListeners)
	u.join("A", "ONE")
	u.join("B", "TWO")
	other, till := u.join("B", "OTHER"), dial(t, u.at["C"]).usp()
	u.status(u.zlu["TILL"], up)

	u.controlListener(1, false, zcom.ListenerRestart)
	u.statuses(down+disconnected, "ONE/1", "TWO/1")
	u.converse(u.zlu["OTHER/1"], other)
	u.converse(u.zlu["TILL"], till)
	one := u.join("A", "ONE")
	u.converse(u.zlu["TWO/1"], u.join("B", "TWO"))
	rig.Equal(t, "connections", u.listener(1, false).Connections, 4)

	u.controlListener(1, true, zcom.ListenerRestart)
	till.ended()
	u.status(u.zlu["TILL"], down+disconnected)
	u.converse(u.zlu["ONE/1"], one)
}

func TestASharedPortIsOpenWhileAnyListenerUsesIt(t *testing.T) {
	u := generate(t, threeListeners)
	other := u.join("B", "OTHER")
	u.controlListener(1, false, zcom.ListenerStop)
	rig.Equal(t, "the state", u.listener(1, false).State, tables.PortStopped)
	u.shut("A")
	dial(t, u.at["B"]).refusedWith(osi.AddressUnknown, "", "TWO")
	u.converse(u.zlu["OTHER/1"], other)

	u.controlListener(2, false, zcom.ListenerStop)
	u.status(u.zlu["OTHER/1"], down+disconnected)
	u.shut("B")

	u.controlListener(1, false, zcom.ListenerStart)
	two := u.join("B", "TWO")
	dial(t, u.at["B"]).refusedWith(osi.AddressUnknown, "", "OTHER")
	u.controlListener(1, false, zcom.ListenerStart) // It is running already.
	u.converse(u.zlu["TWO/1"], two)
}

func TestAListenerServesTheAddressesThatItCanGet(t *testing.T) {
	u := generate(t, threeListeners)
	u.controlListener(1, false, zcom.ListenerStop)
	squatter := listen(t, u.at["A"])
	rig.Fails(t, u.Sys.ControlListener(u.Ctx, 1, false, zcom.ListenerStart), zcom.ErrUnavailable, "ONE", u.at["A"])
	two := u.join("B", "TWO")
	rig.OK(t, squatter.Close())
	u.until("it is up", func() bool { return u.listener(1, false).State == tables.PortUp })
	u.join("A", "ONE")
	u.converse(u.zlu["TWO/1"], two)
}

func TestAChosenPortThatIsBusyStopsTheStart(t *testing.T) {
	t.Parallel()
	u := define(t, 0, threeListeners)
	listen(t, u.at["C"])
	_, _, err := openGateway(u.At, gateway.Options{})
	rig.Fails(t, err, syscall.EADDRINUSE, "site.kdcdef:5", "SOCKET listener 1", "SOCK")
	u.shut("A")
	u.shut("B")
}

func TestPort102ThatCannotBeBoundIsRetried(t *testing.T) {
	t.Parallel()
	u := define(t, 0, `
ACCESS-POINT ISO,T-SEL=C'ISO',TSEL-FORMAT=A,LISTENER-HOST=$host,RECEIVER=APP,CONNECTIONS=1
ACCESS-POINT AP,T-SEL=C'AP',TSEL-FORMAT=A,$A,RECEIVER=APP,CONNECTIONS=1`)
	u.at["ISO"] = u.host + ":102"
	squatter, err := net.Listen("tcp", u.at["ISO"])
	if !errors.Is(err, syscall.EACCES) { // Then the gateway cannot have it either.
		rig.OK(t, err)
	}
	u.start()
	port := u.listener(0, false)
	rig.Equal(t, "the state", port.State, tables.PortDown)
	rig.Mentions(t, tables.Text(port.Problem[:]), "ISO", ":102", "LISTENER-PORT")
	u.converse(u.zlu["AP/1"], u.join("A", "AP"))
	if squatter != nil {
		rig.OK(t, squatter.Close())
		u.until("it is up", func() bool { return u.listener(0, false).State == tables.PortUp })
		u.join("ISO", "ISO")
	}
}

func TestRequestsThatAListenerRefuses(t *testing.T) {
	u := generate(t, threeListeners)
	rig.Fails(t, u.Sys.ControlListener(u.Ctx, 2, true, zcom.ListenerStop), zcom.ErrNotFound, "SOCKET listener 2")
	rig.Fails(t, u.Sys.ControlListener(u.Ctx, 2, false, 0), zcom.ErrInvalid, "restart")
	ports := u.tables().Ports
	for kind, remedy := range map[tables.PortKind]string{tables.PortListener: "zmon listener", tables.PortLogical: "another port"} {
		p := ports[slices.IndexFunc(ports, func(p tables.Port) bool { return p.Kind == kind })]
		config := zcom.PortConfig{Interface: int(p.Interface), Number: int(p.Number), Listen: u.host + ":0"}
		rig.Fails(t, u.Sys.SetPort(u.Ctx, config), zcom.ErrInvalid, remedy)
	}
	rig.Equal(t, "an access point is up", u.terminal(u.zlu["ONE"]).Up, false) // No driver has looped it back.
}
