package broker

import (
	"crypto/tls"
	"errors"
	"io"
	"strings"
	"sync"
	"syscall"
	"time"
	"unicode"

	"github.com/nats-io/nats.go"
)

// An outage remarks on the start and the end of a run of failures. In between
// it speaks only of a new kind of cause that the operator has to put right.
// It belongs to one goroutine.
type outage struct {
	broker *Broker
	told   map[string]bool // By kind of cause. Nil while all is well.
}

func (o *outage) begin(what string, cause error) {
	kind := kindOf(cause)
	if o.told == nil {
		o.told = map[string]bool{passing: true}
	} else if o.told[kind] {
		return
	}
	o.told[kind] = true
	o.broker.remarkf("%s: %s", what, explain(cause))
}

func (o *outage) end(text string) {
	if o.told != nil {
		o.told = nil
		o.broker.remarkf("%s", text)
	}
}

// The kinds of cause.
const (
	passing        = "passing" // The network's, or a server's that is not running.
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

// nuisanceQuiet is how long a nuisance must stay away to be worth another remark.
const nuisanceQuiet = time.Minute

// nuisances are problems that come again and again, and have no clear end.
type nuisances struct {
	mu   sync.Mutex
	last map[string]time.Time // By kind. The kinds are ours, and so are few.
}

func (b *Broker) nuisancef(kind, format string, args ...any) {
	n := &b.nuisances
	n.mu.Lock()
	if n.last == nil {
		n.last = make(map[string]time.Time)
	}
	fresh := time.Since(n.last[kind]) > nuisanceQuiet
	n.last[kind] = time.Now()
	n.mu.Unlock()
	if fresh {
		b.remarkf(format, args...)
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
