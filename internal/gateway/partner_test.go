package gateway_test

import (
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

func TestAPPLIPartnersAreMatchedBySelectorsAndHost(t *testing.T) {
	u := generate(t, `
BCAMAPPL HERE,T-PROT=RFC1006,TSEL-FORMAT=A,$A
ACCESS-POINT AP,T-SEL=C'AP',TSEL-FORMAT=A,$A,RECEIVER=APP,CONNECTIONS=1
LTERM NEAR,RECEIVER=APP
LTERM FAR,RECEIVER=APP
LTERM OFF,RECEIVER=APP,STATUS=OFF
PTERM BANK,LTERM=NEAR,PTYPE=APPLI,PRONAM=localhost,BCAMAPPL=HERE,TSEL-FORMAT=A
PTERM BANK,LTERM=FAR,PTYPE=APPLI,PRONAM=127.0.0.2,BCAMAPPL=HERE,TSEL-FORMAT=A
PTERM SHUT,LTERM=OFF,PTYPE=APPLI,PRONAM=localhost,BCAMAPPL=HERE,TSEL-FORMAT=A`)
	dial(t, u.at["A"]).refusedWith(osi.AddressUnknown, "B\x1bNK", "HERE")
	rig.Equal(t, "remarks", len(u.said("X'421B4E4B'")), 1)
	dial(t, u.at["A"]).refusedWith(osi.AddressUnknown, "BANK", "ELSE")
	dialFrom(t, "127.0.0.3", u.at["A"]).refusedWith(osi.AddressUnknown, "BANK", "HERE")
	dial(t, u.at["A"]).refusedWith(osi.Congestion, "SHUT", "HERE")
	for name, host := range map[string]string{"NEAR": "127.0.0.1", "FAR": "127.0.0.2"} {
		w := dialFrom(t, host, u.at["A"]).transport("BANK", "HERE")
		u.status(u.zlu[name], up)
		u.converse(u.zlu[name], w)
	}
	dial(t, u.at["A"]).refusedWith(osi.Congestion, "BANK", "HERE")
	rig.Equal(t, "refusals", u.listener(0, false).Refused, 5)
	u.join("A", "AP")
}

func TestSocketPartnersAreMatchedByHostAndPort(t *testing.T) {
	u := generate(t, `
BCAMAPPL SOCK,T-PROT=SOCKET,$A
LTERM BARE,RECEIVER=APP
LTERM HEADED,RECEIVER=APP
LTERM EXACT,RECEIVER=APP
PTERM P1,LTERM=BARE,PTYPE=SOCKET,PRONAM=$host,BCAMAPPL=SOCK
PTERM P2,LTERM=HEADED,PTYPE=SOCKET,PRONAM=$host,BCAMAPPL=SOCK,USP-HDR=ALL
PTERM P3,LTERM=EXACT,PTYPE=SOCKET,$toP,BCAMAPPL=SOCK,CONNECT=NO`)
	dial(t, u.at["A"]).ended()
	rig.Equal(t, "remarks", len(u.said("SOCK has no PTERM")), 1)

	u.callFrom("P", "A")
	u.status(u.zlu["EXACT"], up)
	for _, c := range [][2]string{{"BARE", "ok"}, {"HEADED", bytesOf("55544D53 0101 00 01 0000000E") + "ok"}} {
		w := dialFrom(t, u.host, u.at["A"]).usp()
		u.status(u.zlu[c[0]], up)
		w.say("question")
		u.reply(u.input(u.zlu[c[0]], "question"), "ok")
		w.raw(c[1])
	}
	dialFrom(t, u.host, u.at["A"]).ended()
	rig.Equal(t, "refusals", u.listener(0, true).Refused, 2)
}

func TestAPartnerNamedForItsSourcePortGetsOnlyItsOwnOutput(t *testing.T) {
	u := generate(t, `
BCAMAPPL SOCK,T-PROT=SOCKET,$A
LTERM ANY,RECEIVER=APP
LTERM EAST,RECEIVER=APP
LTERM WEST,RECEIVER=APP
LTERM OFF,RECEIVER=APP,STATUS=OFF
PTERM ANY,LTERM=ANY,PTYPE=SOCKET,PRONAM=$host,BCAMAPPL=SOCK,USP-HDR=ALL
PTERM $prtEAST,LTERM=EAST,PTYPE=SOCKET,PRONAM=$host,BCAMAPPL=SOCK,USP-HDR=ALL
PTERM $prtWEST,LTERM=WEST,PTYPE=SOCKET,PRONAM=$host,BCAMAPPL=SOCK,USP-HDR=ALL
PTERM $prtOFF,LTERM=OFF,PTYPE=SOCKET,PRONAM=$host,BCAMAPPL=SOCK,USP-HDR=ALL
* These only reserve two more ports: $X $Y`)
	for _, name := range []string{"ANY", "EAST", "WEST"} {
		u.send(u.zlu[name], "for "+name)
	}
	u.callFrom("WEST", "A").usp().hear("for WEST")
	u.callFrom("OFF", "A").ended() // It does not fall back on ANY.
	u.callFrom("X", "A").usp().hear("for ANY")
	u.callFrom("Y", "A").ended() // EAST is free, but is not for this port.
	u.callFrom("EAST", "A").usp().hear("for EAST")
}

func TestANameGivesThePortThatAPartnerCallsFromAndNotTheOneThatIsCalled(t *testing.T) {
	u := generate(t, `
BCAMAPPL SOCK,T-PROT=SOCKET,$A
LTERM BOTH,RECEIVER=APP
PTERM $prtSOURCE,LTERM=BOTH,PTYPE=SOCKET,$toP,BCAMAPPL=SOCK,USP-HDR=ALL,CONNECT=NO
* This only reserves another port: $X`)
	u.callFrom("X", "A").ended()
	rig.Equal(t, "remarks", len(u.said("is named for another source port")), 1)

	caller := u.callFrom("SOURCE", "A")
	u.status(u.zlu["BOTH"], up)
	u.hangUp("BOTH", caller)

	partner := listen(t, u.at["P"])
	u.send(u.zlu["BOTH"], "called")
	accept(t, partner).usp().hear("called")
}

func TestAPartnerIsCalledOnlyWhileOutputWaits(t *testing.T) {
	t.Parallel()
	u := define(t, 0, `
BCAMAPPL HERE,T-PROT=RFC1006,TSEL-FORMAT=A
LTERM LAZY,RECEIVER=APP
LTERM OFF,RECEIVER=APP,STATUS=OFF
LTERM EAGER,RECEIVER=APP
PTERM LAZY,LTERM=LAZY,PTYPE=APPLI,$toP,BCAMAPPL=HERE,TSEL-FORMAT=A,CONNECT=NO
PTERM OFF,LTERM=OFF,PTYPE=APPLI,$toP,BCAMAPPL=HERE,TSEL-FORMAT=A,CONNECT=YES
PTERM EAGER,LTERM=EAGER,PTYPE=APPLI,$toP,BCAMAPPL=HERE,TSEL-FORMAT=A,CONNECT=YES`)
	host := listen(t, u.at["P"])
	u.start()
	// Any call that should not be made comes in place of one of EAGER's.
	onlyEager := func() {
		for range 3 {
			w := accept(t, host).answer("HERE", "EAGER")
			u.status(u.zlu["EAGER"], up)
			u.leave(u.zlu["EAGER"], w.peer)
		}
		accept(t, host).answer("HERE", "EAGER")
		u.status(u.zlu["EAGER"], up)
	}
	onlyEager()

	u.send(u.zlu["LAZY"], "wanted")
	w := accept(t, host).answer("HERE", "LAZY")
	w.hear("wanted")
	u.status(u.zlu["LAZY"], up)
	u.hangUp("LAZY", w.peer)

	u.control(u.zlu["OFF"], zcom.RequestEnable)
	accept(t, host).answer("HERE", "OFF")
	u.status(u.zlu["OFF"], up)
	rig.Equal(t, "connections", u.listener(0, false).Connections, 6)
}

func TestAPartnerThatIsDownOrSlowHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	u := define(t, 0, `
LTERM GONE,RECEIVER=APP
LTERM MUTE,RECEIVER=APP
LTERM DEAF,RECEIVER=APP
LTERM GOOD,RECEIVER=APP
PTERM GONE,LTERM=GONE,PTYPE=APPLI,$toGONE,TSEL-FORMAT=A
PTERM MUTE,LTERM=MUTE,PTYPE=APPLI,$toMUTE,TSEL-FORMAT=A
PTERM DEAF,LTERM=DEAF,PTYPE=APPLI,$toDEAF,TSEL-FORMAT=A
PTERM GOOD,LTERM=GOOD,PTYPE=APPLI,$toGOOD,TSEL-FORMAT=A`)
	listen(t, u.at["MUTE"])
	deaf, good := listen(t, u.at["DEAF"]), listen(t, u.at["GOOD"])
	u.start()
	accept(t, deaf).answer("", "DEAF")
	w := accept(t, good).answer("", "GOOD")
	u.statuses(up, "DEAF", "GOOD")
	u.stall(u.zlu["DEAF"])
	w.hear(u.stall(u.zlu["GOOD"])...)
	u.until("it is remarked", func() bool { return len(u.said("is not reached")) > 0 })
	rig.Equal(t, "the state", u.listener(0, false).State, tables.PortUp)

	u.send(u.zlu["GONE"], "kept")
	accept(t, listen(t, u.at["GONE"])).answer("", "GONE").hear("kept")
}

