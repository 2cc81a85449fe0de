package store

import (
	"encoding/binary"
	"errors"

	"github.com/zcomrt/zcom/internal/disk"
)

// A frame holds a run of messages, and can be read without any other frame. Numbers are little-endian.
//
//	0       8      16            24       32      36              40
//	+-------+------+-------------+--------+-------+---------------+---------+------+
//	| first | time | missed ever | missed | count | records' size | records | note |
//	+-------+------+-------------+--------+-------+---------------+---------+------+
//
// Most messages are like the one before, so a record says only what has changed, starting from a zero Message:
//
//	varint  the data's length times two, plus one if there are changes
//	byte    if there are changes: which of the fields below follow, as in changeTopic
//	varint  the topic's place among the frame's topics; if that is a new place, a varint length and the name
//	8       the sender's address
//	2, 2    the tags
//	varint  the headers' length, and then each key and value after a varint length
//	varint  the sender's timestamp less the last one, signed
//	        the data
const headerSize = 40

// recordsAt is where the records start in an encoder's buffer, which leaves room for package disk's own header.
const recordsAt = disk.FrameHeader + headerSize

const (
	changeTopic = 1 << iota
	changeFrom
	changeTags
	changeHeaders
	changeTimestamp
	changesKnown = 1<<iota - 1
)

var le = binary.LittleEndian

// A header starts every frame. A frame with no messages carries the numbering, the time and the gaps forward.
type header struct {
	first      uint64 // The first message's number. If it is past the previous frame's end, the numbers between were lost.
	time       int64  // When the messages were archived, in Unix nanoseconds. With none, when the last before was.
	missedEver uint64 // The messages that the archive had no room for, before first. They have no numbers.
	missed     uint64 // Those of them since the message before first.
	count      uint32
}

func (h header) end() uint64 { return h.first + uint64(h.count) }

// after returns the header of an empty frame that follows h's.
func (h header) after() header {
	if h.count > 0 {
		h.first, h.missed, h.count = h.end(), 0, 0
	}
	return h
}

var errMalformed = errors.New("the frame has a good checksum, but is no archive's")

// parseFrame splits a frame into its parts.
func parseFrame(b []byte) (h header, records, note []byte, err error) {
	if len(b) < headerSize {
		return h, nil, nil, errMalformed
	}
	h = header{le.Uint64(b), int64(le.Uint64(b[8:])), le.Uint64(b[16:]), le.Uint64(b[24:]), le.Uint32(b[32:])}
	size, rest := le.Uint32(b[36:]), b[headerSize:]
	if uint64(size) > uint64(len(rest)) || h.count > size || h.first == 0 || h.end() < h.first || h.missed > h.missedEver {
		return h, nil, nil, errMalformed
	}
	return h, rest[:size], rest[size:], nil
}

// An Envelope is what an archive keeps of a message besides its data.
type Envelope struct {
	Topic     string
	From      uint64
	Tags      [2]uint16
	Headers   string
	Timestamp int64 // The sender's, in Unix nanoseconds, or 0.
}

// An encoder builds one frame at a time.
type encoder struct {
	b      []byte
	count  uint32
	last   Envelope
	topics map[string]int
}

func (e *encoder) reset() {
	if e.topics == nil || cap(e.b) > 4*frameSize { // One huge message must not keep its memory for good.
		e.b, e.topics = make([]byte, recordsAt), map[string]int{}
	}
	clear(e.topics)
	e.b, e.count, e.last = e.b[:recordsAt], 0, Envelope{}
}

func (e *encoder) add(m *Envelope, data []byte) {
	e.count++
	if *m == e.last {
		e.b = append(binary.AppendUvarint(e.b, uint64(len(data))<<1), data...)
		return
	}
	b := append(binary.AppendUvarint(e.b, uint64(len(data))<<1|1), 0)
	at, changes := len(b)-1, byte(0)
	if m.Topic != e.last.Topic {
		changes |= changeTopic
		if place, known := e.topics[m.Topic]; known {
			b = binary.AppendUvarint(b, uint64(place))
		} else {
			place = len(e.topics)
			b, e.topics[m.Topic] = appendText(binary.AppendUvarint(b, uint64(place)), m.Topic), place
		}
	}
	if m.From != e.last.From {
		changes, b = changes|changeFrom, le.AppendUint64(b, m.From)
	}
	if m.Tags != e.last.Tags {
		changes, b = changes|changeTags, le.AppendUint16(le.AppendUint16(b, m.Tags[0]), m.Tags[1])
	}
	if m.Headers != e.last.Headers {
		changes, b = changes|changeHeaders, appendText(b, m.Headers)
	}
	if m.Timestamp != e.last.Timestamp {
		changes, b = changes|changeTimestamp, binary.AppendVarint(b, m.Timestamp-e.last.Timestamp)
	}
	b[at] = changes
	e.b, e.last = append(b, data...), *m
}

