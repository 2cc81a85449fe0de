// Package logging holds what the monitor adds to log/slog: a name for each kind
// of record, a summary in place of a flood, and a way from one process's log to another's.
//
// A record's message is a whole sentence, which needs no attribute to be
// understood. The attributes repeat its facts for programs to select by.
package logging

import (
	"context"
	"log/slog"
)

// eventKey is the attribute that names the kind of a record.
const eventKey = "event"

// Event names the kind of a record that is always written.
func Event(name string) slog.Attr { return slog.String(eventKey, name) }

// Fault is Event for what can happen over and over. A Summariser takes records
// with the same name and subject, such as a port, for repeats. Give it to the
// call that logs, and not to With.
func Fault(name, subject string) slog.Attr { return slog.Any(eventKey, fault{name, subject}) }

type fault struct{ name, subject string }

func (f fault) LogValue() slog.Value { return slog.StringValue(f.name) }

// Sentences is a handler that passes on each record's message, and no attribute.
type Sentences struct {
	Least slog.Level
	Say   func(level slog.Level, text string) // It must be safe for concurrent use.
}

func (s Sentences) Enabled(_ context.Context, level slog.Level) bool { return level >= s.Least }
func (s Sentences) WithAttrs([]slog.Attr) slog.Handler               { return s }
func (s Sentences) WithGroup(string) slog.Handler                    { return s }

func (s Sentences) Handle(_ context.Context, r slog.Record) error {
	s.Say(r.Level, r.Message)
	return nil
}

// OrDiscard returns log or, if that is nil, a logger that writes nothing.
func OrDiscard(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log
}
