package capi

import (
	"context"
	"errors"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
)

// The parts of zsend's mode. Its low byte is also msresp.
const (
	sendModes   = 0x000f
	sendExpress = 0x0040
	sendLow     = 0x0080
	sendDirect  = 0x4000
	sendHeader  = 0x8000
)

// modeAlwaysWithData is the send mode whose response always comes, and brings the data back.
const modeAlwaysWithData = msg.ModeOnFailure | msg.ModeAlways | msg.ModeWithData

// The request codes that package msg lacks.
const (
	requestStatus     = 5
	requestParameters = 6
	requestPort       = 14
)

// A dispatch is a zsend or zcntl whose arguments have been checked.
type dispatch struct {
	from    *openQueue
	to      Addr
	mode    uint32
	request msg.Request
	header  Header
	data    []byte
	status  *int32
}

// Send is zsend.
func (s *Session) Send(zap *Addr, mode uint32, header *Header, buffer *byte, n int32, status *int32) error {
	// The commonest case is written out here.
	if from := s.primary.Load(); from != nil && zap != nil && mode == 0 && buffer != nil && n >= 0 && header.plain(from) {
		if tried, err := from.core.QuickSend(*zap, unsafe.Slice(buffer, n)); tried {
			report(status, 0)
			return err
		}
	}
	return s.send(zap, mode, msg.Write, header, buffer, n, status)
}

// plain reports whether h, which may be nil, adds nothing to a message from q.
func (h *Header) plain(q *openQueue) bool {
	return h == nil || h.Tags == [2]uint16{} && (h.Source == Addr{} || h.Source == q.addr)
}

// Control is zcntl.
func (s *Session) Control(zap *Addr, mode, code uint32, header *Header, buffer *byte, n int32, status *int32) error {
	switch code {
	case uint32(msg.ControlWrite):
	case uint32(msg.Enable), uint32(msg.Disable), uint32(msg.Activate), uint32(msg.Deactivate),
		uint32(msg.Clear):
		n = min(n, 0)
	case requestParameters:
		return needsCard("ZCOM_MRQCODE_TERM")
	default:
		return badMode("rcode", code)
	}
	return s.send(zap, mode, msg.Request(code), header, buffer, n, status)
}

func checkMode(mode uint32) error {
	if mode&^(sendModes|sendExpress|sendLow|sendDirect|sendHeader) != 0 || !msg.ValidMode(uint8(mode&sendModes)) ||
		mode&sendExpress != 0 && mode&sendLow != 0 {
		return badMode("mode", mode)
	}
	return nil
}

func priorityOf(mode uint32) msg.Priority {
	switch {
	case mode&sendExpress != 0:
		return msg.Express
	case mode&sendLow != 0:
		return msg.Low
	}
	return msg.High
}

func (s *Session) send(zap *Addr, mode uint32, request msg.Request, header *Header, buffer *byte, n int32, status *int32) error {
	data, err := bytesAt(buffer, n)
	if err == nil {
		err = checkMode(mode)
	}
	from := s.primary.Load()
	switch {
	case err != nil:
		return err
	case zap == nil:
		return null("zap")
	case header == nil && mode&sendHeader != 0:
		return null("mhp")
	case from == nil:
		return errNoPrimary
	}
	d := dispatch{from: from, to: *zap, mode: mode, request: request, data: data, status: status}
	if header != nil {
		d.header = *header
	}
	report(status, 0)
	if mode&sendHeader != 0 || isTicket(d.to) {
		return s.compose(d)
	}
	return s.post(&d)
}

// post sends an ordinary message.
func (s *Session) post(d *dispatch) error {
	to, err := s.widen(d.to)
	if err != nil {
		return err
	}
	opts := msg.SendOptions{Mode: uint8(d.mode & sendModes), Tags: d.header.Tags, Priority: priorityOf(d.mode), Direct: d.mode&sendDirect != 0}
	if d.header.Source.ZLU != 0 || d.header.Source.ZCS != 0 {
		source, err := s.party(d.header.Source)
		if err != nil {
			return err
		}
		if source.Addr != d.from.core.Addr() {
			opts.From = source.Addr
		}
	}
	if d.request == msg.Write && opts.Mode != msg.ModeWait {
		if err := d.from.core.TrySend(to, d.data, opts); err == nil || !errors.Is(err, errs.Full) {
			return err
		}
	}
	return d.waiting(to, opts)
}

func (d dispatch) waiting(to msg.Addr, opts msg.SendOptions) Wait {
	return func(ctx context.Context) (err error) {
		if d.request == msg.Write {
			err = d.from.core.Send(ctx, to, d.data, opts)
		} else {
			err = d.from.core.Terminals.Control(ctx, to, d.request, d.data, opts)
		}
		status := Code(err)
		if failed, ok := errors.AsType[msg.OutputError](err); ok { // The call has worked, and the line has not.
			status, err = int32(failed.Status), nil
		}
		if opts.Mode == msg.ModeWait {
			report(d.status, status)
		}
		return err
	}
}
