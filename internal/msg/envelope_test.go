package msg

import (
	"bytes"
	"reflect"
	"testing"
)

func TestEnvelopeSurvivesEncoding(t *testing.T) {
	short := Envelope{
		Type: TypeTransmit, Mode: 7, Status: -3, Tags: [2]uint16{0x1112, 0x1314}, Call: 0x2122232425262728,
		ReplyTo: 0x3132333435363738, To: 0x4142434445464748, Origin: 0x5152535455565758,
		Session: 0x61626364, PTT: 0x7172, Life: 0x81, Request: LoggedOut, Priority: Priorities - 1,
	}
	long := short
	long.Login, long.Hops, long.Direct = 0x9192939495969798, 8, true
	full := long
	full.Again, full.Failures, full.Time, full.Expires, full.Deadline, full.Queue = true, 0xa1a2, 1<<60|1, 1<<60|2, 1<<60|3, 1<<60|4
	full.Headers = NewHeader("key", "a value of some length")
	for field, value := range reflect.ValueOf(full).Fields() {
		if value.IsZero() && field.Name != "Missed" {
			t.Errorf("this test leaves out %s", field.Name)
		}
	}
	for e, size := range map[Envelope]int{
		{Type: 1}: EnvelopeUnit, {Mode: 1}: EnvelopeUnit, {Status: -1}: EnvelopeUnit, {To: 1}: EnvelopeUnit,
		{Tags: [2]uint16{1, 0}}: EnvelopeUnit, {Tags: [2]uint16{0, 1}}: EnvelopeUnit,
		{Call: 1}: CallEnvelopeSize, {ReplyTo: 1}: CallEnvelopeSize,
		short: EnvelopeSize, {Origin: 1}: EnvelopeSize, {Session: 1}: EnvelopeSize, {PTT: 1}: EnvelopeSize,
		{Life: 1}: EnvelopeSize, {Request: 1}: EnvelopeSize, {Priority: Low}: EnvelopeSize,
		long: LongEnvelopeSize, {Login: 1}: LongEnvelopeSize, {Hops: 1}: LongEnvelopeSize, {Direct: true}: LongEnvelopeSize,
		{Call: 1, ReplyTo: 2, Mode: 8, Deadline: 3}: CallEnvelopeSize, {Failures: 1}: LongEnvelopeSize, {Again: true}: EnvelopeUnit,
		{Time: 1}: timedSize, {Expires: 1}: timedSize, {Deadline: 1, To: 2}: fullSize, {Queue: 1}: fullSize, full: fullSize + 32,
	} {
		b := bytes.Repeat([]byte{0xff}, e.Size()) // A ring's memory is not cleared.
		e.Encode(b)
		var got Envelope
		if got.Decode(b); got != e || len(b) != size || SizeIn(append(b, 1), Units(size)) != size || SizeIn(b[1:], Units(size)) >= 0 {
			t.Errorf("%+v came back from %d bytes as %+v; want it whole from %d", e, len(b), got, size)
		}
	}
	if size := new(Envelope).Size(); size != 0 {
		t.Errorf("the zero Envelope takes %d bytes", size)
	}
}

func TestEnvelopeSurvivesCompacting(t *testing.T) {
	for name, c := range map[string]struct {
		Envelope
		isCall bool
	}{
		"plain data":          {},
		"a call":              {Envelope{Call: 9, ReplyTo: 11, Tags: [2]uint16{1, 2}}, true},
		"a send that waits":   {Envelope{Mode: ModeWait, Call: 9, ReplyTo: 11}, false},
		"a publication":       {Envelope{To: 12}, false},
		"a call with headers": {Envelope{Call: 9, ReplyTo: 11, Time: 5, Failures: 2, Headers: NewHeader("k", "v")}, true},
		"input with a login":  {Envelope{Type: TypeInput, Login: 1<<40 | 1, Session: 3, To: 12}, false},
		"status with a login": {Envelope{Type: TypeStatus, Status: -2, Login: 1<<40 | 1, Session: 3, Request: LoggedOut}, false},
		"output to relay":     {Envelope{Type: TypeOutput, Mode: ModeWait, Call: 9, ReplyTo: 11, To: 12, Session: 3, Priority: Low, Request: Clear}, false},
		"its completion":      {Envelope{Type: TypeCompletion, Mode: ModeWait, Status: -2, Call: 9, ReplyTo: 11, Origin: 13}, false},
	} {
		var compact Compact
		compact.Pack(&c.Envelope)
		if got := compact.Envelope(c.Type, c.Status, c.Tags); got != c.Envelope {
			t.Errorf("%s: %+v came back as %+v", name, c.Envelope, got)
		}
		if call, isCall := compact.Call(); isCall != c.isCall || isCall && call != c.Call {
			t.Errorf("%s: Call = %d, %v", name, call, isCall)
		}
	}
}
