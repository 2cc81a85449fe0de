package queue

import (
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// Why a send found no room.
var (
	errLimit = &errs.Shortage{Want: errs.WantLimit, Err: errs.Full.New("the queue is at its limit; read from it, or raise the limit")}
	errShare = &errs.Shortage{Want: errs.WantShare, Err: errs.Full.New(
		"the queue's backlog has its whole Pool-Share of the buffer pool; read from it, or raise Buffer-Pool")}
	errBehind = &errs.Shortage{Want: errs.WantLimit, Err: errs.Full.New(
		"the queue is at its limit or its Pool-Share, and other senders are waiting for room; read from it, or raise the limit or Buffer-Pool")}
	errBacklog = &errs.Shortage{Want: errs.WantPool, Err: errCrowded.Err} // errCrowded, for a queue.
	errPieces  = &errs.Shortage{Want: errs.WantPieces, Err: errs.Full.New(
		"the buffer pool has no room in one piece; read what is queued, or raise Buffer-Pool").WithCode(errs.CodeNoBuffer)}
	errCrowded = &errs.Shortage{Want: errs.WantPool, Err: errs.Full.New(
		"the buffer pool has no room for a longer backlog; read what is queued, or raise Buffer-Pool").WithCode(errs.CodeNoBuffer)}
	errLoans = &errs.Shortage{Want: errs.WantLoans, Err: errs.Full.New(
		"this process's loans have their whole Pool-Share of the buffer pool; commit or abort some")}
	errPool = &errs.Shortage{Want: errs.WantPool, Err: errs.Full.New(
		"the buffer pool has no room; read what is queued, or raise Buffer-Pool").WithCode(errs.CodeNoBuffer)}
	errLanes = &errs.Shortage{Want: errs.WantLanes, Err: errs.Full.New(
		"every lane is in use; read what is queued, or raise Program-ZLU (MaxQueues, --queues), which sets their number").WithCode(errs.CodeNoBuffer)}
)

// A blockage is a shortage at another address than the one sent to, such as a topic's subscriber.
type blockage struct {
	at   msg.Addr
	name string // Of the queue there, if it has one.
	err  error
}

func (b blockage) Error() string {
	if b.at.Node() == 0 { // One of the system's own queues, whose address would mean nothing.
		return b.err.Error()
	}
	return fmt.Sprintf("receiver %s: %v", quoteOr(b.name, b.at), b.err)
}

func (b blockage) Unwrap() error { return b.err }

// lacksPool reports whether a send failed for want of blocks or lanes, which others may be able to give back.
func lacksPool(err error) bool {
	shortage, ok := errors.AsType[*errs.Shortage](err)
	return ok && (shortage.Want == errs.WantPool || shortage.Want == errs.WantPieces || shortage.Want == errs.WantLanes)
}

// NoRoom reports whether a send failed for a reason that waiting can end.
func NoRoom(err error) bool {
	switch err.(type) { //nolint:errorlint // These are never wrapped, and every send asks.
	case *errs.Shortage, blockage:
		return true
	}
	return false
}
