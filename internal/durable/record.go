package durable

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"io"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/saved"
)

// Each part of the log is a sequence of records, and can be read without any other. A record is a byte for its kind,
// and then unsigned varints. A text or data is its length and its bytes. Nothing here depends on the segment's layout.
//
//	tables    data: a saved.State, as gob, deflated
//	run       lane, number, queue, sender, front, run: these hold for the messages that follow, which count up from number
//	plain     data
//	message   envelope, data
//	memo      sender, envelope, data: a saved.Memo
//	stock     lane, first, end, taken: the lane's messages from first up to end are queued; if taken is 1, a reader has had the first
//	held      how many, and then each one's lane and number: so are these, though they have left their lanes
//
//	envelope  type, mode, request, priority, status, two tags, call, reply to, to, origin, session, circuit, life,
//	          failures, time, expires, deadline, queue, again, headers: as a saved.Envelope has them
//
// A message is known by its lane and its number there, which has 32 bits and wraps. It may be written more than once. The last
// stock of its lane and the last held say whether it is queued. A queue's messages are in order of front, highest first,
// then of run, and then of number.
const (
	tablesRecord = iota + 1
	runRecord
	plainRecord
	messageRecord
	memoRecord
	stockRecord
	heldRecord
)

// A run is what some messages in a row have in common.
type run struct {
	lane        int
	queue, from msg.Addr
	front, seq  uint64
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func appendData[T string | []byte](b []byte, data T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(data))), data...)
}

func bit(on bool) uint64 {
	if on {
		return 1
	}
	return 0
}

func appendRun(b []byte, r run, number uint32) []byte {
	return appendNumbers(append(b, runRecord), uint64(r.lane), uint64(number), uint64(r.queue), uint64(r.from), r.front, r.seq)
}

func appendMessage(b []byte, m *msg.Message) []byte {
	if m.Envelope == (msg.Envelope{}) {
		return appendData(append(b, plainRecord), m.Data)
	}
	return appendData(appendEnvelope(append(b, messageRecord), &m.Envelope), m.Data)
}

func appendMemo(b []byte, m *msg.Message) []byte {
	return appendData(appendEnvelope(appendNumbers(append(b, memoRecord), uint64(m.From)), &m.Envelope), m.Data)
}

func appendEnvelope(b []byte, from *msg.Envelope) []byte {
	e := saved.NewEnvelope(from)
	b = appendNumbers(b, uint64(e.Type), uint64(e.Mode), uint64(e.Request), uint64(e.Priority), uint64(uint16(e.Status)),
		uint64(e.Tags[0]), uint64(e.Tags[1]), e.Call, e.ReplyTo, e.To, e.Origin, uint64(e.Session), uint64(e.Circuit), uint64(e.Life),
		uint64(e.Failures), uint64(e.Time), uint64(e.Expires), uint64(e.Deadline), e.Queue, bit(from.Again))
	return appendData(b, e.Headers)
}

// A tablesEncoder keeps the memory that compressing takes.
type tablesEncoder struct {
	deflater *flate.Writer
	buffer   bytes.Buffer
}

// encode returns a tables record.
func (t *tablesEncoder) encode(state *saved.State) ([]byte, error) {
	if t.buffer.Reset(); t.deflater == nil {
		t.deflater, _ = flate.NewWriter(nil, flate.BestSpeed) // Only a bad level fails.
	}
	t.deflater.Reset(&t.buffer)
	err := errors.Join(gob.NewEncoder(t.deflater).Encode(state), t.deflater.Close())
	return appendData([]byte{tablesRecord}, t.buffer.Bytes()), err
}

// maxTables bounds what a tables record may inflate to. A whole segment is smaller.
const maxTables = 4 << 30

func decodeTables(data []byte) (*saved.State, error) {
	state := new(saved.State)
	return state, gob.NewDecoder(io.LimitReader(flate.NewReader(bytes.NewReader(data)), maxTables)).Decode(state)
}

// A parser takes the fields of records off the front of a part. Once one is cut short, it returns zeros.
type parser struct {
	rest  []byte
	short bool
}

func (p *parser) number() uint64 {
	n, size := binary.Uvarint(p.rest)
	if size <= 0 {
		p.rest, p.short = nil, true
		return 0
	}
	p.rest = p.rest[size:]
	return n
}

func (p *parser) data() (data []byte) {
	if n := p.number(); n <= uint64(len(p.rest)) {
		data, p.rest = p.rest[:n:n], p.rest[n:]
	} else {
		p.rest, p.short = nil, true
	}
	return data
}

// envelope sets m's Envelope and Again.
func (p *parser) envelope(m *saved.Message) {
	n := p.number
	e := &saved.Envelope{
		Type: uint8(n()), Mode: uint8(n()), Request: uint8(n()), Priority: uint8(n()), Status: int16(n()), Tags: [2]uint16{uint16(n()), uint16(n())},
		Call: n(), ReplyTo: n(), To: n(), Origin: n(), Session: uint32(n()), Circuit: uint16(n()), Life: uint8(n()),
		Failures: uint16(n()), Time: int64(n()), Expires: int64(n()), Deadline: int64(n()), Queue: n(),
	}
	m.Envelope, m.Again, e.Headers = e, n() != 0, string(p.data())
}