func appendText(b []byte, text string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(text))), text...)
}

// finish returns the frame for disk.Writer.Append. It lasts until reset. The count in h is ignored.
func (e *encoder) finish(h header, note []byte) []byte {
	b := e.b[disk.FrameHeader:]
	le.PutUint64(b, h.first)
	le.PutUint64(b[8:], uint64(h.time))
	le.PutUint64(b[16:], h.missedEver)
	le.PutUint64(b[24:], h.missed)
	le.PutUint32(b[32:], e.count)
	le.PutUint32(b[36:], uint32(len(b)-headerSize))
	e.b = append(e.b, note...)
	return e.b
}

// emptyFrame is finish for a frame with no messages.
func emptyFrame(h header, note []byte) []byte {
	return (&encoder{b: make([]byte, recordsAt)}).finish(h, note)
}

// A Message is what a Reader finds. Its slices last until the Reader's next call.
type Message struct {
	Number uint64
	Time   int64  // When it was archived, in Unix nanoseconds.
	Missed uint64 // Messages between the last that was read and this one.

	Topic     string
	From      uint64
	Tags      [2]uint16
	Headers   []byte
	Timestamp int64
	Data      []byte
}

// maxNames bounds the topics' names that a decoder keeps from frame to frame.
const maxNames = 1 << 16

// A decoder takes the records of one frame at a time apart.
type decoder struct {
	records []byte
	topics  []string          // The frame's.
	names   map[string]string // Every frame repeats its topics' names, and this saves allocating them again.
}

// begin starts on a frame's records. m must then be given to each call of next, since it holds what does not change.
func (d *decoder) begin(records []byte, m *Message) {
	if d.names == nil || len(d.names) > maxNames {
		d.names = map[string]string{}
	}
	d.records, d.topics, *m = records, d.topics[:0], Message{}
}

// next reads a record into m, or reports false if it is malformed.
func (d *decoder) next(m *Message) bool {
	word, n := binary.Uvarint(d.records)
	if n <= 0 {
		return false
	}
	d.records = d.records[n:]
	if word&1 != 0 && !d.changes(m) {
		return false
	}
	var ok bool
	m.Data, ok = d.take(word >> 1)
	return ok
}

func (d *decoder) changes(m *Message) bool {
	b, ok := d.take(1)
	if !ok || b[0]&^changesKnown != 0 {
		return false
	}
	changes := b[0]
	if changes&changeTopic != 0 && !d.topic(m) {
		return false
	}
	if changes&changeFrom != 0 {
		if b, ok = d.take(8); !ok {
			return false
		}
		m.From = le.Uint64(b)
	}
	if changes&changeTags != 0 {
		if b, ok = d.take(4); !ok {
			return false
		}
		m.Tags = [2]uint16{le.Uint16(b), le.Uint16(b[2:])}
	}
	if changes&changeHeaders != 0 {
		if m.Headers, ok = d.text(); !ok {
			return false
		}
	}
	if changes&changeTimestamp != 0 {
		step, n := binary.Varint(d.records)
		if n <= 0 {
			return false
		}
		m.Timestamp, d.records = m.Timestamp+step, d.records[n:]
	}
	return true
}

func (d *decoder) topic(m *Message) bool {
	place, n := binary.Uvarint(d.records)
	if n <= 0 || place > uint64(len(d.topics)) {
		return false
	}
	if d.records = d.records[n:]; place == uint64(len(d.topics)) {
		b, ok := d.text()
		if !ok {
			return false
		}
		name, known := d.names[string(b)]
		if !known {
			name = string(b)
			d.names[name] = name
		}
		d.topics = append(d.topics, name)
	}
	m.Topic = d.topics[place]
	return true
}

func (d *decoder) text() ([]byte, bool) {
	size, n := binary.Uvarint(d.records)
	if n <= 0 {
		return nil, false
	}
	d.records = d.records[n:]
	return d.take(size)
}

func (d *decoder) take(n uint64) ([]byte, bool) {
	if n > uint64(len(d.records)) {
		return nil, false
	}
	b := d.records[:n:n]
	d.records = d.records[n:]
	return b, true
}
