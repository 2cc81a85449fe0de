// Package format writes messages to a stream of bytes, and reads them back.
//
// Hex, Len4 and JSON give back any messages exactly, and Len2 any that it takes. Line
// does so for text without line breaks, and Raw for a single message. Line, Hex and JSON
// are read as text, however that was saved; the others are read byte for byte.
package format

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/zcomrt/zcom/internal/msg"
)

// A Format is a way to mark messages off from each other.
type Format string

// The formats.
const (
	Line Format = "line" // The bytes, then LF.
	Raw  Format = "raw"  // The bytes alone.
	Hex  Format = "hex"  // Two digits for each byte, then LF.
	Len2 Format = "len2" // A big-endian count of two bytes, then the bytes.
	Len4 Format = "len4" // The same, with four.
	JSON Format = "json" // An object with the Header, then LF.
)

// All lists the formats.
var All = []Format{Line, Raw, Hex, Len2, Len4, JSON}

// Choices spells All out, for help and errors.
const Choices = "line, raw, hex, len2, len4 or json"

// Parse returns the format that has a name.
func Parse(name string) (Format, error) {
	if f := Format(strings.ToLower(name)); slices.Contains(All, f) {
		return f, nil
	}
	return "", fmt.Errorf("give %s", Choices)
}

// Lined reports whether f gives each message a line.
func (f Format) Lined() bool { return f == Line || f == Hex || f == JSON }

// A Type says what a message is. Recordings hold these words, so none may change.
type Type string

// The types.
const (
	Data       Type = "data"    // From a program.
	Input      Type = "input"   // From a terminal.
	Output     Type = "output"  // For a terminal.
	Control    Type = "control" // To or from a terminal's protocol or driver.
	Status     Type = "status"
	Timer      Type = "timer"
	Response   Type = "response"
	Completion Type = "completion"
	Event      Type = "event"
	Unknown    Type = "unknown"
)

var types = []Type{Data, Input, Output, Control, Status, Timer, Response, Completion, Event, Unknown}

// Payload reports whether a message of type t is somebody's data, and not the system's news.
func (t Type) Payload() bool { return t == Data || t == Input || t == Output }

// A Priority is that of a terminal's output. The zero Priority is the usual one.
type Priority string

// The other priorities.
const (
	Express Priority = "express"
	Low     Priority = "low"
)

// A Header is what is known of a message besides its data. The JSON names are promised.
type Header struct {
	Type        Type      `json:"type"`
	Number      uint64    `json:"number,omitempty"` // In an archive.
	Time        time.Time `json:"time,omitzero"`    // When it was recorded or archived.
	From        string    `json:"from"`
	To          string    `json:"to,omitempty"` // A topic, or the terminal that output is for.
	Tags        [2]uint16 `json:"tags"`
	Status      int       `json:"status"`
	Priority    Priority  `json:"priority,omitempty"`
	Redelivered bool      `json:"redelivered,omitempty"`
	Held        bool      `json:"held,omitempty"` // A reader has been given it, and has not acknowledged it.

	Topic     string      `json:"topic,omitempty"`    // The name that To has on its own node, if it is a topic.
	Timestamp time.Time   `json:"timestamp,omitzero"` // When it was sent, if its sender asked for that.
	Deadline  time.Time   `json:"deadline,omitzero"`  // When it expires, or its caller gives up.
	Failures  int         `json:"failures,omitempty"`
	Missed    uint64      `json:"missed,omitempty"` // Messages of its topic that its reader has missed just before it.
	Headers   msg.Headers `json:"-"`                // See headerFields.
}

// WallTime returns a time that is given in Unix nanoseconds, where 0 means none.
func WallTime(nanoseconds int64) time.Time {
	if nanoseconds == 0 {
		return time.Time{}
	}
	return time.Unix(0, nanoseconds).UTC()
}

// A Message is data and its Header, which only JSON carries.
type Message struct {
	Header
	Data []byte
}

// Append adds m to stream.
func (f Format) Append(stream []byte, m Message) ([]byte, error) {
	switch f {
	case Line:
		return append(append(stream, m.Data...), '\n'), nil
	case Hex:
		return append(hex.AppendEncode(stream, m.Data), '\n'), nil
	case JSON:
		return appendJSON(stream, m)
	case Len2:
		if len(m.Data) > math.MaxUint16 {
			return stream, fmt.Errorf("len2 counts up to %d bytes, and a message has %d; use len4", math.MaxUint16, len(m.Data))
		}
		stream = binary.BigEndian.AppendUint16(stream, uint16(len(m.Data)))
	case Len4:
		stream = binary.BigEndian.AppendUint32(stream, uint32(len(m.Data))) // A segment is below 4 GiB.
	}
	return append(stream, m.Data...), nil
}
