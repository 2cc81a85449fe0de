package osi

import (
	"fmt"
	"io"
	"slices"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// segments carries each message in one or more DTs.
type segments struct {
	frame.Joiner
	size int // Of the largest TPDU.
}

// Codec returns the Codec for the connection's messages. A DR ends its input with io.EOF.
func (t *Transport) Codec() frame.Codec { return t.segments(frame.Max) }

func (t *Transport) segments(limit int) *segments {
	s := &segments{size: t.size}
	s.Joiner = frame.Joiner{HeaderSize: leastPacket, Limit: limit, Parse: s.parse}
	return s
}

func (s *segments) parse(header []byte, _ bool) (size int, last bool, err error) {
	if size, err = tpduSize(header); err != nil {
		return 0, false, err
	}
	size -= dtSize
	switch li, code := header[4], header[5]; {
	case code == codeDR:
		err = io.EOF
	case code != codeDT:
		err = unexpected(code, "a DT")
	case li != dtSize-1:
		err = fmt.Errorf("%w: a DT has the length indicator %d; in class 0 it must be 2", frame.ErrMalformed, li)
	case size > s.size: // Some peers leave the DT's header out of the size.
		err = fmt.Errorf("%w: a DT has %d bytes of data; the partner must keep to the agreed size, %d", frame.ErrMalformed, size, s.size)
	}
	return size, header[6]&endOfText != 0, err
}

func (s *segments) Encode(stream, message []byte) []byte {
	return appendDTs(stream, s.size, nil, message)
}

// appendDTs appends head and body as one message. The head must fit the first DT.
func appendDTs(stream []byte, size int, head, body []byte) []byte {
	for mark := byte(0); mark != endOfText; head = nil {
		n := min(len(body), size-dtSize-len(head))
		if n == len(body) {
			mark = endOfText
		}
		length := leastPacket + len(head) + n
		stream = append(stream, tpktVersion, 0, byte(length>>8), byte(length), dtSize-1, codeDT, mark)
		stream, body = append(append(stream, head...), body[:n]...), body[n:]
	}
	return stream
}

// send writes one message of a higher layer's handshake.
func (t *Transport) send(message []byte) error {
	return t.write(appendDTs(nil, t.size, nil, message))
}

// receive reads one message of a higher layer's handshake, and no further. No SPDU
// is empty, so it skips empty messages.
func (t *Transport) receive() (message []byte, err error) {
	s := t.segments(MaxHandshake)
	keep := func(f frame.Frame) error { message = slices.Clone(f.Data); return nil }
	for {
		tpkt, err := t.readPacket()
		if err != nil {
			return nil, err
		}
		if err := s.Decode(tpkt, keep); err != nil {
			return nil, fmt.Errorf("read the handshake: %w", err)
		}
		if len(message) > 0 {
			return message, nil
		}
	}
}
