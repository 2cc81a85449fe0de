package wholefile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func text(s string, err error) func(io.Writer) error {
	return func(w io.Writer) error {
		_, failure := io.WriteString(w, s)
		return errors.Join(err, failure)
	}
}

func TestFileIsReplacedWholeOrNotAtAll(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "a"), filepath.Join(dir, "current")
	holds := func(want string) {
		t.Helper()
		if got, err := os.ReadFile(path); err != nil || string(got) != want {
			t.Errorf("the file holds %q (%v), want %q", got, err, want)
		}
		if entries, err := os.ReadDir(dir); err != nil || len(entries) != 2 {
			t.Errorf("the folder holds %v (%v), want the file and its link", entries, err)
		}
	}
	if err := errors.Join(Write(path, 0o600, text("old", nil)), os.Symlink("a", link)); err != nil {
		t.Fatal(err)
	}
	if err := Write(link, 0o600, text("half", io.ErrShortWrite)); !errors.Is(err, io.ErrShortWrite) {
		t.Errorf("a write that fails returned %v", err)
	}
	holds("old")
	if err := Write(link, 0o600, text("new", nil)); err != nil {
		t.Fatal(err)
	}
	holds("new")
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("the file is %v (%v), want it private", info, err)
	}
}

func TestErrorNamesTheFile(t *testing.T) {
	dir := t.TempDir()
	for path, cause := range map[string]string{filepath.Join(dir, "absent", "a"): "no such file", dir: "is a directory", "/dev/full": "no space"} {
		if err := Write(path, 0o600, text("data", nil)); err == nil || !strings.Contains(err.Error(), path) || !strings.Contains(err.Error(), cause) {
			t.Errorf("writing %s: %v, want %q", path, err, cause)
		}
	}
}
