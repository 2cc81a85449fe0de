package gateway_test

import (
	"context"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// answerAs has a program answer input with its application's name and the text, until the test ends.
func (s *site) answerAs(program string) {
	p := s.Open(program)
	ctx, cancel := context.WithCancel(context.Background())
	task := rig.Go(s.t, func() error {
		for {
			m, err := p.Read(ctx)
			if err == nil && m.Type == zcom.TypeInput {
				err = p.Reply(ctx, m, fmt.Appendf(nil, "%s %s %s", program, m.Login().Application(), m.Data))
			}
			if err != nil {
				return err
			}
		}
	})
	s.t.Cleanup(func() { cancel(); rig.Fails(s.t, task.Wait(), context.Canceled) })
}

// It runs alone, since it needs two descriptors for each terminal.
func TestThousandsOfTerminalsOverThirtyApplications(t *testing.T) {
	const applications = 30
	terminals := effort.Scale(5000, 600)
	var limit syscall.Rlimit
	rig.OK(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	if need := uint64(2*terminals + 200); limit.Cur < need {
		t.Skipf("needs %d descriptors, and the limit (ulimit -Hn) is %d", need, limit.Cur)
	}
	var lines strings.Builder
	for n := range applications {
		fmt.Fprintf(&lines, "Application A%d P%[1]d\n", n)
	}
	address := rig.FreeAddress(t)
	s := build(t, plan{
		settings: "Buffer-Pool 32M", ports: fmt.Sprintf("Port 0:1 Listen %q Logon", address), applications: lines.String(),
		more: fmt.Sprintf("Term 1000 0:1 TCP.TERM 0 0 1000 0 0 0 0 \"T\"\nRepeat %d\n", terminals-1),
	}).start()
	for n := range applications {
		s.answerAs(fmt.Sprint("P", n))
	}
	loggedInNow := func() (count int) {
		all, err := s.Sys.Applications()
		rig.OK(t, err)
		for _, a := range all {
			count += int(a.RCAT.Logins)
		}
		return count
	}

	peers := make([]*peer, terminals)
	for i := range peers {
		peers[i] = dial(t, address)
	}
	for round := range 2 { // In the second, each moves to another application.
		for i, p := range peers {
			p.say(fmt.Sprint("LOGI A", (i+round)%applications), fmt.Sprint(i))
		}
		for i, p := range peers {
			p.hear(loggedIn, fmt.Sprintf("P%d A%[1]d %d", (i+round)%applications, i))
		}
		rig.Equal(t, "logins", loggedInNow(), terminals)
	}
	rig.Equal(t, "logins to one", len(s.logins("A1")), (terminals+applications-1)/applications)
	s.Audit()

	sent, err := s.app.BroadcastUnsolicited([]byte("closing"))
	rig.OK(t, err)
	rig.Equal(t, "terminals with the broadcast", sent, terminals)
	for _, p := range peers[:terminals/2] {
		p.hear(pending) // It comes from another sender than the answer to LOGU, which could overtake it.
		p.say("LOGU", "LOGO")
	}
	for _, p := range peers[:terminals/2] {
		p.hear("closing", loggedOut)
	}
	for _, p := range peers {
		p.reset()
	}
	s.until("all are logged out", func() bool { return loggedInNow() == 0 })
}
