package ldm

import (
	"errors"
	"fmt"
	"slices"
)

// A delivery says what became of a fan-out.
type delivery struct {
	heard bool // Somebody is subscribed.
	mark  Mark // Of the first receiver that is not lossy.
}

// fanOut sends l to all of audience, or to none and says why. It passes over
// those that have gone. Those that are lossy and full, or are mapped to anything
// but a queue, miss it. In the same step it consumes source, unless that is nil.
func (p *post) fanOut(audience []Subscriber, l letter, data []byte, source *entry) (d delivery, err error) {
	if len(audience) > 1 {
		p.several.Lock()
		defer p.several.Unlock()
	}
	var few [8]*box
	staged, missed := few[:0], []Addr(nil)
	defer func() {
		for _, b := range staged {
			if err != nil {
				b.abort()
			}
			b.unlock()
		}
	}()
	l.size = len(data)
	if l.shared = len(audience) > 1 && len(data) > maxInline; l.shared {
		l.size, l.lent = rosterSize(len(audience))+len(data), true
	}
	if l.shared && l.size > p.a.pool.Largest() { // Or it would wait for ever.
		return d, ErrTooLarge.because(fmt.Errorf("a message of %d bytes and the list of its %d receivers do not fit in the buffer pool; "+
			"split it, or raise Buffer-Pool", len(data), len(audience)))
	}
	patient := l.patient
	for _, s := range audience {
		if slices.ContainsFunc(staged, func(b *box) bool { return b.to == s.Addr }) {
			continue
		}
		b, err := p.lock(s.Addr)
		if err != nil {
			return d, err
		}
		l.patient = patient && !s.Lossy
		body, err := b.stage(&l)
		if err == nil {
			if staged = append(staged, b); l.shared {
				l.moved = b.staged.block
			} else {
				copy(body, data)
			}
			if d.mark == (Mark{}) && !s.Lossy {
				d.mark = Mark{b.nextTag(), b.target.addr}
			}
			continue
		}
		b.unlock()
		switch {
		case noRoom(err) && s.Lossy && (!errors.Is(err, errSaving) || l.Type == TypeEvent): // Nothing waits to send an event.
			if t, gone := p.a.resolve(s.Addr); gone == nil {
				missed = append(missed, t.addr)
			}
		case noRoom(err):
			return d, p.a.blockage(s.Addr, err)
		case errors.Is(err, ErrStale), indirect(err):
			if _, _, gone := p.a.queueAt(s.Addr); gone == nil {
				missed = append(missed, s.Addr)
			}
		default:
			return d, err
		}
	}
	for _, addr := range missed {
		p.a.miss(addr)
	}
	if d.heard = len(staged)+len(missed) > 0; len(staged) == 0 {
		if source != nil {
			p.a.finish(source)
		}
		return d, nil
	}
	if l.shared {
		p.a.shareBlock(staged, len(audience), data)
	}
	for _, b := range staged {
		b.enlist()
	}
	return d, commitTogether(staged, source)
}
