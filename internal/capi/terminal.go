package capi

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"unsafe"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

func (s *Session) terminal(zap *Addr) (terminal.Terminal, error) {
	addr, err := s.address("zap", zap)
	if err != nil {
		return terminal.Terminal{}, err
	}
	return s.core.Terminal(addr)
}

// with checks the two arguments that most routines on a terminal have, and then does the work.
func (s *Session) with(zap *Addr, buffer *byte, n int32, work func(msg.Addr, []byte) error) error {
	data, err := bytesAt(buffer, n)
	if err != nil {
		return err
	}
	addr, err := s.address("zap", zap)
	if err != nil {
		return err
	}
	return work(addr, data)
}

// UpdateLogical is zltup.
func (s *Session) UpdateLogical(zap *Addr, buffer *byte, n, offset int32) error {
	return s.with(zap, buffer, n, func(addr msg.Addr, data []byte) error { return s.core.Terminals.Update(addr, false, int(offset), data) })
}

// UpdatePhysical is zptup.
func (s *Session) UpdatePhysical(zap *Addr, buffer *byte, n, offset int32) error {
	return s.with(zap, buffer, n, func(addr msg.Addr, data []byte) error { return s.core.Terminals.Update(addr, true, int(offset), data) })
}

func labelAt(application uint32, label *byte) (string, error) {
	if application > math.MaxUint16 {
		return "", outOfRange("appln", int64(application), 0, math.MaxUint16)
	}
	return textAt("label", label)
}

const storeLookOnly = 0x8000

// StorageLabel is zltstore.
func (s *Session) StorageLabel(application uint32, label *byte, size uint32, offset *int32) error {
	text, err := labelAt(application, label)
	switch {
	case err != nil:
		return err
	case offset == nil:
		return null("offsetp")
	case size == 0 || size > math.MaxUint16:
		return fail(codeSize, fmt.Sprintf("a label cannot have %d bytes; give a multiple of 4, or ZCOM_ZLTSTORE_NA to look one up", size))
	case size&storeLookOnly != 0:
		size = 0
	}
	found, err := s.core.Terminals.StorageLabel(uint16(application), text, int(size))
	if err == nil {
		*offset = int32(found)
	}
	return err
}

// QueueLabel is zltqueue. It leaves an error's code in *number too.
func (s *Session) QueueLabel(application uint32, label *byte, number *uint32) error {
	if number == nil {
		return null("queuep")
	}
	var found int
	text, err := labelAt(application, label)
	if err == nil {
		found, err = s.core.Terminals.QueueLabel(uint16(application), text)
	}
	*number = uint32(cmp.Or(Code(err), int32(found)))
	return err
}

// PutHeld is ltqdput.
func (s *Session) PutHeld(zap *Addr, number uint32, buffer *byte, n int32) error {
	return s.with(zap, buffer, n, func(addr msg.Addr, data []byte) error { return s.core.Terminals.Put(addr, int(number), data) })
}

// GetHeld is ltqdget.
func (s *Session) GetHeld(zap *Addr, number uint32, buffer *byte, n int32, length *int32) error {
	if length == nil {
		return null("rlenp")
	}
	return s.with(zap, buffer, n, func(addr msg.Addr, into []byte) error {
		data, err := s.core.Terminals.Get(addr, int(number))
		*length = int32(copy(into, data))
		return err
	})
}

// FindLogical is ltfind.
func (s *Session) FindLogical(zap *Addr, address *byte, addressLength int32, buffer *byte, n int32) error {
	wanted, err := bytesAt(address, min(addressLength, int32(len(tables.LTT{}.LTADDR))))
	if err != nil {
		return err
	}
	return s.with(zap, buffer, n, func(addr msg.Addr, into []byte) error {
		found, err := s.core.Terminals.FindLogical(addr, wanted)
		if err != nil {
			return err
		}
		t, err := s.core.Terminal(found)
		if err == nil {
			copy(into, wholeLTT(&t))
		}
		return err
	})
}

// The methods of a Key.
const (
	keyTerminal = 1 + iota
	keyPattern
	keyMasked
)

func (k *Key) check() error {
	switch {
	case k == nil:
		return null("zskeyp")
	case k.Method < keyTerminal || k.Method > keyMasked:
		return badMode("method", uint32(k.Method))
	case k.Method != keyTerminal && (int(k.Length) > len(k.Pattern) || uintptr(k.Offset)+uintptr(k.Length) > unsafe.Sizeof(tables.PTT{})):
		return fail(codeInvalid, fmt.Sprintf("a key cannot be %d bytes at offset %d; give up to %d, within the PTT", k.Length, k.Offset, len(k.Pattern)))
	}
	return nil
}

func (k *Key) matches(ptt *tables.PTT) bool {
	if k.Method == keyTerminal {
		return ptt.PTMX_TERM == k.Terminal
	}
	for i, b := range shm.Bytes(ptt)[k.Offset:][:k.Length] {
		if k.Method == keyMasked {
			b &= k.Mask[i]
		}
		if b != k.Pattern[i] {
			return false
		}
	}
	return true
}

// FindPhysical is ptfind.
func (s *Session) FindPhysical(zap *Addr, key *Key, buffer *byte, n int32) error {
	if err := key.check(); err != nil {
		return err
	}
	return s.with(zap, buffer, n, func(addr msg.Addr, into []byte) error {
		_, err := s.core.Terminals.FindPhysical(addr, func(ptt *tables.PTT) bool {
			found := key.matches(ptt)
			if found {
				copy(into, shm.Bytes(ptt))
			}
			return found
		})
		return err
	})
}

// zltmx's modes.
const (
	enableOutbound = 1 + iota
	enableInbound
	disableOutbound
	disableInbound
)

// SetMultiplexing is zltmx.
func (s *Session) SetMultiplexing(zap *Addr, mode int32) error {
	s.multiplexing.Lock()
	defer s.multiplexing.Unlock()
	t, err := s.terminal(zap)
	if err != nil {
		return err
	}
	inbound, outbound := t.LTT.LTFLAG&tables.LTFlagIMX != 0, t.LTT.LTFLAG&tables.LTFlagOMX != 0
	switch mode {
	case enableOutbound, disableOutbound:
		outbound = mode == enableOutbound
	case enableInbound, disableInbound:
		inbound = mode == enableInbound
	default:
		return badMode("mode", uint32(mode))
	}
	return s.core.Terminals.SetMultiplexing(t.Addr, inbound, outbound)
}

// Regroup is zltmg.
func (s *Session) Regroup(zap, group *Addr) error {
	addr, err := s.address("zap", zap)
	if err != nil {
		return err
	}
	beside, err := s.address("nap", group)
	if err != nil {
		return err
	}
	return Wait(func(ctx context.Context) error { return s.core.Terminals.Regroup(ctx, addr, beside) })
}
