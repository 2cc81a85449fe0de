package rig

import (
	"bytes"
	"context"
	"crypto/sha256"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/zcomrt/zcom/bench/internal/side"
)

//go:embed drivers
var sources embed.FS

// libraries has the transports that need a C++ driver.
var libraries = map[side.Transport]struct {
	debian  string
	include string // A pattern for any folder of headers that g++ does not search.
	link    []string
}{
	side.ZcomC:  {debian: "libc6-dev, and the go command in a clone of zcom", link: []string{"-lzcom_c"}},
	side.Boost:  {debian: "libboost-dev", link: []string{"-lrt"}},
	side.ZeroMQ: {debian: "libzmq3-dev", link: []string{"-lzmq"}},
	side.Iceoryx: {
		debian: "libiceoryx-posh-dev", include: "/usr/include/iceoryx/v*",
		link: []string{"-liceoryx_posh", "-liceoryx_hoofs", "-liceoryx_platform"},
	},
}

// Foreign reports whether t's processes are C++ drivers.
func Foreign(t side.Transport) bool {
	_, ok := libraries[t]
	return ok
}

// A driver is a compiled program, or the reason why there is none.
type driver struct {
	path, version string
	missing       Skip
}

// Build compiles the drivers that the transports need, if it has not yet tried.
// A driver that cannot be built is no error: its trials are skipped.
func (r *Rig) Build(ctx context.Context, transports ...side.Transport) error {
	var wanted []side.Transport
	for t := range libraries {
		if _, tried := r.drivers[t]; !tried && slices.Contains(transports, t) {
			wanted = append(wanted, t)
		}
	}
	built := make([]driver, len(wanted))
	var all sync.WaitGroup
	for i, t := range wanted {
		all.Go(func() {
			var err error
			if built[i], err = compile(ctx, t, filepath.Join(r.dir, "build-"+string(t))); err != nil {
				built[i].missing = Skip(fmt.Sprintf("needs g++ and Debian's %s: %v", libraries[t].debian, err))
			}
		})
	}
	all.Wait()
	for i, t := range wanted {
		r.drivers[t] = built[i]
	}
	return context.Cause(ctx)
}

// Versions returns the version of the NATS server, and of each library whose driver has been built.
func (r *Rig) Versions() map[string]string {
	versions := map[string]string{"nats-server": side.NATSVersion}
	for t, d := range r.drivers {
		if d.version != "" {
			versions[string(t)] = d.version
		}
	}
	return versions
}

// compile builds a driver in dir, unless the user's cache has it. The key is the
// preprocessed source, so that a new library, compiler or CPU makes a new driver.
func compile(ctx context.Context, t side.Transport, dir string) (d driver, err error) {
	files, err := fs.Sub(sources, "drivers")
	if err == nil {
		err = os.CopyFS(dir, files)
	}
	if err != nil {
		return d, err
	}
	lib := libraries[t]
	args := []string{"-std=c++17", "-O2", "-march=native", "-DNDEBUG", "-pthread", string(t) + ".cpp"}
	if folders, _ := filepath.Glob(lib.include); len(folders) > 0 {
		args = append(args, "-I"+folders[len(folders)-1])
	}
	cache := cacheOr(dir)
	if t == side.ZcomC { // Its library lasts only as long as dir.
		flags, err := buildLibzcom(ctx, dir)
		if err != nil {
			return d, err
		}
		args, cache = append(args, flags...), dir
	}
	text, err := output(ctx, dir, "g++", slices.Concat(args, []string{"-E", "-dD"})...)
	if err != nil {
		return d, err
	}
	args = append(args, lib.link...)
	key := sha256.Sum256(fmt.Append(text, args))
	d.path = filepath.Join(cache, fmt.Sprintf("%s-%x", t, key[:8]))
	if _, err := os.Stat(d.path); err != nil {
		unfinished := fmt.Sprintf("%s.%d", d.path, os.Getpid())
		if _, err := output(ctx, dir, "g++", append(args, "-o", unfinished)...); err != nil {
			_ = os.Remove(unfinished) // There may be none.
			return d, err
		}
		if err := os.Rename(unfinished, d.path); err != nil {
			return d, err
		}
	}
	version, err := output(ctx, dir, d.path)
	d.version = firstLine(string(version))
	return d, err
}

// buildProgram builds one of zcom's Go programs, and returns its path. It links sooner without debugging information.
func (r *Rig) buildProgram(ctx context.Context, pkg string) (string, error) {
	path := filepath.Join(r.dir, filepath.Base(pkg))
	if _, err := output(ctx, "", "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", path, pkg); err != nil {
		if ctx.Err() != nil {
			return "", context.Cause(ctx)
		}
		return "", Skip("needs the go command, in a clone of zcom: " + err.Error())
	}
	return path, nil
}

func cacheOr(fallback string) string {
	dir, err := os.UserCacheDir()
	if dir = filepath.Join(dir, "zcom-bench"); err != nil || os.MkdirAll(dir, 0o700) != nil {
		return fallback
	}
	return dir
}

// output runs a program in dir, where it also keeps its temporary files. The
// error gives its first complaint.
func output(ctx context.Context, dir, program string, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	var remarks bytes.Buffer
	cmd.Dir, cmd.Stderr, cmd.Env = dir, &remarks, append(os.Environ(), "TMPDIR="+dir, "LC_ALL=C")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) } // With the compiler's passes.
	text, err := cmd.Output()
	if err != nil {
		if _, complaint, ok := strings.Cut(remarks.String(), "error: "); ok {
			err = errors.New(firstLine(complaint))
		}
	}
	return text, err
}
