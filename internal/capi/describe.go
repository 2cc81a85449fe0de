package capi

import (
	"cmp"
	"math"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

const (
	typeRemote = 0x08
	tagControl = 0x02
)

// begin gives h what every message that is read from q has.
func (s *Session) begin(h *Header, q *queue, kind uint8, from ldm.Addr, length int) {
	source := s.core.Shorten(from)
	if !s.here(source.Node) {
		kind |= typeRemote
	}
	*h = Header{}
	h.Type, h.Destination, h.Source, h.Length = kind, q.addr, source, uint16(min(length, math.MaxUint16))
}

// describe fills in the caller's header. Of m's data it uses only the length.
func (s *Session) describe(r *reading, m *ldm.Message) {
	h, kind := r.header, cmp.Or(m.Type, ldm.TypeData)
	if kind == ldm.TypeStatus {
		kind = ldm.TypeCompletion
	}
	s.begin(h, r.q, kind, m.From, len(m.Data))
	h.Tags, h.Request, h.Auxiliary = m.Tags, uint8(m.Request), s.core.Shorten(m.Origin)
	if m.To != 0 {
		h.Destination = s.core.Shorten(m.To)
	}
	if m.Status < 0 {
		h.Response = uint8(-m.Status)
	} else {
		h.Status = uint8(m.Status)
	}
	switch kind {
	case ldm.TypeData:
		h.Request, h.Response = 0, m.Mode
	case ldm.TypeOutput:
		h.Response = m.Mode | [...]uint8{ldm.Low: sendLow, ldm.Express: sendExpress}[m.Priority]
		h.Terminal = s.core.TerminalNumber(m.To)
	case ldm.TypeInput:
		if h.Request, h.Terminal = uint8(zcom.RequestRead), s.core.TerminalNumber(m.From); m.Request == ldm.ControlWrite {
			h.Tag = tagControl
		}
	case ldm.TypeCompletion:
		if h.Terminal = s.core.TerminalNumber(m.From); m.Type == ldm.TypeStatus {
			h.Request = requestStatus
		}
	}
	if asker, waiting := m.Asker(r.mode&readQuiet != 0); waiting && !r.peek {
		if ticket := s.tickets.issue(asker); kind == ldm.TypeCompletion {
			h.Auxiliary = ticket
		} else {
			h.Source, h.Auxiliary = ticket, h.Source
		}
	}
}
