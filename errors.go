package zcom

import "github.com/zcomrt/zcom/internal/errs"

// The kinds of failure. Every error from this package, other than a context's,
// matches one of them under [errors.Is], and says what to do about it.
var (
	// ErrFull means no room just now: in the queue, in the pool or in a table.
	ErrFull error
	// ErrEmpty means that there is no message to read.
	ErrEmpty error
	// ErrNotFound means that there is no such name, ZLU, node, port, label or
	// system, or that a search found nothing.
	ErrNotFound error
	// ErrStale means that the queue, topic or terminal at an address has been deleted.
	ErrStale error
	// ErrBusy means that another reader or process is in the way. The error names it.
	ErrBusy error
	// ErrTooLarge means that a message is over the system's Max-Message, or over
	// a terminal's 65,535 bytes.
	ErrTooLarge error
	// ErrClosed means use after Close or Delete.
	ErrClosed error
	// ErrSystemDown means that the system has been stopped, or was never started.
	ErrSystemDown error
	// ErrExists means that a name, ZLU or label that had to be new is taken.
	ErrExists error
	// ErrInvalid means a bad argument, or calls in the wrong order.
	ErrInvalid error
	// ErrUnavailable means that the operating system refused something, that a terminal or
	// node is not being served, or that output to a terminal failed. With the code -207,
	// it means that a request has become a dead letter.
	ErrUnavailable error
	// ErrTimeout means that another node has not replied within its timeout. It may
	// yet act on the request. With the code -206, it means that a message's TTL has run out.
	ErrTimeout error
	// ErrRevision means that the system was made by an incompatible release.
	ErrRevision error
	// ErrDamaged means that the system's shared memory is corrupt.
	ErrDamaged error
	// ErrNotSynced means that a send to a [Durable] queue, or a [Program.Flush], stopped waiting for the disk. Unlike with any
	// other error, the message has been queued: it is delivered unless the system is lost first. The error also matches its cause.
	ErrNotSynced error
)

// The variables are set here because go doc would print their initializers, which name an
// internal package. Go runs this before it initializes any package that imports zcom. A
// package-level variable of zcom's own would see nil, so it must use package errs instead.
func init() {
	ErrFull = errs.Full
	ErrEmpty = errs.Empty
	ErrNotFound = errs.NotFound
	ErrStale = errs.Stale
	ErrBusy = errs.Busy
	ErrTooLarge = errs.TooLarge
	ErrClosed = errs.Closed
	ErrSystemDown = errs.SystemDown
	ErrExists = errs.Exists
	ErrInvalid = errs.Invalid
	ErrUnavailable = errs.Unavailable
	ErrTimeout = errs.Timeout
	ErrRevision = errs.Revision
	ErrDamaged = errs.Damaged
	ErrNotSynced = errs.NotSynced
}

// Code returns the ZCOM error code that err carries, a negative number, or 0 if
// it has none. docs/messaging/guide.md lists the codes.
func Code(err error) int { return errs.CodeOf(err) }
