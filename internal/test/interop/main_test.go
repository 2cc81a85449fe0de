package interop

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

var (
	// scratch is a folder for what the tests build and install.
	scratch string

	buildZmon = sync.OnceValues(func() (string, error) { return child.Build(scratch, "github.com/zcomrt/zcom/cmd/zmon") })
)

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "zcom-interop"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := rig.Main(m, nil)
	if err := os.RemoveAll(scratch); err != nil {
		fmt.Fprintln(os.Stderr, err)
	}
	os.Exit(code)
}

// freePort returns a port on loopback for zmon to listen at.
func freePort(t *testing.T) string {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	rig.OK(t, err)
	defer func() { rig.OK(t, listener.Close()) }()
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
}

// A site is a running zmon, and the program DESK, which receives its input.
type site struct {
	*rig.World
	desk *zcom.Program
}

// serve starts zmon on a configuration, with port in the place of $PORT.
func serve(t *testing.T, configuration, port string) *site {
	t.Helper()
	zmon, err := buildZmon()
	rig.OK(t, err)
	at, file := rig.Place(t), filepath.Join(t.TempDir(), "configuration")
	rig.OK(t, os.WriteFile(file, []byte(strings.ReplaceAll(configuration, "$PORT", port)), 0o600))
	start := child.Command(zmon, "start", "--system", at.System, file)
	monitor := child.Start(t, exec.Command("sh", append([]string{"-c", `exec "$@" 2>&1`, "sh"}, start.Args...)...))
	for said := ""; !strings.Contains(said, "is ready"); {
		line, ok := monitor.Line()
		if said += line + "\n"; !ok {
			t.Fatalf("zmon did not start:\n%s", said)
		}
	}
	w := rig.Join(t, at)
	return &site{World: w, desk: w.Open("DESK")}
}

// input returns the next input, which must say want.
func (s *site) input(t *testing.T, want []byte) *zcom.Message {
	t.Helper()
	for {
		m, err := s.desk.Read(s.Ctx)
		rig.OK(t, err)
		if m.Type != zcom.TypeInput {
			continue
		}
		if !bytes.Equal(m.Data, want) {
			t.Fatalf("input has %d bytes, % .20X; want %d, % .20X", len(m.Data), m.Data, len(want), want)
		}
		return m
	}
}

// ended waits for a connection to end, and returns its status.
func (s *site) ended(t *testing.T) int {
	t.Helper()
	for {
		m, err := s.desk.Read(s.Ctx)
		rig.OK(t, err)
		if m.Type == zcom.TypeStatus && m.Status != 0 {
			return m.Status
		}
	}
}
