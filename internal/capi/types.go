package capi

import (
	"fmt"
	"structs"
	"unsafe"

	"github.com/zcomrt/zcom/tables"
)

// Addr is zaddr_type.
type Addr = tables.Addr

// Header is zmhd_type.
type Header struct {
	_                   structs.HostLayout
	Type, Response      uint8
	Destination, Source Addr
	Tags                [2]uint16
	Auxiliary           Addr

	Request, Terminal, Status, Tag uint8
	Length                         uint16
}

// SystemInfo is zsinfo_type.
type SystemInfo struct {
	_                          structs.HostLayout
	Revision, Node             int32
	ZLUs, LTTs, PTTs, IFTs     int32
	TerminalZLUs, FirstProgram int32
	QueueLimit, LTTSize, Spare int32
}

// EventInfo is Zclinfo_type.
type EventInfo struct {
	_                structs.HostLayout
	Observer, Target int32
}

// Key is zskey_type.
type Key struct {
	_                                structs.HostLayout
	Method, Terminal, Offset, Length uint16
	Pattern, Mask                    [32]byte
}

// bytesAt returns the caller's buffer.
func bytesAt(buffer *byte, n int32) ([]byte, error) {
	if n < 0 || buffer == nil && n > 0 {
		return nil, fail(codeInvalid, fmt.Sprintf("a buffer at %#x cannot have %d bytes", uintptr(unsafe.Pointer(buffer)), n))
	}
	return unsafe.Slice(buffer, n), nil
}

// report stores a result that the caller may not want.
func report(to *int32, value int32) {
	if to != nil {
		*to = value
	}
}

// maxText is more than any name or label can have, so one that is cut to it is still refused.
const maxText = 1024

// textAt returns the start of a C string.
func textAt(argument string, text *byte) (string, error) {
	if text == nil {
		return "", null(argument)
	}
	n := 0
	for n < maxText && *(*byte)(unsafe.Add(unsafe.Pointer(text), n)) != 0 {
		n++
	}
	return string(unsafe.Slice(text, n)), nil
}
