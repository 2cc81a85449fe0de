package shm_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/shm"
)

func TestMain(m *testing.M) {
	os.Exit(child.Main(m, map[string]func([]string) error{"join": playJoin, "create": playCreate, "count": playCount}))
}

// shared is what the tests keep in a segment.
type shared struct {
	lock  shm.Lock
	bell  shm.Bell
	count uint64
}

func sharedIn(s *shm.Segment) *shared {
	records, err := shm.Slice[shared](s.Bytes(), 0, 1)
	if err != nil {
		panic(err)
	}
	return &records[0]
}

func always(int) bool { return true }

// playJoin takes a place, says which, and waits.
func playJoin(args []string) error {
	s, err := shm.Open(args[0], true)
	if err != nil {
		return err
	}
	place, err := s.Join(8, always)
	if err != nil {
		return err
	}
	fmt.Println("place", place)
	child.Hold()
	return s.Close()
}

// playCreate waits with a segment half made.
func playCreate(args []string) error {
	return shm.Create(args[0], segmentSize, shm.Private, func([]byte) error {
		fmt.Println("filling")
		child.Hold()
		return errors.New("it should have been killed")
	})
}

const segmentSize = 1 << 16

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

// fails wants an error that mentions words, and matches kind unless that is nil.
func fails(t *testing.T, err, kind error, words string) {
	t.Helper()
	if err == nil || kind != nil && !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Fatalf("error = %v, want %v with %q", err, kind, words)
	}
}

func blank([]byte) error { return nil }

func create(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "segment")
	must(t, shm.Create(path, segmentSize, shm.Private, blank))
	return path
}

// open maps a segment until the test ends.
func open(t *testing.T, path string, writable bool) *shm.Segment {
	t.Helper()
	s, err := shm.Open(path, writable)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}
