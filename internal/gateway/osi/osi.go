// Package osi speaks ISO transport class 0 over TCP (RFC 1006), and enough of the
// session layer, the presentation layer and ACSE to hold an association on it.
//
// It has no sockets and no clock. A handshake runs over an io.ReadWriter, on which
// the caller sets the deadline, and reads no byte beyond its own. It ends in a
// frame.Codec for the data that follows. After an error the caller closes the connection.
package osi

import (
	"errors"
	"fmt"

	"github.com/zcomrt/zcom/internal/gateway/frame"
)

// MaxHandshake is the most bytes that the handshakes of one connection read, all
// layers together. The largest session CONNECT fits, in TPDUs of the smallest size.
const MaxHandshake = 16 << 10

// ErrRefused means that one end, ours or the other, turned down a well-formed call.
var ErrRefused = errors.New("call refused")

var errEndless = fmt.Errorf("%w: the handshake is over %d bytes; the partner must send less", frame.ErrMalformed, MaxHandshake)

func malformed(what string) error { return fmt.Errorf("%w: %s", frame.ErrMalformed, what) }

// shown returns a selector as KDCDEF would write it.
func shown(selector []byte) string {
	if len(selector) == 0 {
		return "*NONE"
	}
	const most = 32
	if len(selector) > most {
		return fmt.Sprintf("X'%X...'", selector[:most])
	}
	return fmt.Sprintf("X'%X'", selector)
}

// inWords returns a reason's name, or failing that its number.
func inWords(names map[uint32]string, reason uint32) string {
	if name, ok := names[reason]; ok {
		return name
	}
	return fmt.Sprintf("reason %02X", reason)
}
