package child

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

const scratchVariable = "ZCOM_TEST_SCRATCH"

// WithScratch is for a TestMain whose tests make segments. It makes the folder
// that Scratch names, calls run, removes the folder, and returns run's exit code.
//
// A process that this one starts makes its own folder inside this one's, so it
// leaves nothing behind even if it never cleans up. Fuzzing needs that: go test
// kills a worker that is slow to stop.
func WithScratch(run func() int) int {
	dir, err := os.MkdirTemp(cmp.Or(Scratch(), roomyFolder()), "zcom-test")
	code := 0
	if err == nil {
		if err = os.Setenv(scratchVariable, dir); err == nil {
			code = run()
		}
		err = errors.Join(err, os.RemoveAll(dir))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return cmp.Or(code, 1)
	}
	return code
}

// Scratch returns the folder that WithScratch has made.
func Scratch() string { return os.Getenv(scratchVariable) }

// roomyFolder prefers memory, but a stock container has only 64 MiB of that.
func roomyFolder() string {
	var fs unix.Statfs_t
	if unix.Statfs("/dev/shm", &fs) == nil && fs.Bavail*uint64(fs.Bsize) >= 1<<30 && unix.Access("/dev/shm", unix.W_OK) == nil {
		return "/dev/shm"
	}
	return os.TempDir()
}
