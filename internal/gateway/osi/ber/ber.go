// Package ber reads and writes as much of ASN.1's basic encoding rules as the
// presentation layer and ACSE need. Unlike encoding/asn1 and cryptobyte, which
// take only DER, it reads indefinite and padded lengths and strings in pieces.
//
// A tag is the first byte of an identifier. Those of 31 and above all look alike,
// which is enough to skip them.
package ber

import (
	"errors"
	"iter"
	"math"
	"math/bits"
	"slices"
)

// Universal tags.
const (
	Integer     = 0x02
	OctetString = 0x04
	OID         = 0x06
	Sequence    = 0x30
	Set         = 0x31
)

// MaxDepth bounds the nesting of indefinite lengths, and of strings in pieces.
const MaxDepth = 32

const (
	constructed = 0x20
	highTag     = 0x1F
	indefinite  = 0x80
)

var (
	errShort   = errors.New("a BER value is cut short")
	errLength  = errors.New("a BER length is invalid")
	errDeep    = errors.New("BER values are nested more than 32 deep")
	errStray   = errors.New("a BER end-of-contents mark ends nothing")
	errSegment = errors.New("a piece of a BER string is not an octet string")
)

// next splits off the first value of b.
func next(b []byte, depth int) (tag byte, content, rest []byte, err error) {
	if len(b) < 2 {
		return 0, nil, nil, errShort
	}
	if tag, b = b[0], b[1:]; tag == 0 {
		return 0, nil, nil, errStray
	}
	if tag&highTag == highTag {
		end := slices.IndexFunc(b, func(digit byte) bool { return digit < 0x80 })
		if end < 0 || end == len(b)-1 {
			return 0, nil, nil, errShort
		}
		b = b[end+1:]
	}
	size, b := int(b[0]), b[1:]
	switch {
	case size == 0xFF, size == indefinite && tag&constructed == 0:
		return 0, nil, nil, errLength
	case size == indefinite:
		content, rest, err = untilEnd(b, depth+1)
		return tag, content, rest, err
	case size-indefinite > len(b):
		return 0, nil, nil, errShort
	case size > indefinite:
		digits := b[:size-indefinite]
		size, b = 0, b[len(digits):]
		for _, digit := range digits {
			size = min(size<<8|int(digit), len(b)+1)
		}
	}
	if size > len(b) {
		return 0, nil, nil, errShort
	}
	return tag, b[:size], b[size:], nil
}

// untilEnd splits b around the mark that ends a value of indefinite length.
func untilEnd(b []byte, depth int) (content, rest []byte, err error) {
	if depth > MaxDepth {
		return nil, nil, errDeep
	}
	for rest = b; len(rest) < 2 || rest[0] != 0 || rest[1] != 0; {
		if _, _, rest, err = next(rest, depth); err != nil {
			return nil, nil, err
		}
	}
	return b[:len(b)-len(rest)], rest[2:], nil
}

// A Parser keeps the first fault that it meets, so that a caller can look once, at the end.
type Parser struct{ Err error }

// All yields the tag and content of each value in b, up to the first fault.
func (p *Parser) All(b []byte) iter.Seq2[byte, []byte] {
	return func(yield func(byte, []byte) bool) {
		for rest := b; len(rest) > 0 && p.Err == nil; {
			var tag byte
			var content []byte
			if tag, content, rest, p.Err = next(rest, 0); p.Err != nil || !yield(tag, content) {
				return
			}
		}
	}
}

// Find returns the content of the first value in b with the path's first tag, or
// of the first within that with the second, and so on. It is nil only if there is none.
func (p *Parser) Find(b []byte, path ...byte) []byte {
	for _, want := range path {
		var found []byte
		for tag, content := range p.All(b) {
			if tag == want && found == nil {
				found = content
			}
		}
		b = found
	}
	return b
}

// String is Find for an octet string, which may have come in pieces.
func (p *Parser) String(b []byte, tag byte) []byte {
	if pieces := p.Find(b, tag|constructed); pieces != nil {
		return p.join([]byte{}, pieces, 1)
	}
	return p.Find(b, tag)
}

func (p *Parser) join(whole, pieces []byte, depth int) []byte {
	for tag, content := range p.All(pieces) {
		switch {
		case depth > MaxDepth:
			p.Err = errDeep
		case tag == OctetString:
			whole = append(whole, content...)
		case tag == OctetString|constructed:
			whole = p.join(whole, content, depth+1)
		default:
			p.Err = errSegment
		}
	}
	return whole
}

// Uint returns the value of an integer's content, if it has one that fits.
func Uint(content []byte) (n uint32, ok bool) {
	if len(content) == 0 || content[0] >= 0x80 {
		return 0, false
	}
	for _, digit := range content {
		if n > math.MaxUint32>>8 {
			return 0, false
		}
		n = n<<8 | uint32(digit)
	}
	return n, true
}

// AppendHeader appends what comes before size bytes of content.
func AppendHeader(b []byte, tag byte, size int) []byte {
	if size < indefinite {
		return append(b, tag, byte(size))
	}
	digits := (bits.Len(uint(size)) + 7) / 8
	return appendDigits(append(b, tag, byte(indefinite+digits)), uint64(size), digits)
}

// AppendUint appends an integer.
func AppendUint(b []byte, tag byte, n uint32) []byte {
	digits := bits.Len32(n)/8 + 1 // With room for the sign.
	return appendDigits(append(b, tag, byte(digits)), uint64(n), digits)
}

func appendDigits(b []byte, n uint64, digits int) []byte {
	for i := digits - 1; i >= 0; i-- {
		b = append(b, byte(n>>(8*i)))
	}
	return b
}

// Value returns a value whose content is the parts, joined.
func Value(tag byte, parts ...[]byte) []byte {
	content := slices.Concat(parts...)
	return append(AppendHeader(nil, tag, len(content)), content...)
}

// Number returns an integer.
func Number(tag byte, n uint32) []byte { return AppendUint(nil, tag, n) }
