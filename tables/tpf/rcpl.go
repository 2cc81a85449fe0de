package tpf

import (
	"bytes"
	"fmt"
)

// An Address is an RCPL's origin or destination: an application's name, filled out with
// blanks, or a terminal. That is its LNIATA, which starts with 0, and a fourth byte.
type Address [4]byte

// Application returns the address of the application that has a name of up to four bytes.
func Application(name string, ebcdic bool) Address {
	a := Address([]byte("    "))
	if copy(a[:], name); ebcdic {
		translate(a[:], &toEBCDIC)
	}
	return a
}

// Name returns the application's name, or "" if a is a terminal.
func (a Address) Name() string {
	if a[0] == 0 {
		return ""
	}
	if a[0] >= 0x80 {
		translate(a[:], &fromEBCDIC)
	}
	return string(bytes.TrimRight(a[:], " \x00"))
}

// LNIATA returns a terminal's line, interchange and terminal address.
func (a Address) LNIATA() [3]byte { return [3]byte(a[:3]) }

// The bits of an RCPL's first control byte. TPF's own values are not published.
const (
	Redelivered = 0x80 // An earlier reader had this input.
	Unsolicited = 0x40 // This output answers no input, and waits for LOGU.
)

// RCPLSize is the bytes in an RCPL.
const RCPLSize = 12

// An RCPL, a routing control parameter list, says where a message is from and for.
type RCPL struct {
	Destination, Origin Address
	// The first byte has the bits above. The others tell a terminal's connections
	// apart, so that an answer never reaches the next caller; 0 stands for any.
	Control [4]byte
}

// Reply returns the RCPL for the answer: origin and destination are swapped.
func (r RCPL) Reply() RCPL {
	r.Destination, r.Origin, r.Control[0] = r.Origin, r.Destination, 0
	return r
}

// Bytes returns the RCPL in TPF's basic form.
func (r RCPL) Bytes() []byte {
	return append(append(append(make([]byte, 0, RCPLSize), r.Destination[:]...), r.Origin[:]...), r.Control[:]...)
}

// DecodeRCPL is the reverse of Bytes.
func DecodeRCPL(b []byte) (RCPL, error) {
	if len(b) != RCPLSize {
		return RCPL{}, fmt.Errorf("%w RCPL: it has %d bytes; give the basic form, which has %d", ErrMalformed, len(b), RCPLSize)
	}
	return RCPL{Address(b), Address(b[4:]), [4]byte(b[8:])}, nil
}
