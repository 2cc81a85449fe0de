package msgio

import (
	"context"
	"errors"
	"fmt"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/internal/monitor"
)

// SendUnsolicited queues text for the operator of a terminal. An alias stands for its
// primary, and a master or an access point for those of its terminals that are connected.
func SendUnsolicited(ctx context.Context, sys *zcom.System, terminal string, text []byte, remark monitor.Remark) error {
	t, err := monitor.FindTerminal(ctx, sys, terminal)
	if err != nil {
		return err
	}
	return withOperatorProgram(sys, func(p *zcom.Program) error {
		addr := monitor.PrimaryOf(sys, t.Addr)
		members := monitor.MembersOf(sys, addr)
		if len(members) == 0 {
			return p.SendUnsolicited(addr, text)
		}
		if members = monitor.RoutedByLogProcessor(sys, members); len(members) == 0 {
			return fmt.Errorf("the log processor serves no terminal of %s, so nobody there could enter LOGU; "+
				"use zmon send, or give it LOGON=YES", monitor.NameOf(sys, addr))
		}
		sent := 0
		for _, member := range members {
			if m, err := sys.Terminal(member); err != nil || !m.Up {
				continue
			}
			if failure := p.SendUnsolicited(member, text); failure == nil {
				sent++
			} else if err == nil {
				err = fmt.Errorf("terminal %s: %w", monitor.NameOf(sys, member), failure)
			}
		}
		remark("queued for " + monitor.Count(sent, "connected terminal"))
		return err
	})
}

// BroadcastUnsolicited queues text for each of the log processor's terminals that is connected.
func BroadcastUnsolicited(sys *zcom.System, text []byte, remark monitor.Remark) error {
	return withOperatorProgram(sys, func(p *zcom.Program) error {
		sent, err := p.BroadcastUnsolicited(text)
		if err == nil {
			remark("queued for " + monitor.Count(sent, "connected terminal"))
		}
		return err
	})
}

// withOperatorProgram calls work with an anonymous program. It fails if the system has no log processor.
func withOperatorProgram(sys *zcom.System, work func(*zcom.Program) error) error {
	if err := monitor.WithCore(sys, ldm.Observe, func(core *ldm.Attachment) error { return core.Logons.Require() }); err != nil {
		return err
	}
	p, err := sys.Open("")
	if err != nil {
		return err
	}
	return errors.Join(work(p), p.Close())
}
