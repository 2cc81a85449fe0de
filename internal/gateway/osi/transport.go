package osi

import (
	"fmt"
	"io"
	"slices"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// A Reason says why a transport connection is refused.
type Reason byte

// The reasons of class 0.
const (
	Congestion      Reason = 0x01
	NothingAttached Reason = 0x02
	AddressUnknown  Reason = 0x03

	negotiationFailed Reason = 0x82 // Only a caller of a higher class is told this.
)

var transportReasons = map[uint32]string{
	0x00: "no reason given", 0x01: "congestion", 0x02: "nothing is attached to the T-selector", 0x03: "address unknown",
	0x80: "normal disconnection", 0x81: "congestion", 0x82: "negotiation failed", 0x85: "protocol error",
	0x88: "request refused", 0x8A: "bad length",
}

// String gives the reason in words.
func (r Reason) String() string { return inWords(transportReasons, uint32(r)) }

// A Transport is a connection whose transport handshake is done. Call one of its methods, once.
type Transport struct {
	rw   io.ReadWriter
	size int // Of the largest TPDU.
	read int // Bytes so far, for MaxHandshake.
}

// A Request is a call that awaits Accept or Refuse.
type Request struct {
	Calling, Called []byte // The T-selectors; empty if absent.

	transport *Transport
	reference []byte // The caller's.
	power     []byte // The size parameter for the CC, if the CR had one.
}

// ReadRequest reads a CR. It answers a bad TPDU with an ER, a call that rules out
// class 0 with a DR, and what is no TPKT with nothing.
func ReadRequest(rw io.ReadWriter) (*Request, error) {
	t := &Transport{rw: rw, size: defaultSize}
	tpkt, err := t.readPacket()
	if err != nil {
		return nil, err
	}
	tpdu := tpkt[tpktSize:]
	r := &Request{transport: t, reference: []byte{0, 0}}
	if code := tpdu[1] & 0xF0; code != codeCR {
		if code != codeER && code != codeDR { // To answer these could go on for ever.
			r.reject(causeType, tpdu[:2])
		}
		return nil, fmt.Errorf("%w: the first TPDU has the code %02X; it must be a CR", frame.ErrMalformed, tpdu[1])
	}
	if len(tpdu) >= fixedSize {
		r.reference = tpdu[4:6]
	}
	params, err := parameters(tpdu)
	if err != nil {
		r.reject(causeUnspecified, tpdu)
		return nil, err
	}
	if value, proposed := params[paramSize]; proposed {
		power, err := sizePower(value, mostPower)
		if err != nil {
			r.reject(causeValue, tpdu[:tpdu[0]+1])
			return nil, err
		}
		r.power = []byte{min(power, class0Power)}
		t.size = 1 << r.power[0]
	}
	if !allowsClass0(tpdu[6]) && !slices.ContainsFunc(params[paramAlternative], allowsClass0) {
		_ = r.Refuse(negotiationFailed) // The cause matters more than a failure to tell it.
		return nil, fmt.Errorf("%w: the caller wants transport class %d; it must offer class 0", ErrRefused, tpdu[6]>>4)
	}
	r.Calling, r.Called = params[paramCalling], params[paramCalled]
	return r, nil
}

// allowsClass0 reports whether class 0 may answer a proposal. One of class 1 implies it.
func allowsClass0(class byte) bool { return class>>4 <= 1 }

// reject sends an ER, if it can.
func (r *Request) reject(cause byte, offending []byte) {
	const most = 1<<leastPower - 7 // So that the ER fits the smallest TPDU.
	_ = r.transport.write(packet(codeER, r.reference, []byte{cause}, parameter(paramInvalid, offending[:min(len(offending), most)])))
}

// Refuse sends a DR.
func (r *Request) Refuse(reason Reason) error {
	return r.transport.write(packet(codeDR, r.reference, []byte{0, 0, byte(reason)}))
}

// Accept sends a CC. It agrees to the proposed TPDU size, or lowers it to class 0's largest.
func (r *Request) Accept() (*Transport, error) {
	cc := packet(codeCC, r.reference, []byte(ourReference), []byte{0},
		parameter(paramSize, r.power), parameter(paramCalling, r.Calling), parameter(paramCalled, r.Called))
	if err := r.transport.write(cc); err != nil {
		return nil, err
	}
	return r.transport, nil
}

// Connect sends a CR that proposes TPDUs of 2048 bytes, and reads the answer.
// An empty selector is left out. A DR gives an error that wraps ErrRefused.
func Connect(rw io.ReadWriter, calling, called []byte) (*Transport, error) {
	const room = maxLI - (fixedSize - 1) - 3 - 2 - 2 // Less the size parameter, and the selectors' codes and lengths.
	if n := len(calling) + len(called); n > room {
		return nil, fmt.Errorf("the T-selectors have %d bytes together; shorten them to %d", n, room)
	}
	t := &Transport{rw: rw, size: 1 << class0Power}
	cr := packet(codeCR, []byte{0, 0}, []byte(ourReference), []byte{0},
		parameter(paramCalling, calling), parameter(paramCalled, called), parameter(paramSize, []byte{class0Power}))
	if err := t.write(cr); err != nil {
		return nil, err
	}
	tpkt, err := t.readPacket()
	if err != nil {
		return nil, err
	}
	switch tpdu := tpkt[tpktSize:]; {
	case tpdu[1] == codeDR && len(tpdu) >= fixedSize:
		return nil, fmt.Errorf("%w by the partner's transport layer: %v; check that it serves the T-selector %s and knows ours, %s",
			ErrRefused, Reason(tpdu[6]), shown(called), shown(calling))
	case tpdu[1]&0xF0 != codeCC:
		return nil, unexpected(tpdu[1], "a CC or DR")
	default:
		if err := t.confirm(tpdu); err != nil {
			return nil, err
		}
		return t, nil
	}
}

// confirm takes the terms of a CC. Its references do not matter, as TCP tells connections apart.
func (t *Transport) confirm(cc []byte) error {
	params, err := parameters(cc)
	if err != nil {
		return err
	}
	if class := cc[6] >> 4; class != 0 {
		return fmt.Errorf("%w: the CC chooses transport class %d; only class 0 was offered", frame.ErrMalformed, class)
	}
	if value, given := params[paramSize]; given {
		power, err := sizePower(value, class0Power)
		if err != nil {
			return err
		}
		t.size = 1 << power
	}
	return nil
}

func unexpected(code byte, due string) error {
	if code == codeER {
		return malformed("the partner sent an ER, rejecting a TPDU of ours; see its log")
	}
	return fmt.Errorf("%w: a TPDU has the code %02X where %s is due", frame.ErrMalformed, code, due)
}
