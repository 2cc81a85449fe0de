package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
	"github.com/zcomrt/zcom/shm"
)

func TestLoadingLeavesTheHostAsItWas(t *testing.T) {
	needLibrary(t)
	t.Setenv("ZCOM_DIR", t.TempDir())
	t.Setenv("ZCOM_SYSTEM", "removed-by-the-host")
	at, err := queue.Locate("default")
	rig.OK(t, err)
	rig.OK(t, rig.Create(at, shm.Private))
	for way, flag := range map[string]string{"linked": "-Wl,--no-as-needed", "dlopen": "-Wl,--as-needed"} {
		t.Run(way, func(t *testing.T) {
			loader := filepath.Join(t.TempDir(), "loader")
			rig.OK(t, prefix.Compile("gcc", "testdata/loader/loader.c", "-o", loader, flag, "-ldl"))
			rig.OK(t, child.Start(t, exec.Command("sh", "-c", `ulimit -Sn 256 && trap "" PIPE && exec "$@"`, "sh", loader, way)).Wait())
		})
	}
}

func TestLogRaisesNoSIGPIPE(t *testing.T) {
	t.Setenv("ZCOM_LOG", "")
	rig.OK(t, child.Start(t, scenario(t, "absent", "logs_to_a_broken_pipe")).Wait())
}

// The sweep goes on until zinit has enough, however many that is.
func TestHostWithFewDescriptors(t *testing.T) {
	w, dir := rig.New(t), t.TempDir()
	rig.OK(t, os.WriteFile(filepath.Join(dir, "default.msg"), []byte("scenario 7 from the file\n"), 0o600))
	for spare, joined := 0, false; !joined; spare++ {
		log := filepath.Join(dir, fmt.Sprint(spare, ".log"))
		cmd, stderr := scenario(t, w.At.System, "few_descriptors"), new(strings.Builder)
		cmd.Env, cmd.Stderr = append(cmd.Env, fmt.Sprint("SPARE=", spare), "ZCOM_MESSAGES="+dir, "ZCOM_LOG="+log), stderr
		host := child.Start(t, cmd)
		if err := host.Wait(); err != nil {
			t.Fatalf("with %d to spare: %v\n%s", spare, err, strings.ReplaceAll(stderr.String(), strings.Repeat("x", 1024), ""))
		}
		joined = host.Await("zinit") == "0"

		// A line goes to the log's file if that can be opened, and to standard error if not.
		inFile, _ := os.ReadFile(log)
		lines := strings.Count(string(inFile), " from the file ") + strings.Count(stderr.String(), " message 7 ")
		rig.Equal(t, fmt.Sprintf("the lines logged with %d to spare", spare), lines, 500)
	}
}
