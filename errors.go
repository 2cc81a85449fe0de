package zcom

import "github.com/zcomrt/zcom/internal/errs"

// The kinds of failure. Every error from this package, other than a context's,
// matches one of them under [errors.Is], and says what to do about it.
var (
	// ErrFull means no room just now: in the queue, in the pool or in a table.
	ErrFull error = errs.Full
	// ErrEmpty means that there is no message to read.
	ErrEmpty error = errs.Empty
	// ErrNotFound means that there is no such name, ZLU, node, port, label or
	// system, or that a search found nothing.
	ErrNotFound error = errs.NotFound
	// ErrStale means that the queue, topic or terminal at an address has been deleted.
	ErrStale error = errs.Stale
	// ErrBusy means that somebody else, whom the error names, is in the way.
	ErrBusy error = errs.Busy
	// ErrTooLarge means that a message is over the system's Max-Message, or over
	// a terminal's 65,535 bytes.
	ErrTooLarge error = errs.TooLarge
	// ErrClosed means use after Close or Delete.
	ErrClosed error = errs.Closed
	// ErrSystemDown means that the system has been stopped, or was never started.
	ErrSystemDown error = errs.SystemDown
	// ErrExists means that a name, ZLU or label that had to be new is taken.
	ErrExists error = errs.Exists
	// ErrInvalid means a bad argument, or calls in the wrong order.
	ErrInvalid error = errs.Invalid
	// ErrUnavailable means that the host refused something, that a terminal or node
	// is not being served, or that a terminal failed the output.
	ErrUnavailable error = errs.Unavailable
	// ErrTimeout means that another node has not replied within its timeout. It may
	// yet act on the request.
	ErrTimeout error = errs.Timeout
	// ErrRevision means that the system was made by an incompatible release.
	ErrRevision error = errs.Revision
	// ErrDamaged means that something has written the segment wrongly.
	ErrDamaged error = errs.Damaged
)

// Code returns the ZCOM error code that err carries, a negative number, or 0 if
// it has none. docs/messaging/guide.md lists the codes.
func Code(err error) int { return errs.CodeOf(err) }
