package examples

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestCredit(t *testing.T) {
	e := build(t, "credit")
	text, err := os.ReadFile("credit/bank.answ")
	rig.OK(t, err)
	manual, err := os.ReadFile("../docs/origins/tpf.md")
	rig.OK(t, err)
	rig.Mentions(t, string(manual), string(text))
	answer, address := onFreePort(t, "credit/bank.answ", "127.0.0.1:7023")

	t.Setenv("ZCOM_SYSTEM", "bank")
	zmon := serve(t, answer)
	server := e.start()
	server.Await("checking credit; terminals logged in: 0")
	conn, err := net.Dial("tcp", address)
	rig.OK(t, err)
	defer func() { rig.OK(t, conn.Close()) }()
	lines := bufio.NewReader(conn)
	ask := func(question string, answers ...string) {
		t.Helper()
		rig.OK(t, conn.SetDeadline(time.Now().Add(child.Patience)))
		_, err := fmt.Fprintln(conn, question)
		rig.OK(t, err)
		for _, want := range answers {
			got, err := lines.ReadString('\n')
			rig.OK(t, err)
			rig.Mentions(t, got, want)
		}
	}

	ask("LOGI CRED", "LOGI COMPLETE", "ENTER SIGNIN")
	ask("CARD 4001", "ENTER SIGNIN")
	ask("SIGNIN ANN 9999", "WRONG NAME OR PIN")
	ask("signin ann 1234", "HELLO ANN")
	ask("CHECK 1", "ENTER CARD")
	ask("CARD 7", "NO SUCH CARD")
	ask("CARD 4001", "ENTER CHECK")
	ask("CHECK 500", "APPROVED FOR CARD 4001")
	ask("CHECK tea", "WHOLE NUMBER")
	ask("LOGO", "OR SIGNOUT")

	// Killed with a message in hand, it would rightly answer that twice.
	child.Until(t, "the queue is empty", func() bool { return queued(t, "CREDIT") == 0 })
	server.Kill()
	ask("CHECK 501")
	server = e.start()
	ask("SIGNOUT", "DECLINED FOR CARD 4001", "SIGNED OUT")
	ask("CHECK 1", "ENTER SIGNIN")
	ask("LOGO", "LOGO COMPLETE")

	// It outlives a login that has ended by the time that it hears of it.
	server.Stop()
	ask("LOGI CRED\nSIGNIN BOB 9999\nLOGO", "LOGI COMPLETE", "LOGO COMPLETE")
	server.Signal(syscall.SIGCONT)
	ask("LOGI CRED", "LOGI COMPLETE", "ENTER SIGNIN")
	server.Signal(syscall.SIGINT)
	e.expect(server, "checking credit; terminals logged in: 1\n")
	rig.OK(t, zmon.start("check").Wait())
}

func queued(t *testing.T, name string) int {
	sys, err := zcom.Attach("", zcom.ReadOnly())
	rig.OK(t, err)
	defer func() { rig.OK(t, sys.Close()) }()
	addr, err := sys.Lookup(t.Context(), name)
	rig.OK(t, err)
	stat, err := sys.Stat(addr)
	rig.OK(t, err)
	return stat.Queued
}
