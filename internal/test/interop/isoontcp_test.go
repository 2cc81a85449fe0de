package interop

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// install fetches iso-on-tcp. It is under the GPL, so it is only ever run, never kept.
var install = sync.OnceValue(func() error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*child.Patience)
	defer cancel()
	out, err := exec.CommandContext(ctx, "npm", "install", "--prefix", scratch,
		"--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier", "iso-on-tcp@0.1.0").CombinedOutput()
	if err != nil {
		return fmt.Errorf("npm could not install iso-on-tcp: %w\n%s", err, out)
	}
	return nil
})

func needsISOOnTCP(t *testing.T) {
	t.Helper()
	if !child.TestAll() {
		t.Skip("iso-on-tcp comes from the npm registry; set ZCOM_TEST_ALL=1 to fetch it")
	}
	child.Needs(t, "node", "npm")
	rig.OK(t, install())
}

// startPeer runs testdata/peer.js, which says what its arguments are.
func startPeer(t *testing.T, role, port, ours, theirs string, size int) *child.Process {
	cmd := exec.Command("node", filepath.Join("testdata", "peer.js"), role, port, ours, theirs, strconv.Itoa(size))
	cmd.Env = append(os.Environ(), "NODE_PATH="+filepath.Join(scratch, "node_modules"))
	return child.Start(t, cmd)
}

func hears(t *testing.T, peer *child.Process, want string) {
	t.Helper()
	got, _ := peer.Line()
	rig.Equal(t, "what iso-on-tcp says", got, want)
}

// In each configuration zmon is ZC, and its partner is JS.
const (
	listenPort = `TTGEN
Interface-Definition
TCP 0
Port-Definition
Port 0:0 Listen "127.0.0.1:$PORT" Framing=rfc1006 Local-TSEL="ZC"
Terminal-Definition
Term 1 0:0 TCP.TERM 0 0 1000 0 0 0 0 "Node"
End$
`
	connectPort = `TTGEN
Interface-Definition
TCP 0
Port-Definition
Port 0:0 Connect "127.0.0.1:$PORT" Framing=rfc1006 Local-TSEL="ZC" Remote-TSEL="JS"
Terminal-Definition
Term 1 0:0 TCP.TERM 0 0 1000 0 0 0 0 "Node"
End$
`
	callingPTERM = `BCAMAPPL ZC,T-PROT=RFC1006,TSEL-FORMAT=A,LISTENER-HOST=127.0.0.1,LISTENER-PORT=$PORT
LTERM NODE
PTERM JS,LTERM=NODE,PTYPE=APPLI,PRONAM=127.0.0.1,BCAMAPPL=ZC,TSEL-FORMAT=A
END
`
	calledPTERM = `BCAMAPPL ZC,T-PROT=RFC1006,TSEL-FORMAT=A
LTERM NODE
PTERM JS,LTERM=NODE,PTYPE=APPLI,PRONAM=127.0.0.1,BCAMAPPL=ZC,TSEL-FORMAT=A,LISTENER-PORT=$PORT,CONNECT=YES
END
`
)

// agreed maps the TPDU size that iso-on-tcp wants to the one that it should get.
var agreed = map[int]int{128: 128, 1024: 1024, 8192: 2048}

// converse passes messages both ways, on each side of the TPDU size, and has the peer send a DR.
func converse(t *testing.T, s *site, peer *child.Process, size int) {
	hears(t, peer, fmt.Sprint("connected ", size))
	for i, n := range []int{1, size - 3, size - 2, size, size + 1, 5 * size, frame.Max} {
		question, answer := rig.Payload(2*i, n), rig.Payload(2*i+1, n)
		peer.Say(fmt.Sprintf("send %x", question))
		rig.OK(t, s.desk.Reply(s.Ctx, s.input(t, question), answer))
		hears(t, peer, fmt.Sprintf("message %d %x", n, sha256.Sum256(answer)))
	}
	peer.Say("close")
	hears(t, peer, "closed")
	const ordinaryEnd = 128 + 22
	rig.Equal(t, "the status after a DR", s.ended(t), ordinaryEnd)
}

func (s *site) listenTo(t *testing.T, terminal string) *site {
	rig.OK(t, s.desk.Subscribe(s.Lookup(terminal), zcom.Primary()))
	return s
}

func TestISOOnTCPCalls(t *testing.T) {
	needsISOOnTCP(t)
	for terminal, configuration := range map[string]string{"1": listenPort, "NODE": callingPTERM} {
		t.Run("terminal "+terminal, func(t *testing.T) {
			port := rig.FreePort(t)
			s := serve(t, configuration, port).listenTo(t, terminal)
			for wanted, size := range agreed {
				converse(t, s, startPeer(t, "call", port, "JS", "ZC", wanted), size)
			}

			rig.Mentions(t, startPeer(t, "call", port, "JS", "NO", 1024).Await("error"), "reason [3]")
			first := startPeer(t, "call", port, "JS", "ZC", 1024)
			hears(t, first, "connected 1024")
			rig.Mentions(t, startPeer(t, "call", port, "JS", "ZC", 1024).Await("error"), "reason [1]")
		})
	}
}

func TestISOOnTCPIsNoKnownPTERM(t *testing.T) {
	needsISOOnTCP(t)
	port := rig.FreePort(t)
	serve(t, callingPTERM, port)
	rig.Mentions(t, startPeer(t, "call", port, "NO", "ZC", 1024).Await("error"), "reason [3]")
}

func TestISOOnTCPIsCalled(t *testing.T) {
	needsISOOnTCP(t)
	for terminal, configuration := range map[string]string{"1": connectPort, "NODE": calledPTERM} {
		for wanted, size := range agreed {
			t.Run(fmt.Sprint("terminal ", terminal, " size ", wanted), func(t *testing.T) {
				peer := startPeer(t, "answer", "0", "JS", "ZC", wanted)
				s := serve(t, configuration, peer.Await("listening")).listenTo(t, terminal)
				hears(t, peer, "called ZC JS")
				converse(t, s, peer, size)
				rig.Equal(t, "the call after the DR", peer.Await("called"), "ZC JS")
			})
		}
	}
}
