package monitor

import (
	"errors"
	"slices"

	"github.com/zcomrt/zcom"
	"github.com/zcomrt/zcom/internal/msg"
	"github.com/zcomrt/zcom/tables"
)

// IsTerminal reports whether addr is a terminal.
func IsTerminal(sys *zcom.System, addr zcom.Addr) bool {
	_, err := sys.Terminal(addr)
	return err == nil
}

// IsTopic reports whether addr is a topic: something that can be subscribed to, and is not a terminal.
func IsTopic(sys *zcom.System, addr zcom.Addr) bool {
	_, err := sys.Subscribers(addr, zcom.RoleNormal)
	return err == nil && !IsTerminal(sys, addr)
}

// PrimaryOf returns the primary terminal that an alias stands for. Any other address is returned unchanged.
func PrimaryOf(sys *zcom.System, addr zcom.Addr) zcom.Addr {
	if l, err := sys.LTERM(addr); err == nil && l.Record.Kind == tables.LTERMAlias {
		return l.Primary
	}
	return addr
}

// MembersOf returns a master's slaves or an access point's associations.
func MembersOf(sys *zcom.System, addr zcom.Addr) []zcom.Addr {
	l, _ := sys.LTERM(addr) // An address that is not an LTERM has no members.
	return l.Slaves
}

// RoutedByLogProcessor filters terminals down to the ones whose input the log processor routes.
func RoutedByLogProcessor(sys *zcom.System, terminals []zcom.Addr) (routed []zcom.Addr) {
	all, _ := sys.Logins("") // The caller's next call reports any error.
	for _, l := range all {
		if slices.Contains(terminals, l.Terminal) {
			routed = append(routed, l.Terminal)
		}
	}
	return routed
}

// RefuseLogProcessor returns an error if to is LOGI, the log processor, which takes nothing from an anonymous
// program such as zmon's.
func RefuseLogProcessor(to zcom.Addr) error {
	if to.String() != msg.LogProcessor.String() || to == zcom.Events() { // The two addresses print alike.
		return nil
	}
	return errors.New("LOGI is the log processor, which takes only SIGNIN and SIGNOUT, and those only from an application's own program; " +
		"to log in, enter LOGI and the application's name at a terminal")
}
