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
	wont      = 252
	do        = 253
	dont      = 254
	interpret = 255 // IAC, which starts every command.
)

// maxCommand bounds a telnet subnegotiation.
const maxCommand = 1024

// lines frames messages with LF, CRLF or CR NUL, and answers in kind. Telnet commands
// are emitted as control frames. Every telnet option is refused, and so stays off.
//
// The other end may be a telnet client or a plain socket, and only its input tells
// which. Until that shows it to be telnet, a bare CR is data and output is not escaped.
type lines struct {
	line     []byte
	command  []byte // From its first byte, while it is incomplete.
	escaped  bool   // The last byte of a subnegotiation was an unpaired interpret.
	afterCR  bool   // The last line ended at a CR, whose LF may still come.
	synching bool   // Data is being discarded.

	// What the other end has shown of itself. Decode stores these, and Encode loads them.
	crlf    atomic.Bool // Its last line had a CR at the end.
	doubles atomic.Bool // It has sent a doubled 255.
	telnet  atomic.Bool // It has sent a command, or CR NUL.
}

func (l *lines) Partial() bool { return len(l.line)+len(l.command) > 0 }

func (l *lines) Synch(stream []byte, emit func(Frame) error) error {
	l.synching = true
	defer func() { l.synching = false }()
	return l.Decode(stream, emit)
}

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
	if l.padding(stream[0]) {
		return stream[1:], nil
	}
	stop := l.stop(stream)
	line, ended := stream[:stop], stop < len(stream) && stream[stop] != interpret
	if !ended {
		l.keep(line)
		return stream[stop:], nil
	}
	if len(l.line) > 0 {
		l.keep(line)
		line = l.line
	}
	crlf := true
	if stream[stop] != '\r' {
		line, crlf = bytes.CutSuffix(line, []byte{'\r'})
	}
	l.line, l.afterCR = nil, stream[stop] != '\n'
	l.crlf.Store(crlf)
	if stream[stop] == 0 {
		l.telnet.Store(true)
	}
	switch {
	case l.synching:
	case len(line) > Max:
		err = ErrTooLong
	default:
		err = emit(Frame{Data: line})
	}
	return stream[stop+1:], err
}

// padding reports whether b lies between a telnet client's lines, and belongs to
// neither: it is a NUL, or the LF after a CR.
func (l *lines) padding(b byte) bool {
	if len(l.line) > 0 || !l.telnet.Load() {
		return false
	}
	if b == '\n' && l.afterCR {
		l.afterCR = false
		return true
	}
	return b == 0
}

// stop returns the index of the first byte that ends the line or starts a command, or else len(stream).
func (l *lines) stop(stream []byte) int {
	if stream[0] == 0 && bytes.HasSuffix(l.line, []byte{'\r'}) {
		return 0
	}
	stream = before(before(stream, '\n'), interpret)
	if l.telnet.Load() {
		return len(before(stream, '\r'))
	}
	if i := bytes.Index(stream, []byte{'\r', 0}); i >= 0 {
		return i + 1
	}
	return len(stream)
}

// before returns stream up to its first b.
func before(stream []byte, b byte) []byte {
	if i := bytes.IndexByte(stream, b); i >= 0 {
		return stream[:i]
	}
	return stream
}

// keep adds data to the unfinished line. A Synch discards the line's start with the data,
// or that start would be joined to the end of some later line.
func (l *lines) keep(data []byte) {
	if l.synching {
		l.line = nil
		return
	}
	l.line = append(l.line, data[:min(len(data), Max+2)]...)
}

func (l *lines) commandByte(b byte, emit func(Frame) error) error {
	l.command = append(l.command, b)
	command, complete := l.command, false
	switch {
	case len(command) > maxCommand:
		return ErrTooLong
	case len(command) == 1:
	case command[1] == interpret: // Doubled, it is data.
		l.command = nil
		l.keep(command[:1])
		l.doubles.Store(true)
	case command[1] < endSub: // No command, so no telnet: both are data.
		l.command = nil
		l.keep(command[:1])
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
	return emit(Frame{Data: command, Control: true, Answer: refusal(command)})
}

// refusal returns the answer to a command that asks for an option, and otherwise nil.
// DONT and WONT ask for what is already so, and to answer them could start a loop.
func refusal(command []byte) []byte {
	switch command[1] {
	case do:
		return []byte{interpret, wont, command[2]}
	case will:
		return []byte{interpret, dont, command[2]}
	}
	return nil
}

func (l *lines) Encode(stream, message []byte) []byte {
	telnet := l.telnet.Load()
	if telnet || l.doubles.Load() {
		message = bytes.ReplaceAll(message, []byte{interpret}, []byte{interpret, interpret})
	}
	if stream = append(stream, message...); telnet || l.crlf.Load() {
		stream = append(stream, '\r')
	}
	return append(stream, '\n')
}
