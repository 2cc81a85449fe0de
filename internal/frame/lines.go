package frame

import (
	"bytes"
	"sync/atomic"
)

// Telnet's command bytes (RFC 854).
const (
	endSub    = 240
	beginSub  = 250
	will      = 251 // It and the next three are followed by an option.
	interpret = 255
)

// maxCommand bounds a telnet subnegotiation.
const maxCommand = 1024

// lines frames messages with LF or CRLF, and answers in kind. Telnet commands are
// emitted as control frames, and are not answered, which leaves every option off.
type lines struct {
	line    []byte
	command []byte // From its first byte, while it is incomplete.
	escaped bool   // The last byte of a subnegotiation was an unpaired interpret.

	crlf, telnet atomic.Bool // What the other end has shown itself to be.
}

func (l *lines) Partial() bool { return len(l.line)+len(l.command) > 0 }

func (l *lines) Decode(stream []byte, emit func(Frame) error) error {
	for len(stream) > 0 {
		var err error
		if len(l.command) > 0 || stream[0] == interpret {
			err, stream = l.commandByte(stream[0], emit), stream[1:]
		} else {
			stream, err = l.text(stream, emit)
		}
		if err != nil {
			return err
		}
		if n := len(l.line); n > Max && (n > Max+1 || l.line[Max] != '\r') {
			return ErrTooLong
		}
	}
	return nil
}

// text takes bytes up to the end of the line or the next command.
func (l *lines) text(stream []byte, emit func(Frame) error) (rest []byte, err error) {
	line, rest, ended := bytes.Cut(stream, []byte{'\n'})
	if i := bytes.IndexByte(line, interpret); i >= 0 {
		line, rest, ended = line[:i], stream[i:], false
	}
	if len(l.line) > 0 || !ended {
		l.line = append(l.line, line[:min(len(line), Max+2)]...)
		line = l.line
	}
	if !ended {
		return rest, nil
	}
	line, crlf := bytes.CutSuffix(line, []byte{'\r'})
	if len(line) > Max {
		return nil, ErrTooLong
	}
	l.line = nil
	l.crlf.Store(crlf)
	return rest, emit(Frame{Data: line})
}

func (l *lines) commandByte(b byte, emit func(Frame) error) error {
	l.command = append(l.command, b)
	command, complete := l.command, false
	switch {
	case len(command) > maxCommand:
		return ErrTooLong
	case len(command) == 1:
	case command[1] == interpret: // Doubled, it is data.
		l.line, l.command = append(l.line, interpret), nil
	case command[1] < endSub: // No command, so no telnet: both are data.
		l.line, l.command = append(l.line, interpret), nil
		_, err := l.text([]byte{b}, emit)
		return err
	case command[1] == beginSub:
		complete, l.escaped = l.escaped && b == endSub, !l.escaped && b == interpret
	default:
		complete = command[1] < will || len(command) == 3
	}
	if !complete {
		return nil
	}
	l.command = nil
	l.telnet.Store(true)
	return emit(Frame{Data: command, Control: true})
}

func (l *lines) Encode(stream, message []byte) []byte {
	telnet := l.telnet.Load()
	if telnet {
		message = bytes.ReplaceAll(message, []byte{interpret}, []byte{interpret, interpret})
	}
	if stream = append(stream, message...); telnet || l.crlf.Load() {
		stream = append(stream, '\r')
	}
	return append(stream, '\n')
}