func TestRestartIsEachTerminalsOwn(t *testing.T) {
	u := generate(t, `
BCAMAPPL SOCK,T-PROT=SOCKET,$A
LTERM KEEPS,RECEIVER=APP,RESTART=YES
LTERM DROPS,RECEIVER=APP,RESTART=NO,QAMSG=YES
PTERM P1,LTERM=KEEPS,PTYPE=SOCKET,PRONAM=127.0.0.1,BCAMAPPL=SOCK,USP-HDR=ALL
PTERM P2,LTERM=DROPS,PTYPE=SOCKET,PRONAM=127.0.0.2,BCAMAPPL=SOCK,USP-HDR=ALL`)
	keeps, drops := u.zlu["KEEPS"], u.zlu["DROPS"]
	call := func(zlu int, host string) *wire {
		w := dialFrom(t, host, u.at["A"]).usp()
		u.status(zlu, up)
		return w
	}
	u.send(keeps, "early")
	u.send(drops, "early")
	u.settle()
	keeper, dropper := call(keeps, "127.0.0.1"), call(drops, "127.0.0.2")
	keeper.hear("early")
	u.converse(drops, dropper)
	rig.Equal(t, "errors", u.terminal(drops).PTT.PTERCT, 1)

	sent := u.stall(keeps)
	u.stall(drops)
	u.hangUp("KEEPS", keeper.peer)
	u.hangUp("DROPS", dropper.peer)
	ptt := u.terminal(drops).PTT
	rig.Equal(t, "messages sent or failed", ptt.PTTXCT+ptt.PTERCT, 22)
	u.converse(drops, call(drops, "127.0.0.2"))
	sent = sent[u.terminal(keeps).PTT.PTTXCT-1:]
	if len(sent) == 0 {
		t.Fatal("nothing was left waiting")
	}
	call(keeps, "127.0.0.1").hear(sent...)
}

func TestInputFromAnOutputOnlyTerminalIsDropped(t *testing.T) {
	u := generate(t, `
BCAMAPPL SOCK,T-PROT=SOCKET,$A
LTERM PRINTER,RECEIVER=APP,USAGE=O
PTERM P1,LTERM=PRINTER,PTYPE=SOCKET,PRONAM=localhost,BCAMAPPL=SOCK,USP-HDR=ALL`)
	printer, w := u.zlu["PRINTER"], dial(t, u.at["A"]).usp()
	u.status(printer, up)
	w.say("a", "b")
	u.until("both are counted", func() bool { return u.terminal(printer).PTT.PTERCT == 2 })
	u.send(printer, "page")
	w.hear("page")
	u.leave(printer, w.peer) // With no input before it.
}
