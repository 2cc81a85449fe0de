package main

import (
	"cmp"
	"fmt"
	"runtime"

	"github.com/klauspost/cpuid/v2"
	"golang.org/x/sys/unix"
)

func hardware() string {
	cpu := cpuid.CPU
	text := fmt.Sprintf("%s (family %d, model %d), usable CPUs %d",
		cmp.Or(cpu.BrandName, runtime.GOARCH), cpu.Family, cpu.Model, runtime.NumCPU())
	if cpu.VM() {
		text += " (virtual)"
	}
	for i, size := range []int{cpu.Cache.L1D, cpu.Cache.L2, cpu.Cache.L3} {
		if size > 0 {
			text += fmt.Sprintf(", L%d %d KiB", i+1, size>>10)
		}
	}
	if cpu.CacheLine > 0 {
		text += fmt.Sprintf(", %d-byte lines", cpu.CacheLine)
	}
	return text
}

func software() string {
	var host unix.Utsname
	_ = unix.Uname(&host) // Fails only for a bad address.
	return fmt.Sprintf("Linux %s, %s for %s", unix.ByteSliceToString(host.Release[:]), runtime.Version(), runtime.GOARCH)
}
