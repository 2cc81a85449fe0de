package capi

import (
	"structs"
	"unsafe"

	"github.com/zcomrt/zcom/tables"
)

// ConfigHeader is zcfghdr_type.
type ConfigHeader struct {
	_              structs.HostLayout
	Config, Action uint16
	Tags           [2]uint16
}

// ConfigRequest is zconfig_type. Terminal, the largest member, stands for the union.
type ConfigRequest struct {
	_        structs.HostLayout
	Header   ConfigHeader
	Terminal TerminalRequest
}

// TerminalRequest is setterm.
type TerminalRequest struct {
	_                                           structs.HostLayout
	Addr, Beside                                Addr
	Interface, Port, Subchannel, Device, Format uint16
	LTT                                         tables.LTT
	PTT                                         tables.PTT
}

// ControlRequest is setctl.
type ControlRequest struct {
	_     structs.HostLayout
	Class uint32
	Info  int32
}

// SystemRequest is setsys.
type SystemRequest struct {
	_     structs.HostLayout
	Name  [80]byte
	Limit uint32
}

// PortRequest is setport.
type PortRequest struct {
	_               structs.HostLayout
	Interface, Port uint16
	Limit, Settings uint32
}

// ConfigReply is zcfgret_type. Terminal, the largest member, stands for the union.
type ConfigReply struct {
	_        structs.HostLayout
	Header   ConfigHeader
	Terminal TerminalReply
}

// TerminalReply is termret.
type TerminalReply struct {
	_     structs.HostLayout
	Addr  Addr
	Error int32
}

// PortReply is portret.
type PortReply struct {
	_               structs.HostLayout
	Interface, Port uint16
	Status          int32
}

func requestAs[T ControlRequest | SystemRequest | PortRequest](r *ConfigRequest) *T {
	return (*T)(unsafe.Pointer(&r.Terminal))
}

// replyAs gives ctlret and sysret as an int32.
func replyAs[T int32 | PortReply](r *ConfigReply) *T { return (*T)(unsafe.Pointer(&r.Terminal)) }
