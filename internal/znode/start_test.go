package znode

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom/internal/test/brokertest"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// refused checks that the node does not start, and leaves nothing behind.
func (s *site) refused(words ...string) {
	s.t.Helper()
	out, err := s.command("start", s.file, "--detach").CombinedOutput()
	if err == nil {
		s.zmon("stop")
		s.t.Fatalf("the node started:\n%s", out)
	}
	rig.Mentions(s.t, string(out), words...)
	s.leftNothing()
}

func (s *site) leftNothing() {
	s.t.Helper()
	for _, path := range []string{s.at.Path, s.at.Path + ".nats"} {
		if _, err := os.Stat(path); err == nil {
			s.t.Errorf("%s is still there", path)
		}
	}
}

func TestRefusesToStart(t *testing.T) {
	t.Parallel()
	plan{hosts: func(int) []string { return []string{"0.0.0.0:8000"} }}.lay(t)[0].refused("Node-Secret", "Node-TLS", "Allow-Insecure-Nodes")
	plan{network: []string{`Node-Secret "absent"`}}.lay(t)[0].refused("absent")

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	rig.OK(t, err)
	defer func() { rig.OK(t, taken.Close()) }()
	plan{hosts: func(int) []string { return []string{taken.Addr().String()} }}.lay(t)[0].refused(taken.Addr().String(), "in use")
}

func TestLoneNodeOpensNoSocket(t *testing.T) {
	t.Parallel()
	s := plan{adjust: func(_ *site, network []string) []string { return network[:1] }}.lay(t)[0]
	s.load()
	rig.Equal(t, "the processes, with ours", len(s.Status().Processes), 2)
	files, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", s.monitor.PID()))
	rig.OK(t, err)
	rig.Equal(t, "that its files can be seen", len(files) > 2, true)
	for _, file := range files {
		if target, _ := os.Readlink(file); strings.HasPrefix(target, "socket:") {
			t.Errorf("%s is a socket", file)
		}
	}
}

func TestEndingLeavesNothing(t *testing.T) {
	t.Parallel()
	s := plan{}.lay(t)[0]
	s.serve(s.file)
	s.monitor.Signal(syscall.SIGTERM)
	rig.OK(t, s.monitor.Wait())
	s.leftNothing()

	s.serve(s.file)
	s.zmon("stop")
	s.leftNothing()
}

func TestSecretAdmitsAndStaysSecret(t *testing.T) {
	t.Parallel()
	const right, wrong = "correct-horse-battery-staple", "incorrect-horse-battery"
	sites := plan{nodes: 3, network: quickly, adjust: func(s *site, network []string) []string {
		secret := map[bool]string{true: wrong, false: right}[s.number == 3]
		return append(network, fmt.Sprintf("Node-Secret %q", brokertest.SecretFile(t, secret+"\n")))
	}}.lay(t)
	for _, s := range sites {
		s.load()
	}
	sites[0].await(2, true)
	sites[2].awaitRemark("Node-Secret")
	sites[0].await(3, false)
	sites[2].await(1, false)
	for _, s := range sites {
		segment, err := os.ReadFile(s.at.Path)
		rig.OK(t, err)
		rig.Equal(t, "that a secret is in the segment or the log", bytes.Contains(append(segment, s.remarks()...), []byte("horse")), false)
	}
}

func TestDaemonLeavesWithItsMonitor(t *testing.T) {
	a, _ := plan{}.pair(t)
	pid := a.daemon()
	a.monitor.Kill()
	child.Until(t, "the daemon has left", func() bool { return !a.Process(pid).Alive })
}
