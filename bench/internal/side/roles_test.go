package side

import (
	"io"
	"math"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// A replay delivers prepared messages, whatever it is sent.
type replay struct {
	noLink
	messages [][]byte
}

func (r *replay) receive() (payload.Stamp, error) {
	if len(r.messages) == 0 {
		return 0, io.EOF
	}
	next := r.messages[0]
	r.messages = r.messages[1:]
	return r.read(next)
}

func message(s payload.Stamp) []byte {
	b := make([]byte, 2*payload.Block)
	payload.Fill(b, s)
	return b
}

func TestReadersFindWrongDelivery(t *testing.T) {
	damaged := message(2)
	damaged[len(damaged)-1]++
	one, two, three, end := message(1), message(2), message(3), message(4|payload.Last)
	faults := map[string][][]byte{
		"lost":      {one, three, end},
		"repeated":  {one, two, two, three, end},
		"reordered": {one, three, two, end},
		"damaged":   {one, damaged, three, end},
		"short":     {one, two[:payload.Block], three, end},
	}
	for _, spec := range []Spec{{Role: Ping}, {Role: Echo}, {Role: Sink}, {Role: Sink, Work: Work{Interval: 1}}} {
		spec.Size, spec.Senders = len(one), 1
		run := func(messages ...[]byte) (Result, error) {
			return play(spec, &replay{noLink{newCodec(spec)}, messages}, &window{until: math.MaxInt64})
		}
		for name, messages := range faults {
			if _, err := run(messages...); err == nil || !strings.Contains(err.Error(), "wrong delivery") {
				t.Errorf("%s, with a %s message: error = %v", spec.Role, name, err)
			}
		}
		if r, err := run(one, two, three, end); spec.Role != Ping && (err != nil || r.Received != 4) {
			t.Errorf("%s, with nothing wrong: received %d, error %v", spec.Role, r.Received, err)
		}
	}
}

func TestLatencyUnderLoadCountsFromTheSchedule(t *testing.T) {
	const late = 1e9 // The whole schedule is over before the first message is read.
	spec := Spec{Role: Sink, Work: Work{Size: 2 * payload.Block, Interval: 1000}}
	start := Now() - late - 1e7
	l := &replay{noLink{newCodec(spec)}, [][]byte{message(1), message(2), message(3 | payload.Last)}}
	r, err := play(spec, l, &window{start: start, from: start})
	if err != nil {
		t.Fatal(err)
	}
	var delayed int64
	for nanos, n := range r.Latency {
		if nanos >= late {
			delayed += n
		}
	}
	if delayed != 3 {
		t.Errorf("the stall counts against %d messages of 3: %v", delayed, r.Latency)
	}
}

func TestStepOf(t *testing.T) {
	for want, lengths := range map[float64][]int{
		10: {20, 21, 29, 30, 31, 40, 49, 50, 60, 61, 90},
		1:  {20, 21, 22, 23, 24, 40, 60},
	} {
		seen := make([]bool, 100)
		for _, d := range lengths {
			seen[d] = true
		}
		if got := stepOf(seen); got != want {
			t.Errorf("step of %v = %v, want %v", lengths, got, want)
		}
	}
}
