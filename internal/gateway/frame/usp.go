package frame

import (
	"encoding/binary"
	"fmt"
)

// The header of the UTM socket protocol starts each fragment.
//
//	0        4       5       6       7      8                     12
//	+--------+-------+-------+-------+------+---------------------+
//	| "UTMS" | major | minor | flags | type | length, with header |
//	+--------+-------+-------+-------+------+---------------------+
const (
	uspHeaderSize = 12
	uspMagic      = "UTMS"
	uspVersion    = "\x01\x01"
	uspMore       = 0x02 // The one flag: another fragment follows.

	uspFromClient = 0x00 // The types of a first fragment,
	uspFromServer = 0x01
	uspLater      = 0x07 // and of any other.

	uspToServer = 32000 // The longest fragments, with their headers.
	uspToClient = 32767
)

// USP holds the options of the UTM socket protocol.
type USP struct {
	Header bool // Output has the header too. Input always has.
	Client bool // We made the call.
}

// NewUSP returns a Codec for a new connection.
func NewUSP(options USP) Codec {
	u := &usp{options: options}
	u.Joiner = Joiner{HeaderSize: uspHeaderSize, Limit: Max, Parse: u.parse}
	return u
}

type usp struct {
	Joiner
	options USP
}

func (u *usp) parse(header []byte, first bool) (size int, last bool, err error) {
	longest := uint32(uspToServer)
	if u.options.Client {
		longest = uspToClient
	}
	kind, length := header[7], binary.BigEndian.Uint32(header[8:])
	switch {
	case string(header[:4]) != uspMagic:
		err = fmt.Errorf("a fragment starts with % X; the partner must send the USP header, which starts with %q", header[:4], uspMagic)
	case string(header[4:6]) != uspVersion:
		err = fmt.Errorf("the USP version is %d.%d; it must be 1.1", header[4], header[5])
	case first && kind != uspFromClient && kind != uspFromServer:
		err = fmt.Errorf("a first USP fragment has type %02X; it must be 00 or 01", kind)
	case !first && kind != uspLater:
		err = fmt.Errorf("a later USP fragment has type %02X; it must be 07", kind)
	case length < uspHeaderSize || length > longest:
		err = fmt.Errorf("a USP fragment has length %d; with its header it must be %d to %d", length, uspHeaderSize, longest)
	default:
		return int(length) - uspHeaderSize, header[6]&uspMore == 0, nil
	}
	return 0, false, fmt.Errorf("%w: %w", ErrMalformed, err)
}

func (u *usp) Encode(stream, message []byte) []byte {
	if !u.options.Header {
		return append(stream, message...)
	}
	kind := byte(uspFromServer)
	if u.options.Client {
		kind = uspFromClient
	}
	for flags := byte(uspMore); flags == uspMore; kind = uspLater {
		n := min(len(message), uspToServer-uspHeaderSize)
		if n == len(message) {
			flags = 0
		}
		stream = append(append(stream, uspMagic+uspVersion...), flags, kind)
		stream = binary.BigEndian.AppendUint32(stream, uint32(uspHeaderSize+n))
		stream, message = append(stream, message[:n]...), message[n:]
	}
	return stream
}
