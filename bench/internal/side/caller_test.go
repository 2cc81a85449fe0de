package side

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

// deaf is a connection that ignores what it is sent.
type deaf struct{ net.Conn }

func (deaf) Write(b []byte) (int, error) { return len(b), nil }

// callAnswered plays a caller whose window is over, so that it sends one message
// and then its last.
func callAnswered(answers ...[]byte) (Result, error) {
	var stream []byte
	for _, answer := range answers {
		stream = append(binary.BigEndian.AppendUint16(stream, uint16(len(answer))), answer...)
	}
	l := newTCPLink(deaf{}, len(message(0)))
	l.in = bufio.NewReader(io.MultiReader(bytes.NewReader(stream[:1]), bytes.NewReader(stream[1:])))
	return (&caller{links: []link{l}}).play(&window{})
}

func TestCallerFindsWrongDelivery(t *testing.T) {
	second, end := message(firstOn(0)+1), message(firstOn(0)+2|payload.Last)
	damaged := bytes.Clone(second)
	damaged[len(damaged)-1]++
	for name, answers := range map[string][][]byte{
		"lost":        {end},
		"repeated":    {second, second, end},
		"damaged":     {damaged, end},
		"short":       {second[:payload.Block], end},
		"misdirected": {message(firstOn(1) + 1), end},
	} {
		if _, err := callAnswered(answers...); err == nil || !strings.Contains(err.Error(), "wrong delivery") {
			t.Errorf("with a %s answer: error = %v", name, err)
		}
	}
	if r, err := callAnswered(second, end); err != nil || r.Received != 3 || len(r.Latency) != 1 {
		t.Errorf("with nothing wrong: received %d, times %v, error %v", r.Received, r.Latency, err)
	}
}
