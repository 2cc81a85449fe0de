package znode

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/effort"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/tables"
)

var (
	programs  string // A folder for zmon.
	buildZmon = sync.OnceValues(func() (_ string, err error) {
		if programs, err = os.MkdirTemp("", "zcom-znode"); err != nil {
			return "", err
		}
		return child.Build(programs, "github.com/zcomrt/zcom/cmd/zmon")
	})
)

func TestMain(m *testing.M) {
	effort.MostlyWaits()
	code := rig.Main(m, map[string]func([]string) error{"nats": playServer})
	if err := os.RemoveAll(programs); err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(code)
}

// A plan says what a test's nodes have.
type plan struct {
	nodes    int                                      // 2 if 0.
	settings []string                                 // Of the Configuration section, and any that follow it.
	network  []string                                 // Of the Node-Definition section.
	timeout  int                                      // 30 if 0.
	hosts    func(node int) []string                  // Free loopback addresses if nil.
	adjust   func(s *site, network []string) []string // Changes one node's network.
}

// A site is one node, served by a real zmon.
type site struct {
	*rig.World
	t       *testing.T
	number  int
	at      queue.Location
	file    string
	wrapper []string // Runs zmon.
	monitor *child.Process

	mu   sync.Mutex
	said string
}

// lay writes each node's answer file.
func (p plan) lay(t *testing.T) (sites []*site) {
	t.Helper()
	hosts := map[int][]string{}
	for n := 1; n <= max(p.nodes, 2); n++ {
		if hosts[n] = []string{rig.FreeAddress(t)}; p.hosts != nil {
			hosts[n] = p.hosts(n)
		}
	}
	quoted := func(list []string) string { return strings.Trim(fmt.Sprintf("%q", list), "[]") }
	if p.timeout == 0 {
		p.timeout = 30
	}
	for n := 1; n <= len(hosts); n++ {
		s := &site{t: t, number: n, at: rig.Place(t), file: filepath.Join(t.TempDir(), "node.answ")}
		network := []string{fmt.Sprintf("Local-Node %d %s", n, quoted(hosts[n][:min(len(hosts[n]), 1)]))}
		for other := 1; other <= len(hosts); other++ {
			if other != n {
				network = append(network, fmt.Sprintf("Remote-Node %d %d %s", other, p.timeout, quoted(hosts[other])))
			}
		}
		if network = append(network, p.network...); p.adjust != nil {
			network = p.adjust(s, network)
		}
		rig.OK(t, os.WriteFile(s.file, []byte(rig.Answer(slices.Concat(p.settings, []string{"Node-Definition"}, network)...)), 0o600))
		sites = append(sites, s)
	}
	return sites
}

// start returns once every node has every other up.
func (p plan) start(t *testing.T) []*site {
	t.Helper()
	sites := p.lay(t)
	for _, s := range sites {
		s.load()
	}
	for _, s := range sites {
		for _, other := range sites {
			s.await(other.number, true)
		}
	}
	return sites
}

func (p plan) pair(t *testing.T) (a, b *site) {
	t.Helper()
	t.Parallel()
	sites := p.start(t)
	return sites[0], sites[1]
}

func (s *site) command(args ...string) *exec.Cmd {
	s.t.Helper()
	path, err := buildZmon()
	rig.OK(s.t, err)
	all := slices.Concat(s.wrapper, []string{path, "--system", s.at.System}, args)
	return exec.Command(all[0], all[1:]...)
}

// zmon runs a command that must succeed, and returns all that it wrote.
func (s *site) zmon(args ...string) string {
	s.t.Helper()
	out, err := s.command(args...).CombinedOutput()
	if err != nil {
		s.t.Fatalf("zmon %q: %v\n%s", args, err, out)
	}
	return string(out)
}

// load cold-starts the node.
func (s *site) load() {
	s.t.Helper()
	s.serve(s.file)
	s.World = rig.Join(s.t, s.at)
}

