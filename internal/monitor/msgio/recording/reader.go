package recording

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
	"time"

	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/msg"
)

// A Flaw is where a recording stops being readable. All before it is sound.
type Flaw struct {
	CutOff   bool  // It only lacks its end. Otherwise it is damaged.
	Offset   int64 // Of the frame.
	Messages int   // Before it.
}

func (f *Flaw) Error() string {
	what := "is damaged"
	if f.CutOff {
		what = "is cut off"
	}
	if f.Messages == 0 {
		return fmt.Sprintf("the recording %s at byte %d, before its first message", what, f.Offset)
	}
	return fmt.Sprintf("the recording %s at byte %d, after message %d", what, f.Offset, f.Messages)
}

// A Reader reads a recording.
type Reader struct {
	Missed uint64 // Messages in the gaps so far.

	in       *bufio.Reader
	version  uint16
	start    time.Time
	sum      uint32
	offset   int64 // Of the frame being read,
	next     int64 // and of the one after.
	messages int
	body     bytes.Buffer
}

// NewReader checks that in is a recording of a version that it can read.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(in, 64<<10)}
	head := make([]byte, len(magic)+2)
	n, err := io.ReadFull(r.in, head)
	switch {
	case err != nil && !ended(err):
		return nil, err
	case n == 0:
		return nil, errors.New("it is empty; give a file that zmon record has made")
	case !strings.HasPrefix(magic, string(head[:min(n, len(magic))])):
		return nil, errors.New("it is no recording; give a file that zmon record has made, or use zmon send --file")
	case err != nil:
		return nil, &Flaw{CutOff: true}
	}
	if r.version = big.Uint16(head[len(magic):]); r.version < 1 || r.version > version {
		return nil, fmt.Errorf("the recording is of version %d, and this zmon reads versions 1 to %d; use the release that made it, or a later one", r.version, version)
	}
	r.sum, r.next = crc32.Checksum(head, castagnoli), int64(n)
	kind, body, err := r.frame()
	if err != nil {
		return nil, err
	} else if kind != kindStart || len(body) != 8 {
		return nil, r.flaw(false)
	}
	r.start = time.Unix(0, int64(big.Uint64(body))).UTC()
	return r, nil
}

func ended(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

func (r *Reader) flaw(cutOff bool) error { return &Flaw{cutOff, r.offset, r.messages} }

// Next returns the next message, whose Data lasts until the call after. It returns
// io.EOF only at the end of a whole recording, and a *Flaw if there is one.
func (r *Reader) Next() (format.Message, error) {
	for {
		switch kind, body, err := r.frame(); {
		case err != nil:
			return format.Message{}, err
		case kind == kindMessage:
			return r.message(body)
		case kind == kindGap && len(body) == 8:
			r.Missed += big.Uint64(body)
		case kind == kindEnd:
			if _, err := r.in.Peek(1); err != nil {
				return format.Message{}, err
			}
			r.offset = r.next // Perhaps another has been appended, which must not go unnoticed.
			fallthrough
		default:
			return format.Message{}, r.flaw(false)
		}
	}
}

func (r *Reader) message(body []byte) (m format.Message, err error) {
	if len(body) < messageFixed {
		return m, r.flaw(false)
	}
	m.Time, m.Status = r.start.Add(time.Duration(big.Uint64(body))), int(int16(big.Uint16(body[8:])))
	m.Tags, m.Data = [2]uint16{big.Uint16(body[10:]), big.Uint16(body[12:])}, body[messageFixed:]
	texts := []*string{(*string)(&m.Type), &m.From, &m.To, &m.Topic}
	if r.version == 1 {
		texts = texts[:3]
	}
	for _, text := range texts {
		if len(m.Data) == 0 || len(m.Data) <= int(m.Data[0]) {
			return format.Message{}, r.flaw(false)
		}
		end := 1 + int(m.Data[0])
		*text, m.Data = string(m.Data[1:end]), m.Data[end:]
	}
	if r.version > 1 && !cutExtras(&m) {
		return format.Message{}, r.flaw(false)
	}
	r.messages++
	return m, nil
}

// cutExtras takes the times and the headers off the front of m.Data, and reports whether they are sound.
func cutExtras(m *format.Message) bool {
	b := m.Data
	if len(b) < extrasFixed {
		return false
	}
	end := extrasFixed + int(big.Uint16(b[16:]))
	if end > len(b) {
		return false
	}
	m.Timestamp, m.Deadline = format.WallTime(int64(big.Uint64(b))), format.WallTime(int64(big.Uint64(b[8:])))
	m.Headers, m.Data = msg.Headers(b[extrasFixed:end]), b[end:]
	return m.Headers.Check() == nil
}

func (r *Reader) frame() (kind byte, body []byte, err error) {
	r.offset = r.next
	head, err := r.summed(frameHead)
	if err != nil {
		return 0, nil, err
	}
	kind = head[0]
	body, err = r.summed(int64(big.Uint32(head[1:])))
	return kind, body, err
}

// summed reads n bytes and checks the sum after them. It takes memory only as they come.
func (r *Reader) summed(n int64) ([]byte, error) {
	r.body.Reset()
	if _, err := io.CopyN(&r.body, r.in, n+crc32.Size); ended(err) {
		return nil, r.flaw(true)
	} else if err != nil {
		return nil, err
	}
	b := r.body.Bytes()
	if r.sum = crc32.Update(r.sum, castagnoli, b[:n]); r.sum != big.Uint32(b[n:]) {
		return nil, r.flaw(false)
	}
	r.next += int64(len(b))
	return b[:n], nil
}
