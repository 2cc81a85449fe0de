package rig

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// chooseCPUs returns the first CPU that this process may use and, if there is
// one, a second. It prefers one on another core to another thread of the same.
func chooseCPUs() ([]int, error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return nil, fmt.Errorf("find the CPUs: %w", err)
	}
	var cpus []int
	for cpu := range 8 * int(unsafe.Sizeof(allowed)) {
		if !allowed.IsSet(cpu) {
			continue
		}
		if cpus = append(cpus, cpu); core(cpu) != core(cpus[0]) {
			return []int{cpus[0], cpu}, nil
		}
	}
	return cpus[:min(len(cpus), 2)], nil
}

// core names a CPU's core, or returns "" if the kernel does not say.
func core(cpu int) string {
	siblings, _ := os.ReadFile(fmt.Sprintf("/sys/devices/system/cpu/cpu%d/topology/thread_siblings_list", cpu))
	return string(siblings)
}

func (r *Rig) cpusOf(place Place) (cpus []int) {
	for i, cpu := range r.CPUs {
		if place&(First<<i) != 0 {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// startOn starts cmd as taskset would. The child inherits the affinity of the
// thread that forks it, so all its threads are confined, and Go sets GOMAXPROCS to match.
func startOn(cmd *exec.Cmd, cpus []int) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var own, confined unix.CPUSet
	for _, cpu := range cpus {
		confined.Set(cpu)
	}
	if err := unix.SchedGetaffinity(0, &own); err != nil {
		return err
	}
	if err := unix.SchedSetaffinity(0, &confined); err != nil {
		return fmt.Errorf("pin to CPUs %v: %w", cpus, err)
	}
	defer unix.SchedSetaffinity(0, &own) //nolint:errcheck // The thread had this set a moment ago.
	return cmd.Start()
}
