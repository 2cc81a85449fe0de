package msg

import (
	"cmp"
	"fmt"

	"github.com/zcomrt/zcom/internal/errs"
)

// A Priority says which of a terminal's queues output waits in.
type Priority uint8

// The Priorities.
const (
	High Priority = iota
	Low
	Express
	Priorities
)

// A Request is what a message to or from a terminal is about. The numbers are HP's.
type Request uint8

// The requests.
const (
	Read         Request = 1
	Write        Request = 2
	ControlWrite Request = 3
	Enable       Request = 7
	Disable      Request = 8
	Activate     Request = 9
	Deactivate   Request = 10
	Clear        Request = 12 // Ours, as are these two, which only a status message has.
	LoggedIn     Request = 13
	LoggedOut    Request = 14
)

// Immediate reports whether the request is obeyed without waiting for the terminal.
func (r Request) Immediate() bool { return r >= Enable }

// IsControl reports whether Control takes the request.
func (r Request) IsControl() bool {
	return r == ControlWrite || r >= Enable && r <= Deactivate || r == Clear
}

// HP's status codes.
const (
	StatusDisabled        = 1
	StatusTimeout         = 6
	StatusLongMessage     = 11
	StatusShortMessage    = 12
	StatusDown            = 20
	StatusDisconnected    = 22
	StatusBadControl      = 24
	StatusLogicalDisabled = 27
	StatusNoTerminal      = 33

	StatusExpired    = errs.CodeExpired // Ours, and negative since any message can have them.
	StatusDeadLetter = errs.CodeDeadLetter

	StatusIsDown = 0x80 // Added in a status message, unless the terminal has come up.
)

// StatusText describes a status code.
func StatusText(status int) string {
	switch status {
	case StatusIsDown:
		return "the terminal has logged out"
	case StatusExpired:
		return "it expired before it was delivered"
	case StatusDeadLetter:
		return "it failed too often, and was moved to a dead-letter queue"
	}
	return cmp.Or(map[int]string{
		0: "done", StatusDisabled: "the terminal is disabled", StatusTimeout: "the terminal timed out",
		StatusLongMessage: "a message was too long", StatusShortMessage: "a message was cut short",
		StatusDown: "its driver ended", StatusDisconnected: "the connection ended",
		StatusBadControl: "the driver knows no such control write", StatusLogicalDisabled: "the logical terminal is disabled",
		StatusNoTerminal: "the terminal has been deleted",
	}[status&^StatusIsDown], fmt.Sprint("status ", status))
}

// An OutputError is a terminal's failing of output whose sender was waiting.
type OutputError struct {
	To     string // The terminal's name.
	Status int
}

func (e OutputError) Error() string {
	return fmt.Sprintf("output to terminal %s failed with status %d: %s", e.To, e.Status, StatusText(e.Status))
}

// Failure returns the error for a response whose status is not 0, from the address called name.
func Failure(name string, status int) error {
	switch {
	case status > 0:
		return errs.Unavailable.Wrap(OutputError{name, status})
	case status == StatusExpired:
		return errs.Timeout.Errorf("the message to %s expired before it was delivered; send it again, or give it a longer TTL", name).WithCode(status)
	case status == StatusDeadLetter:
		return errs.Unavailable.Errorf("the message to %s failed too often there, and was moved to its dead-letter queue; "+
			"zmon peek shows the reason", name).WithCode(status)
	}
	kind, why := errs.KindOf(status), "could not be delivered; see whether that is enabled and served"
	switch kind {
	case errs.Stale:
		return errs.Stale.Errorf("the queue %s was deleted or mapped before it answered, or purged; look the name up again", name)
	case errs.TooLarge:
		why = "is too large for it; split it"
	case errs.Invalid:
		why = "is of a kind that it does not take; only a queue answers a call, and only a terminal takes a control request"
	}
	return kind.Errorf("the message to %s %s", name, why).WithCode(status)
}
