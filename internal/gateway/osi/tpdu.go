package osi

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// Each TPDU is in a TPKT. LI counts the bytes after it, up to the data.
//
//	0    1    2        4    5      6         8         10       11
//	+----+----+--------+----+------+---------+---------+--------+------------+
//	| 03 | 00 | length | LI | code | dst-ref | src-ref | class  | parameters |  CR, CC
//	| 03 | 00 | length | LI | code | dst-ref | src-ref | reason | parameters |  DR
//	| 03 | 00 | length | 02 | code | EOT | data                              |  DT
const (
	tpktVersion = 3
	tpktSize    = 4
	dtSize      = 3
	leastPacket = tpktSize + dtSize
	fixedSize   = 7 // A CR, CC or DR, up to its parameters.
	maxLI       = 254
	endOfText   = 0x80

	codeER = 0x70
	codeDR = 0x80
	codeCC = 0xD0
	codeCR = 0xE0
	codeDT = 0xF0

	paramSize        = 0xC0
	paramCalling     = 0xC1
	paramCalled      = 0xC2
	paramAlternative = 0xC7
	paramInvalid     = 0xC1 // In an ER.

	causeUnspecified = 0
	causeType        = 2
	causeValue       = 3

	// A TPDU size is given as a power of two.
	leastPower, class0Power, mostPower = 7, 11, 13
	defaultSize                        = 65531

	// ourReference can be the same for all, since each has a TCP connection to itself.
	ourReference = "\x00\x01"
)

// tpduSize vets a TPKT's header, and returns the size of its TPDU.
func tpduSize(header []byte) (int, error) {
	length := int(binary.BigEndian.Uint16(header[2:]))
	if header[0] != tpktVersion || length < leastPacket {
		return 0, fmt.Errorf("%w: % X is no TPKT header; the partner must speak RFC 1006", frame.ErrMalformed, header[:tpktSize])
	}
	return length - tpktSize, nil
}

// packet returns a TPKT whose TPDU is all header.
func packet(code byte, fields ...[]byte) []byte {
	rest := slices.Concat(fields...)
	b := binary.BigEndian.AppendUint16([]byte{tpktVersion, 0}, uint16(tpktSize+2+len(rest)))
	return append(append(b, byte(1+len(rest)), code), rest...)
}

// parameter returns a TPDU's parameter, or nothing for an empty value.
func parameter(code byte, value []byte) []byte {
	if len(value) == 0 {
		return nil
	}
	return append([]byte{code, byte(len(value))}, value...)
}

// parameters returns those of a CR or CC, by code.
func parameters(tpdu []byte) (map[byte][]byte, error) {
	end := int(tpdu[0]) + 1
	if end < fixedSize || end > len(tpdu) || tpdu[0] > maxLI {
		return nil, fmt.Errorf("%w: a TPDU of %d bytes has the length indicator %d", frame.ErrMalformed, len(tpdu), tpdu[0])
	}
	found := map[byte][]byte{}
	for b := tpdu[fixedSize:end]; len(b) > 0; b = b[2+int(b[1]):] {
		if len(b) < 2 || 2+int(b[1]) > len(b) {
			return nil, fmt.Errorf("%w: transport parameter %02X overruns its TPDU's header", frame.ErrMalformed, b[0])
		}
		found[b[0]] = b[2 : 2+int(b[1])]
	}
	return found, nil
}

// sizePower vets the value of a size parameter.
func sizePower(value []byte, most byte) (byte, error) {
	if len(value) != 1 || value[0] < leastPower || value[0] > most {
		return 0, fmt.Errorf("%w: the TPDU size is given as X'%X'; it must be %02X to %02X", frame.ErrMalformed, value, leastPower, most)
	}
	return value[0], nil
}

// readPacket reads one TPKT, and no further.
func (t *Transport) readPacket() ([]byte, error) {
	header := make([]byte, tpktSize)
	if _, err := io.ReadFull(t.rw, header); err != nil {
		return nil, fmt.Errorf("read the handshake: %w", err)
	}
	size, err := tpduSize(header)
	if err != nil {
		return nil, err
	}
	if t.read += tpktSize + size; t.read > MaxHandshake {
		return nil, errEndless
	}
	tpdu, err := io.ReadAll(io.LimitReader(t.rw, int64(size)))
	if err == nil && len(tpdu) < size {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return nil, fmt.Errorf("read the handshake: %w", err)
	}
	return append(header, tpdu...), nil
}

func (t *Transport) write(stream []byte) error {
	if _, err := t.rw.Write(stream); err != nil {
		return fmt.Errorf("write the handshake: %w", err)
	}
	return nil
}
