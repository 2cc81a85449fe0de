package osi

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/zcomrt/zcom/internal/gateway/frame"
	"github.com/zcomrt/zcom/internal/gateway/osi/ber"
)

// maxWrapping is the room, beyond frame.Max, for the session's and the presentation's bytes in one DATA.
const maxWrapping = 1024

// associated is the Codec of an association.
type associated struct {
	segments *segments
	contexts contexts

	// Decode stores these; Encode and Farewell load them.
	current  atomic.Uint32          // The context of the last input.
	farewell atomic.Pointer[[]byte] // An SPDU; nil once the other end has gone.
}

func (t *Transport) associated(version byte, cs contexts) *associated {
	a := &associated{segments: t.segments(frame.Max + maxWrapping), contexts: cs}
	id, ok := cs.first(false)
	if !ok {
		id, _ = cs.first(true)
	}
	a.current.Store(id)
	var data []byte
	if version == version2 { // Version 1 allows an ABORT nine bytes of data, too few for an ABRT.
		data = unit(itemData, ber.Value(tagUserAbort, cs.carrying(ber.Value(tagABRT, ber.Number(tagWhy, 0)))))
	}
	a.farewell.Store(new(unit(spduAbort, []byte{itemDisconnect, 1, abortByUser}, data)))
	return a
}

func (a *associated) Partial() bool { return a.segments.Partial() }

func (a *associated) Decode(stream []byte, emit func(frame.Frame) error) error {
	var above error // It tells a DR from a FINISH, and from emit's own io.EOF.
	err := a.segments.Decode(stream, func(f frame.Frame) error {
		if len(f.Data) == 0 { // No SPDU is empty, so the end mark makes no difference.
			above = emit(frame.Frame{KeepAlive: true})
		} else {
			above = a.take(f.Data, emit)
		}
		return above
	})
	switch {
	case errors.Is(err, frame.ErrMalformed):
		a.farewell.Store(new(protocolAbort()))
	case errors.Is(err, io.EOF) && above == nil:
		a.farewell.Store(nil)
	}
	return err
}

// take handles one transport message.
func (a *associated) take(message []byte, emit func(frame.Frame) error) error {
	switch code, value, rest, err := nextUnit(message); {
	case err != nil:
		return err
	case code == spduGiveTokens, code == spduPleaseTokens:
		return a.data(rest, emit)
	case code == spduFinish:
		return a.finish(value)
	case code == spduAbort:
		a.farewell.Store(nil)
		return io.EOF
	default:
		return fmt.Errorf("%w: an SPDU has type %02X; on an association it must be DATA, FINISH or ABORT", frame.ErrMalformed, code)
	}
}

func (a *associated) data(spdu []byte, emit func(frame.Frame) error) error {
	code, _, content, err := nextUnit(spdu)
	if err != nil || code != spduData {
		return malformed("a token SPDU is not followed by DATA; the partner must start its data with 01 00 01 00")
	}
	var p ber.Parser
	list := p.Find(content, tagUserData)
	if len(list) == 0 || p.Err != nil || content[0] != tagUserData {
		return malformed("session DATA holds no presentation data; the partner must wrap each message in a PDV")
	}
	return a.contexts.values(list, func(id uint32, value []byte) error {
		if len(value) > frame.Max {
			return frame.ErrTooLong
		}
		a.current.Store(id)
		return emit(frame.Frame{Data: value})
	})
}

// finish readies the DISCONNECT. The session ends whether or not its user data can be read.
func (a *associated) finish(value []byte) error {
	found, err := parseItems(value)
	if err != nil {
		return err
	}
	var p ber.Parser
	var data []byte
	if rlrq, _ := a.contexts.apdu(p.Find(found.userData(), tagUserData), tagRLRQ); rlrq != nil {
		data = unit(itemData, a.contexts.carrying(ber.Value(tagRLRE, ber.Number(tagWhy, 0))))
	}
	a.farewell.Store(new(unit(spduDisconnect, data)))
	return io.EOF
}

func (a *associated) Encode(stream, message []byte) []byte {
	var inner, middle, outer [32]byte // Each length depends on those within it.
	pdv := ber.AppendHeader(ber.AppendUint(inner[:0], ber.Integer, a.current.Load()), tagOctets, len(message))
	list := append(ber.AppendHeader(middle[:0], ber.Sequence, len(pdv)+len(message)), pdv...)
	head := ber.AppendHeader(append(outer[:0], spduGiveTokens, 0, spduData, 0), tagUserData, len(list)+len(message))
	return appendDTs(stream, a.segments.size, append(head, list...), message)
}

// Farewell returns a DISCONNECT after a FINISH, nothing after an ABORT or DR, and otherwise an ABORT.
func (a *associated) Farewell() []byte {
	if spdu := a.farewell.Load(); spdu != nil {
		return a.segments.Encode(nil, *spdu)
	}
	return nil
}
