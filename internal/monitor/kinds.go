package monitor

import (
	"errors"
	"slices"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

func isTerminal(sys *zcom.System, addr zcom.Addr) bool {
	_, err := sys.Terminal(addr)
	return err == nil
}

func isTopic(sys *zcom.System, addr zcom.Addr) bool {
	_, err := sys.Subscribers(addr, zcom.RoleNormal)
	return err == nil && !isTerminal(sys, addr)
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
