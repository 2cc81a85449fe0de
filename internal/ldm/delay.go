package ldm

import (
	"errors"
	"fmt"
	"time"

	"github.com/zcomrt/zcom/alloc"
	"github.com/zcomrt/zcom/tables"
)

// A message that is put off is written to a pool block laid out like a parcel, and
// committed to a queue that the monitor reads. The monitor only changes the block's
// tag. Those tags are the whole of the timetable, and a new monitor reads it off the pool.
//
//	0     8      16       20      22      24         72
//	+-----+------+--------+-------+-------+----------+------+
//	| due | from | length | slave | flags | envelope | data |
//	+-----+------+--------+-------+-------+----------+------+
const (
	delayRelative = 1 << iota
	delayDirect
)

// openUTM's DPUTLIMIT1 and DPUTLIMIT2.
const (
	maxAhead  = 360 * 24 * time.Hour
	maxBehind = 24 * time.Hour
)

var errDelayed = ErrFull.because(errors.New("messages that are not yet due have three quarters of the buffer pool; " +
	"wait for some to be sent, which needs zmon, or raise Buffer-Pool"))

// A delay is what the monitor needs to send a message later.
type delay struct {
	due      int64 // On the wall clock.
	flags    uint16
	slave    uint16 // See terminalOptions.
	envelope Envelope
}

func (d *delay) encode(b []byte, from Addr, length int) {
	native.PutUint64(b, uint64(d.due))
	native.PutUint64(b[8:], uint64(from))
	native.PutUint32(b[16:], uint32(length))
	native.PutUint16(b[20:], d.slave)
	native.PutUint16(b[22:], d.flags)
	d.envelope.encode(b[24:])
}

// openDelayed fills e with the message in a block that has the tag t.
func (a *Attachment) openDelayed(block alloc.Block, t tag, e *entry) (d delay, err error) {
	if err := a.openBlock(Parcel{offset: block.Offset, tag: t}, e); err != nil {
		return d, err
	}
	if e.Type != 0 || e.To == 0 {
		return d, errors.New("it has no destination")
	}
	b := a.mem[block.Offset:]
	return delay{int64(native.Uint64(b)), native.Uint16(b[22:]), native.Uint16(b[20:]), e.Envelope}, nil
}

func (v *view) delayQueue() int { return len(v.queues) - 2 }

// maxDelayed leaves room for other traffic, and for the copy that is made when a message is due.
func (a *Attachment) maxDelayed() int64 { return int64(a.pool.Capacity()) / 4 * 3 }

func (a *Attachment) checkDelay(when When, size int) error {
	ahead := when.after
	if ahead < 0 {
		ahead = time.Until(when.at)
	}
	switch most := a.pool.Capacity() / 8; {
	case ahead > maxAhead:
		return Invalid("the message would be due more than 360 days from now; give an earlier time")
	case ahead < -maxBehind:
		return Invalid("the message would have been due more than a day ago; give a later time")
	case size > most:
		return ErrTooLarge.because(fmt.Errorf("a message for later may have an eighth of the buffer pool, %d bytes, and this has %d; "+
			"split it, or raise Buffer-Pool", most, size))
	}
	return nil
}

// allowDelayed checks that the pool may hold postings until they are due.
func (a *Attachment) allowDelayed(postings []posting) error {
	bytes := a.loadOf(a.delayQueue()).bytes + a.control.delayed.Load()
	for i := range postings {
		bytes += a.cost(len(postings[i].data))
	}
	if bytes > a.maxDelayed() {
		return errDelayed
	}
	return nil
}

// planDelayed plans a message for later. Its address leads to at, just now.
func (tx *Tx) planDelayed(s snapshot, it *item, at Addr, now time.Time) error {
	options := it.letter.terminal
	d := delay{due: wallTime(it.when.at), envelope: it.letter.Envelope}
	if it.when.after >= 0 {
		d.due, d.flags = wallTime(now.Add(it.when.after)), delayRelative
	}
	if options.direct {
		d.flags |= delayDirect
	}
	d.envelope.To, d.envelope.Priority = it.to, options.priority
	if at.ZLU() < s.firstZLU && at.Node() == s.node {
		t, err := s.primary(at)
		if err = errors.Join(err, checkTerminalSize(len(it.data))); err != nil {
			return err
		}
		switch record := s.lterm(t.circuit); {
		case s.slaves(t) > 0:
			d.slave = uint16(s.choose(t, options.priority, tx.choices) + 1)
		case record == nil || record.Kind == tables.LTERMAssociation: // Its next caller may be anybody.
			d.envelope.Session = tx.p.sessionFor(s, t)
		}
	}
	tx.postings = append(tx.postings, posting{
		to: s.systemAddr(s.delayQueue()), letter: letter{from: it.letter.from, delayed: true}, data: it.data, delay: d,
	})
	return nil
}
