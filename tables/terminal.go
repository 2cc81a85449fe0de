package tables

import (
	"structs"
	"unsafe"
)

// The bits of LTFLAG.
const (
	LTFlagOMX = 0x8000 // Output goes through a multiplexer.
	LTFlagIMX = 0x4000 // Input comes through one.
)

// The bits of LTSTAT and PTDRST.
const (
	StateEnabled   = 0x8000
	StateActivated = 0x4000
	StateUp        = 0x2000
)

// The values of LTDEVC, and of PTTYPE, for our own devices.
const (
	DeviceTCP      = 1
	DeviceLoopback = 2
)

// LTT, the logical terminal table, is a terminal as programs see it. It takes
// 400 bytes and is followed by its extension. Programs may change the fields
// from LTADDR on; those before belong to the system.
type LTT struct {
	_          structs.HostLayout
	LTZLU      uint16 // Its ZLU; 0 in a spare.
	LTZCS      uint16 // That ZLU's checksum.
	LTMUX      uint16 // Interface number.
	LTPORT     uint8  // Port number.
	LTTERM     uint8  // Low byte of the PTT's PTMX_TERM.
	LTPTERM    uint64 // Offset of its PTT; see Block.PTTAt.
	LTGZLK     uint16 // Next ZLU in the ring of those that share the PTT.
	LTDEVC     uint16 // Device type.
	LTTYPE     uint16 // Class of message format.
	LTFLAG     uint16 // LTFlagOMX, LTFlagIMX.
	LTZMXP     Addr   // Outbound multiplexer.
	LTZPRCVR   Addr   // Primary receiver, if input is multiplexed.
	SPARE1     int32
	LTZSHRCVRS uint64         // Offset of the shared receivers, if input is multiplexed.
	LTHLDQ     QueueHeader    // Parts of an unfinished message.
	LTHDQN     [4]QueueHeader // Holding queues for applications.

	LTADDR [10]byte // Tells it from the others that share the PTT.
	LTSTAT uint16   // State, kept by the multiplexer.
	LTCWCT uint32   // Control writes.
	LTTXCT uint32   // Messages sent.
	LTRXCT uint32   // Messages received.
	LTERCT uint32   // Errors.
	LTAPNO uint16   // Application number.
	LTINST uint16   // Institution.
	LTBRCH uint16   // Branch.
	LTWORK uint16   // Workstation.
	LTAREA uint16   // Area.
	LTNAME [30]byte // Description.
	SPARE2 int32
}

// PTT, the physical terminal table, is a terminal as its driver sees it: one
// connection or circuit, used by one LTT or shared by several.
type PTT struct {
	_             structs.HostLayout
	PTZLU         uint16 // The ZLU that its input comes from; 0 if no LTT uses it.
	PTZCS         uint16 // That ZLU's checksum.
	PTMUX         uint16 // Interface number.
	PTPORT        uint8  // Port number.
	PTTERM        uint8  // Low byte of PTMX_TERM.
	PTMX_TERM     uint16 // Its number on the port (on the card, for E1/T1), from 1.
	SUBCH         uint16 // Subchannel, or 0.
	PTZPRCVR      Addr   // Primary receiver of data and status.
	PTZPCTL_RCVR  Addr   // Primary receiver of control messages.
	PTZSHRCVRS    uint64 // Offset of the shared receivers of data and status.
	PTZSHCTLRCVRS uint64 // Offset of the shared receivers of control messages.
	PTLIST        uint64 // Offset of the next PTT in the ring of its port.

	PTTXLX uint64      // Offset of the next PTT that has express output.
	PTTXQX QueueHeader // Express output.
	PTTXLA uint64      // Offset of the next PTT that has high-priority output.
	PTTXQA QueueHeader // High-priority output.
	PTTXLB uint64      // Offset of the next PTT that has low-priority output.
	PTTXQB QueueHeader // Low-priority output.
	PTTXQC QueueHeader // Output with the driver, not yet acknowledged.

	Peer [48]byte // The callers it is kept for, as a CIDR prefix; empty for anyone.
	Port uint32   // Index in Block.Ports of its port or subchannel.
	Life uint32   // Raised each time that the entry is taken or given up.

	PTPZLK   uint16  // PTZLU of the PTT at PTLIST.
	PTDRST   uint16  // StateEnabled, StateActivated, StateUp.
	PTFWST   uint16  // State as the protocol reports it.
	PTTYPE   uint16  // Protocol type; 0 in a spare.
	SCFG_LEN uint16  // Bytes of SPEC_CFG in use.
	SPEC_CFG [6]byte // X.25 timers, or the second word of Option.

	PTPOLL uint16  // Poll address or protocol settings.
	PTSLCT uint16  // Select address or protocol settings.
	PTOPTN uint16  // Protocol options.
	PTVCNO uint16  // X.25 logical channel.
	PTCNFG [8]byte // X.25 address, two digits to a byte, filled out with 0xF.
	PTCWCT uint32  // Control writes.
	PTTXCT uint32  // Messages sent.
	PTRXCT uint32  // Messages received.
	PTERCT uint32  // Errors.
}

