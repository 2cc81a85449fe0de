package rig

import (
	"bytes"
	"errors"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/zcomrt/zcom/internal/test/child"
)

// TB is what testing.T and rapid.T have in common.
type TB interface {
	Helper()
	Cleanup(func())
	Fatal(args ...any)
}

// OK ends the test if err is not nil.
func OK(t TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// Equal ends the test unless got is want.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	if got != want {
		t.Helper()
		t.Fatalf("%s = %+v, want %+v", what, got, want)
	}
}

// Fails ends the test unless err is of kind, and mentions each of words.
func Fails(t testing.TB, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("error = %v, want one of the kind %q", err, kind)
	}
	Mentions(t, err.Error(), words...)
}

// Mentions ends the test unless text has each of words in it.
func Mentions(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Fatalf("%q does not mention %q", text, word)
		}
	}
}

// A Task is a call that runs in a goroutine of its own.
type Task struct {
	t      testing.TB
	header []byte // How the goroutine's stack trace begins.
	result chan error
}

// Go starts call.
func Go(t testing.TB, call func() error) *Task {
	task, started := &Task{t: t, result: make(chan error, 1)}, make(chan struct{})
	go func() {
		trace := make([]byte, 64)
		runtime.Stack(trace, false)
		task.header = trace[:bytes.IndexByte(trace, '[')+1]
		close(started)
		task.result <- call()
	}()
	<-started
	return task
}

// Blocked starts call, and returns once it has gone to sleep.
func Blocked(t testing.TB, call func() error) *Task {
	t.Helper()
	task, traces := Go(t, call), make([]byte, 1<<20)
	child.Until(t, "the call sleeps", func() bool {
		if len(task.result) > 0 {
			t.Fatalf("the call did not wait, but returned %v", <-task.result)
		}
		_, state, _ := bytes.Cut(traces[:runtime.Stack(traces, true)], task.header)
		return bytes.HasPrefix(state, []byte("syscall")) || bytes.HasPrefix(state, []byte("select"))
	})
	return task
}

// Wait returns the call's result.
func (task *Task) Wait() error {
	task.t.Helper()
	select {
	case err := <-task.result:
		return err
	case <-time.After(child.Patience):
		task.t.Fatalf("the call has not returned after %v", child.Patience)
		return nil
	}
}
