package faultfs_test

import (
	"bytes"
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/zcomrt/zcom/internal/test/faultfs"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// sectors describes the file f by the first byte of each sector.
func sectors(fs *faultfs.FS) string {
	f, err := fs.Open("f")
	if err != nil {
		return "absent"
	}
	firsts := make([]byte, must(f.Size())/512)
	for i := range firsts {
		must(f.ReadAt(firsts[i:i+1], int64(i)*512))
	}
	return fmt.Sprintf("%d", firsts)
}

func TestCutsLeaveEveryPossibleState(t *testing.T) {
	fs := faultfs.New()
	must(must(fs.Create("f")).WriteAt(bytes.Repeat([]byte{1}, 1024), 0))
	seen := map[string]bool{}
	for seed := range uint64(500) {
		seen[sectors(fs.Cut(seed))] = true
	}
	for _, want := range []string{"absent", "[]", "[1]", "[0 0]", "[0 1]", "[1 0]", "[1 1]"} {
		if !seen[want] {
			t.Errorf("no cut left %s", want)
		}
	}
}

func TestFailedSyncLosesDataThatCanStillBeRead(t *testing.T) {
	fs := faultfs.New()
	f := must(fs.Create("f"))
	must(f.WriteAt(bytes.Repeat([]byte{1}, 512), 0))
	fs.Fail(faultfs.Sync, 1)
	if err := f.Sync(); !errors.Is(err, syscall.EIO) {
		t.Fatal(err)
	}
	if err := f.Sync(); err != nil {
		t.Fatal(err)
	}
	if now, later := sectors(fs), sectors(fs.Everything()); now != "[1]" || later != "[0]" {
		t.Errorf("the file is %s, and %s after a cut", now, later)
	}
}
