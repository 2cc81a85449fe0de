package logging

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const (
	// quietTime is how long the repeats of a fault are held back.
	quietTime = time.Minute
	// maxSubjects is how many subjects of one fault are followed apart. Any more
	// count as one, so that 55,000 terminals that fail together are one flood.
	maxSubjects = 10
)

// A Summariser is a handler that writes the first record of a Fault at once,
// and its repeats as one record a minute: the last, with their number.
type Summariser struct {
	next   slog.Handler
	floods *floods
}

type floods struct {
	mu     sync.Mutex
	byName map[string]map[string]*flood // And then by subject.
}

// A flood lasts from a fault's first record until a minute goes by without one.
type flood struct {
	timer   *time.Timer
	repeats int // Since it was last written.
	last    slog.Record
	handler slog.Handler // That last was meant for.
}

// Summarise returns a Summariser that writes to next.
func Summarise(next slog.Handler) Summariser {
	return Summariser{next, &floods{byName: map[string]map[string]*flood{}}}
}

func (s Summariser) Enabled(ctx context.Context, level slog.Level) bool {
	return s.next.Enabled(ctx, level)
}

func (s Summariser) WithAttrs(attrs []slog.Attr) slog.Handler {
	return Summariser{s.next.WithAttrs(attrs), s.floods}
}

func (s Summariser) WithGroup(name string) slog.Handler {
	return Summariser{s.next.WithGroup(name), s.floods}
}

func (s Summariser) Handle(ctx context.Context, r slog.Record) error {
	if kind, ok := faultOf(r); ok && s.floods.absorb(kind, r, s.next) {
		return nil
	}
	return s.next.Handle(ctx, r)
}

// Flush writes what is being held back. Call it before the process exits.
func (s Summariser) Flush() {
	s.floods.mu.Lock()
	defer s.floods.mu.Unlock()
	for _, subjects := range s.floods.byName {
		for _, f := range subjects {
			f.timer.Stop()
			f.summarise()
		}
	}
	clear(s.floods.byName)
}

func faultOf(r slog.Record) (kind fault, found bool) {
	r.Attrs(func(a slog.Attr) bool {
		if a.Value.Kind() == slog.KindLogValuer {
			kind, found = a.Value.LogValuer().(fault)
		}
		return !found
	})
	return kind, found
}

// absorb reports whether r is a repeat, which it then counts.
func (all *floods) absorb(kind fault, r slog.Record, handler slog.Handler) bool {
	all.mu.Lock()
	defer all.mu.Unlock()
	subjects, subject := all.byName[kind.name], kind.subject
	if subjects == nil {
		subjects = map[string]*flood{}
		all.byName[kind.name] = subjects
	}
	if subjects[subject] == nil && len(subjects) >= maxSubjects {
		subject = ""
	}
	if f := subjects[subject]; f != nil {
		f.repeats, f.last, f.handler = f.repeats+1, r.Clone(), handler
		return true
	}
	f := new(flood)
	subjects[subject] = f
	f.timer = time.AfterFunc(quietTime, func() {
		all.mu.Lock()
		defer all.mu.Unlock()
		if f.repeats == 0 {
			delete(subjects, subject)
			return
		}
		f.summarise()
		f.timer.Reset(quietTime)
	})
	return false
}

func (f *flood) summarise() {
	if f.repeats == 0 {
		return
	}
	if f.repeats > 1 {
		f.last.Message += fmt.Sprintf(" (the last of %d like it within a minute)", f.repeats)
	}
	f.last.AddAttrs(slog.Int("repeats", f.repeats))
	f.repeats = 0
	_ = f.handler.Handle(context.Background(), f.last) // A log that fails has nowhere to say so.
}
