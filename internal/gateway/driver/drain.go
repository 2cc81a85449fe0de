package driver

import (
	"errors"
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// shortWait replaces the port's Timeout for a peer that has acknowledged everything,
	// and for one that has sent floodSize bytes since it last took any output. A peer
	// that only sends learns of the end no sooner, and its input is lost meanwhile.
	shortWait = 2 * time.Second
	floodSize = 1 << 20
	// mostTimeouts bounds the whole wait for a slow reader, in multiples of the port's
	// Timeout. At the least rate that a live connection must keep, it covers unsent.
	mostTimeouts = 10
	// StopTime is how long Drain.Close waits for unacknowledged output.
	StopTime = 3 * time.Second

	// spareClosing is how many sockets a Drain holds, beyond one for each terminal.
	spareClosing = 1024

	// Nothing signals an acknowledgement, so sockets are polled, less and less often.
	firstPoll, lastPoll = time.Millisecond, 100 * time.Millisecond
	// discardBudget is how much input all sockets together discard in one poll each, so
	// that peers who never stop sending are slowed down by TCP and cost little.
	discardBudget = 2 << 20
)

// A Drain closes sockets without destroying their output.
//
// The kernel answers input on a closed socket with a reset, and throws away whatever
// it has yet to send. So a Drain closes only the sending half at first, and discards
// input until the peer closes too or time runs out. Each socket has a goroutine, and
// nothing but Close waits for it.
type Drain struct {
	limit   int // On len(sockets).
	polling sync.WaitGroup

	mu      sync.Mutex
	sockets map[*closing]struct{}
	stopBy  time.Time // Zero until Close.
}

// NewDrain returns the Drain for a system with a number of terminals.
func NewDrain(terminals int) *Drain {
	return &Drain{limit: terminals + spareClosing, sockets: map[*closing]struct{}{}}
}

// Close closes each socket as soon as its output is acknowledged, or after StopTime,
// and waits for that. Every driver's Run must have returned.
func (d *Drain) Close() {
	d.mu.Lock()
	d.stopBy = time.Now().Add(StopTime)
	d.mu.Unlock()
	d.polling.Wait()
}

// A closing is a socket in a Drain.
type closing struct {
	socket      net.Conn
	raw         syscall.RawConn
	timeout     time.Duration
	unconfirmed func(bytes int) // May be nil.

	last      []byte // To be sent before the sending half is closed.
	shut      bool   // The sending half is closed.
	discarded int    // Bytes of input since progressed.
	began     time.Time

	// Only the socket's own goroutine changes these, and under Drain.mu.
	owed       int       // Bytes that the peer has not acknowledged.
	progressed time.Time // When owed last fell.
}

// add takes over a socket that nothing else reads or writes.
func (d *Drain) add(s *closing) {
	owed, over := s.poll(bufferSize)
	if over {
		_ = s.socket.Close() // It fails only if it was closed already.
		return
	}
	s.owed, s.began, s.progressed = owed, time.Now(), time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.sockets) >= d.limit {
		d.shedLocked()
	}
	d.sockets[s] = struct{}{}
	d.polling.Go(func() { d.watch(s) })
}

// watch polls a socket until it can or must be closed, and closes it.
func (d *Drain) watch(s *closing) {
	owed, over := s.owed, false
	for nap := firstPoll; !over; nap = min(2*nap, lastPoll) {
		budget, ok := d.renew(s, owed)
		if !ok {
			break
		}
		time.Sleep(nap)
		owed, over = s.poll(budget)
	}
	d.mu.Lock()
	delete(d.sockets, s)
	d.mu.Unlock()
	// The kernel goes on sending what it has, unless the peer sends anything more.
	_ = s.socket.Close() // shed may have closed it.
	if owed > 0 && s.unconfirmed != nil {
		s.unconfirmed(owed)
	}
}

// renew records what a socket's peer owes. It reports whether the socket may stay open, and
// how much input its next poll may discard.
func (d *Drain) renew(s *closing, owed int) (budget int, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	if owed < s.owed {
		s.owed, s.progressed, s.discarded = owed, now, 0
	}
	patience, stopping := s.timeout, !d.stopBy.IsZero()
	if owed == 0 || s.discarded > floodSize {
		patience = min(shortWait, s.timeout)
	}
	expired := now.Sub(s.progressed) >= patience || now.Sub(s.began) >= mostTimeouts*s.timeout ||
		stopping && (owed == 0 || now.After(d.stopBy))
	return discardBudget / max(len(d.sockets), 1), !expired
}

// shed frees descriptors. It closes the sockets whose output has all been acknowledged
// or, if there is none, the one that has gone longest without progress.
func (d *Drain) shed() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.shedLocked()
}

func (d *Drain) shedLocked() {
	var victims []*closing
	var slowest *closing
	for s := range d.sockets {
		if s.owed == 0 {
			victims = append(victims, s)
		} else if slowest == nil || s.progressed.Before(slowest.progressed) {
			slowest = s
		}
	}
	if len(victims) == 0 && slowest != nil {
		victims = append(victims, slowest)
	}
	for _, s := range victims {
		delete(d.sockets, s)
		_ = s.socket.Close() // Its goroutine finds it so at the next poll.
	}
}

// poll does what it can without waiting, and discards about budget bytes at most. It returns
// how much output is at risk, and whether there is no more reason to keep the socket.
func (s *closing) poll(budget int) (owed int, over bool) {
	err := s.raw.Control(func(descriptor uintptr) {
		fd := int(descriptor)
		// After a reset there is nothing left to save. After the end of the input nothing
		// can cause a reset, so the kernel can deliver the rest by itself.
		if over = s.halfClose(fd) != nil || s.discardInput(fd, budget) && s.shut; over {
			return
		}
		queued, _ := unix.IoctlGetInt(fd, unix.SIOCOUTQ) // It cannot fail on a connected socket.
		if s.shut {
			queued-- // The FIN counts as a byte.
		}
		owed = max(queued, 0) + len(s.last)
	})
	if err != nil { // It has been shed.
		return s.owed, true
	}
	return owed, over
}

// halfClose sends the last bytes as far as there is room, and after them the FIN.
func (s *closing) halfClose(fd int) error {
	if len(s.last) > 0 {
		n, err := unix.SendmsgN(fd, s.last, nil, nil, unix.MSG_NOSIGNAL)
		if err != nil && !wouldBlock(err) {
			return err
		}
		s.last = s.last[n:]
	}
	if s.shut || len(s.last) > 0 {
		return nil
	}
	s.shut = true
	return unix.Shutdown(fd, unix.SHUT_WR)
}

// discardInput reads at least once, and reports whether the input has ended.
func (s *closing) discardInput(fd, budget int) (ended bool) {
	b := borrow()
	defer buffers.Put(b)
	for {
		n, err := unix.Read(fd, b[:])
		if n <= 0 {
			return !wouldBlock(err)
		}
		s.discarded += n
		if budget -= n; budget <= 0 {
			return false
		}
	}
}

func wouldBlock(err error) bool { return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) }
