package hosttest

import (
	"fmt"
	"runtime"
	"strconv"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/zcomrt/zcom/internal/test/child"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A filter stands in for a kernel or a file system that lacks something. It makes a
// system call do nothing and return errno, which may be 0.
type filter struct {
	call    int
	command int // If not 0, only calls with this second argument.
	errno   syscall.Errno
}

// filteredPuppet returns a puppet that has put itself under f, and has not yet attached.
func filteredPuppet(t *testing.T, f filter) *rig.Puppet {
	t.Helper()
	p := rig.StartPuppet(t, child.Self("filtered", strconv.Itoa(f.call), strconv.Itoa(f.command), strconv.Itoa(int(f.errno))))
	if result := p.Await("seccomp:"); result != "0" {
		child.Lacking(t, "this machine refuses a seccomp filter: errno "+result)
	}
	return p
}

func playFiltered(args []string) error {
	var call, command, errno uint32
	if _, err := fmt.Sscan(args[0]+" "+args[1]+" "+args[2], &call, &command, &errno); err != nil {
		return err
	}
	const (
		load, equals, result = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_RET | unix.BPF_K
		number, second       = 0, 24 // Offsets in struct seccomp_data.
	)
	otherCommand := uint8(min(command, 1))
	program := []unix.SockFilter{
		{Code: load, K: number},
		{Code: equals, K: call, Jf: 3},
		{Code: load, K: second},
		{Code: equals, K: command, Jf: otherCommand},
		{Code: result, K: unix.SECCOMP_RET_ERRNO | errno},
		{Code: result, K: unix.SECCOMP_RET_ALLOW},
	}
	runtime.LockOSThread() // The first call is for one thread, and the second spreads it.
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	_, _, failure := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC,
		uintptr(unsafe.Pointer(&unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})))
	runtime.UnlockOSThread()
	fmt.Println("seccomp:", int(failure))
	return rig.Play()
}
