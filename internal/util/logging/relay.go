package logging

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"maps"
	"slices"
	"time"
)

// ToParent returns a handler whose lines Parse turns back into records. It knows
// no groups, and no values but text and whole numbers.
func ToParent(w io.Writer) slog.Handler { return slog.NewJSONHandler(w, nil) }

// Parse returns the record in a line of ToParent's, or false if it is some other line.
func Parse(line []byte) (slog.Record, bool) {
	var head struct {
		Time  time.Time
		Level slog.Level
		Msg   string
	}
	var fields map[string]json.RawMessage
	if json.Unmarshal(line, &head) != nil || json.Unmarshal(line, &fields) != nil || head.Msg == "" {
		return slog.Record{}, false
	}
	r := slog.NewRecord(head.Time, head.Level, head.Msg, 0)
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		if key != slog.TimeKey && key != slog.LevelKey && key != slog.MessageKey {
			r.AddAttrs(slog.Attr{Key: key, Value: valueOf(fields[key])})
		}
	}
	return r, true
}

func valueOf(raw json.RawMessage) slog.Value {
	var number int64
	if json.Unmarshal(raw, &number) == nil {
		return slog.Int64Value(number)
	}
	var text string
	if json.Unmarshal(raw, &text) != nil {
		text = string(raw)
	}
	return slog.StringValue(text)
}

// Relay writes another process's record to log, with its own time and level.
func Relay(log *slog.Logger, r slog.Record) {
	if ctx := context.Background(); log.Enabled(ctx, r.Level) {
		_ = log.Handler().Handle(ctx, r) // A log that fails has nowhere to say so.
	}
}
