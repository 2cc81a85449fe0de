package broker

import (
	"fmt"
	"log/slog"
	"strings"

	"github.com/zcomrt/zcom/internal/util/logging"
)

// serverLog makes remarks of our own server's real problems, and drops the rest of its log.
type serverLog struct {
	broker *Broker
	ready  <-chan struct{} // Closed once the server has started.
	fatal  chan string     // Why it could not start.
}

// clientProblems give our words for what the server says of a connection. Its
// own are not passed on, since they can quote what was sent, secret and all.
var clientProblems = []struct{ sign, words string }{
	{"authentication error", "its secret is wrong or missing"},
	{"tls handshake", "its TLS handshake failed; check Node-TLS and the certificates at both ends"},
	{"maximum connections", "there are too many connections"},
	{"slow consumer", "it is not reading what it is sent"},
	{"violation", "it used a subject that is not for other nodes"},
	{"parser error", "it does not speak NATS"},
	{"maximum payload", "it sent too large a frame"},
}

func (l *serverLog) problem(level slog.Level, format string, args []any) {
	line := fmt.Sprintf(format, args...)
	client, rest, aboutClient := strings.Cut(line, " - cid:")
	if !aboutClient {
		l.broker.log(level, "the node's NATS server says: "+line, logging.Fault("nats_server", format))
		return
	}
	rest = strings.ToLower(rest)
	for _, p := range clientProblems {
		if strings.Contains(rest, p.sign) {
			l.broker.log(slog.LevelWarn, fmt.Sprintf("turned away the caller at %s: %s", client, p.words),
				logging.Fault("node_caller_refused", p.sign), slog.String("peer", l.broker.secret.hide(client)))
			return
		}
	}
}

func (l *serverLog) Fatalf(format string, args ...any) {
	select {
	case <-l.ready:
		l.problem(slog.LevelError, format, args)
	default:
		select {
		case l.fatal <- fmt.Sprintf(format, args...):
		default:
		}
	}
}

func (l *serverLog) Errorf(format string, args ...any) { l.problem(slog.LevelError, format, args) }
func (l *serverLog) Warnf(format string, args ...any)  { l.problem(slog.LevelWarn, format, args) }

func (l *serverLog) Noticef(format string, args ...any) {
	if strings.Contains(format, "Slow Consumer Detected") {
		l.problem(slog.LevelWarn, format, args)
	}
}

func (*serverLog) Debugf(string, ...any) {}
func (*serverLog) Tracef(string, ...any) {}
