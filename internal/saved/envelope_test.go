package saved

import (
	"reflect"
	"testing"

	"github.com/zcomrt/zcom/internal/msg"
)

func TestMessageSurvivesSaving(t *testing.T) {
	const stamp = 1<<40 | 1
	for name, c := range map[string]struct {
		kind Kind
		live msg.Envelope
		file *Envelope // Earlier releases' saves have it so.
	}{
		"plain data": {kind: InQueue},
		"a call":     {InQueue, msg.Envelope{Call: 9, ReplyTo: 11}, &Envelope{Call: 9, ReplyTo: 11}},
		"input with a login": {
			InQueue, msg.Envelope{Type: msg.TypeInput, Login: stamp, Session: 3, PTT: 4, Life: 5},
			&Envelope{Type: msg.TypeInput, Call: stamp, Session: 3, Circuit: 4, Life: 5},
		},
		"status with a login": {
			InQueue, msg.Envelope{Type: msg.TypeStatus, Status: -2, Login: stamp}, &Envelope{Type: msg.TypeStatus, Status: -2, Call: stamp},
		},
		"output": {
			InOutput, msg.Envelope{Type: msg.TypeTransmit, Mode: 7, Tags: [2]uint16{1, 2}, To: 12, Origin: 13, PTT: 4, Life: 1, Priority: msg.Low, Request: msg.Clear},
			&Envelope{Type: msg.TypeTransmit, Mode: 7, Tags: [2]uint16{1, 2}, To: 12, Origin: 13, Circuit: 4, Life: 1, Priority: uint8(msg.Low), Request: uint8(msg.Clear)},
		},
		"hops in transit":   {InTransit, msg.Envelope{Hops: 3}, &Envelope{Circuit: 3}},
		"direct in transit": {InTransit, msg.Envelope{Direct: true}, &Envelope{Life: 1}},
		"both in transit":   {InTransit, msg.Envelope{Hops: 8, Direct: true, Session: 3}, &Envelope{Circuit: 8, Life: 1, Session: 3}},
	} {
		live := &msg.Message{Envelope: c.live, From: 10, Data: []byte(name)}
		m := NewMessage(Place{Kind: c.kind}, live)
		if !reflect.DeepEqual(m.Envelope, c.file) {
			t.Errorf("%s is saved as %+v, want %+v", name, m.Envelope, c.file)
		}
		if got := m.Restored(); !reflect.DeepEqual(got, live) {
			t.Errorf("%s is restored as %+v, want %+v", name, got, live)
		}
	}
}