// These are HP's offsets and sizes. Moving a field stops the build.
var (
	_ [400]byte = [unsafe.Sizeof(PTT{})]byte{}
	_ [368]byte = [unsafe.Offsetof(PTT{}.PTPOLL)]byte{}

	_ [400]byte = [unsafe.Sizeof(LTT{})]byte{}
	_ [0]byte   = [unsafe.Offsetof(LTT{}.LTZLU)]byte{}
	_ [2]byte   = [unsafe.Offsetof(LTT{}.LTZCS)]byte{}
	_ [4]byte   = [unsafe.Offsetof(LTT{}.LTMUX)]byte{}
	_ [6]byte   = [unsafe.Offsetof(LTT{}.LTPORT)]byte{}
	_ [7]byte   = [unsafe.Offsetof(LTT{}.LTTERM)]byte{}
	_ [8]byte   = [unsafe.Offsetof(LTT{}.LTPTERM)]byte{}
	_ [16]byte  = [unsafe.Offsetof(LTT{}.LTGZLK)]byte{}
	_ [18]byte  = [unsafe.Offsetof(LTT{}.LTDEVC)]byte{}
	_ [20]byte  = [unsafe.Offsetof(LTT{}.LTTYPE)]byte{}
	_ [22]byte  = [unsafe.Offsetof(LTT{}.LTFLAG)]byte{}
	_ [24]byte  = [unsafe.Offsetof(LTT{}.LTZMXP)]byte{}
	_ [30]byte  = [unsafe.Offsetof(LTT{}.LTZPRCVR)]byte{}
	_ [36]byte  = [unsafe.Offsetof(LTT{}.SPARE1)]byte{}
	_ [40]byte  = [unsafe.Offsetof(LTT{}.LTZSHRCVRS)]byte{}
	_ [48]byte  = [unsafe.Offsetof(LTT{}.LTHLDQ)]byte{}
	_ [104]byte = [unsafe.Offsetof(LTT{}.LTHDQN)]byte{}
	_ [328]byte = [unsafe.Offsetof(LTT{}.LTADDR)]byte{}
	_ [338]byte = [unsafe.Offsetof(LTT{}.LTSTAT)]byte{}
	_ [340]byte = [unsafe.Offsetof(LTT{}.LTCWCT)]byte{}
	_ [344]byte = [unsafe.Offsetof(LTT{}.LTTXCT)]byte{}
	_ [348]byte = [unsafe.Offsetof(LTT{}.LTRXCT)]byte{}
	_ [352]byte = [unsafe.Offsetof(LTT{}.LTERCT)]byte{}
	_ [356]byte = [unsafe.Offsetof(LTT{}.LTAPNO)]byte{}
	_ [358]byte = [unsafe.Offsetof(LTT{}.LTINST)]byte{}
	_ [360]byte = [unsafe.Offsetof(LTT{}.LTBRCH)]byte{}
	_ [362]byte = [unsafe.Offsetof(LTT{}.LTWORK)]byte{}
	_ [364]byte = [unsafe.Offsetof(LTT{}.LTAREA)]byte{}
	_ [366]byte = [unsafe.Offsetof(LTT{}.LTNAME)]byte{}
	_ [396]byte = [unsafe.Offsetof(LTT{}.SPARE2)]byte{}
)
