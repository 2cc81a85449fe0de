package msgio

import (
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
	return format.Message{Header: h, Data: m.Data}
}

func fromBacklog(w *queue.Waiting, formatAddr func(msg.Addr) string) format.Message {
	h := format.Header{Type: typeOf(zcom.Type(w.Type), zcom.Request(w.Request)), From: formatAddr(w.From), Tags: w.Tags, Status: int(w.Status), Held: w.Held}
	if w.To != 0 {
		h.To = formatAddr(w.To)
	}
	switch w.Priority {
	case msg.Express:
		h.Priority = format.Express
	case msg.Low:
		h.Priority = format.Low
	}
	return format.Message{Header: h, Data: w.Data}
}

// sendOptions returns the options for the parts of h that a sender can choose: the tags and the priority.
func sendOptions(h format.Header) []zcom.SendOption {
	options := []zcom.SendOption{zcom.Tags(h.Tags[0], h.Tags[1])}
	switch h.Priority {
	case format.Express:
		return append(options, zcom.Express())
	case format.Low:
		return append(options, zcom.LowPriority())
	}
	return options
}
