package zcom

import (
	"errors"

	"github.com/zcomrt/zcom/internal/ldm"
)

// The kinds of failure. Every error from this package, other than a context's,
// matches one of them under [errors.Is], and says what to do about it.
var (
	// ErrFull means no room just now: in the queue, in the pool or in a table.
	ErrFull error = ldm.ErrFull
	// ErrEmpty means that there is no message to read.
	ErrEmpty error = ldm.ErrEmpty
	// ErrNotFound means that there is no such name, ZLU, node, port, label or
	// system, or that a search found nothing.
	ErrNotFound error = ldm.ErrNotFound
	// ErrStale means that the queue, topic or terminal at an address has been deleted.
	ErrStale error = ldm.ErrStale
	// ErrBusy means that somebody else, whom the error names, is in the way.
	ErrBusy error = ldm.ErrBusy
	// ErrTooLarge means that a message is over the system's Max-Message, or over
	// a terminal's 65,535 bytes.
	ErrTooLarge error = ldm.ErrTooLarge
	// ErrClosed means use after Close or Delete.
	ErrClosed error = ldm.ErrClosed
	// ErrSystemDown means that the system has been stopped, or was never started.
	ErrSystemDown error = ldm.ErrSystemDown
	// ErrExists means that a name, ZLU or label that had to be new is taken.
	ErrExists error = ldm.ErrExists
	// ErrInvalid means a bad argument, or calls in the wrong order.
	ErrInvalid error = ldm.ErrInvalid
	// ErrUnavailable means that the host refused something, that a terminal or node
	// is not being served, or that a terminal failed the output.
	ErrUnavailable error = ldm.ErrUnavailable
	// ErrTimeout means that another node has not replied within its timeout. It may
	// yet act on the request.
	ErrTimeout error = ldm.ErrTimeout
	// ErrRevision means that the system was made by an incompatible release.
	ErrRevision error = ldm.ErrRevision
	// ErrDamaged means that something has written the segment wrongly.
	ErrDamaged error = ldm.ErrDamaged
)

// Code returns the ZCOM error code that err carries, a negative number, or 0 if
// it has none. docs/api.md lists the codes.
func Code(err error) int {
	if e, ok := errors.AsType[*ldm.Error](err); ok {
		return e.Code
	}
	return 0
}
