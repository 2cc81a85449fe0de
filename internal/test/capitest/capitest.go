// Package capitest installs the C library for tests, and compiles programs against it.
package capitest

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
)

const library = "github.com/zcomrt/zcom/cmd/libzcom"

// Need skips the test for want of a tool or of cgo, or fails it if ZCOM_TEST_ALL is set.
func Need(t testing.TB, tools ...string) {
	t.Helper()
	if os.Getenv("ZCOM_TEST_EXEC") != "" {
		t.Skip("C programs cannot be built for the emulator")
	}
	child.Needs(t, append([]string{"gcc", "pkg-config"}, tools...)...)
	if cgo, err := exec.Command("go", "env", "CGO_ENABLED").Output(); err != nil || strings.TrimSpace(string(cgo)) != "1" {
		child.Lacking(t, "this needs cgo")
	}
}

// A Prefix is a folder that has the library, its headers and its pkg-config file.
type Prefix string

// Lib returns the folder of libzcom_c.so.
func (p Prefix) Lib() string { return filepath.Join(string(p), "lib") }

// Install fills the folder, as docs/messaging/c.md says to.
func (p Prefix) Install() error {
	found, err := exec.Command("go", "list", "-buildvcs=false", "-f", "{{.Dir}}", library).Output()
	if err != nil {
		return err
	}
	source := strings.TrimSpace(string(found))
	build := exec.Command("go", "build", "-buildvcs=false", "-buildmode=c-shared", "-ldflags=-w -extldflags=-Wl,-soname,libzcom_c.so",
		"-o", filepath.Join(p.Lib(), "libzcom_c.so"), library)
	if out, err := build.CombinedOutput(); err != nil {
		return errors.Join(err, errors.New(string(out)))
	}
	description, err := os.ReadFile(filepath.Join(source, "zcom.pc"))
	return errors.Join(err,
		os.CopyFS(filepath.Join(string(p), "include"), os.DirFS(filepath.Join(source, "include"))),
		os.Mkdir(filepath.Join(p.Lib(), "pkgconfig"), 0o700),
		os.WriteFile(filepath.Join(p.Lib(), "pkgconfig", "zcom.pc"), description, 0o600))
}

// Compile runs a compiler with every warning an error, and with what pkg-config gives.
func (p Prefix) Compile(compiler string, args ...string) error {
	script := `exec "$@" -Wall -Wextra -Werror $(pkg-config --cflags --libs zcom)`
	cmd := exec.Command("sh", append([]string{"-c", script, "sh", compiler, "-Wl,-rpath," + p.Lib()}, args...)...)
	cmd.Env = append(os.Environ(), "PKG_CONFIG_PATH="+filepath.Join(p.Lib(), "pkgconfig"))
	if out, err := cmd.CombinedOutput(); err != nil {
		return errors.Join(err, errors.New(string(out)))
	}
	return nil
}
