package msg

import "encoding/binary"

// In the segment an envelope has up to six units, and then its headers. Units at its end that are all zero are left out.
//
//	0      1      2        4      8    16     24        32       40        44    46     47
//	+------+------+--------+------+----+------+---------+--------+---------+-----+------+-------------------+
//	| type | mode | status | tags | to | call | replyTo | origin | session | PTT | life | request, priority |
//	+------+------+--------+------+----+------+---------+--------+---------+-----+------+-------------------+
//	48      56     57       58  60         62              64     72        80         88      96
//	+-------+------+--------+---+----------+---------------+------+---------+----------+-------+-----------------+
//	| login | hops | direct |   | failures | header length | time | expires | deadline | queue | headers, padded |
//	+-------+------+--------+---+----------+---------------+------+---------+----------+-------+-----------------+
//
// Most calls have a deadline and no To. Their deadline takes the place of that, so that it makes them no longer.
const (
	EnvelopeUnit     = 16 // Enough for tags and a topic.
	CallEnvelopeSize = 32
	EnvelopeSize     = 48
	LongEnvelopeSize = 64
	timedSize        = 80
	fullSize         = 96
	MaxEnvelopeSize  = fullSize + MaxEncodedHeaders

	// Flags in the mode's byte. A whole backlog can be marked as Again, so that must fit in the first unit.
	deadlineInTo = 0x80
	againFlag    = 0x40
)

var native = binary.NativeEndian

// deviceBits is 0 unless the envelope has something in its third unit.
func (e *Envelope) deviceBits() uint64 {
	return uint64(e.Origin) | uint64(e.Session|uint32(e.PTT|uint16(e.Life|uint8(e.Request)|uint8(e.Priority))))
}

// Size returns the bytes that Encode needs.
func (e *Envelope) Size() int {
	switch {
	case uint64(len(e.Headers))|uint64(e.Queue) != 0 || e.Deadline != 0 && e.To != 0:
		return fullSize + padded(len(e.Headers))
	case e.Time|e.Expires != 0:
		return timedSize
	case e.Login|uint64(e.Hops)|uint64(e.Failures) != 0 || e.Direct:
		return LongEnvelopeSize
	case e.deviceBits() != 0:
		return EnvelopeSize
	case e.Call|uint64(e.ReplyTo) != 0:
		return CallEnvelopeSize
	case uint64(e.To)|uint64(e.Deadline)|uint64(e.Tags[0]|e.Tags[1]|uint16(e.Status)|uint16(e.Type|e.Mode|byteOf(e.Again))) != 0:
		return EnvelopeUnit
	}
	return 0
}

func padded(n int) int { return (n + EnvelopeUnit - 1) &^ (EnvelopeUnit - 1) }

// Units returns how many units an envelope of size bytes has before its headers.
func Units(size int) uint8 { return uint8(min(uint(size), fullSize) / EnvelopeUnit) }

// SizeIn returns the size of the envelope of so many units that b starts with, or -1 if b cannot have one.
func SizeIn(b []byte, units uint8) int {
	size := int(units) * EnvelopeUnit
	if size > min(len(b), fullSize) {
		return -1
	} else if size == fullSize {
		if size += padded(int(native.Uint16(b[62:]))); size > min(len(b), MaxEnvelopeSize) {
			return -1
		}
	}
	return size
}

// HasMode reports whether the envelope that b starts with has a Mode. It also does if b is too short to tell.
func HasMode(b []byte) bool { return len(b) < EnvelopeUnit || b[1]&^(deadlineInTo|againFlag) != 0 }

// Encode fills b, which has one unit or more.
func (e *Envelope) Encode(b []byte) {
	native.PutUint64(b[8:], uint64(e.To))
	if b[0], b[1] = e.Type, e.Mode|byteOf(e.Again)*againFlag; e.Deadline != 0 && e.To == 0 {
		native.PutUint64(b[8:], uint64(e.Deadline))
		b[1] |= deadlineInTo
	}
	native.PutUint16(b[2:], uint16(e.Status))
	native.PutUint16(b[4:], e.Tags[0])
	native.PutUint16(b[6:], e.Tags[1])
	if len(b) < CallEnvelopeSize {
		return
	}
	native.PutUint64(b[16:], e.Call)
	native.PutUint64(b[24:], uint64(e.ReplyTo))
	if len(b) < EnvelopeSize {
		return
	}
	native.PutUint64(b[32:], uint64(e.Origin))
	native.PutUint32(b[40:], e.Session)
	native.PutUint16(b[44:], e.PTT)
	if b[46], b[47] = e.Life, uint8(e.Request)<<2|uint8(e.Priority); len(b) >= LongEnvelopeSize {
		e.encodeLong(b)
	}
}

func (e *Envelope) encodeLong(b []byte) {
	native.PutUint64(b[48:], e.Login)
	b[56], b[57] = e.Hops, byteOf(e.Direct)
	native.PutUint16(b[60:], e.Failures)
	if len(b) < timedSize {
		return
	}
	native.PutUint64(b[64:], uint64(e.Time))
	native.PutUint64(b[72:], uint64(e.Expires))
	if len(b) < fullSize {
		return
	}
	native.PutUint64(b[80:], uint64(e.Deadline))
	native.PutUint64(b[88:], uint64(e.Queue))
	native.PutUint16(b[62:], uint16(copy(b[fullSize:], e.Headers)))
}

func byteOf(on bool) byte {
	if on {
		return 1
	}
	return 0
}

// Decode undoes Encode. e must be zero. It keeps no reference to b.
func (e *Envelope) Decode(b []byte) {
	e.To = Addr(native.Uint64(b[8:]))
	e.Type, e.Mode, e.Again, e.Status = b[0], b[1]&^againFlag, b[1]&againFlag != 0, int16(native.Uint16(b[2:]))
	if e.Mode&deadlineInTo != 0 {
		e.Mode, e.Deadline, e.To = e.Mode&^deadlineInTo, int64(e.To), 0
	}
	e.Tags = [2]uint16{native.Uint16(b[4:]), native.Uint16(b[6:])}
	if len(b) < CallEnvelopeSize {
		return
	}
	e.Call, e.ReplyTo = native.Uint64(b[16:]), Addr(native.Uint64(b[24:]))
	if len(b) < EnvelopeSize {
		return
	}
	e.Origin, e.Session = Addr(native.Uint64(b[32:])), native.Uint32(b[40:])
	e.PTT, e.Life, e.Request, e.Priority = native.Uint16(b[44:]), b[46], Request(b[47]>>2), min(Priority(b[47]&3), Priorities-1)
	if len(b) >= LongEnvelopeSize {
		e.decodeLong(b)
	}
}

func (e *Envelope) decodeLong(b []byte) {
	e.Login, e.Hops, e.Direct, e.Failures = native.Uint64(b[48:]), b[56], b[57] != 0, native.Uint16(b[60:])
	if len(b) < timedSize {
		return
	}
	if e.Time, e.Expires = int64(native.Uint64(b[64:])), int64(native.Uint64(b[72:])); len(b) < fullSize {
		return
	}
	e.Deadline, e.Queue = int64(native.Uint64(b[80:])), Addr(native.Uint64(b[88:]))
	e.Headers = Headers(b[fullSize:][:min(int(native.Uint16(b[62:])), len(b)-fullSize)])
}
