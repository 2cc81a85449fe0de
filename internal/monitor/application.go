package monitor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
	"github.com/zcomrt/zcom/tables/tpf"
)

// SetApplications starts or stops applications. It changes none unless it knows every name.
func SetApplications(sys *zcom.System, names []string, active bool) error {
	all, err := sys.Applications()
	if err != nil {
		return err
	}
	for _, name := range names {
		if !slices.ContainsFunc(all, func(a zcom.Application) bool { return len(a.Name) == len(name) && strings.EqualFold(a.Name, name) }) {
			return fmt.Errorf("there is no application %q, so nothing was changed; %s lists them",
				name, command(ldm.Location{System: sys.Name()}, "show applications"))
		}
	}
	set := sys.StopApplication
	if active {
		set = sys.StartApplication
	}
	for _, name := range names {
		if err := set(name); err != nil {
			return err
		}
	}
	return nil
}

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

// primaryOf returns an alias's primary, and any other address as it is.
func primaryOf(sys *zcom.System, addr zcom.Addr) zcom.Addr {
	if l, err := sys.LTERM(addr); err == nil && l.Record.Kind == tables.LTERMAlias {
		return l.Primary
	}
	return addr
}

// membersOf returns a master's slaves or an access point's associations.
func membersOf(sys *zcom.System, addr zcom.Addr) []zcom.Addr {
	l, _ := sys.LTERM(addr) // What is no LTERM has none.
	return l.Slaves
}

// routedAmong returns those of the terminals whose input the log processor routes.
func routedAmong(sys *zcom.System, terminals []zcom.Addr) (routed []zcom.Addr) {
	all, _ := sys.Logins("") // What comes next will meet any error.
	for _, l := range all {
		if slices.Contains(terminals, l.Terminal) {
			routed = append(routed, l.Terminal)
		}
	}
	return routed
}

// refuseLogProcessor explains why an anonymous program has nothing to say to LOGI.
func refuseLogProcessor(to zcom.Addr) error {
	if to.String() != ldm.LogProcessor.String() || to == zcom.Events() { // Those two are written alike.
		return nil
	}
	return errors.New("LOGI is the log processor, which takes only SIGNIN and SIGNOUT, and those only from an application's own program; " +
		"to log in, enter LOGI and the application's name at a terminal")
}

// echoer returns a function that answers a message with its own text, in the format that
// its application has.
func echoer(sys *zcom.System, p *zcom.Program) (func(context.Context, *zcom.Message) error, error) {
	all, err := sys.Applications()
	takesBlocks := map[string]bool{}
	for _, a := range all {
		takesBlocks[a.Name] = a.RCAT.Flags&tables.RCATAM0SG != 0
	}
	return func(ctx context.Context, m *zcom.Message) error {
		if l := m.Login(); l == (zcom.Login{}) || !takesBlocks[l.Application()] {
			return p.Reply(ctx, m, m.Data)
		}
		block, err := tpf.DecodeAM0SG(m.Data)
		if err != nil {
			return err
		}
		block.Output = true
		return p.Route(ctx, m.RCPL().Reply(), tpf.AppendAM0SG(nil, block))
	}, err
}
