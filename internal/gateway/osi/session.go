package osi

import (
	"encoding/binary"
	"slices"
)

// The session layer (ISO 8327). An SPDU, a group and a parameter all have one form:
// a code, a length of one byte or of FF and two more, and the value.
const (
	spduGiveTokens   = 0x01
	spduPleaseTokens = 0x02
	spduData         = 0x01 // It always follows one of those two.
	spduFinish       = 0x09
	spduDisconnect   = 0x0A
	spduRefuse       = 0x0C
	spduConnect      = 0x0D
	spduAccept       = 0x0E
	spduAbort        = 0x19

	itemTerms        = 0x05 // A group, of itemOptions and itemVersion among others.
	itemDisconnect   = 0x11
	itemOptions      = 0x13
	itemRequirements = 0x14
	itemVersion      = 0x16
	itemReason       = 0x32
	itemCalled       = 0x34 // In an ACCEPT, the responding selector.
	itemOverflow     = 0x3C // More user data is to follow the CONNECT.
	itemData         = 0xC1
	itemExtendedData = 0xC2

	longLength = 0xFF

	version1, version2 = 0x01, 0x02
	duplex             = 0x02 // In the second byte of itemRequirements.

	// The values of itemDisconnect. Both release the transport connection.
	abortByUser, abortForError = 0x03, 0x05

	refuseCongested = 0x01
	refuseByUser    = 0x02 // A CPR follows.
	refuseSelector  = 0x81
	refuseVersion   = 0x84
	refuseLimit     = 0x86
)

var sessionReasons = map[uint32]string{
	0x00: "no reason given", 0x01: "congestion", 0x02: "refused by its user", 0x81: "S-selector unknown",
	0x82: "nothing is attached to the S-selector", 0x83: "congestion", 0x84: "version not supported",
	0x85: "no reason given", 0x86: "beyond an implementation limit",
}

// unit returns an SPDU, group or parameter whose value is the parts, joined.
func unit(code byte, parts ...[]byte) []byte {
	value := slices.Concat(parts...)
	if len(value) < longLength {
		return append([]byte{code, byte(len(value))}, value...)
	}
	return append(binary.BigEndian.AppendUint16([]byte{code, longLength}, uint16(len(value))), value...)
}

// nextUnit splits off the first SPDU, group or parameter of b.
func nextUnit(b []byte) (code byte, value, rest []byte, err error) {
	var size int
	switch {
	case len(b) >= 2 && b[1] != longLength:
		size, rest = int(b[1]), b[2:]
	case len(b) >= 4:
		size, rest = int(binary.BigEndian.Uint16(b[2:])), b[4:]
	default:
		size = 1
	}
	if size > len(rest) {
		return 0, nil, nil, malformed("an SPDU or one of its parameters is cut short")
	}
	return b[0], rest[:size], rest[size:], nil
}

// items holds parameters and groups, by code.
type items map[byte][]byte

func parseItems(b []byte) (items, error) {
	found := items{}
	for len(b) > 0 {
		code, value, rest, err := nextUnit(b)
		if err != nil {
			return nil, err
		}
		found[code], b = value, rest
	}
	return found, nil
}

// parseSPDU parses a message that holds one SPDU and nothing more.
func parseSPDU(message []byte) (code byte, found items, err error) {
	code, value, rest, err := nextUnit(message)
	if err != nil {
		return 0, nil, err
	}
	if len(rest) > 0 {
		return 0, nil, malformed("bytes follow an SPDU that must stand alone")
	}
	found, err = parseItems(value)
	return code, found, err
}

func (i items) userData() []byte {
	if data, extended := i[itemExtendedData]; extended {
		return data
	}
	return i[itemData]
}

// version returns the highest that a CONNECT or ACCEPT shares with us, or 0.
func (i items) version() (byte, error) {
	terms, err := parseItems(i[itemTerms])
	switch mask, given := terms[itemVersion]; {
	case err != nil:
		return 0, err
	case !given:
		return version1, nil
	case len(mask) != 1:
		return 0, malformed("the session version is not one byte")
	case mask[0]&version2 != 0:
		return version2, nil
	default:
		return mask[0] & version1, nil
	}
}

// allowsDuplex takes it that a peer that states no requirements has none.
func (i items) allowsDuplex() bool {
	units, given := i[itemRequirements]
	return !given || len(units) == 2 && units[1]&duplex != 0
}

// opening returns a CONNECT or ACCEPT for a duplex session.
func opening(code, versions byte, selector, data []byte) []byte {
	var called []byte
	if len(selector) > 0 {
		called = unit(itemCalled, selector)
	}
	return unit(code, unit(itemTerms, []byte{itemOptions, 1, 0, itemVersion, 1, versions}),
		unit(itemRequirements, []byte{0, duplex}), called, unit(itemData, data))
}

func refusal(reason byte, data []byte) []byte {
	return unit(spduRefuse, unit(itemReason, []byte{reason}, data))
}

// protocolAbort is the ABORT that answers bad input.
func protocolAbort() []byte { return unit(spduAbort, []byte{itemDisconnect, 1, abortForError}) }
