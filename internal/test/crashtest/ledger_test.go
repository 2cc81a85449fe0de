package crashtest

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"sync"
	"time"

	"github.com/zcomrt/zcom"
)

// A message is known by its stream, whose messages must stay in order, and its
// number. Its bytes follow from those and its size.
type message struct{ Stream, Number, Size int }

const (
	fromVictim = iota + 1
	fromCorpse
	fromPeer
	fromProbe
	fromCaller
	topicProbe
	terminalProbe
	inDeal
	putOff
	dealProbe
	putOffProbe
	fromFar
	farProbe
	inStory       // The ledger does not know of these.
	fromNeighbour // The first of several.
)

func (m message) bytes() []byte {
	b := make([]byte, m.Size)
	for i := range b {
		b[i] = byte(i*7 + m.Number)
	}
	binary.LittleEndian.PutUint32(b, uint32(m.Stream))
	binary.LittleEndian.PutUint32(b[4:], uint32(m.Number))
	return b
}

func parse(b []byte) (message, error) {
	if len(b) < 8 {
		return message{}, fmt.Errorf("a message of %d bytes was never sent", len(b))
	}
	m := message{int(binary.LittleEndian.Uint32(b)), int(binary.LittleEndian.Uint32(b[4:])), len(b)}
	if !bytes.Equal(b, m.bytes()) {
		return m, fmt.Errorf("%v is corrupt", m)
	}
	return m, nil
}

func checkedCall(ctx context.Context, p *zcom.Program, to zcom.Addr, m message) error {
	reply, err := p.Call(ctx, to, m.bytes())
	if err == nil && !bytes.Equal(reply.Data, m.bytes()) {
		err = fmt.Errorf("the reply to %v is another's", m)
	}
	return err
}

type record struct {
	accepted  bool // Its send returned nil.
	handed    bool // A reader has had it without acknowledging it.
	acking    bool // That reader was killed while doing so.
	consumed  bool
	responses int // Owed, less those that came.
	due       time.Time
}

// A ledger knows what was sent and what became of it, apart from the system.
type ledger struct {
	mu      sync.Mutex
	records map[message]*record
	last    map[string]int // The latest number, by reader and stream.
	number  int
	cutRead int // Reads that a kill cut short. Each may have consumed one message.
	deals   []*deal
	faults  []string
}

func (l *ledger) issue(stream, size int) message {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.number++
	m := message{stream, l.number, size}
	l.records[m] = new(record)
	return m
}

func (l *ledger) note(m message, change func(*record)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r := l.records[m]; r != nil {
		change(r)
	} else {
		l.faults = append(l.faults, fmt.Sprintf("%v was never sent", m))
	}
}

// arrive notes that m was delivered, in a sequence that order names.
func (l *ledger) arrive(order string, m message, redelivered, moved bool) {
	l.note(m, func(r *record) {
		key := fmt.Sprint(order, m.Stream)
		switch {
		case r.consumed:
			l.faults = append(l.faults, fmt.Sprintf("%v came again after it was consumed", m))
		case time.Now().Before(r.due):
			l.faults = append(l.faults, fmt.Sprintf("%v came %v early", m, time.Until(r.due)))
		case r.handed && !redelivered && !moved:
			l.faults = append(l.faults, fmt.Sprintf("%v came again, but not marked Redelivered", m))
		case m.Number <= l.last[key] && !redelivered:
			l.faults = append(l.faults, fmt.Sprintf("%v came after number %d", m, l.last[key]))
		}
		r.handed, l.last[key] = true, max(l.last[key], m.Number)
	})
}

// settled reports whether every accepted message of stream has been consumed.
func (l *ledger) settled(stream int) bool {
	return l.count(func(m message, r *record) bool { return m.Stream == stream && r.accepted && !r.consumed }) == 0
}

func (l *ledger) count(matches func(message, *record) bool) (n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for m, r := range l.records {
		if matches(m, r) {
			n++
		}
	}
	return n
}

// close returns all that is wrong. With discarded, the backlog was meant to go.
func (l *ledger) close(discarded bool) []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	var lost []message
	for m, r := range l.records {
		if r.accepted && !r.consumed && !r.acking && !discarded {
			lost = append(lost, m)
		}
		if r.responses != 0 {
			l.faults = append(l.faults, fmt.Sprintf("%v had %+d responses, against what was due", m, -r.responses))
		}
	}
	for _, d := range l.deals {
		l.faults = append(l.faults, d.faults(l.records)...)
	}
	if len(lost) > l.cutRead {
		l.faults = append(l.faults, fmt.Sprintf("lost: %v", lost))
	}
	return l.faults
}
