package main

/*
#cgo CFLAGS: -I${SRCDIR}/include -Wall
#include <stdlib.h>
#include <zcom/zcomcall.h>
#include "thread.h"
*/
import "C"

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/cgo"
	"runtime/debug"
	"sync"
	"unsafe"

	"github.com/zcomrt/zcom/internal/capi"
	"github.com/zcomrt/zcom/tables"
)

// headroom leaves the goroutine with 32 KiB of stack to spare, for a signal handler of the
// host's. Its frame does that, so its callers pass false, and it costs one comparison.
//
//go:noinline
func headroom(touch bool) byte {
	if touch {
		var room [32 << 10]byte
		return first(&room)
	}
	return 0
}

//go:noinline
func first(room *[32 << 10]byte) byte { return room[0] }

//export zcomgo_enrol
func zcomgo_enrol() { headroom(false) }

// run returns a routine's error code. If the routine has to wait, it starts a job for the rest.
func run(t *C.struct_thread, routine func() error) (code int32) {
	code = begin()
	defer rescue(t, &code)
	return outcome(t, routine())
}

// unfinished is a call's code until its routine returns.
const unfinished = C.JOB_STARTED + 1

func begin() int32 {
	headroom(false)
	return unfinished
}

// rescue, when deferred, turns a panic into an error code.
func rescue(t *C.struct_thread, code *int32) {
	if *code == unfinished {
		*code = explain(t, capi.ErrInternal, fmt.Sprintf("a fault in libzcom_c: %v\n%s", recover(), debug.Stack()))
	}
}

// outcome is small enough to be inlined.
func outcome(t *C.struct_thread, err error) int32 {
	if err == nil {
		return 0
	}
	return setback(t, err)
}

func setback(t *C.struct_thread, err error) int32 {
	if rest, waits := err.(capi.Wait); waits { //nolint:errorlint // A Wait is never wrapped.
		start(t, rest)
		return C.JOB_STARTED
	}
	return explain(t, err, err.Error())
}

// call is run for a routine that needs zinit.
func call(t *C.struct_thread, routine func(*capi.Session) error) int32 {
	return run(t, func() error {
		if s := library.Session(); s != nil {
			return routine(s)
		}
		return capi.ErrNoInit
	})
}

func explain(t *C.struct_thread, err error, detail string) int32 {
	if errors.Is(err, context.Canceled) {
		detail = "a signal handler has ended the wait; call again, or give the handler SA_RESTART"
	}
	tables.SetText(unsafe.Slice((*byte)(unsafe.Pointer(&t.detail)), len(t.detail)), detail)
	return capi.Code(err)
}

// jobs guards each thread's job, which is 0 once that has ended.
var jobs sync.Mutex

func start(t *C.struct_thread, rest capi.Wait) {
	ctx, cancel := context.WithCancel(context.Background())
	job := cgo.NewHandle(cancel)
	t.job = C.uintptr_t(job)
	go func() {
		t.result = C.int32_t(run(t, func() error { return rest(ctx) }))
		jobs.Lock()
		t.job = 0
		jobs.Unlock()
		C.sem_post(&t.done)
		job.Delete()
		cancel()
	}()
}

//export zcomgo_interrupt
func zcomgo_interrupt(t *C.struct_thread) {
	headroom(false)
	jobs.Lock()
	defer jobs.Unlock()
	if t.job != 0 {
		cgo.Handle(t.job).Value().(context.CancelFunc)()
	}
}

var constants sync.Map // From a string to its copy in C's memory.

// constant returns text, which is one of a few, as a C string that is never freed.
func constant(text string) *C.char {
	headroom(false)
	copied, found := constants.Load(text)
	if !found {
		copied, _ = constants.LoadOrStore(text, C.CString(text))
	}
	return copied.(*C.char)
}

// getenv reads the host's environment. Go's own is a copy, made when the library was loaded.
func getenv(name string) string { return C.GoString(C.getenv(constant(name))) }

// adoptEnvironment brings the variables that choose the system up to date. Package os writes to
// the host's environment too, so a variable that the host has removed must not come back empty.
func adoptEnvironment() {
	for _, name := range []string{"ZCOM_SYSTEM", "ZCOM_DIR"} {
		if value := C.getenv(constant(name)); value == nil {
			_ = os.Unsetenv(name) // It cannot fail.
		} else if text := C.GoString(value); text != os.Getenv(name) {
			_ = os.Setenv(name, text) // It has come from an environment, so it can go in one.
		}
	}
}
