package gateway_test

import (
	"encoding/hex"
	"io"
	"strings"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/gateway/osi"
	"github.com/zcomrt/zcom/internal/test/rig"
)

// A wire is a peer that frames with one of the product's codecs.
type wire struct {
	*peer
	codec frame.Codec
	heard []string
}

func (p *peer) usp() *wire {
	return &wire{peer: p, codec: frame.NewUSP(frame.USP{Header: true, Client: true})}
}

// transport calls over RFC 1006.
func (p *peer) transport(calling, called string) *wire {
	p.t.Helper()
	transport, err := osi.Connect(p.Conn, []byte(calling), []byte(called))
	rig.OK(p.t, err)
	return &wire{peer: p, codec: transport.Codec()}
}

// answer accepts a call over RFC 1006, which must have these selectors.
func (p *peer) answer(calling, called string) *wire {
	p.t.Helper()
	request, err := osi.ReadRequest(p.Conn)
	rig.OK(p.t, err)
	rig.Equal(p.t, "the selectors", [2]string{string(request.Calling), string(request.Called)}, [2]string{calling, called})
	transport, err := request.Accept()
	rig.OK(p.t, err)
	return &wire{peer: p, codec: transport.Codec()}
}

func (p *peer) tryAssociating(tsel string, called osi.Address) (*wire, error) {
	transport, err := osi.Connect(p.Conn, nil, []byte(tsel))
	if err != nil {
		return nil, err
	}
	codec, err := transport.Associate(called)
	return &wire{peer: p, codec: codec}, err
}

func (p *peer) associate(tsel string, called osi.Address) *wire {
	p.t.Helper()
	w, err := p.tryAssociating(tsel, called)
	rig.OK(p.t, err)
	return w
}

// refusedWith calls over RFC 1006, and expects a DR and nothing else.
func (p *peer) refusedWith(reason osi.Reason, calling, called string) {
	p.t.Helper()
	_, err := osi.Connect(p.Conn, []byte(calling), []byte(called))
	rig.Fails(p.t, err, osi.ErrRefused, reason.String())
	p.ended()
}

func (w *wire) say(texts ...string) {
	w.t.Helper()
	for _, text := range texts {
		w.write(string(w.codec.Encode(nil, []byte(text))))
	}
}

// take returns the next message.
func (w *wire) take() (string, error) {
	for b := make([]byte, 4096); len(w.heard) == 0; {
		n, err := w.in.Read(b)
		if err == nil {
			err = w.codec.Decode(b[:n], func(f frame.Frame) error { w.heard = append(w.heard, string(f.Data)); return nil })
		}
		if err != nil && len(w.heard) == 0 {
			return "", err
		}
	}
	text := w.heard[0]
	w.heard = w.heard[1:]
	return text, nil
}

func (w *wire) hear(texts ...string) {
	w.t.Helper()
	for _, want := range texts {
		got, err := w.take()
		if err != nil || got != want {
			w.t.Fatalf("the peer read %d bytes, %.40q, and %v; want %d bytes, %.40q", len(got), got, err, len(want), want)
		}
	}
}

// raw expects exactly these bytes next.
func (p *peer) raw(want string) {
	p.t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(p.in, got)
	rig.OK(p.t, err)
	rig.Equal(p.t, "the bytes", hex.EncodeToString(got), hex.EncodeToString([]byte(want)))
}

// bytesOf takes hexadecimal with spaces.
func bytesOf(digits string) string {
	data, err := hex.DecodeString(strings.ReplaceAll(digits, " ", ""))
	if err != nil {
		panic(err)
	}
	return string(data)
}
