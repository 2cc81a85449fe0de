package msgio

import (
	"time"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/monitor/format"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
)

// This file converts between messages in queues (zcom.Message, queue.Waiting) and messages in streams
// (format.Message).

// An Emit writes out one message. The message's Data is valid only until the Emit returns.
type Emit func(format.Message) error

func typeOf(kind zcom.Type, request zcom.Request) format.Type {
	switch kind {
	case 0, zcom.TypeData:
		return format.Data
	case zcom.TypeInput, zcom.TypeOutput:
		switch request {
		case zcom.RequestRead:
			return format.Input
		case zcom.RequestWrite:
			return format.Output
		}
		return format.Control
	case zcom.TypeStatus:
		return format.Status
	case zcom.TypeTimer:
		return format.Timer
	case zcom.TypeResponse:
		return format.Response
	case zcom.TypeCompletion:
		return format.Completion
	case zcom.TypeEvent:
		return format.Event
	}
	return format.Unknown
}

func fromQueue(m *zcom.Message) format.Message {
	h := format.Header{Type: typeOf(m.Type, m.Request()), From: m.From.String(), Tags: m.Tags, Status: m.Status, Redelivered: m.Redelivered}
	if to := m.To(); to != (zcom.Addr{}) {
		h.To = to.String()
	}
	deadline, _ := m.Deadline()
	h.Timestamp, h.Deadline, h.Failures, h.Missed = m.Time().UTC(), deadline.UTC(), m.Failures(), m.Missed()
	for key, value := range m.Headers() {
		h.Headers += msg.NewHeader(key, value)
	}
	return format.Message{Header: h, Data: m.Data}
}

func fromBacklog(w *queue.Waiting, formatAddr func(msg.Addr) string) format.Message {
	h := format.Header{Type: typeOf(zcom.Type(w.Type), zcom.Request(w.Request)), From: formatAddr(w.From), Tags: w.Tags, Status: int(w.Status), Held: w.Held}
	if w.To != 0 {
		h.To = formatAddr(w.To)
	}
	h.Timestamp, h.Deadline = format.WallTime(w.Time), format.WallTime(msg.Sooner(w.Expires, w.Deadline))
	h.Failures, h.Missed, h.Headers = int(w.Failures), w.Missed, w.Headers
	switch w.Priority {
	case msg.Express:
		h.Priority = format.Express
	case msg.Low:
		h.Priority = format.Low
	}
	return format.Message{Header: h, Data: w.Data}
}

// Extras are what a command gives each message that it sends.
type Extras struct {
	Headers   msg.Headers   // They replace a message's own that have the same keys.
	TTL       time.Duration // 0 for none.
	Timestamp bool
}

// asRecorded returns the Extras that give a recorded message its times afresh. Its time to live counts from its
// timestamp or, failing that, from when it was recorded.
func asRecorded(h format.Header) Extras {
	e, sent := Extras{Timestamp: !h.Timestamp.IsZero()}, h.Time
	if e.Timestamp {
		sent = h.Timestamp
	}
	if !h.Deadline.IsZero() {
		e.TTL = max(h.Deadline.Sub(sent), time.Millisecond)
	}
	return e
}

// sendOptions returns the options for e, and for the parts of h that a sender can choose: the tags, the headers
// and the priority.
func (e Extras) sendOptions(h format.Header) []zcom.SendOption {
	options := []zcom.SendOption{zcom.Tags(h.Tags[0], h.Tags[1])}
	for key, value := range h.Headers.With(e.Headers).All {
		options = append(options, zcom.Header(key, value))
	}
	if e.TTL != 0 {
		options = append(options, zcom.TTL(e.TTL))
	}
	if e.Timestamp {
		options = append(options, zcom.Timestamp())
	}
	switch h.Priority {
	case format.Express:
		return append(options, zcom.Express())
	case format.Low:
		return append(options, zcom.LowPriority())
	}
	return options
}
