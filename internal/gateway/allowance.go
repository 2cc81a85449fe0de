package gateway

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/internal/terminal"
)

// A program that answers many callers must never have to wait for one of them. So a connection's input
// is held back before its answers could use up the terminal's room. Input is let in by windows:
//
//   - A window opens once the receiver has read the last but one.
//   - For a caller who owes reading, it also opens only while at most four windows of output wait.
//   - Windows shrink as all connections' messages queue up, and as room for output runs out. They are
//     sized anew every few messages, so no connection keeps what it was allowed in better times.
//   - A message that is larger than its window goes alone. So a caller who waits for each answer is
//     never held back, and one who never reads stops while the kernel can still take its answers.
//
// A question counts as much as its answer is expected to. That is a guess, so all this may not suffice.
// A caller who then takes nothing, while its terminal has no room, is dropped.

const (
	maxWindow = 256 << 10
	// Lack of room shrinks a window by at most this factor. The kernel takes six such windows of answers.
	maxShrink = 16
	// Each message counts as at least minCost bytes, the least that its answer could take in the pool.
	minCost = 256
	// No more input than this comes between two sizings of a window.
	maxCredit = 4 << 10

	minBackoff = 50 * time.Microsecond
	maxBackoff = 100 * time.Millisecond

	// deafTime is how long a caller may take nothing while its terminal has no room.
	deafTime = time.Second
)

var errDeaf = errors.New("it sends but does not read, and the pool has no more room for its output; " +
	"have it read its answers, or raise Buffer-Pool")

// A window is a stretch of a connection's input.
type window struct {
	cost     int
	mark     queue.Mark // Its last message.
	receiver msg.Addr   // The queue that must read it.
}

// An allowance measures how far a connection is ahead. Only its reading goroutine uses it, except for the atomics.
type allowance struct {
	current, previous window
	credit            int           // What may still come before the window is sized again.
	backoff           time.Duration // The last sleep of the last wait.

	unanswered atomic.Int64 // Messages in, less messages written.
	answer     atomic.Int64 // The size of its last answer, or at first of the port's. It fades unless more follows.
}

// owesReading reports whether a caller has sent more than it has taken. It is false for a host that we called,
// and for a caller who only answers what it is sent: either may be unable to read until we do.
func (s *session) owesReading() bool { return s.caller && s.unanswered.Load() > 0 }

// windowSize returns the size of the connection's windows just now, if its messages have this cost.
func (s *session) windowSize(cost int) int {
	x := s.g.x
	full := min(x.Share()/32, maxWindow)
	size, crowd := full, x.Unread(s.current.mark)*cost-2*full // What is queued, beyond what one connection may have.
	if s.caller {
		// A caller has up to six windows, and so takes at most a quarter of the room that others have left
		// or have asked for. The last quarter of the share is kept for wrong guesses.
		waiting, asked := x.Waiting(s.at.PTT), max(crowd, 0)+int(s.g.entering.Load())
		size = max((x.Spare()+waiting-2*asked-x.Share()/4)/24, full/maxShrink)
		if waiting > 0 && s.owesReading() {
			crowd += max(x.Unseen()-waiting, 0)
		}
	}
	// Any other caller's question and answer wait behind the crowd, so each eighth of a window of it halves all windows.
	return min(size, full>>(8*max(crowd, 0)/full))
}

// throttle waits until the connection may bring a message of n bytes.
func (s *session) throttle(n int) {
	cost := max(n, minCost)
	if s.owesReading() {
		cost = max(cost, int(s.answer.Load()))
	}
	if s.credit -= cost; s.credit < 0 {
		s.credit = min(s.windowSize(cost)-s.current.cost-cost, maxCredit)
	}
	if w := s.current; s.credit < 0 && w.cost > 0 {
		answer := s.answer.Load()
		s.answer.CompareAndSwap(answer, answer-answer/8)
		s.awaitWindow(cost)
		s.previous, s.current.cost = w, 0
	}
	if s.current.cost == 0 { // Find the receiver before queueing, so that a change of receiver meanwhile ends a wait rather than prolongs it.
		s.current.receiver = s.firstReceiver()
	}
	s.current.cost += cost
}

// awaitWindow waits until the next window may open, or the connection must end.
func (s *session) awaitWindow(cost int) {
	var waiter queue.Waiter
	defer s.g.a.EndWait(&waiter)
	// In a crowd each wait is about as long as the last, and most of the shorter sleeps can be left out.
	for s.backoff /= 8; s.ctx.Err() == nil; {
		size, w := s.windowSize(cost), &s.previous
		if cost > size {
			w = &s.current
		}
		unread := !s.g.x.Consumed(w.mark) && s.firstReceiver() == w.receiver
		if !unread && !s.aheadOfAnswers(max(4*size-cost, 0)) {
			return
		}
		if s.backoff = min(max(2*s.backoff, minBackoff), maxBackoff); unread && s.backoff == maxBackoff {
			s.g.a.ShowWait(&waiter, errs.WantReading, w.receiver)
		} else {
			s.g.a.EndWait(&waiter)
		}
		select {
		case <-time.After(s.backoff):
		case <-s.ctx.Done():
		}
	}
}

// aheadOfAnswers reports whether a caller's input has piled up more than limit bytes of output, in the pool or in the kernel.
func (s *session) aheadOfAnswers(limit int) bool {
	asked := int(s.unanswered.Load()) * terminal.MaxTerminalMessage // Any more that waits is no answer.
	return s.owesReading() && (min(s.g.x.Waiting(s.at.PTT), asked) > limit || s.conn.Unsent() > limit)
}

// watchForDeafness drops a caller who takes none of b for deafTime while its terminal has next to no room, since
// a program that answers it would wait. Where output outlasts the connection, that would free nothing.
// g.mu must be held. setWriting ends the watch.
func (s *session) watchForDeafness(b *batch) {
	const looks = 4
	unsent, unchanged := -1, 0
	b.watch = time.AfterFunc(deafTime/looks, func() {
		x, now := s.g.x, s.conn.Unsent()
		s.g.mu.Lock()
		defer s.g.mu.Unlock()
		if unchanged++; now != unsent {
			unsent, unchanged = now, 1
		}
		switch {
		case b.watch == nil || s.ctx.Err() != nil:
		case unchanged >= looks && unsent > 0 && s.owesReading() && !s.t.keepsOn(s.port) && x.Spare() < x.Waiting(s.at.PTT)+x.Share()/16:
			s.fault = errDeaf
			s.hangUp(msg.StatusTimeout)
		default:
			b.watch.Reset(deafTime / looks)
		}
	})
}
