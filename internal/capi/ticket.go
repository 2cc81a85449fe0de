package capi

import (
	"math"
	"sync"
)

// C answers a message by sending to its source, and six bytes cannot say which of a sender's
// calls that answers. So a sender that is blocked for an answer appears as a ticket: an address
// with ZLU 0, and in place of the checksum a number that only this process knows.
//
// The numbers go round, so a ticket must be used before 65,535 more have been issued.
type tickets struct {
	mu     sync.Mutex
	last   uint16
	askers map[uint16]asker
}

func isTicket(addr Addr) bool { return addr.ZLU == 0 && addr.ZCS != 0 }

var errTicket = fail(codeStale, "the address stands for a waiting sender, which has had its answer; zname gives one that lasts")

func (t *tickets) issue(w asker) Addr {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.askers == nil {
		t.askers = map[uint16]asker{}
	}
	t.last = t.last%math.MaxUint16 + 1
	t.askers[t.last] = w
	return Addr{Node: w.Addr.Node(), ZCS: t.last}
}

func (t *tickets) find(ticket Addr) (asker, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	w, found := t.askers[ticket.ZCS]
	if !found {
		return w, errTicket
	}
	return w, nil
}

// spend ends w's ticket, if it has one.
func (t *tickets) spend(ticket Addr, w asker) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if isTicket(ticket) && t.askers[ticket.ZCS] == w {
		delete(t.askers, ticket.ZCS)
	}
}

// party returns whom an address in a header stands for. One of zeros gives the zero Asker.
func (s *Session) party(addr Addr) (w asker, err error) {
	if isTicket(addr) {
		return s.tickets.find(addr)
	}
	if addr.ZLU != 0 {
		w.Addr, err = s.widen(addr)
	}
	return w, err
}
