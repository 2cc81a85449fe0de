package tables

import (
	"structs"
	"unsafe"
)

// The log processor's tables are TPF's. A terminal's WGTA or RVT entry holds an index
// in the ANT, whose entry holds one in the RCAT, which names the program. These
// indexes count from 1, and 0 is none.

// ANT is an entry of the application name table.
type ANT struct {
	_      structs.HostLayout
	Name   [4]byte // What follows LOGI, in capitals.
	Active bool    // It has been started.
	_      byte
	RCAT   uint16
}

// The bits of RCAT.Flags.
const (
	RCATSignIn = 1 << iota // It has a sign-in of its own.
	RCATAM0SG              // It takes its input as AM0SG blocks,
	RCATEBCDIC             // whose text is in EBCDIC.
	RCATSNA                // Logins from RVT terminals leave the WGTA alone.
)

// RCAT is an entry of the routing control application table.
type RCAT struct {
	_          structs.HostLayout
	Name       [4]byte
	Flags      uint16
	RecordSize uint16 // Of its AM0SG records.
	MaxLogins  uint32 // 0 means no limit.
	Logins     uint32 // Terminals logged in now, permanently or not.
	Editor     Addr   // Its program's queue, as last seen.
	_          [42]byte
	EditorName [64]byte
	// The terminals that may log in, as ranges of ZLUs from first to last, up to one of zeros.
	// If there is no range, any may.
	Terminals [32][2]uint16
}

// Admits reports whether the terminal that has a ZLU may log in.
func (r *RCAT) Admits(zlu uint16) bool {
	for _, span := range r.Terminals {
		if span[0] <= zlu && zlu <= span[1] {
			return true
		}
	}
	return r.Terminals[0][0] == 0
}

// WGTA is an entry of the terminal address table. There is one for each LTT, at the same index.
type WGTA struct {
	_         structs.HostLayout
	LNIATA    [3]byte // Line, interchange and terminal address: 0, and the two bytes of the ZLU.
	SignedIn  bool
	ANT       uint16 // The application that it is logged in to.
	Permanent uint16 // The one that it always is.
	RCB       uint32 // Offset of its routing control block, once loaded.
	Logon     bool   // The log processor routes its input, whatever its port says.
	_         [3]byte
}

// RVT is an entry of the resource vector table. There is one for each LTT, at the same
// index, and it is used while the terminal's port has FramingRFC1006.
type RVT struct {
	_        structs.HostLayout
	Resource uint16 // Its ZLU.
	ANT      uint16
	SignedIn bool
	_        [3]byte
}

// A change of size is a change of Revision and of imageVersion.
var (
	_ [8]byte   = [unsafe.Sizeof(ANT{})]byte{}
	_ [256]byte = [unsafe.Sizeof(RCAT{})]byte{}
	_ [16]byte  = [unsafe.Sizeof(WGTA{})]byte{}
	_ [8]byte   = [unsafe.Sizeof(RVT{})]byte{}
)
