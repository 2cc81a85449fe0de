package tables

import (
	"structs"
	"unsafe"
)

// The bits of Application.Flags.
const (
	ApplicationSignIn = 1 << iota // It has a sign-in of its own.
	ApplicationAM0SG              // It takes its input as AM0SG blocks.
)

// Application is something that a terminal can log in to.
type Application struct {
	_         structs.HostLayout
	Name      [8]byte // What follows LOGI, in capitals.
	ZLU       uint16  // Its program; see Block.Programs.
	Flags     uint16
	MaxLogins uint32 // 0 means no limit.
	_         [16]byte
}

// A change of size is a change of Revision and of imageVersion.
var _ [32]byte = [unsafe.Sizeof(Application{})]byte{}
