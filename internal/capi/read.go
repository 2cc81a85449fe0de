package capi

import (
	"context"
	"errors"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// The bits of zread's mode.
const (
	readNoWait = 0x0001
	readShare  = 0x2000
	readQuiet  = 0x4000
)

var errWaiting = fail(codeBusy, "another thread is waiting for that queue; have every reader set ZCOM_ZREAD_SHARE")

// A reading is a zread or zpeek whose arguments have been checked.
type reading struct {
	q              *openQueue
	mode           uint32
	peek           bool
	header         *Header
	buffer         []byte
	length, status *int32
}

// Read is zread.
func (s *Session) Read(zap *Addr, mode uint32, header *Header, buffer *byte, n int32, length, status *int32) error {
	// The commonest case is written out here.
	if zap != nil && mode <= readNoWait && buffer != nil && n >= 0 {
		if q := s.held(*zap); q != nil && (mode == readNoWait || queue.Claim(q.claim.Load()) == queue.ClaimSole) {
			if from, whole := q.core.QuickRead(unsafe.Slice(buffer, n)); whole >= 0 {
				report(length, int32(whole))
				report(status, 0)
				if header != nil {
					s.begin(header, q, msg.TypeData, from, whole)
				}
				return nil
			}
		}
	}
	return s.read(zap, buffer, n, &reading{mode: mode, header: header, length: length, status: status})
}

// Peek is zpeek.
func (s *Session) Peek(zap *Addr, mode uint32, header *Header, buffer *byte, n int32, length, status *int32) error {
	return s.read(zap, buffer, n, &reading{mode: mode, peek: true, header: header, length: length, status: status})
}

func (s *Session) read(zap *Addr, buffer *byte, n int32, r *reading) (err error) {
	if r.mode&^(readNoWait|readShare|readQuiet) != 0 {
		return badMode("mode", r.mode)
	}
	if r.buffer, err = bytesAt(buffer, n); err != nil {
		return err
	}
	if r.q, err = s.queue(zap); err != nil {
		return err
	}
	q, share := r.q, r.mode&readShare != 0
	waits := r.mode&readNoWait == 0 && q.join(share)
	if err = q.claimFor(share, waits); err == nil {
		var m msg.Message
		take := func(found *msg.Message) { r.take(found, &m) }
		switch {
		case r.peek:
			err = q.core.TryPeek(take)
		case waits:
			err = q.core.ReadSoon(take)
		default:
			err = q.core.TryRead(take)
		}
		if err == nil && r.header != nil {
			s.describe(r, &m)
		}
	}
	if err != nil && r.mode&readNoWait == 0 && errors.Is(err, errs.Empty) {
		if !waits {
			return errWaiting
		}
		return s.await(*r)
	}
	if waits {
		q.part(share)
	}
	return err
}

// await is the rest of a read that has joined its queue's readers.
func (s *Session) await(r reading) Wait {
	return func(ctx context.Context) error {
		defer r.q.part(r.mode&readShare != 0)
		read := r.q.core.Read
		if r.peek {
			read = r.q.core.Peek
		}
		var m msg.Message
		err := read(ctx, func(found *msg.Message) { r.take(found, &m) })
		if err == nil && r.header != nil {
			s.describe(&r, &m)
		}
		return err
	}
}

// join counts the caller among the queue's waiting threads, unless it cannot wait beside them.
func (q *openQueue) join(share bool) bool {
	if !share {
		return q.readers.CompareAndSwap(0, -1)
	}
	for {
		if n := q.readers.Load(); n < 0 || q.readers.CompareAndSwap(n, n+1) {
			return n >= 0
		}
	}
}

func (q *openQueue) part(share bool) {
	if share {
		q.readers.Add(-1)
	} else {
		q.readers.Store(0)
	}
}

// claimFor makes the process the kind of reader that a call needs. Only one that waits gives up sharing.
func (q *openQueue) claimFor(share, waits bool) error {
	now, want := queue.Claim(q.claim.Load()), queue.ClaimSole
	if share {
		want = queue.ClaimShared
	}
	if now == want || now == queue.ClaimShared && !waits {
		return nil
	}
	return q.setClaim(want)
}

func (q *openQueue) setClaim(c queue.Claim) error {
	q.claiming.Lock()
	defer q.claiming.Unlock()
	err := q.core.Claim(c)
	if err == nil {
		q.claim.Store(uint32(c))
	}
	return err
}

// take copies out of a message that is still in the segment. It keeps in m what describe needs.
func (r *reading) take(found, m *msg.Message) {
	copy(r.buffer, found.Data)
	report(r.length, int32(len(found.Data)))
	report(r.status, int32(found.Status))
	if r.header != nil {
		*m = *found
		if found.Type == msg.TypeEvent {
			m.From = eventSource(found)
		}
	}
	if r.mode&readQuiet != 0 && !r.peek {
		found.Mode = 0 // So consuming it brings no response.
	}
}

// Move is zqmve.
func (s *Session) Move(zap, target *Addr) error {
	q, err := s.queue(zap)
	if err != nil {
		return err
	}
	if err := q.claimFor(false, false); err != nil {
		return err
	}
	if target == nil {
		return q.core.Discard()
	}
	to, err := s.address("dzap", target)
	if err != nil {
		return err
	}
	return Wait(func(ctx context.Context) error { return q.core.Move(ctx, to) })
}
