package queue

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// Why a send found no room.
var (
	errLimit = &errs.Shortage{Want: errs.WantLimit, Err: errs.Full.New("the queue is at its limit; read from it, or raise the limit")}
	errShare = &errs.Shortage{Want: errs.WantShare, Err: errs.Full.New(
		"the queue's backlog has its whole Pool-Share of the buffer pool; read from it, or raise Buffer-Pool")}
	errCrowded = &errs.Shortage{Want: errs.WantPool, Err: errs.Full.New(
		"the buffer pool has no room for a longer backlog; read what is queued, or raise Buffer-Pool").WithCode(errs.CodeNoBuffer)}
	errLoans = &errs.Shortage{Want: errs.WantLoans, Err: errs.Full.New(
		"this process's loans have their whole Pool-Share of the buffer pool; commit or abort some")}
	errPool = &errs.Shortage{Want: errs.WantPool, Err: errs.Full.New(
		"the buffer pool has no room; read what is queued, or raise Buffer-Pool").WithCode(errs.CodeNoBuffer)}
	errLanes = &errs.Shortage{Want: errs.WantLanes, Err: errs.Full.New(
		"every lane is in use; read what is queued, or raise Program-ZLU, which sets their number").WithCode(errs.CodeNoBuffer)}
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

// blockedAt returns where there is no room for a send to to, which failed with err.
func blockedAt(to msg.Addr, err error) msg.Addr {
	if b, ok := err.(blockage); ok { //nolint:errorlint // It is never wrapped.
		return b.at
	}
	return to
}

// NoRoom reports whether a send failed for a reason that waiting can end.
func NoRoom(err error) bool {
	switch err.(type) { //nolint:errorlint // These are never wrapped, and every send asks.
	case *errs.Shortage, blockage:
		return true
	}
	return false
}
