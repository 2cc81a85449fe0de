package tables

import (
	"structs"
	"unsafe"
)

// LTERMKind says what a terminal is to KDCDEF.
type LTERMKind uint8

// The kinds of LTERM. The zero LTERMKind marks a spare, or a terminal of the answer file's.
const (
	LTERMPlain       LTERMKind = iota + 1 // It has a PTERM, or nothing. It may be a primary or a slave.
	LTERMAlias                            // Its output leaves by its primary.
	LTERMMaster                           // Its output leaves by one of its slaves.
	LTERMAccessPoint                      // It is as a master to its associations.
	LTERMAssociation                      // One connection of an access point.
)

// String names the kind.
func (k LTERMKind) String() string {
	return nameOf(int(k), []string{"none", "LTERM", "alias", "master", "access point", "association"})
}

// The bits of LTERM.Flags.
const (
	LTERMRestart    = 1 << iota // RESTART=YES: output outlasts a connection.
	LTERMQueue                  // QAMSG=YES: output is taken while there is none.
	LTERMOutputOnly             // USAGE=O.
	LTERMConnect                // CONNECT=YES: the partner is called even while no output waits.
	LTERMHeader                 // USP-HDR=ALL.
)

// MaxSlaves is the most slaves in a bundle.
const MaxSlaves = 512

// LTERM holds what KDCDEF says of the terminal whose PTT has the same index. Each
// such terminal has a PTT to itself, even if it never has a connection.
type LTERM struct {
	_     structs.HostLayout
	Name  [16]byte // Its address, for Lookup. An association has none.
	User  [16]byte
	Kind  LTERMKind
	Flags uint8

	Primary uint16 // An alias's primary, by ZLU.
	Aliases uint16 // How many have this one as their primary.
	Master  uint16 // A slave's master, or an association's access point, by ZLU.
	// A master's slaves, or an access point's associations, are this many from this index on.
	FirstSlave, Slaves uint16

	// Endpoint is 1 more than an index in Block.Endpoints: that of its PTERM's BCAMAPPL,
	// or its access point. It is 0 if the terminal can have no partner.
	Endpoint    uint16
	PartnerPort uint16   // The PTERM's LISTENER-PORT, or 0.
	Partner     [16]byte // The PTERM's name,
	Selector    Selector // and that as a T-selector.
	Host        [72]byte // PRONAM.
	_           [20]byte
}

// A change of size is a change of Revision and of imageVersion.
var _ [192]byte = [unsafe.Sizeof(LTERM{})]byte{}
