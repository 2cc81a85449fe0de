package shm_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/shm"
)

func entries(t *testing.T, dir string) int {
	t.Helper()
	list, err := os.ReadDir(dir)
	must(t, err)
	return len(list)
}

func TestCreateReservesFillsAndThenNames(t *testing.T) {
	path := filepath.Join(t.TempDir(), "segment")
	must(t, shm.Create(path, segmentSize, shm.Private, func(mem []byte) error {
		equal(t, "the new bytes are zero", string(mem) == string(make([]byte, segmentSize)), true)
		_, err := shm.Open(path, false)
		fails(t, err, fs.ErrNotExist, path)
		copy(mem, "filled")
		return nil
	}))
	equal(t, "content", string(open(t, path, false).Bytes()[:6]), "filled")
	var stat unix.Stat_t
	must(t, unix.Stat(path, &stat))
	equal(t, "every byte is backed", stat.Blocks*512 >= segmentSize, true)
	equal(t, "files", entries(t, filepath.Dir(path)), 1)
}

func TestCreateSetsTheModeWhateverTheUmask(t *testing.T) {
	dir := t.TempDir()
	defer unix.Umask(unix.Umask(0o277))
	for group, want := range map[int]fs.FileMode{shm.Private: 0o600, os.Getegid(): 0o660} {
		path := filepath.Join(dir, want.String())
		must(t, shm.Create(path, segmentSize, group, blank))
		info, err := os.Stat(path)
		must(t, err)
		equal(t, "mode", info.Mode(), want)
	}
}

func TestFailedCreateLeavesNothing(t *testing.T) {
	dir, reason := t.TempDir(), errors.New("no good")
	path := filepath.Join(dir, "segment")
	fails(t, shm.Create(path, segmentSize, shm.Private, func([]byte) error { return reason }), reason, "")
	fails(t, shm.Create(path, 0, shm.Private, blank), nil, path)
	fails(t, shm.Create(filepath.Join(path, "below"), segmentSize, shm.Private, blank), fs.ErrNotExist, "below")
	equal(t, "files", entries(t, dir), 0)
}

func TestKilledCreatorLeavesTheNameFree(t *testing.T) {
	path := filepath.Join(t.TempDir(), "segment")
	creator := child.Start(t, child.Self("create", path))
	creator.Await("filling")
	creator.Kill()
	must(t, shm.Create(path, segmentSize, shm.Private, blank))
}

func TestCreateKeepsAFileThatIsThere(t *testing.T) {
	path := create(t)
	first := open(t, path, true)
	fails(t, shm.Create(path, segmentSize, shm.Private, blank), fs.ErrExist, path)
	equal(t, "Named", first.Named(), true)
	equal(t, "files", entries(t, filepath.Dir(path)), 1)
}

func TestOpenRefusesWhatIsNoSegment(t *testing.T) {
	genuine := create(t)
	for want, plant := range map[string]func(path string) error{
		"symbolic link":      func(path string) error { return os.Symlink(genuine, path) },
		"not a regular file": func(path string) error { return os.Mkdir(path, 0o700) },
		"mode p":             func(path string) error { return unix.Mkfifo(path, 0o600) },
		"0 bytes":            func(path string) error { return os.WriteFile(path, nil, 0o600) },
		"4294967296 bytes": func(path string) error {
			return errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, 1<<32))
		},
		"anybody can write": func(path string) error {
			return errors.Join(os.WriteFile(path, []byte("x"), 0o600), os.Chmod(path, 0o666))
		},
	} {
		path := filepath.Join(t.TempDir(), "segment")
		must(t, plant(path))
		for _, writable := range []bool{false, true} {
			_, err := shm.Open(path, writable)
			fails(t, err, nil, want)
		}
	}
}

func TestMappingsShareTheirBytes(t *testing.T) {
	path := create(t)
	writer, reader := open(t, path, true), open(t, path, false)
	equal(t, "cap", cap(writer.Bytes()), segmentSize)
	writer.Bytes()[segmentSize-1] = 7
	equal(t, "the last byte", reader.Bytes()[segmentSize-1], 7)

	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { equal(t, "writing a read-only mapping faults", recover() != nil, true) }()
	reader.Bytes()[0] = 1
}

func TestLentBytesOutliveCloseButLeaveTheSegment(t *testing.T) {
	path := create(t)
	s, err := shm.Open(path, true)
	must(t, err)
	mem := s.Bytes()
	mem[0] = 1
	s.Lend()
	must(t, s.Close())
	runtime.GC()
	runtime.GC()
	again := open(t, path, true)
	equal(t, "the old slice", mem[0], 0)
	mem[0] = 2
	equal(t, "the segment", again.Bytes()[0], 1)
}

func TestRemoveSparesASuccessor(t *testing.T) {
	path := create(t)
	first, slower := open(t, path, true), open(t, path, true)
	must(t, first.Remove())
	equal(t, "Named after Remove", slower.Named(), false)
	first.Bytes()[0] = 1
	equal(t, "a byte of the removed segment", slower.Bytes()[0], 1)

	must(t, shm.Create(path, segmentSize, shm.Private, blank))
	equal(t, "Named with a successor there", slower.Named(), false)
	must(t, slower.Remove())
	equal(t, "the successor is Named", open(t, path, false).Named(), true)
}
