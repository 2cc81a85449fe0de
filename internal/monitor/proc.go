package monitor

import (
	"iter"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/zcomrt/zcom/internal/ldm"
)

// A localProcess is an attached process as our /proc shows it.
type localProcess struct {
	dir     string // In /proc.
	stopped bool   // By a signal or a debugger.
}

// findLocal finds attached processes in /proc, and returns them by slot.
//
// A slot holds the PID that its process has in its own namespace, which here may
// be another's. So a match must have that PID innermost, and the segment mapped.
// A process that is hidden from us, or cannot be told from another, is left out.
func findLocal(segment string, processes []ldm.ProcessStatus) map[int]localProcess {
	info, err := os.Stat(segment)
	if err != nil {
		return nil
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return nil
	}
	inode := strconv.FormatUint(stat.Ino, 10)

	matches := map[string][]localProcess{}
	for _, p := range processes {
		matches[strconv.Itoa(p.PID)] = nil
	}
	for _, dir := range processDirs() {
		state, pid := readProc(dir)
		if _, wanted := matches[pid]; wanted && hasMapped(dir, inode) {
			matches[pid] = append(matches[pid], localProcess{dir, isStopped(state)})
		}
	}
	found := map[int]localProcess{}
	for _, p := range processes {
		if match := matches[strconv.Itoa(p.PID)]; p.Alive && len(match) == 1 {
			found[p.Slot] = match[0]
		}
	}
	return found
}

// A finder is findLocal for one who asks again and again. It searches /proc only
// when a process has attached, and otherwise just reads the states.
type finder struct {
	pids  map[int]int // Those searched for, by slot.
	found map[int]localProcess
}

func (f *finder) find(segment string, processes []ldm.ProcessStatus) map[int]localProcess {
	pids, known := map[int]int{}, true
	for _, p := range processes {
		pids[p.Slot], known = p.PID, known && f.pids[p.Slot] == p.PID
	}
	if f.pids = pids; !known {
		f.found = findLocal(segment, processes)
		return f.found
	}
	found := map[int]localProcess{}
	for _, p := range processes {
		if local, ok := f.found[p.Slot]; ok && p.Alive {
			state, _ := readProc(local.dir)
			found[p.Slot] = localProcess{local.dir, isStopped(state)}
		}
	}
	return found
}

func isStopped(state string) bool { return state == "T" || state == "t" }

// readProc returns a process's state letter and its PID in its own namespace,
// or nothing if it has gone.
func readProc(dir string) (state, pid string) {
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

// processDirs lists the folders that /proc has for processes.
func processDirs() []string {
	dirs, _ := filepath.Glob("/proc/[0-9]*") // The pattern is well formed.
	return dirs
}

// A mapping is a file that a process has mapped. The path is as that process sees it.
type mapping struct{ inode, path string }

// sharedMappings yields a process's shared, writable mappings, or none if it is hidden from us.
func sharedMappings(dir string) iter.Seq[mapping] {
	return func(yield func(mapping) bool) {
		maps, _ := os.ReadFile(filepath.Join(dir, "maps"))
		for line := range strings.Lines(string(maps)) {
			// Range, permissions, offset, device, inode, and after padding the path, which may have blanks.
			words := strings.SplitN(line, " ", 6)
			if len(words) == 6 && words[1] == "rw-s" && !yield(mapping{words[4], strings.TrimSpace(words[5])}) {
				return
			}
		}
	}
}

// hasMapped reports whether a process shares a mapping of the file with that inode.
func hasMapped(dir, inode string) bool {
	for m := range sharedMappings(dir) {
		if m.inode == inode {
			return true
		}
	}
	return false
}

func (p localProcess) exited() bool {
	state, _ := readProc(p.dir)
	return state == "" || state == "Z" || state == "X"
}
