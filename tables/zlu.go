package tables

import (
	"structs"
	"unsafe"
)

// The values of ZLTYPE.
const (
	ZLUUndefined = 0
	ZLUTerminal  = 1
	ZLUProgram   = 2
	ZLUMapped    = 3
)

// ZLU says what one ZLU number stands for. The compiler fills the entries of
// terminals; those of programs stay undefined until the block is loaded.
type ZLU struct {
	_      structs.HostLayout
	ZCKSUM uint16 // Must equal the ZCS of an Addr that names this entry.
	ZLTYPE uint16
	ZPOINT uint16 // A terminal's index for Block.LTT, a program's queue, or a mapping's node.
	ZMPZLU uint16 // The ZLU that this one is mapped to.
	ZMPZCS uint16 // That ZLU's checksum.
	_      uint16
	ZOWNER int32    // PID of the process that opened it, or 0.
	ZTIMER int64    // Period of its timer in nanoseconds; 0 if there is none.
	ZCLOCK int64    // When the timer next expires, on the monotonic clock.
	ZLNAME [64]byte // A program's name.
}

// A change of size is a change of Revision and of imageVersion.
var _ [96]byte = [unsafe.Sizeof(ZLU{})]byte{}
