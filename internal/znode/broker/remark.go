package broker

import (
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"strings"
	"syscall"
	"unicode"

	"github.com/nats-io/nats.go"

	"github.com/zcomrt/zcom/internal/util/logging"
)

// An outage remarks on the start and the end of a run of failures. In between
// it speaks only of a new kind of cause that the operator has to put right.
// It belongs to one goroutine.
type outage struct {
	broker       *Broker
	began, ended string // The events.
	link         string
	told         map[string]bool // By kind of cause. Nil while all is well.
}

func (o *outage) begin(what string, cause error) {
	kind := kindOf(cause)
	if o.told == nil {
		o.told = map[string]bool{passing: true}
	} else if o.told[kind] {
		return
	}
	o.told[kind] = true
	level := slog.LevelError
	if kind == passing {
		level = slog.LevelWarn
	}
	o.broker.log(level, what+": "+explain(cause), logging.Event(o.began), slog.String("link", o.link), slog.String("cause", kind))
}

func (o *outage) end(text string) {
	if o.told != nil {
		o.told = nil
		o.broker.log(slog.LevelInfo, text, logging.Event(o.ended), slog.String("link", o.link))
	}
}

// The kinds of cause.
const (
	passing        = "network" // The network's, or a server's that is not running.
	badSecret      = "secret"
	badCertificate = "certificate"
	forbidden      = "permission"
	overrun        = "overrun"
	other          = "other"
)

func kindOf(err error) string {
	if err == nil {
		return passing
	}
	var (
		errno   syscall.Errno
		timeout interface{ Timeout() bool }
		verify  *tls.CertificateVerificationError
	)
	switch text := strings.ToLower(err.Error()); {
	case errors.Is(err, nats.ErrAuthorization), strings.Contains(text, nats.AUTHORIZATION_ERR):
		return badSecret
	case errors.As(err, &verify), errors.Is(err, nats.ErrSecureConnWanted), strings.Contains(text, "tls: "):
		return badCertificate
	case errors.Is(err, nats.ErrPermissionViolation):
		return forbidden
	case errors.Is(err, nats.ErrSlowConsumer):
		return overrun
	case errors.As(err, &errno), errors.As(err, &timeout) && timeout.Timeout(), errors.Is(err, io.EOF),
		errors.Is(err, nats.ErrStaleConnection), errors.Is(err, nats.ErrTimeout), errors.Is(err, nats.ErrConnectionClosed):
		return passing
	}
	return other
}

// explain words a cause for the operator.
func explain(err error) string {
	switch kind := kindOf(err); {
	case err == nil, errors.Is(err, io.EOF) && kind == passing:
		return "the other end closed the connection"
	case errors.Is(err, nats.ErrStaleConnection):
		return "it has stopped answering"
	case kind == badSecret:
		return "our secret is wrong or missing; check Node-Secret"
	case kind == badCertificate:
		return err.Error() + "; check Node-TLS and the certificates at both ends"
	case kind == overrun:
		return "frames came faster than they were taken, and some were dropped"
	}
	return err.Error()
}

// log writes a record, without the secret. The attributes must not quote what a server said.
func (b *Broker) log(level slog.Level, text string, attrs ...slog.Attr) {
	if b.Log != nil {
		b.call(func() { b.Log.LogAttrs(b.ctx, level, printable(b.secret.hide(text)), attrs...) })
	}
}

// printable keeps what came from the network from forging lines in a log.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
}
