package tables

import (
	"structs"
	"unsafe"
)

// Revision is the revision of the segment's layout, as HZREVC holds it: two
// hexadecimal digits of major, then two of minor. Programs can share a segment
// if their majors are equal.
const Revision = 0x0200

// The values of HLABEL.
const (
	LabelImage   = "TTGE" // As compiled.
	LabelRunning = "ZMON" // Loaded into a segment.
)

// Header is the record at byte 0 of every block. It takes 1464 bytes.
type Header struct {
	_       structs.HostLayout
	HLABEL  [4]byte   // LabelImage or LabelRunning.
	HZREVC  uint16    // Revision of the layout.
	HTREVC  uint16    // Revision of the compiler; never checked.
	HNAME1  [256]byte // Path of the answer file.
	HNAME2  [256]byte // Path of the image, if one was loaded.
	HSNAME  [80]byte  // System-Name.
	HSSOFF  uint64    // Where the creator mapped the segment; for display only.
	HSSSIZE uint32    // Bytes in the segment.
	HBPSIZE uint32    // Bytes in the buffer pool.

	HNDMAX  uint16 // Node entries.
	HZLMAX  uint16 // Highest ZLU: HTMZLU + HSPZLU.
	HTMZLU  uint16 // Terminal ZLUs, numbered from 1.
	HSPZLU  uint16 // Program ZLUs, numbered from HSPZL1.
	HSPZL1  uint16 // First program ZLU: HTMZLU + 1.
	HLTDSZE uint16 // Bytes of extension after each LTT.
	HLTMAX  uint16 // LTTs, spares included.
	HPTMAX  uint16 // PTTs, spares included.
	HNCARD  uint16 // IFTs, spares included.
	HNRESP  uint16 // Response records, one per program ZLU.
	HNLTQL  uint16 // Entries of HLTQTB in use.
	HNLTSL  uint16 // Entries of HLTSTB in use.

	HPNTBL uint64 // Offset of the node entries.
	HPZLU  uint64 // Offset of the ZLU table.
	HPTTBL uint64 // Offset of the LTTs.
	HPPTBL uint64 // Offset of the PTTs.
	HPIFTP uint64 // Offset of the IFTs.
	HPRESP uint64 // Offset of the response records.
	HPQUES uint64 // Offset of the queue headers.
	HPBFFR uint64 // Offset of the buffer pool.

	HPQLIM uint32 // Default limit of a program's queue, in messages.
	HUNACK uint32 // Default limit of a terminal's unacknowledged bytes.
	HMAXTX uint32 // Default limit of a terminal's waiting messages.
	HIPLIM uint32 // Default limit of a port's unacknowledged bytes.

	HCTOTAL uint32 // Reconfiguration requests so far.
	HCSTATE int16  // Requests under way; negative while reconfiguration is off.
	HCSWAIT uint16 // Processes waiting for HCSTATE to be 0.

	HRDATAQ QueueHeader // Traffic for other nodes.
	HNDPID  int32       // The node daemon's PID; never signalled.
	HNDSIG  int32       // The signal that HP's node daemon asked for.
	HNIDLE  uint32      // Seconds since the node daemon last reported.
	HNHIGH  uint32      // Length of HRDATAQ at which senders are held back.
	HNLOW   uint32      // Length at which they go on.
	HNWAIT  uint16      // Senders held back now.
	HLCLND  uint16      // Number of the local node.

	HLTQTB [20]QueueLabel   // Who uses each holding queue of an LTT.
	HLTSTB [20]StorageLabel // Who uses each part of an LTT's extension.

	DSC_ercvrs uint64 // Offset of the receivers of reconfiguration events.
	ETPLIM     uint32 // HIPLIM for E1/T1 ports and subchannels.
	HOSTYPE    int32  // Word size of the host in bits; 0 until loaded.
}

// Addr is an endpoint's address as the tables store it. The zero Addr is nobody.
type Addr struct {
	_    structs.HostLayout
	Node uint16 // 0 means the local node.
	ZLU  uint16
	ZCS  uint16 // The ZLU's checksum.
}

// QueueHeader describes one queue of messages. It takes 56 bytes.
type QueueHeader struct {
	_       structs.HostLayout
	QNMSG   uint32 // Messages queued.
	QLIMIT  uint32 // Most messages, or most bytes in PTTXQC.
	QHEAD   uint64 // Offset of the first message.
	QTAIL   uint64 // Offset of the last.
	QMMAX   uint32 // Highest QNMSG so far.
	QTMSG   uint32 // Messages ever queued.
	QBYTES  uint32 // Bytes queued.
	QWAITER uint16 // Readers waiting.
	QFLAG   uint16
	QFDATA  uint32 // Argument of QFUNC.
	SPARE1  int32
	QFUNC   uint64 // HP's kernel callback; always 0.
}

// QueueLabel gives an application one of the holding queues of its terminals.
type QueueLabel struct {
	_      structs.HostLayout
	QLBGRP uint16 // Application number; 0 means all.
	QLBNAM [8]byte
	QLBQNB uint16 // Number of the queue.
	QLBRSV [4]byte
}

// StorageLabel gives an application a part of its terminals' extensions.
type StorageLabel struct {
	_      structs.HostLayout
	SLBGRP uint16 // Application number; 0 means all.
	SLBNAM [8]byte
	SLBSZE uint16 // Bytes.
	SLBOFF int16  // Counted from the start of the LTT, so at least 400.
	SLBRSV [2]byte
}

