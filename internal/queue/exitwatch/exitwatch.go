// Package exitwatch has the kernel tell processes that share memory when one of
// them exits. It needs no descriptor and no process ID, and nothing that the
// kernel rations for each user, as it does inotify instances.
//
// It is built on robust futexes. A thread registers two words with the kernel.
// When the thread ends, for whatever reason, the kernel sets a bit in the first
// (its Flag) and wakes one thread that sleeps on the second (the Alarm).
//
// The news is only a hint. It comes while the process's other threads may still
// be running, and a wake-up is lost if nobody is asleep at that moment. The Flag
// stays raised, so look at the flags from time to time as well.
package exitwatch

import (
	"math"
	"runtime"
	"structs"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Flag says whether the thread that was last armed with it has exited.
type Flag struct {
	_    structs.HostLayout
	word atomic.Uint32 // The thread's ID while it runs, or 0 if the kernel is not watching.
}

const (
	flagRaised  = 1 << 30 // The kernel's FUTEX_OWNER_DIED.
	flagNoticed = 1 << 31
)

// Armed reports whether the kernel will raise f, or has.
func (f *Flag) Armed() bool { return f.word.Load() != 0 }

// Raised reports whether f's thread has exited, or has been disarmed.
func (f *Flag) Raised() bool { return f.word.Load()&flagRaised != 0 }

// Notice reports true to the first caller that finds f raised.
func (f *Flag) Notice() bool {
	return f.word.Load() == flagRaised && f.word.CompareAndSwap(flagRaised, flagRaised|flagNoticed)
}

// An Alarm is where threads sleep until a Flag is raised.
type Alarm struct {
	_    structs.HostLayout
	word uint32 // Always 0, or the kernel would wake nobody.
}

// robustList is the kernel's struct robust_list_head, and the list's one entry.
// The kernel adds offset to an entry's address to find its word.
type robustList struct {
	_       structs.HostLayout
	first   uintptr
	offset  uintptr
	pending uintptr // A futex that the thread may be about to take. If that is 0, one sleeper is woken.
	entry   uintptr
}

// Arm binds the calling goroutine to its thread, and has the kernel raise f and
// sound a when that thread exits. Where a sandbox forbids that, f is not Armed.
//
// The same goroutine must call disarm, which raises f and sounds a as an exit would.
// It must not call exec: the kernel may give its thread another ID first, and then leaves f alone.
func Arm(f *Flag, a *Alarm) (disarm func()) {
	runtime.LockOSThread()
	var pinner runtime.Pinner
	list := new(robustList)
	pinner.Pin(list)
	list.first, list.entry = uintptr(unsafe.Pointer(&list.entry)), uintptr(unsafe.Pointer(list))
	list.offset = uintptr(unsafe.Pointer(f)) - list.first
	list.pending = uintptr(unsafe.Pointer(a)) - list.offset

	// A thread has one list. This is a thread of Go's, on which a C library's stays empty.
	var former, formerSize uintptr
	_, _, errno := unix.RawSyscall(unix.SYS_GET_ROBUST_LIST, 0, uintptr(unsafe.Pointer(&former)), uintptr(unsafe.Pointer(&formerSize)))
	if errno != 0 {
		former = 0
	}
	if f.word.Store(uint32(unix.Gettid())); !setRobustList(uintptr(unsafe.Pointer(list))) {
		f.word.Store(0)
	}
	return func() {
		f.word.Store(flagRaised)
		a.Wake(1)
		setRobustList(former)
		pinner.Unpin()
		runtime.UnlockOSThread()
	}
}

func setRobustList(head uintptr) bool {
	_, _, errno := unix.RawSyscall(unix.SYS_SET_ROBUST_LIST, head, unsafe.Offsetof(robustList{}.entry), 0)
	return errno == 0
}

const (
	futexWaitBitset = 9
	futexWakeBitset = 10
)

// Wait sleeps for at most timeout, and reports whether it was woken. A signal may end
// it early. Call it only between Arm and disarm: a thread that is woken as it is being
// killed then passes the news on by exiting. id is for Interrupt.
func (a *Alarm) Wait(id int, timeout time.Duration) bool {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // Every Linux has that clock.
	deadline := unix.NsecToTimespec(now.Nano() + int64(timeout))
	// A stray write to the word silences the alarm, but must not make the caller spin.
	_, _, errno := unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(a)), futexWaitBitset,
		uintptr(atomic.LoadUint32(&a.word)), uintptr(unsafe.Pointer(&deadline)), 0, uintptr(bitOf(id)))
	return errno == 0
}

// Wake wakes up to n sleepers.
func (a *Alarm) Wake(n int) { a.wake(n, math.MaxUint32) }

// Interrupt ends a Wait that has begun with this id, and perhaps some others.
func (a *Alarm) Interrupt(id int) { a.wake(math.MaxInt32, bitOf(id)) }

func bitOf(id int) uint32 { return 1 << (id % 32) }

func (a *Alarm) wake(n int, bits uint32) {
	// Waking fails only for a bad address.
	_, _, _ = unix.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(a)), futexWakeBitset, uintptr(n), 0, 0, uintptr(bits))
}
