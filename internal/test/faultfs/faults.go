package faultfs

import (
	"errors"
	"fmt"
	"syscall"
)

// Op is a kind of operation that changes an FS.
type Op string

// The operations. Create covers folders as well as files.
const (
	Write      Op = "write"
	Sync       Op = "sync"
	SyncFolder Op = "sync folder"
	Create     Op = "create"
	Truncate   Op = "truncate"
	Rename     Op = "rename"
	Remove     Op = "remove"
)

// All, given to Fail or Ignore in place of a number, means every such operation from now on.
const All = 0

// Event is the moment just before or just after an operation.
type Event struct {
	Op    Op
	Name  string // For an open file, the name under which it was opened.
	After bool
}

func (e Event) String() string {
	if e.After {
		return fmt.Sprintf("after %s %s", e.Op, e.Name)
	}
	return fmt.Sprintf("before %s %s", e.Op, e.Name)
}

// fault names an operation by its kind and its number, or All.
type fault struct {
	op     Op
	number int
}

var errIgnored = errors.New("ignored")

// Watch has watcher called before and after every operation, or stops that if watcher is nil.
// It runs on the operation's goroutine with no lock held, so it may block, or call Cut.
func (fs *FS) Watch(watcher func(Event)) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.watcher = watcher
}

// SetCapacity limits the sum of the files' sizes. A write beyond it fails with ENOSPC.
func (fs *FS) SetCapacity(bytes int64) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.capacity = bytes
}

// Fail makes the nth such operation from now fail with EIO, where 1 is the next.
//
// As on Linux, the data of a failed Sync never reaches the disk, yet it can still be read, and
// the next Sync succeeds.
func (fs *FS) Fail(op Op, nth int) { fs.inject(op, nth, syscall.EIO) }

// Ignore makes the nth such operation from now do nothing and report success. It is meant for
// Sync and SyncFolder, to show that a test fails without them.
func (fs *FS) Ignore(op Op, nth int) { fs.inject(op, nth, errIgnored) }

// Heal cancels every Fail and Ignore.
func (fs *FS) Heal() {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	clear(fs.faults)
}

// Count returns how many such operations have been tried.
func (fs *FS) Count(op Op) int {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.counts[op]
}

func (fs *FS) inject(op Op, nth int, err error) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if nth != All {
		nth += fs.counts[op]
	}
	fs.faults[fault{op, nth}] = err
}

// do runs an operation under the lock. If it is to fail, do runs failed instead, unless that is nil.
func (fs *FS) do(op Op, name string, run func() error, failed func()) error {
	fs.mu.Lock()
	watcher := fs.watcher
	fs.mu.Unlock()
	if watcher != nil {
		watcher(Event{op, name, false})
	}

	fs.mu.Lock()
	fs.counts[op]++
	err := fs.faults[fault{op, fs.counts[op]}]
	if err == nil {
		err = fs.faults[fault{op, All}]
	}
	switch {
	case err == nil:
		err = run()
	case errors.Is(err, errIgnored):
		err = nil
	case failed != nil:
		failed()
	}
	fs.mu.Unlock()

	if watcher != nil {
		watcher(Event{op, name, true})
	}
	return fs.wrap(op, name, err)
}
