package progresstest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
)

const (
	idSize = 4
	mostID = 1 << 20
	filler = 0 // The id of all that a rival sends. The ledger does not follow it.
)

// counting holds the numbers from 0 up. A message's data is the stretch that begins with its id.
var counting = sync.OnceValue(func() (all []byte) {
	for i := range uint32(mostID + largestSize/idSize) {
		all = binary.LittleEndian.AppendUint32(all, i)
	}
	return all
})

// A parcel is what the test knows of a message.
type parcel struct {
	id, size int
	reply    int    // The size of the reply, if it is a call.
	label    string // The value of its header, if it has one, and so a timestamp too.
	mortal   bool   // It expires soon.
}

func (p parcel) data() []byte { return counting()[p.id*idSize:][:p.size] }

func (p parcel) answer() []byte { return counting()[p.id*idSize+1:][:p.reply] }

// A stream is messages that a reader gets in the order in which they were sent.
type stream struct {
	sender, reader *worker
	via            *node // Each of a worker's Senders has an order of its own. Nil for its Program.
}

// An entry is a message that is due at one queue.
type entry struct {
	parcel
	sender         *worker
	via            *node
	turn           int // Rises with each send.
	lossy, arrived bool
	retried        bool // It has had its place in the order.
}

// A ledger has each message entered before it is sent, and ticked off as it is read.
type ledger struct {
	mu      sync.Mutex
	turns   int
	entries map[*node]map[int]*entry
	open    map[*node]int // Entries that the queue's readers have not finished with.
	latest  map[stream]int
}

func newLedger() *ledger {
	return &ledger{entries: map[*node]map[int]*entry{}, open: map[*node]int{}, latest: map[stream]int{}}
}

// enter records that sender is about to send p, and gives p an id if it has none. It refuses an id
// that the queue knows already, as when two subscribers move their copies of a message to one place.
func (l *ledger) enter(sender *worker, to *node, p *parcel) bool {
	if sender.node.way.hasSenders() {
		return l.enterVia(sender, to, to, p)
	}
	return l.enterVia(sender, nil, to, p)
}

func (l *ledger) enterVia(sender *worker, via, to *node, p *parcel) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.turns++; p.id == 0 {
		p.id = l.turns
	} else if l.entries[to][p.id] != nil {
		return false
	}
	for _, q := range to.reaches() {
		if l.entries[q] == nil {
			l.entries[q] = map[int]*entry{}
		}
		l.entries[q][p.id] = &entry{parcel: *p, sender: sender, via: via, turn: l.turns, lossy: slices.Contains(to.lossy, q)}
		l.open[q]++
	}
	return true
}

// withdraw undoes enter for a message that queue q has refused.
func (l *ledger) withdraw(q *node, p parcel) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.entries[q], p.id)
	l.open[q]--
}

// expectAgain says whether a message that has come to q is to come once more, after a Retry.
func (l *ledger) expectAgain(q *node, p parcel, again bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.entries[q][p.id]
	e.arrived, e.retried = !again, true
}

// arrive checks what reader has taken from its queue. Shared readers take messages in order
// too, so each one sees any sender's turns rise.
func (l *ledger) arrive(reader *worker, data []byte) (parcel, error) {
	if len(data) < idSize {
		return parcel{}, fmt.Errorf("read a message of only %d bytes", len(data))
	}
	p, err := l.tick(reader, int(binary.LittleEndian.Uint32(data)))
	if err == nil && p.id != filler && !bytes.Equal(data, p.data()) {
		err = fmt.Errorf("message %d of %d bytes came altered, as %d bytes", p.id, p.size, len(data))
	}
	return p, err
}

func (l *ledger) tick(reader *worker, id int) (parcel, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch e := l.entries[reader.node][id]; {
	case id == filler:
		return parcel{}, nil
	case e == nil:
		return parcel{}, fmt.Errorf("message %d was not sent here", id)
	case e.arrived:
		return parcel{}, fmt.Errorf("message %d from %s came twice", id, e.sender.name)
	case e.retried:
		e.arrived = true
		return e.parcel, nil
	case e.turn < l.latest[stream{e.sender, reader, e.via}]:
		return parcel{}, fmt.Errorf("message %d from %s came after a later one", id, e.sender.name)
	default:
		e.arrived, l.latest[stream{e.sender, reader, e.via}] = true, e.turn
		return e.parcel, nil
	}
}

// finish records that a reader of q has done all that one message asks of it.
func (l *ledger) finish(q *node) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open[q]--
}

func (l *ledger) unfinished(q *node) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.open[q]
}

// settle checks that all that never came to q could expire, or else was lossy and is counted in missed.
func (l *ledger) settle(q *node, missed int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	open := l.open[q]
	for _, e := range l.entries[q] {
		if !e.arrived && e.mortal {
			open--
		} else if !e.arrived && !e.lossy {
			return fmt.Errorf("message %d from %s never came to %s", e.id, e.sender.name, q.name)
		}
	}
	if open != missed {
		return fmt.Errorf("%s missed %d messages, but its Stat says %d", q.name, open, missed)
	}
	return nil
}
