package capi

import (
	"fmt"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/tables"
)

const queueEnabled = 1

// QueueSize is zqsze.
func (s *Session) QueueSize(zap *Addr, header *tables.QueueHeader) error {
	if header == nil {
		return null("zqhdp")
	}
	p, err := s.proxy("zap", zap)
	if err != nil {
		return err
	}
	var waiters uint16
	if s.here(zap.Node) {
		entry, waiting, err := s.zluEntry(zap.ZLU)
		switch {
		case err != nil:
			return err
		case entry.ZLTYPE == tables.ZLUMapped:
			return fail(codeInvalid, fmt.Sprintf("ZLU %d is mapped, so has no queue; ask about its target", zap.ZLU))
		case waiting:
			waiters = 1
		}
	}
	stat, err := s.core.Stat(p.Addr())
	if err == nil {
		*header = tables.QueueHeader{
			QNMSG: uint32(stat.Queued), QLIMIT: uint32(stat.Limit), QMMAX: uint32(stat.Peak), QTMSG: uint32(stat.Total),
			QBYTES: uint32(stat.Bytes), QWAITER: waiters, QFLAG: queueEnabled,
		}
	}
	return err
}

// zsetql's modes.
const (
	limitProgram = iota
	limitLogical
	limitPhysical

	limitInBytes    = 0x4000
	limitInMessages = 0x8000
)

var physicalQueues = [...]terminal.TerminalQueue{
	terminal.TerminalQueue(msg.High), terminal.TerminalQueue(msg.Low), terminal.Unacknowledged, terminal.TerminalQueue(msg.Express),
}

const lastHolding = uint32(len(tables.LTT{}.LTHDQN))

// SetLimit is zsetql.
func (s *Session) SetLimit(zap *Addr, mode, number, limit uint32) error {
	kind := mode &^ (limitInBytes | limitInMessages)
	var which terminal.TerminalQueue
	switch {
	case kind > limitPhysical:
		return badMode("mode", mode)
	case kind == limitLogical && number > lastHolding:
		return outOfRange("qnum", int64(number), 0, int64(lastHolding))
	case kind == limitLogical:
		which = terminal.Holding + terminal.TerminalQueue(number)
	case kind == limitPhysical && int(number) >= len(physicalQueues):
		return outOfRange("qnum", int64(number), 0, int64(len(physicalQueues)-1))
	case kind == limitPhysical:
		which = physicalQueues[number]
	}
	if inBytes := which == terminal.Unacknowledged; mode&limitInBytes != 0 && !inBytes || mode&limitInMessages != 0 && inBytes {
		return fail(codeMode, "a queue's unit cannot be changed: the unacknowledged queue counts bytes, and all others messages")
	}
	if kind == limitProgram {
		p, err := s.localProxy(zap)
		if err != nil {
			return err
		}
		return p.SetLimit(int(limit))
	}
	addr, err := s.address("zap", zap)
	if err != nil {
		return err
	}
	return s.core.Terminals.SetTerminalLimit(addr, which, int(limit))
}
