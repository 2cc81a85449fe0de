package ldm

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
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

func kind(code int, text string) *Error { return &Error{Code: code, err: errors.New(text)} }

// The kinds of failure.
var (
	ErrSystemDown  = kind(-2, "the system has been stopped; start it with zmon start, and attach again")
	ErrStale       = kind(-8, "stale address")
	ErrExists      = kind(-11, "the name is taken")
	ErrTimeout     = kind(-23, "no reply from the node in time")
	ErrEmpty       = kind(-24, "the queue is empty")
	ErrBusy        = kind(-28, "busy")
	ErrFull        = kind(-51, "full")
	ErrUnavailable = kind(-74, "unavailable")
	ErrNotFound    = kind(-200, "not found")
	ErrTooLarge    = kind(-201, "message too large")
	ErrClosed      = kind(-202, "used after Close")
	ErrInvalid     = kind(-203, "invalid argument")
	ErrDamaged     = kind(-204, "the segment is damaged")
	ErrRevision    = kind(-205, "wrong revision")
)

var kinds = []*Error{
	ErrStale, ErrExists, ErrTimeout, ErrEmpty, ErrBusy, ErrFull, ErrUnavailable, ErrNotFound, ErrTooLarge, ErrInvalid, ErrRevision,
}

// kindOf returns the kind of a failure on another node. That its system is down or
// damaged says nothing of ours, so makes it ErrUnavailable.
func kindOf(code int) *Error {
	for _, k := range kinds {
		if k.Code == code {
			return k
		}
	}
	return ErrUnavailable
}

// printable returns text from another node with nothing in it that a terminal would obey.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if strconv.IsGraphic(r) {
			return r
		}
		return utf8.RuneError
	}, text)
}

// HP's codes that are finer than the kinds.
const (
	codeNodesBusy = -1  // ZENBUSY
	codeNode      = -6  // ZENODE
	codeZLU       = -7  // ZEZLU
	codeMode      = -9  // ZEMODE
	codeNoBuffer  = -21 // ZENOBUF
	codeInterface = -10 // ZEIFTNO
	codeDSCLock   = -41 // ZEDSCLOCK
	codeRole      = -54 // ZERTYPE
	codeNodeDown  = -61 // ZENDOWN
	codeSize      = -63 // ZEBADSIZE
	codeNoMatch   = -75 // ZENOTM
)

// because returns an error of kind e that says err.
func (e *Error) because(err error) *Error { return &Error{Code: e.Code, kind: e, err: err} }

func (e *Error) coded(code int) *Error {
	e.Code = code
	return e
}

// Why a send found no room. They are made once, since TrySend may meet them often.
var (
	errLimit = ErrFull.because(errors.New("the queue is at its limit; read from it, or raise the limit"))
	errShare = ErrFull.because(errors.New("the queue's backlog has its whole Pool-Share of the buffer pool; " +
		"read from it, or raise Buffer-Pool"))
	errLoans = ErrFull.because(errors.New("this process's loans have their whole Pool-Share of the buffer pool; " +
		"commit or abort some"))
	errPool = ErrFull.because(errors.New("the buffer pool has no room; read what is queued, " +
		"or raise Buffer-Pool")).coded(codeNoBuffer)
	errLanes = ErrFull.because(errors.New("every lane is in use; read what is queued, " +
		"or raise Program-ZLU, which sets their number")).coded(codeNoBuffer)
	errTransmit = ErrFull.because(errors.New("the terminal has its most output waiting; " +
		"wait for it to take some, or raise Transmit-Limit, QLEV or Buffer-Pool"))
)

// errIndirect says that an address leads to no queue of its own. Send deals with
// that, so a user meets it only in the calls that cannot.
var errIndirect = ErrInvalid.because(errors.New("the address is a terminal or a topic, which takes no loan, move or call; use Send"))

func indirect(err error) bool { return err == errIndirect } //nolint:errorlint // It is never wrapped.

// A blockage is a want of room at another address than the one sent to.
type blockage struct {
	at   Addr
	name string // Of the queue there, if it has one.
	err  error
}

func (v *view) blockage(at Addr, err error) error { return blockage{at, v.programName(at), err} }

func (b blockage) Error() string {
	if b.at.Node() == 0 { // One of the system's own queues, whose address would mean nothing.
		return b.err.Error()
	}
	return fmt.Sprintf("receiver %s: %v", quoteOr(b.name, b.at), b.err)
}

func (b blockage) Unwrap() error { return b.err }

// blockedAt returns where there is no room for a send to to, which failed with err.
func blockedAt(to Addr, err error) Addr {
	if b, ok := err.(blockage); ok { //nolint:errorlint // It is never wrapped.
		return b.at
	}
	return to
}

func noRoom(err error) bool {
	//nolint:errorlint // These are never wrapped, and every send asks.
	return err != nil && (err == errLimit || err == errShare || err == errLoans || err == errPool || err == errLanes ||
		err == errTransmit || err == errDelayed || err == errFlow || err == errSaving || blockedAt(0, err) != 0)
}

func damaged(what error) error {
	return ErrDamaged.because(fmt.Errorf("the segment is damaged: %w; zmon check lists the faults, "+
		"and zmon stop --discard removes the system", what))
}

// Invalid returns an error of kind ErrInvalid.
func Invalid(text string) error { return ErrInvalid.because(errors.New(text)) }
