package terminal

import (
	"slices"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/internal/queue"
	"github.com/zcomrt/zcom/tables"
)

// A Role is which of a terminal's traffic a receiver gets. The numbers are HP's.
type Role uint8

// The roles.
const (
	RoleNormal   Role = iota // Input and status.
	RoleInbound              // The same, before it is demultiplexed.
	RoleOutbound             // What others send to the terminal.
	RoleControl
)

// Audience returns where a terminal's receivers in a role are kept.
func (s View) Audience(t Ref, role Role) (queue.Audience, error) {
	flags := get(s, &t.LTT.LTFLAG)
	switch in := flags&tables.LTFlagIMX != 0; {
	case role == RoleNormal && in:
		return queue.Audience{Primary: &t.LTT.LTZPRCVR, Shared: &t.LTT.LTZSHRCVRS}, nil
	case role == RoleNormal, role == RoleInbound && in:
		return s.inputAudience(t.PTTIndex, false), nil
	case role == RoleOutbound && flags&tables.LTFlagOMX != 0:
		return queue.Audience{Primary: &t.LTT.LTZMXP}, nil
	case role == RoleControl:
		return s.inputAudience(t.PTTIndex, true), nil
	}
	return queue.Audience{}, errs.Invalid.Errorf(
		"terminal %s is not multiplexed in that direction; define it with Lterm, or turn multiplexing on", s.Label(t)).WithCode(errs.CodeRole)
}

// inputAudience returns the receivers of a PTT's input, or of its control input. A slave has its master's too.
func (s View) inputAudience(index int, control bool) (of queue.Audience) {
	receivers := func(ptt *tables.PTT) (*tables.Addr, *uint64) {
		if control {
			return &ptt.PTZPCTL_RCVR, &ptt.PTZSHCTLRCVRS
		}
		return &ptt.PTZPRCVR, &ptt.PTZSHRCVRS
	}
	of.Primary, of.Shared = receivers(&s.Tables.PTTs()[index])
	if record := s.lterm(index); record != nil {
		if master, err := s.At(get(s, &record.Master)); err == nil && master.Addr != 0 { // The audit reports a broken link.
			of.Fallback, of.Extra = receivers(master.PTT)
		}
	}
	return of
}

// AudienceAt is Audience for an address. An alias has no input of its own, so it has its primary's.
func (s View) AudienceAt(addr msg.Addr, role Role) (queue.Audience, error) {
	t, err := s.Primary(addr)
	if err != nil {
		return queue.Audience{}, err
	}
	return s.Audience(t, role)
}

func (s View) receives(of queue.Audience, addr msg.Addr) bool {
	members, _ := s.Members(nil, of) // Damage is for input to meet.
	return slices.ContainsFunc(members, func(m queue.Subscriber) bool { return m.Addr == addr })
}
