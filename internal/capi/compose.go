package capi

import (
	"cmp"
	"context"
	"fmt"

	"github.com/zcomrt/zcom/internal/msg"
)

// compose sends with ZCOM_ZSEND_MHD, or to a ticket.
func (s *Session) compose(d dispatch) error {
	if d.mode&sendHeader == 0 {
		d.header = Header{Source: d.header.Source, Tags: d.header.Tags}
	}
	h := &d.header
	kind := cmp.Or(h.Type&^typeRemote, msg.TypeData)
	if kind > msg.TypeResponse {
		return fail(codeInvalid, fmt.Sprintf("mstype cannot be %d; give 1 to 7, or 9 to 15", h.Type))
	}
	if kind == msg.TypeData || kind == msg.TypeOutput {
		d.mode |= uint32(h.Response) & (sendExpress | sendLow)
	}
	waits := d.mode&sendModes == msg.ModeWait
	switch {
	case isTicket(d.to):
	case kind == msg.TypeOutput && h.Auxiliary != Addr{} && d.mode&sendDirect != 0 && !waits:
		return s.relay(d)
	case kind == msg.TypeOutput, kind == msg.TypeData && (h.Auxiliary == Addr{} || d.mode&sendModes != 0):
		return s.post(&d)
	case d.to.ZLU == 0:
		_, err := s.widen(d.to)
		return err
	}
	return s.forge(d, kind)
}

// relay passes on a multiplexer's output, in the mode that it came with unless the call gives another.
func (s *Session) relay(d dispatch) error {
	to, err := s.widen(d.to)
	if err != nil {
		return err
	}
	first, err := s.party(d.header.Auxiliary)
	if Code(err) == codeStale && !isTicket(d.header.Auxiliary) { // Its output outlives it.
		return s.post(&d)
	} else if err != nil {
		return err
	}
	m := msg.Message{Data: d.data}
	m.Mode, m.Priority = uint8(d.mode&sendModes), priorityOf(d.mode)
	m.Mode, m.Tags, m.To, m.Request = cmp.Or(m.Mode, d.header.Response&sendModes), d.header.Tags, to, d.request
	return Wait(func(ctx context.Context) error {
		err := relayFor(ctx, d.from.core, first, m)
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

	m := msg.Message{From: source.Addr, Data: d.data}
	if m.From == 0 || isTicket(h.Source) {
		m.From = d.from.core.Addr()
	}
	m.Type, m.Tags, m.Status = kind, h.Tags, int16(h.Status)
	switch kind {
	case msg.TypeData:
		m.Origin, m.Status = auxiliary.Addr, 0
	case msg.TypeInput:
		if m.Request = msg.Read; h.Tag&tagControl != 0 {
			m.Request = msg.ControlWrite
		}
	case msg.TypeCompletion, msg.TypeResponse:
		if m.Status == 0 {
			m.Status = -int16(h.Response)
		}
		if kind == msg.TypeCompletion {
			m.Type, m.Request = completionOf(d)
		}
	}
	if kind != msg.TypeData && destination.Addr != to.Addr && h.Destination != d.from.addr {
		m.To = destination.Addr
	}
	return Wait(func(ctx context.Context) error {
		if err := sendComposed(ctx, d.from.core, to.Addr, to, m); err != nil {
			return err
		}
		s.tickets.spend(d.to, to)
		if kind == msg.TypeData {
			return d.respond(ctx, to.Addr)
		}
		return nil
	})
}

// respond gives the sender of an answer the response that its mode asks for. A caller makes
// none, but is sure to read the answer if it is still there.
func (d dispatch) respond(ctx context.Context, caller msg.Addr) error {
	m := msg.Message{From: caller}
	m.Type, m.Tags = msg.TypeResponse, d.header.Tags
	switch d.mode & sendModes {
	case msg.ModeAlways:
	case modeAlwaysWithData:
		m.Data = d.data
	default:
		return nil
	}
	return sendComposed(ctx, d.from.core, d.from.core.Addr(), asker{}, m)
}

// completionOf says what a message of type 6 is about: zcntl's request, or else the header's.
func completionOf(d dispatch) (kind uint8, request msg.Request) {
	switch code := d.header.Request; {
	case d.request != msg.Write || code == 0 || code > uint8(msg.Clear):
		return msg.TypeCompletion, d.request
	case code == requestStatus:
		return msg.TypeStatus, 0
	default:
		return msg.TypeCompletion, msg.Request(code)
	}
}
