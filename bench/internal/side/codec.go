package side

import (
	"errors"
	"unsafe"

	"github.com/zcomrt/zcom/bench/internal/payload"
)

var errDamaged = errors.New("wrong delivery: a message came with the wrong length or bytes")

// A codec writes and reads a link's messages.
type codec struct {
	buffer    []byte // Private memory for one message.
	untouched bool
}

func newCodec(spec Spec) codec {
	b := make([]byte, spec.Size+payload.Block)
	skip := -uintptr(unsafe.Pointer(&b[0])) % payload.Block // To the start of a cache line.
	return codec{b[skip:][:spec.Size], spec.Untouched}
}

// write returns message s, in the codec's own buffer.
func (c *codec) write(s payload.Stamp) []byte {
	payload.Fill(c.buffer, s)
	return c.buffer
}

func (c *codec) sound(b []byte) bool {
	return len(b) == len(c.buffer) && (c.untouched || payload.Intact(b))
}

func (c *codec) read(b []byte) (payload.Stamp, error) {
	if !c.sound(b) {
		return 0, errDamaged
	}
	return payload.StampOf(b), nil
}

// noLink does both sides' work on each message and carries it nowhere. Its rate
// shows what the harness itself costs.
type noLink struct{ codec }

func (*noLink) connect() error { return nil }
func (*noLink) Close() error   { return nil }

func (l *noLink) send(s payload.Stamp) error {
	_, err := l.read(l.write(s))
	return err
}

func (l *noLink) receive() (payload.Stamp, error) { return l.read(l.buffer) }
