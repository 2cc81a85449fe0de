package capi

import (
	"context"
	"errors"
	"fmt"
	"math"
	"unsafe"

	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/terminal"
	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// zconfig's groups, and the actions of each.
const (
	configControl = 1 + iota
	configSystem
	configCard
	configPort
	configSubchannel
	configTerminal
)

const (
	enableDSC = 1 + iota
	disableDSC
	announce
)

const (
	setTitle = 1 + iota
	setQueueLimit
	setTransmitLimit
	setUnackLimit
	setPortLimit
)

const (
	createTerminal = 1 + iota
	createLogical
	clearTerminal
	deleteTerminal
	moveTerminal
)

const (
	lastLineAction = 5 + iota
	limitPort
	enablePort
	disablePort
)

var lastAction = map[uint16]uint16{configControl: announce, configSystem: setPortLimit, configPort: disablePort, configTerminal: moveTerminal}

// ConfigurePort is zport, all of whose actions set a card's line.
func (s *Session) ConfigurePort(iface, action uint32, status *int32) error {
	t, err := s.core.ReadTables()
	switch {
	case err != nil:
		return err
	case status == nil:
		return null("stat")
	case action >= lastLineAction:
		return fail(codePortAction, fmt.Sprintf("action cannot be %d; give 0 to %d", action, lastLineAction-1))
	case int(iface) >= len(t.Interfaces):
		return noInterface(iface)
	}
	return needsCard("zport")
}

// Configure is zconfig.
func (s *Session) Configure(zap *Addr, mode, number uint32, request *ConfigRequest, reply *ConfigReply) error {
	switch {
	case request == nil:
		return null("cdata")
	case reply == nil:
		return null("rdata")
	case mode != 0:
		return fail(codeMode, "the only mode is ZcDSC_IMMEDIATE")
	}
	if _, err := s.localProxy(zap); err != nil {
		return err
	}
	node, err := s.core.Nodes.Find(int(number))
	h := request.Header
	switch {
	case err != nil:
		return err
	case h.Config == configCard, h.Config == configSubchannel, h.Config == configPort && h.Action >= 1 && h.Action <= lastLineAction:
		return needsCard("that request")
	case h.Action < 1 || h.Action > lastAction[h.Config]:
		return fail(codeMode, fmt.Sprintf("there is no action %d for config %d; zcomcall.h has the choices", h.Action, h.Config))
	case h.Config != configPort && node != s.node:
		return fail(codeInvalid, "only a port can be changed on another node; make this call there")
	}
	return Wait(func(ctx context.Context) error {
		answer := ConfigReply{Header: h}
		outcome, err := s.configure(ctx, node, request, &answer)
		switch *outcome = Code(err); *outcome {
		case codeSystemDown, codeInterrupt, codeTimeout, codeNodeDown, codeDSCLock, codeHardware:
			return err
		}
		if failed, ok := errors.AsType[msg.OutputError](err); ok {
			*outcome = int32(failed.Status)
		}
		if *reply = answer; err != nil {
			return fail(0, err.Error()) // zconfig returns 0, but zcomdetail has the cause.
		}
		return nil
	})
}

// configure carries a request out, and says where in the reply its outcome belongs.
func (s *Session) configure(ctx context.Context, node uint16, request *ConfigRequest, reply *ConfigReply) (*int32, error) {
	switch action := request.Header.Action; request.Header.Config {
	case configControl:
		if r := requestAs[ControlRequest](request); action == announce {
			return replyAs[int32](reply), s.core.Terminals.Announce(terminal.Event{Class: r.Class, Info: r.Info})
		}
		return replyAs[int32](reply), s.core.Terminals.AllowReconfiguration(action == enableDSC)
	case configSystem:
		return replyAs[int32](reply), s.configureSystem(ctx, action, requestAs[SystemRequest](request))
	case configPort:
		r, answer := requestAs[PortRequest](request), replyAs[PortReply](reply)
		answer.Interface, answer.Port = r.Interface, r.Port
		return &answer.Status, s.configurePort(ctx, node, action, r)
	default:
		var err error
		reply.Terminal.Addr, err = s.configureTerminal(ctx, action, &request.Terminal)
		return &reply.Terminal.Error, err
	}
}

func checkLimit(limit uint32) error {
	if limit < 1 || limit > math.MaxInt32 {
		return outOfRange("qlimit", int64(limit), 1, math.MaxInt32)
	}
	return nil
}

func (s *Session) configureSystem(ctx context.Context, action uint16, r *SystemRequest) error {
	var d terminal.Defaults
	if action == setTitle {
		if d.Title = tables.Text(r.Name[:]); d.Title == "" {
			return fail(codeInvalid, "sysname is empty")
		}
		return s.core.Terminals.SetDefaults(ctx, d)
	}
	if err := checkLimit(r.Limit); err != nil {
		return err
	}
	*map[uint16]*int{
		setQueueLimit: &d.QueueLimit, setTransmitLimit: &d.TransmitLimit, setUnackLimit: &d.UnackLimit, setPortLimit: &d.PortLimit,
	}[action] = int(r.Limit)
	return s.core.Terminals.SetDefaults(ctx, d)
}

func (s *Session) configurePort(ctx context.Context, node uint16, action uint16, r *PortRequest) error {
	entry, err := s.core.PortOn(ctx, node, int(r.Interface), int(r.Port))
	if err != nil {
		return err
	}
	port := terminal.ConfigOf(&entry)
	if action != limitPort {
		port.Disabled = action == disablePort
	} else if port.Limit, err = int(r.Limit), checkLimit(r.Limit); err != nil {
		return err
	}
	return s.core.SetPortOn(ctx, node, port)
}

func (s *Session) configureTerminal(ctx context.Context, action uint16, r *TerminalRequest) (Addr, error) {
	if r.Subchannel != 0 && (action == createTerminal || action == moveTerminal) {
		return r.Addr, needsCard("a subchannel")
	}
	if action == createTerminal || action == createLogical {
		addr, err := s.createTerminal(ctx, r, action == createLogical)
		return s.shorten(addr), err
	}
	addr, err := s.address("zaddr", &r.Addr)
	switch from := s.primary.Load(); {
	case err != nil:
		return r.Addr, err
	case action == deleteTerminal:
		err = s.core.Terminals.DeleteTerminal(ctx, addr)
	case action == moveTerminal:
		err = s.core.Terminals.MoveTerminal(ctx, addr, int(r.Interface), int(r.Port))
	case from == nil:
		err = errNoPrimary
	default:
		err = from.core.Terminals.Control(ctx, addr, msg.Clear, nil, msg.SendOptions{Mode: msg.ModeWait, Direct: true})
	}
	return s.shorten(addr), err
}

// createTerminal adds a terminal, and then copies the user areas to it.
func (s *Session) createTerminal(ctx context.Context, r *TerminalRequest, beside bool) (addr msg.Addr, err error) {
	ltt, ptt := r.LTT, r.PTT
	c := terminal.TerminalConfig{
		ZLU: int(r.Addr.ZLU), Interface: int(r.Interface), Port: int(r.Port),
		Address: ltt.LTADDR[:], Application: ltt.LTAPNO, Name: tables.Text(ltt.LTNAME[:]),
	}
	if beside {
		if c.Beside, err = s.address("daddr", &r.Beside); err != nil {
			return 0, err
		}
	}
	if addr, err = s.core.Terminals.AddTerminal(ctx, c); err != nil {
		return 0, err
	}
	from := unsafe.Offsetof(ltt.LTSTAT)
	if ltt.LTSTAT == 0 { // It stays enabled and activated.
		from = unsafe.Offsetof(ltt.LTCWCT)
	}
	if err = s.core.Terminals.Update(addr, false, int(from), shm.Bytes(&ltt)[from:]); err != nil || beside {
		return addr, err
	}
	from = unsafe.Offsetof(ptt.PTPOLL)
	return addr, s.core.Terminals.Update(addr, true, int(from), shm.Bytes(&ptt)[from:])
}
