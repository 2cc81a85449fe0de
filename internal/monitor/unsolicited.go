package monitor

import (
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
)

// SendUnsolicited queues text for the operator of a terminal. An alias stands for its
// primary, and a master or an access point for those of its terminals that are connected.
func SendUnsolicited(ctx context.Context, sys *zcom.System, terminal string, text []byte, remark Remark) error {
	t, err := FindTerminal(ctx, sys, terminal)
	if err != nil {
		return err
	}
	return asOperator(sys, func(p *zcom.Program) error {
		addr := primaryOf(sys, t.Addr)
		members := membersOf(sys, addr)
		if len(members) == 0 {
			return p.SendUnsolicited(addr, text)
		}
		if members = routedAmong(sys, members); len(members) == 0 {
			return fmt.Errorf("the log processor serves no terminal of %s, so nobody there could enter LOGU; "+
				"use zmon send, or give it LOGON=YES", nameOf(sys, addr))
		}
		sent := 0
		for _, member := range members {
			if m, err := sys.Terminal(member); err != nil || !m.Up {
				continue
			}
			if failure := p.SendUnsolicited(member, text); failure == nil {
				sent++
			} else if err == nil {
				err = fmt.Errorf("terminal %s: %w", nameOf(sys, member), failure)
			}
		}
		remark("queued for " + Count(sent, "connected terminal"))
		return err
	})
}

// BroadcastUnsolicited queues text for each of the log processor's terminals that is connected.
func BroadcastUnsolicited(sys *zcom.System, text []byte, remark Remark) error {
	return asOperator(sys, func(p *zcom.Program) error {
		sent, err := p.BroadcastUnsolicited(text)
		if err == nil {
			remark("queued for " + Count(sent, "connected terminal"))
		}
		return err
	})
}

// asOperator gives work an anonymous program, in a system that has a log processor.
func asOperator(sys *zcom.System, work func(*zcom.Program) error) error {
	if err := withCore(sys, ldm.Observe, (*ldm.Attachment).NeedLogProcessor); err != nil {
		return err
	}
	p, err := sys.Open("")
	if err != nil {
		return err
	}
	return errors.Join(work(p), p.Close())
}
