// Package procfs reads /proc for what a segment cannot say of its attached processes: whether
// each is stopped or has exited, and which files it has mapped.
package procfs

import (
	"iter"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/zcomrt/zcom/internal/queue"
)

// A Process is an attached process as our /proc shows it.
type Process struct {
	Dir     string // Its directory in /proc.
	Stopped bool   // By a signal or a debugger.
}

// Find finds attached processes in /proc, and returns them by slot.
//
// A slot holds the PID that its process has in its own PID namespace. In our namespace that number may belong
// to a different process. So a match must have the number as its innermost PID, and must have the segment
// mapped. A process that is hidden from us, or that has more than one match, is left out.
func Find(segment string, processes []queue.ProcessStatus) map[int]Process {
	info, err := os.Stat(segment)
	if err != nil {
		return nil
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return nil
	}
	inode := strconv.FormatUint(stat.Ino, 10)

	matches := map[string][]Process{}
	for _, p := range processes {
		matches[strconv.Itoa(p.PID)] = nil
	}
	for _, dir := range Dirs() {
		state, pid := readStatus(dir)
		if _, wanted := matches[pid]; wanted && hasMapped(dir, inode) {
			matches[pid] = append(matches[pid], Process{dir, isStopped(state)})
		}
	}
	found := map[int]Process{}
	for _, p := range processes {
		if match := matches[strconv.Itoa(p.PID)]; p.Alive && len(match) == 1 {
			found[p.Slot] = match[0]
		}
	}
	return found
}

// A Finder is Find with a cache, for a caller that polls. It searches /proc only when a new process has
// attached, and otherwise just rereads the known processes' states. The zero value is ready to use.
type Finder struct {
	pids  map[int]int // The PIDs of the last call, by slot.
	found map[int]Process
}

// Find gives the same result as the function Find.
func (f *Finder) Find(segment string, processes []queue.ProcessStatus) map[int]Process {
	pids, known := map[int]int{}, true
	for _, p := range processes {
		pids[p.Slot], known = p.PID, known && f.pids[p.Slot] == p.PID
	}
	if f.pids = pids; !known {
		f.found = Find(segment, processes)
		return f.found
	}
	found := map[int]Process{}
	for _, p := range processes {
		if local, ok := f.found[p.Slot]; ok && p.Alive {
			state, _ := readStatus(local.Dir)
			found[p.Slot] = Process{local.Dir, isStopped(state)}
		}
	}
	return found
}

func isStopped(state string) bool { return state == "T" || state == "t" }

// readStatus returns a process's state letter and its PID in its own namespace,
// or nothing if it has gone.
func readStatus(dir string) (state, pid string) {
	status, err := os.ReadFile(filepath.Join(dir, "status"))
	if err != nil {
		return "", ""
	}
	for line := range strings.Lines(string(status)) {
		key, value, _ := strings.Cut(line, ":")
		if key != "State" && key != "Pid" && key != "NSpid" {
			continue
		}
		switch words := strings.Fields(value); {
		case len(words) == 0:
		case key == "State":
			state = words[0]
		default: // NSpid comes after Pid, where the kernel has it.
			pid = words[len(words)-1]
		}
	}
	return state, pid
}

// Dirs lists the folders that /proc has for processes.
func Dirs() []string {
	dirs, _ := filepath.Glob("/proc/[0-9]*") // The pattern is well formed.
	return dirs
}

// A Mapping is a file that a process has mapped. The path is as that process sees it.
type Mapping struct{ Inode, Path string }

// SharedMappings yields a process's shared, writable mappings, or none if it is hidden from us.
func SharedMappings(dir string) iter.Seq[Mapping] {
	return func(yield func(Mapping) bool) {
		maps, _ := os.ReadFile(filepath.Join(dir, "maps"))
		for line := range strings.Lines(string(maps)) {
			// Range, permissions, offset, device, inode, and after padding the path, which may have blanks.
			words := strings.SplitN(line, " ", 6)
			if len(words) == 6 && words[1] == "rw-s" && !yield(Mapping{words[4], strings.TrimSpace(words[5])}) {
				return
			}
		}
	}
}

// hasMapped reports whether a process shares a mapping of the file with that inode.
func hasMapped(dir, inode string) bool {
	for m := range SharedMappings(dir) {
		if m.Inode == inode {
			return true
		}
	}
	return false
}

// Exited reports whether the process is gone, or is a zombie.
func (p Process) Exited() bool {
	state, _ := readStatus(p.Dir)
	return state == "" || state == "Z" || state == "X"
}
