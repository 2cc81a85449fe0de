package capi

import (
	"cmp"
	"math"

	"github.com/zcomrt/zcom/internal/msg"
)

const (
	typeRemote = 0x08
	tagControl = 0x02
)

// begin gives h what every message that is read from q has.
func (s *Session) begin(h *Header, q *openQueue, kind uint8, from msg.Addr, length int) {
	source := s.shorten(from)
	if !s.here(source.Node) {
		kind |= typeRemote
	}
	*h = Header{}
	h.Type, h.Destination, h.Source, h.Length = kind, q.addr, source, uint16(min(length, math.MaxUint16))
}

// describe fills in the caller's header. Of m's data it uses only the length.
func (s *Session) describe(r *reading, m *msg.Message) {
	h, kind := r.header, cmp.Or(m.Type, msg.TypeData)
	if kind == msg.TypeStatus {
		kind = msg.TypeCompletion
	}
	s.begin(h, r.q, kind, m.From, len(m.Data))
	h.Tags, h.Request, h.Auxiliary = m.Tags, uint8(m.Request), s.shorten(m.Origin)
	if m.To != 0 {
		h.Destination = s.shorten(m.To)
	}
	if m.Status < 0 {
		h.Response = uint8(-m.Status)
	} else {
		h.Status = uint8(m.Status)
	}
	switch kind {
	case msg.TypeData:
		h.Request, h.Response = 0, m.Mode
	case msg.TypeOutput:
		h.Response = m.Mode | [...]uint8{msg.Low: sendLow, msg.Express: sendExpress}[m.Priority]
		h.Terminal = s.terminalNumber(m.To)
	case msg.TypeInput:
		if h.Request, h.Terminal = uint8(msg.Read), s.terminalNumber(m.From); m.Request == msg.ControlWrite {
			h.Tag = tagControl
		}
	case msg.TypeCompletion:
		if h.Terminal = s.terminalNumber(m.From); m.Type == msg.TypeStatus {
			h.Request = requestStatus
		}
	}
	if w, waiting := askerOf(m, r.mode&readQuiet != 0); waiting && !r.peek {
		if ticket := s.tickets.issue(w); kind == msg.TypeCompletion {
			h.Auxiliary = ticket
		} else {
			h.Source, h.Auxiliary = ticket, h.Source
		}
	}
}
