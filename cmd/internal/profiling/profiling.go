// Package profiling writes the pprof files behind a command's --profile flag.
package profiling

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"github.com/pkg/profile"
)

// Start profiles the process until stop is called, which leaves cpu.pprof and
// mem.pprof in dir. The folder is made if need be.
func Start(dir string) (stop func(), err error) {
	if err := prepare(dir); err != nil {
		return nil, fmt.Errorf("write profiles: %w; give --profile a folder that you can write", err)
	}
	// The library's own hook would exit on Ctrl-C and skip the caller's shutdown.
	start := func(mode func(*profile.Profile)) interface{ Stop() } {
		return profile.Start(mode, profile.ProfilePath(dir), profile.NoShutdownHook, profile.Quiet)
	}
	cpu := start(profile.CPUProfile)
	return func() {
		cpu.Stop()
		// Only one profile can run at a time, but the runtime has been sampling
		// allocations all along. A collection brings its records up to date.
		runtime.GC()
		start(profile.MemProfileRate(runtime.MemProfileRate)).Stop()
	}, nil
}

// prepare meets any failure before the library does, for that exits the process.
func prepare(dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	for _, name := range []string{"cpu.pprof", "mem.pprof"} {
		if err := os.WriteFile(filepath.Join(dir, name), nil, 0o666); err != nil {
			return err
		}
	}
	return nil
}
