package gateway_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/internal/ttgen"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// A utm is a site that KDCDEF statements describe. Each of its sockets is on a
// loopback host of its own, so that nothing else takes a port meanwhile.
type utm struct {
	*site
	host string
	at   map[string]string // Addresses, by their names in the statements.
	zlu  map[string]int    // Terminals, by name; an association's is like "AP/1".
}

var hostsTaken atomic.Int32

// define makes a utm that has no monitor yet. In the statements, $X stands for the
// operands of an endpoint at address X, $toX for those of a partner there, $prtX for the
// name of a PTERM that calls from there, and $host for the host. Every frame and
// handshake has timeout seconds, if that is not 0. Any sections end the answer file.
func define(t *testing.T, timeout uint32, statements string, sections ...string) *utm {
	t.Helper()
	u := &utm{site: &site{t: t}, host: fmt.Sprint("127.0.0.", 10+hostsTaken.Add(1)%240), at: map[string]string{}, zlu: map[string]int{}}
	var taken []net.Listener
	statements = os.Expand(statements, func(word string) string {
		if word == "host" {
			return u.host
		}
		name, partner := strings.CutPrefix(word, "to")
		name, source := strings.CutPrefix(name, "prt")
		if u.at[name] == "" {
			taken = append(taken, listen(t, u.host+":0"))
			u.at[name] = taken[len(taken)-1].Addr().String()
		}
		port := strings.TrimPrefix(u.at[name], u.host+":")
		if source {
			return fmt.Sprintf("PRT%05s", port)
		}
		key := map[bool]string{false: "LISTENER-HOST", true: "PRONAM"}[partner]
		return fmt.Sprintf("%s=%s,LISTENER-PORT=%s", key, u.host, port)
	})
	for _, l := range taken {
		rig.OK(t, l.Close())
	}
	answer, kdcdef := filepath.Join(t.TempDir(), "site.answ"), filepath.Join(t.TempDir(), "site.kdcdef")
	rig.OK(t, os.WriteFile(answer, []byte(rig.Answer("Buffer-Pool 8M", "Interface-Definition", "TCP 0\nLOOPBACK 1",
		"Port-Definition", "Port 1:0", "Terminal-Definition", term(loop, "1:0")+term(loop+1, "1:0"), strings.Join(sections, "\n"))), 0o600))
	rig.OK(t, os.WriteFile(kdcdef, []byte(statements+"\nEND\n"), 0o600))
	config, _, err := ttgen.Load(answer, kdcdef)
	rig.OK(t, err)
	for i := 0; config.LTT(i) != nil; i++ {
		u.zlu[tables.Text(config.LTT(i).LTNAME[:])] = int(config.LTT(i).LTZLU)
	}
	for i := range config.Ports() {
		if timeout != 0 {
			config.Ports()[i].Timeout = timeout
		}
	}
	at := rig.Place(t)
	rig.OK(t, ldm.Create(at, config, shm.Private))
	u.World = rig.Join(t, at)
	u.app = u.Open("APP")
	return u
}

// generate makes a utm whose gateway is running, for a test that runs beside others.
func generate(t *testing.T, statements string) *utm {
	t.Helper()
	t.Parallel()
	u := define(t, 0, statements)
	u.start()
	return u
}

func (u *utm) listener(id int, socket bool) tables.Port {
	u.t.Helper()
	ports := u.tables().Ports
	return ports[slices.IndexFunc(ports, func(p tables.Port) bool {
		return p.Kind == tables.PortListener && int(p.ListenerID) == id && (p.Framing == tables.FramingUSP) == socket
	})]
}

func (u *utm) controlListener(id int, socket bool, action zcom.ListenerAction) {
	u.t.Helper()
	rig.OK(u.t, u.Sys.ControlListener(u.Ctx, id, socket, action))
}

// callFrom connects to the address named to from the very address and port named from.
func (u *utm) callFrom(from, to string) *peer {
	u.t.Helper()
	source, err := net.ResolveTCPAddr("tcp", u.at[from])
	rig.OK(u.t, err)
	c, err := (&net.Dialer{LocalAddr: source}).Dial("tcp", u.at[to])
	rig.OK(u.t, err)
	return newPeer(u.t, c)
}

// hangUp ends a connection, and returns once its terminal can take another.
func (u *utm) hangUp(name string, p *peer) {
	u.t.Helper()
	u.leave(u.zlu[name], p)
	u.until("the terminal is vacant", func() bool { return u.gateway.Vacant(uint16(u.zlu[name])) })
}

// statuses reads one status from each of some terminals, in any order.
func (u *utm) statuses(status int, names ...string) {
	u.t.Helper()
	due := map[zcom.Addr]bool{}
	for _, name := range names {
		due[u.addr(u.zlu[name])] = true
	}
	for range names {
		m := u.next(u.app)
		if m.Type != zcom.TypeStatus || m.Status != status || !due[m.From] {
			u.t.Fatalf("read type %d from %v, status %d; want status %d from one of %v", m.Type, m.From, m.Status, status, names)
		}
		delete(due, m.From)
	}
}

// converse has a terminal's input answered.
func (s *site) converse(zlu int, w *wire) {
	s.t.Helper()
	w.say("question")
	s.reply(s.input(zlu, "question"), "answer")
	w.hear("answer")
}
