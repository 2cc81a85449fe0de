package interop

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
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
	child.Start(t, child.Merged(child.Command(zmon, "start", "--system", at.System, file))).AwaitMention("is ready")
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
