package gateway_test

import (
	"bytes"
	"io"
	"net"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A tap keeps what is read through it.
type tap struct {
	net.Conn
	read bytes.Buffer
}

func (t *tap) Read(b []byte) (int, error) { return io.TeeReader(t.Conn, &t.read).Read(b) }

// refusal calls an access point, and returns all that was answered.
func (p *peer) refusal(tsel string, called osi.Address) string {
	p.t.Helper()
	tapped := &tap{Conn: p.Conn}
	p.Conn = tapped
	_, err := p.tryAssociating(tsel, called)
	rig.Fails(p.t, err, osi.ErrRefused)
	p.ended()
	return tapped.read.String()
}

func address(session, presentation string, aeq uint32) osi.Address {
	return osi.Address{Session: []byte(session), Presentation: []byte(presentation), AEQ: aeq}
}

func TestEachLayerRefusesItsOwnMismatch(t *testing.T) {
	u := generate(t, "ACCESS-POINT AP,T-SEL=C'SHOP',TSEL-FORMAT=A,S-SEL=C'S1',P-SEL=X'0A0B',AEQ=7,$A,RECEIVER=APP")
	for _, c := range []struct {
		tsel   string
		called osi.Address
		want   string
	}{
		{"SHOQ", address("S1", "\x0A\x0B", 7), "00 00 03"},
		{"SHOP", address("S2", "", 8), "32 01 81"},
		{"SHOP", address("S1", "\x0A", 8), "8A 01 03"},
		{"SHOP", address("S1", "\x0A\x0B", 8), "A1 03 02 01 09"},
	} {
		rig.Mentions(t, dial(t, u.at["A"]).refusal(c.tsel, c.called), bytesOf(c.want))
	}
	u.until("all are counted", func() bool { return u.listener(0, false).Refused == 4 })
	rig.Equal(t, "remarks", len(u.said("X'53484F51'")), 1)
	rig.Equal(t, "connections and faults", u.listener(0, false).Connections+u.listener(0, false).Faults, 0)

	w := dial(t, u.at["A"]).associate("SHOP", address("S1", "\x0A\x0B", 7))
	u.status(u.zlu["AP/1"], up)
	u.converse(u.zlu["AP/1"], w)
}

func TestAccessPointsShareAPort(t *testing.T) {
	u := generate(t, `
ACCESS-POINT T,T-SEL=C'SHOP',TSEL-FORMAT=T,$A,RECEIVER=APP,CONNECTIONS=1
ACCESS-POINT E,T-SEL=C'SHOP',TSEL-FORMAT=E,$A,RECEIVER=APP,CONNECTIONS=1
ACCESS-POINT S1,T-SEL=C'SHOP',TSEL-FORMAT=A,S-SEL=C'1',$A,RECEIVER=APP,CONNECTIONS=1
ACCESS-POINT Q1,T-SEL=C'SHOP',TSEL-FORMAT=A,AEQ=1,$A,RECEIVER=APP,CONNECTIONS=1,LISTENER-ID=1
ACCESS-POINT Q2,T-SEL=C'SHOP',TSEL-FORMAT=A,AEQ=2,$A,RECEIVER=APP,CONNECTIONS=1,LISTENER-ID=2`)
	for name, c := range map[string]struct {
		tsel   string
		called osi.Address
	}{
		"T": {tsel: bytesOf("E2C8D6D7 40404040")}, "E": {tsel: bytesOf("E2C8D6D7")},
		"S1": {"SHOP", address("1", "", 0)}, "Q1": {"SHOP", address("", "", 1)}, "Q2": {"SHOP", address("", "", 2)},
	} {
		w := dial(t, u.at["A"]).associate(c.tsel, c.called)
		u.status(u.zlu[name+"/1"], up)
		u.converse(u.zlu[name+"/1"], w)
	}
	for id, want := range []uint32{3, 1, 1} {
		rig.Equal(t, "a listener's connections", u.listener(id, false).Connected, want)
	}
}

func TestAssociationsTakeTheLowestVacantTerminal(t *testing.T) {
	u := generate(t, "ACCESS-POINT AP,T-SEL=C'AP',TSEL-FORMAT=A,$A,RECEIVER=APP,CONNECTIONS=2")
	call := func(name string) *wire {
		w := dial(t, u.at["A"]).associate("AP", osi.Address{})
		u.status(u.zlu[name], up)
		return w
	}
	first, second := call("AP/1"), call("AP/2")
	dial(t, u.at["A"]).refusal("AP", osi.Address{})

	first.say("question")
	question := u.input(u.zlu["AP/1"], "question")
	u.hangUp("AP/1", first.peer)
	u.control(u.zlu["AP"], zcom.RequestDisable)
	dial(t, u.at["A"]).refusal("AP", osi.Address{})
	rig.Equal(t, "refusals", u.listener(0, false).Refused, 2)
	u.control(u.zlu["AP"], zcom.RequestEnable)

	third := call("AP/1")
	u.reply(question, "for the first")
	u.converse(u.zlu["AP/1"], third)
	u.converse(u.zlu["AP/2"], second)
	rig.Equal(t, "errors", u.terminal(u.zlu["AP/1"]).PTT.PTERCT, 1)
}

func TestAnAssociationThatWeEndIsAborted(t *testing.T) {
	u := generate(t, "ACCESS-POINT AP,T-SEL=C'AP',TSEL-FORMAT=A,$A,RECEIVER=APP")
	w := dial(t, u.at["A"]).associate("AP", osi.Address{})
	u.status(u.zlu["AP/1"], up)
	u.send(u.zlu["AP/1"], "last")
	rig.OK(t, u.app.Control(u.Ctx, u.addr(u.zlu["AP/1"]), zcom.RequestControl, []byte("disconnect")))
	all, err := io.ReadAll(w.in)
	rig.OK(t, err)
	_, after, _ := bytes.Cut(all, []byte("last"))
	rig.Mentions(t, string(after), bytesOf("02 F0 80 19"))
	u.status(u.zlu["AP/1"], down+disconnected)
}

func TestBadHandshakesCostOnlyTheirConnections(t *testing.T) {
	t.Parallel()
	u := define(t, 2, "ACCESS-POINT AP,T-SEL=C'AP',TSEL-FORMAT=A,$A,RECEIVER=APP")
	u.start()
	good := dial(t, u.at["A"]).associate("AP", osi.Address{})
	u.status(u.zlu["AP/1"], up)

	silent, halfway, garbled := dial(t, u.at["A"]), dial(t, u.at["A"]).transport("", "AP"), dial(t, u.at["A"])
	garbled.write("GET / HTTP/1.0\r\n\r\n")
	endless := dial(t, u.at["A"]).transport("", "AP")
	for err := error(nil); err == nil; { // Pieces, none of them the last.
		_, err = io.WriteString(endless, bytesOf("03 00 00 6B 02 F0 00")+text(1, 100))
	}
	for _, p := range []*peer{silent, halfway.peer, garbled} {
		p.ended()
	}
	u.until("all are counted", func() bool { return u.listener(0, false).Faults == 4 })
	u.converse(u.zlu["AP/1"], good)
}

func TestSilentCallersLockNobodyOut(t *testing.T) {
	u := define(t, 0, "ACCESS-POINT AP,T-SEL=C'AP',TSEL-FORMAT=A,$A,RECEIVER=APP")
	u.start()
	slow := dialFrom(t, "127.0.0.2", u.at["A"]) // The oldest, but its host has no others.
	oldest := dial(t, u.at["A"])
	for range 1100 {
		dial(t, u.at["A"])
	}
	w := dial(t, u.at["A"]).associate("AP", osi.Address{})
	u.status(u.zlu["AP/1"], up)
	u.converse(u.zlu["AP/1"], w)
	oldest.ended()
	slow.associate("AP", osi.Address{})
	u.status(u.zlu["AP/2"], up)
	rig.Equal(t, "remarks", len(u.said("callers were waiting")), 1)
}
