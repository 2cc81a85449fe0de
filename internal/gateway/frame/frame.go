// Package frame marks off messages in a stream of bytes.
package frame

import (
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/tables"
)

// Max is the most bytes in a message.
const Max = 65535

// ErrTooLong means a frame of more than Max bytes. The stream cannot be read on.
var ErrTooLong = errors.New("a frame is over 65535 bytes")

// ErrMalformed means bytes that break the protocol. The stream cannot be read on.
var ErrMalformed = errors.New("malformed input")

// A Frame is one message. Its bytes last only while it is being emitted.
type Frame struct {
	Data    []byte
	Control bool // It is the protocol's own.
	// KeepAlive marks a complete unit that came between messages and carried nothing.
	// It is not a message: it only shows that no frame is in progress.
	KeepAlive bool
	// Answer is what the protocol must send back for a control frame, between two messages.
	Answer []byte
}

// A Codec frames one connection. One goroutine may decode while another encodes.
type Codec interface {
	// Decode takes the stream's next bytes, and emits each frame that they complete.
	// It stops at emit's first error.
	Decode(stream []byte, emit func(Frame) error) error
	// Partial reports whether a frame has begun and not ended. Complete units that
	// carry no data do not begin one. It may be called from emit.
	Partial() bool
	// Encode appends a message of up to Max bytes, framed, to stream.
	Encode(stream, message []byte) []byte
}

// A Closer is a Codec whose protocol has a last word.
type Closer interface {
	// Farewell returns what to write, if it can be written, before closing the
	// connection, or nil. Any goroutine may call it. It may not follow part of a frame.
	Farewell() []byte
}

// A Syncher is a Codec whose protocol uses TCP's urgent data, which must stay in the stream.
type Syncher interface {
	// Synch replaces Decode for bytes that came before an urgent byte that has already
	// arrived. It emits their control frames, and discards their data.
	Synch(stream []byte, emit func(Frame) error) error
}

// New returns a Codec for a new connection whose framing has no options and no
// handshake. The others come from NewUSP and package osi.
func New(f tables.Framing) (Codec, error) {
	switch f {
	case tables.FramingLine:
		return new(lines), nil
	case tables.FramingLen2:
		return &counted{width: 2}, nil
	case tables.FramingLen4:
		return &counted{width: 4}, nil
	default:
		return nil, fmt.Errorf("%w: Framing=%v is not line, len2 or len4; use frame.NewUSP for usp and package osi for rfc1006", errors.ErrUnsupported, f)
	}
}