// These are HP's offsets and sizes. Moving a field stops the build.
var (
	_ [6]byte  = [unsafe.Sizeof(Addr{})]byte{}
	_ [56]byte = [unsafe.Sizeof(QueueHeader{})]byte{}
	_ [16]byte = [unsafe.Sizeof(QueueLabel{})]byte{}
	_ [16]byte = [unsafe.Sizeof(StorageLabel{})]byte{}

	_ [1464]byte = [unsafe.Sizeof(Header{})]byte{}
	_ [0]byte    = [unsafe.Offsetof(Header{}.HLABEL)]byte{}
	_ [4]byte    = [unsafe.Offsetof(Header{}.HZREVC)]byte{}
	_ [6]byte    = [unsafe.Offsetof(Header{}.HTREVC)]byte{}
	_ [8]byte    = [unsafe.Offsetof(Header{}.HNAME1)]byte{}
	_ [264]byte  = [unsafe.Offsetof(Header{}.HNAME2)]byte{}
	_ [520]byte  = [unsafe.Offsetof(Header{}.HSNAME)]byte{}
	_ [600]byte  = [unsafe.Offsetof(Header{}.HSSOFF)]byte{}
	_ [608]byte  = [unsafe.Offsetof(Header{}.HSSSIZE)]byte{}
	_ [612]byte  = [unsafe.Offsetof(Header{}.HBPSIZE)]byte{}
	_ [616]byte  = [unsafe.Offsetof(Header{}.HNDMAX)]byte{}
	_ [618]byte  = [unsafe.Offsetof(Header{}.HZLMAX)]byte{}
	_ [620]byte  = [unsafe.Offsetof(Header{}.HTMZLU)]byte{}
	_ [622]byte  = [unsafe.Offsetof(Header{}.HSPZLU)]byte{}
	_ [624]byte  = [unsafe.Offsetof(Header{}.HSPZL1)]byte{}
	_ [626]byte  = [unsafe.Offsetof(Header{}.HLTDSZE)]byte{}
	_ [628]byte  = [unsafe.Offsetof(Header{}.HLTMAX)]byte{}
	_ [630]byte  = [unsafe.Offsetof(Header{}.HPTMAX)]byte{}
	_ [632]byte  = [unsafe.Offsetof(Header{}.HNCARD)]byte{}
	_ [634]byte  = [unsafe.Offsetof(Header{}.HNRESP)]byte{}
	_ [636]byte  = [unsafe.Offsetof(Header{}.HNLTQL)]byte{}
	_ [638]byte  = [unsafe.Offsetof(Header{}.HNLTSL)]byte{}
	_ [640]byte  = [unsafe.Offsetof(Header{}.HPNTBL)]byte{}
	_ [648]byte  = [unsafe.Offsetof(Header{}.HPZLU)]byte{}
	_ [656]byte  = [unsafe.Offsetof(Header{}.HPTTBL)]byte{}
	_ [664]byte  = [unsafe.Offsetof(Header{}.HPPTBL)]byte{}
	_ [672]byte  = [unsafe.Offsetof(Header{}.HPIFTP)]byte{}
	_ [680]byte  = [unsafe.Offsetof(Header{}.HPRESP)]byte{}
	_ [688]byte  = [unsafe.Offsetof(Header{}.HPQUES)]byte{}
	_ [696]byte  = [unsafe.Offsetof(Header{}.HPBFFR)]byte{}
	_ [704]byte  = [unsafe.Offsetof(Header{}.HPQLIM)]byte{}
	_ [708]byte  = [unsafe.Offsetof(Header{}.HUNACK)]byte{}
	_ [712]byte  = [unsafe.Offsetof(Header{}.HMAXTX)]byte{}
	_ [716]byte  = [unsafe.Offsetof(Header{}.HIPLIM)]byte{}
	_ [720]byte  = [unsafe.Offsetof(Header{}.HCTOTAL)]byte{}
	_ [724]byte  = [unsafe.Offsetof(Header{}.HCSTATE)]byte{}
	_ [726]byte  = [unsafe.Offsetof(Header{}.HCSWAIT)]byte{}
	_ [728]byte  = [unsafe.Offsetof(Header{}.HRDATAQ)]byte{}
	_ [784]byte  = [unsafe.Offsetof(Header{}.HNDPID)]byte{}
	_ [788]byte  = [unsafe.Offsetof(Header{}.HNDSIG)]byte{}
	_ [792]byte  = [unsafe.Offsetof(Header{}.HNIDLE)]byte{}
	_ [796]byte  = [unsafe.Offsetof(Header{}.HNHIGH)]byte{}
	_ [800]byte  = [unsafe.Offsetof(Header{}.HNLOW)]byte{}
	_ [804]byte  = [unsafe.Offsetof(Header{}.HNWAIT)]byte{}
	_ [806]byte  = [unsafe.Offsetof(Header{}.HLCLND)]byte{}
	_ [808]byte  = [unsafe.Offsetof(Header{}.HLTQTB)]byte{}
	_ [1128]byte = [unsafe.Offsetof(Header{}.HLTSTB)]byte{}
	_ [1448]byte = [unsafe.Offsetof(Header{}.DSC_ercvrs)]byte{}
	_ [1456]byte = [unsafe.Offsetof(Header{}.ETPLIM)]byte{}
	_ [1460]byte = [unsafe.Offsetof(Header{}.HOSTYPE)]byte{}
)
