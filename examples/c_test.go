package examples

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/test/capitest"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

func TestCAndPython(t *testing.T) {
	capitest.Need(t)
	prefix := capitest.Prefix(t.TempDir())
	rig.OK(t, prefix.Install())
	e := example{t, filepath.Join(t.TempDir(), "upper")}
	rig.OK(t, prefix.Compile("gcc", "c/upper.c", "-o", e.path))
	t.Setenv("ZCOM_DIR", t.TempDir())
	sys := zcom.NewTestSystem(t)
	t.Setenv("ZCOM_SYSTEM", sys.Name())
	server := e.start()
	server.Await("serving")

	me, err := sys.Open("")
	rig.OK(t, err)
	upper, err := sys.Lookup(t.Context(), "UPPER")
	rig.OK(t, err)
	reply, err := me.Call(t.Context(), upper, []byte("hello"))
	rig.OK(t, err)
	rig.Equal(t, "the reply", string(reply.Data), "HELLO")

	t.Run("python", func(t *testing.T) {
		capitest.Need(t, "python3")
		ask := exec.Command("python3", "python/ask.py", "UPPER", "one", "two")
		ask.Env = append(os.Environ(), "LD_LIBRARY_PATH="+prefix.Lib())
		example{t: t}.expect(child.Start(t, ask), "ONE\nTWO\n")
	})

	// A signal that comes just before a wait does not end it, so repeat that until the server has gone.
	child.Until(t, "the server ends", func() bool {
		server.Signal(syscall.SIGINT)
		probe, err := sys.Open("UPPER")
		return err == nil && probe.Close() == nil
	})
	e.expect(server, "")
}
