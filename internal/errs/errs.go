// Package errs has the kinds of failure, their ZCOM codes, and the errors that several
// packages must agree on.
package errs

import (
	"errors"
	"fmt"
)

// An Error is a failure with its ZCOM code. Codes from -200 down are ours.
type Error struct {
	Code int
	kind *Error // What errors.Is matches, besides the Error itself.
	err  error
}

func (e *Error) Error() string { return e.err.Error() }

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.err }

// Is reports whether target is e's kind.
func (e *Error) Is(target error) bool { return e.kind != nil && target == error(e.kind) }

// Wrap returns an error of kind e that says err.
func (e *Error) Wrap(err error) *Error { return &Error{Code: e.Code, kind: e, err: err} }

// New returns an error of kind e that says text.
func (e *Error) New(text string) *Error { return e.Wrap(errors.New(text)) }

// Errorf returns an error of kind e, formatted as by fmt.Errorf.
func (e *Error) Errorf(format string, args ...any) *Error { return e.Wrap(fmt.Errorf(format, args...)) }

// WithCode gives a new error a finer code than its kind's.
func (e *Error) WithCode(code int) *Error {
	e.Code = code
	return e
}

// CodeOf returns the ZCOM code that err carries, or 0 if it has none.
func CodeOf(err error) int {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return 0
}

func kind(code int, text string) *Error { return &Error{Code: code, err: errors.New(text)} }

// The kinds of failure.
var (
	SystemDown  = kind(-2, "the system has been stopped; start it with zmon start, and attach again")
	Stale       = kind(-8, "stale address")
	Exists      = kind(-11, "the name is taken")
	Timeout     = kind(-23, "no reply from the node in time")
	Empty       = kind(-24, "the queue is empty")
	Busy        = kind(-28, "busy")
	Full        = kind(-51, "full")
	Unavailable = kind(-74, "unavailable")
	NotFound    = kind(-200, "not found")
	TooLarge    = kind(-201, "message too large")
	Closed      = kind(-202, "used after Close")
	Invalid     = kind(-203, "invalid argument")
	Damaged     = kind(-204, "the segment is damaged")
	Revision    = kind(-205, "wrong revision")
	NotSynced   = kind(-208, "queued, but not known to be on disk")
)

// HP's codes that are finer than the kinds.
const (
	CodeNodesBusy = -1  // ZENBUSY
	CodeNode      = -6  // ZENODE
	CodeZLU       = -7  // ZEZLU
	CodeInterface = -10 // ZEIFTNO
	CodeNoBuffer  = -21 // ZENOBUF
	CodeDSCLock   = -41 // ZEDSCLOCK
	CodeRole      = -54 // ZERTYPE
	CodeNodeDown  = -61 // ZENDOWN
	CodeSize      = -63 // ZEBADSIZE
	CodeNoMatch   = -75 // ZENOTM

	codeMode = -9 // ZEMODE
)

// Our codes that are finer than the kinds.
const (
	CodeExpired    = -206
	CodeDeadLetter = -207
)

// Portable lists the kinds that mean the same when another node reports them. That its
// system is down or damaged says nothing of ours.
var Portable = []*Error{Stale, Exists, Timeout, Empty, Busy, Full, Unavailable, NotFound, TooLarge, Invalid, Revision}

// KindOf returns the Portable kind that has a code, or else Unavailable.
func KindOf(code int) *Error {
	for _, k := range Portable {
		if k.Code == code {
			return k
		}
	}
	return Unavailable
}

// Refusal returns err as an Error if it concerns only the message that was being sent. It
// returns nil if the sender cannot go on at all.
func Refusal(err error) *Error {
	if errors.Is(err, SystemDown) || errors.Is(err, Closed) || errors.Is(err, Damaged) {
		return nil
	}
	refusal, _ := errors.AsType[*Error](err)
	return refusal
}

// BadMode returns the error for a send mode or request that does not suit the call.
func BadMode(format string, args ...any) error {
	return Invalid.Errorf(format, args...).WithCode(codeMode)
}

// Damagef returns the error for something found in the segment that no correct program leaves there.
func Damagef(format string, args ...any) error {
	return Damaged.Errorf("the segment is damaged: %w; zmon check lists the faults, "+
		"and zmon stop --discard removes the system", fmt.Errorf(format, args...))
}

// StaleAddr returns the error for an address whose owner has gone.
func StaleAddr(addr fmt.Stringer) error {
	return Stale.Errorf("address %v is stale: its queue or terminal has been deleted, or has ended with its owner; "+
		"look the name up again", addr)
}

// Indirect says that an address has no queue of its own, so that messages to it must be
// routed. Send does that, so a user meets this error only in the calls that cannot.
var Indirect = Invalid.New("the address is a terminal or a topic, which takes no loan, move or call; use Send")

// IsIndirect reports whether err is Indirect.
func IsIndirect(err error) bool { return err == Indirect } //nolint:errorlint // It is never wrapped.

// HoldingFull says that the tables' own queues can take no more.
var HoldingFull = Full.New("the terminals' holding queues have their whole Pool-Share of the buffer pool; " +
	"take some out, or raise Buffer-Pool")

// NoSubscribers returns the error for subscribing to the program's queue called name.
func NoSubscribers(name string) error {
	return Invalid.Errorf("%s is a program's queue; only terminals and topics have subscribers", name)
}
