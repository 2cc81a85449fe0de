package monitor

import (
	"errors"
	"slices"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/ldm"
	"github.com/zcomrt/zcom/tables"
)

func IsTerminal(sys *zcom.System, addr zcom.Addr) bool {
	_, err := sys.Terminal(addr)
	return err == nil
}

func IsTopic(sys *zcom.System, addr zcom.Addr) bool {
	_, err := sys.Subscribers(addr, zcom.RoleNormal)
	return err == nil && !IsTerminal(sys, addr)
}

// PrimaryOf returns an alias's primary, and any other address as it is.
func PrimaryOf(sys *zcom.System, addr zcom.Addr) zcom.Addr {
	if l, err := sys.LTERM(addr); err == nil && l.Record.Kind == tables.LTERMAlias {
		return l.Primary
	}
	return addr
}

// MembersOf returns a master's slaves or an access point's associations.
func MembersOf(sys *zcom.System, addr zcom.Addr) []zcom.Addr {
	l, _ := sys.LTERM(addr) // What is no LTERM has none.
	return l.Slaves
}

// RoutedByLogProcessor returns those of the terminals whose input the log processor routes.
func RoutedByLogProcessor(sys *zcom.System, terminals []zcom.Addr) (routed []zcom.Addr) {
	all, _ := sys.Logins("") // What comes next will meet any error.
	for _, l := range all {
		if slices.Contains(terminals, l.Terminal) {
			routed = append(routed, l.Terminal)
		}
	}
	return routed
}

// RefuseLogProcessor explains why an anonymous program has nothing to say to LOGI.
func RefuseLogProcessor(to zcom.Addr) error {
	if to.String() != ldm.LogProcessor.String() || to == zcom.Events() { // Those two are written alike.
		return nil
	}
	return errors.New("LOGI is the log processor, which takes only SIGNIN and SIGNOUT, and those only from an application's own program; " +
		"to log in, enter LOGI and the application's name at a terminal")
}
