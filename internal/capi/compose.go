package capi

import (
	"cmp"
	"context"
	"fmt"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// compose sends with ZCOM_ZSEND_MHD, or to a ticket.
func (s *Session) compose(d dispatch) error {
	if d.mode&sendHeader == 0 {
		d.header = Header{Source: d.header.Source, Tags: d.header.Tags}
	}
	h := &d.header
	kind := cmp.Or(h.Type&^typeRemote, ldm.TypeData)
	if kind > ldm.TypeResponse {
		return fail(codeInvalid, fmt.Sprintf("mstype cannot be %d; give 1 to 7, or 9 to 15", h.Type))
	}
	if kind == ldm.TypeData || kind == ldm.TypeOutput {
		d.mode |= uint32(h.Response) & (sendExpress | sendLow)
	}
	waits := d.mode&sendModes == ldm.ModeWait
	switch {
	case isTicket(d.to):
	case kind == ldm.TypeOutput && h.Auxiliary != Addr{} && d.mode&sendDirect != 0 && !waits:
		return s.relay(d)
	case kind == ldm.TypeOutput, kind == ldm.TypeData && (h.Auxiliary == Addr{} || d.mode&sendModes != 0):
		return s.post(&d)
	case d.to.ZLU == 0:
		_, err := s.core.Widen(d.to)
		return err
	}
	return s.forge(d, kind)
}

// relay passes on a multiplexer's output, in the mode that it came with unless the call gives another.
func (s *Session) relay(d dispatch) error {
	to, err := s.core.Widen(d.to)
	if err != nil {
		return err
	}
	first, err := s.party(d.header.Auxiliary)
	if Code(err) == codeStale && !isTicket(d.header.Auxiliary) { // Its output outlives it.
		return s.post(&d)
	} else if err != nil {
		return err
	}
	m := ldm.Message{Data: d.data}
	m.Mode, m.Priority = uint8(d.mode&sendModes), priorityOf(d.mode)
	m.Mode, m.Tags, m.To, m.Request = cmp.Or(m.Mode, d.header.Response&sendModes), d.header.Tags, to, ldm.Request(d.request)
	return Wait(func(ctx context.Context) error {
		err := d.from.core.RelayFor(ctx, first, m)
		if err == nil {
			s.tickets.spend(d.header.Auxiliary, first)
		}
		return err
	})
}

// forge sends a program a message of any type, or answers one that is waiting.
func (s *Session) forge(d dispatch, kind uint8) error {
	h := &d.header
	to, err := s.party(d.to)
	if err != nil {
		return err
	}
	source, err := s.party(h.Source)
	if err != nil {
		return err
	}
	// These two are only carried, so one that has gone is left out.
	destination, _ := s.party(h.Destination)
	auxiliary, _ := s.party(h.Auxiliary)

	m := ldm.Message{From: source.Addr, Data: d.data}
	if m.From == 0 || isTicket(h.Source) {
		m.From = d.from.core.Addr()
	}
	m.Type, m.Tags, m.Status = kind, h.Tags, int16(h.Status)
	switch kind {
	case ldm.TypeData:
		m.Origin, m.Status = auxiliary.Addr, 0
	case ldm.TypeInput:
		if m.Request = ldm.Read; h.Tag&tagControl != 0 {
			m.Request = ldm.ControlWrite
		}
	case ldm.TypeCompletion, ldm.TypeResponse:
		if m.Status == 0 {
			m.Status = -int16(h.Response)
		}
		if kind == ldm.TypeCompletion {
			m.Type, m.Request = completionOf(d)
		}
	}
	if kind != ldm.TypeData && destination.Addr != to.Addr && h.Destination != d.from.addr {
		m.To = destination.Addr
	}
	return Wait(func(ctx context.Context) error {
		if err := d.from.core.Compose(ctx, to.Addr, to, m); err != nil {
			return err
		}
		s.tickets.spend(d.to, to)
		if kind == ldm.TypeData {
			return d.respond(ctx, to.Addr)
		}
		return nil
	})
}

// respond gives the sender of an answer the response that its mode asks for. A caller makes
// none, but is sure to read the answer if it is still there.
func (d dispatch) respond(ctx context.Context, caller ldm.Addr) error {
	m := ldm.Message{From: caller}
	m.Type, m.Tags = ldm.TypeResponse, d.header.Tags
	switch zcom.Mode(d.mode & sendModes) {
	case zcom.Always:
	case zcom.AlwaysWithData:
		m.Data = d.data
	default:
		return nil
	}
	return d.from.core.Compose(ctx, d.from.core.Addr(), ldm.Asker{}, m)
}

// completionOf says what a message of type 6 is about: zcntl's request, or else the header's.
func completionOf(d dispatch) (kind uint8, request ldm.Request) {
	switch code := d.header.Request; {
	case d.request != zcom.RequestWrite || code == 0 || code > uint8(zcom.RequestClear):
		return ldm.TypeCompletion, ldm.Request(d.request)
	case code == requestStatus:
		return ldm.TypeStatus, 0
	default:
		return ldm.TypeCompletion, ldm.Request(code)
	}
}
