package broker

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/zcomrt/zcom/internal/util/connect"
)

const (
	// The bounds of patience.
	leastPatience = 2 * time.Second
	mostPatience  = 10 * time.Second

	// handshakeSilence is the pause that is allowed in a handshake once the server has spoken.
	// It covers the time for our certificates to cross a slow link.
	handshakeSilence = 5 * time.Second
	// handshakeLimit ends a handshake that trickles on for ever.
	handshakeLimit = 30 * time.Second

	// greetingWait is how long a server can be silent before it is taken to expect TLS first.
	// Such a server allows 2 s by default, for this wait and the TLS handshake together.
	greetingWait = 300 * time.Millisecond
)

// patience is how long an address has to take a call, and then again to say something.
func (s *settings) patience() time.Duration {
	return min(max(s.Heartbeat/2, leastPatience), mostPatience)
}

// A silence is the error of a server that took a call and sent nothing.
type silence struct{ remedy string }

func (s silence) Error() string { return "it took the call, but sent nothing" + s.remedy }
func (silence) Unwrap() error   { return os.ErrDeadlineExceeded }

// dial opens s's socket, which closes when s ends.
func (l *link) dial(s *session, address string) error {
	b := l.broker
	conn, err := connect.Dial(s.ctx, &net.Dialer{
		Timeout: b.patience(),
		Control: func(_, resolved string, _ syscall.RawConn) error { return b.checkDestination(resolved) },
	}, address)
	if err != nil {
		return err
	}
	context.AfterFunc(s.ctx, func() { _ = conn.Close() })
	stream, ok := conn.(*net.TCPConn)
	if !ok {
		return errors.ErrUnsupported
	}
	s.socket, err = newSocket(stream)
	return err
}

// handshake starts a NATS client on s's socket.
//
// Most servers send a greeting in the clear and then start TLS, but one with handshake_first
// is silent until the client has started it. So a server of a cluster that does not greet us
// soon gets TLS first. If the greeting then turns up, it was only slow, and the next attempt
// waits for it. With Node-TLS, neither order sends anything outside TLS.
func (l *link) handshake(s *session, address string, options []nats.Option) (err error) {
	b := l.broker
	tlsFirst := b.TLS && b.clustered() && !l.greetsLate[address] && !s.socket.awaitData(greetingWait)
	if tlsFirst {
		options = append(options, nats.TLSHandshakeFirst())
	}
	stop := s.socket.closeIfSilent(b.patience(), max(b.patience(), handshakeSilence))
	s.Conn, err = nats.Connect("nats://"+address, append(options, nats.SetCustomDialer(dialled{s.socket}))...)
	timedOut := stop()

	header, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case err == nil:
		return nil
	case tlsFirst && notTLS && string(header.RecordHeader[:]) == "INFO ":
		l.greetsLate[address] = true
		return errGreetedLate
	case s.socket.received.Load() == 0:
		delete(l.greetsLate, address) // It may have been given handshake_first since.
		if b.clustered() && !b.TLS {
			return silence{"; if it has handshake_first, add Node-TLS"}
		} else if timedOut {
			return silence{}
		}
	case timedOut:
		return fmt.Errorf("it fell silent in the handshake: %w", os.ErrDeadlineExceeded)
	}
	return err
}

var errGreetedLate = errors.New("the server's greeting came after we had started TLS")

// dialled hands the NATS client a connection that has been made already.
type dialled struct{ conn net.Conn }

func (d dialled) Dial(_, _ string) (net.Conn, error) { return d.conn, nil }