// serve starts a monitor.
func (s *site) serve(files ...string) {
	s.t.Helper()
	remarks, stderr, err := os.Pipe()
	rig.OK(s.t, err)
	cmd := s.command(append([]string{"start"}, files...)...)
	cmd.Stderr = stderr
	s.monitor = child.Start(s.t, cmd)
	rig.OK(s.t, stderr.Close())
	ready := make(chan bool, 2)
	go func() {
		defer func() { _ = remarks.Close() }() // The test may have ended.
		for lines := bufio.NewScanner(remarks); lines.Scan(); {
			s.mu.Lock()
			s.said += lines.Text() + "\n"
			s.mu.Unlock()
			if strings.Contains(lines.Text(), "is ready") {
				ready <- true
			}
		}
		ready <- false
	}()
	if !<-ready {
		s.t.Fatalf("node %d did not start:\n%s", s.number, s.remarks())
	}
	if len(files) > 0 {
		s.t.Cleanup(func() {
			if s.t.Failed() {
				s.t.Logf("node %d said:\n%s", s.number, s.remarks())
			}
		})
	}
}

func (s *site) remarks() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.said
}

func (s *site) awaitRemark(words string) {
	s.t.Helper()
	child.Until(s.t, fmt.Sprintf("node %d says %q", s.number, words), func() bool { return strings.Contains(s.remarks(), words) })
}

func (s *site) restart() {
	s.t.Helper()
	s.monitor.Kill()
	s.serve()
}

func (s *site) coldStart() {
	s.t.Helper()
	s.zmon("stop", "--discard")
	rig.OK(s.t, s.monitor.Wait())
	s.load()
}

// daemon returns the PID of the node daemon, which is our monitor's child.
func (s *site) daemon() (pid int) {
	s.t.Helper()
	child.Until(s.t, "a node daemon runs", func() bool {
		pid = int(s.tables().Header.HNDPID)
		p := s.Process(pid)
		return p.Daemon && p.Alive
	})
	return pid
}

// killDaemon takes the broker with it, and returns once zmon has started another.
func (s *site) killDaemon() {
	s.t.Helper()
	pid := s.daemon()
	rig.OK(s.t, syscall.Kill(pid, syscall.SIGKILL))
	child.Until(s.t, "the node daemon is restarted", func() bool { return s.daemon() != pid })
}

func (s *site) tables() zcom.Tables {
	s.t.Helper()
	all, err := s.Sys.Tables()
	rig.OK(s.t, err)
	return all
}

func (s *site) entry(number int) tables.Node {
	s.t.Helper()
	nodes := s.tables().Nodes
	return nodes[slices.IndexFunc(nodes, func(n tables.Node) bool { return int(n.Number) == number })]
}

func (s *site) await(number int, up bool) {
	s.t.Helper()
	child.Until(s.t, fmt.Sprintf("node %d has node %d up: %v", s.number, number, up), func() bool {
		flags := s.entry(number).Flags
		return flags&tables.NodeUp != 0 == up && flags&tables.NodeAwaited == 0
	})
}

func (s *site) awaitBacklog(n uint32) {
	s.t.Helper()
	child.Until(s.t, fmt.Sprintf("HRDATAQ holds %d", n), func() bool { return s.tables().Header.HRDATAQ.QNMSG == n })
}

func (s *site) node(number int) zcom.Node {
	s.t.Helper()
	n, err := s.Sys.Node(number)
	rig.OK(s.t, err)
	return n
}

func (s *site) event(p *zcom.Program) zcom.NodeEvent {
	s.t.Helper()
	m, err := p.Read(s.Ctx)
	rig.OK(s.t, err)
	e, ok := m.NodeEvent()
	rig.Equal(s.t, "that it is a node event", ok, true)
	return e
}

// echo answers p's messages until it is closed.
func (s *site) echo(p *zcom.Program) {
	task := rig.Go(s.t, func() error {
		for {
			m, err := p.Read(s.Ctx)
			if err == nil {
				err = p.Reply(s.Ctx, m, m.Data)
			}
			if err != nil {
				return err
			}
		}
	})
	s.t.Cleanup(func() {
		if rig.OK(s.t, p.Close()); !errors.Is(task.Wait(), zcom.ErrClosed) && s.Ctx.Err() == nil {
			s.t.Error("the echo failed")
		}
	})
}

func coded(t *testing.T, err, kind error, code int, words ...string) {
	t.Helper()
	rig.Fails(t, err, kind, words...)
	rig.Equal(t, "the code of "+err.Error(), zcom.Code(err), code)
}
