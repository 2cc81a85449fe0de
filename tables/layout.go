package tables

import (
	"structs"
	"unsafe"
)

// The tables of a block, in memory order.
const (
	headerTable = iota
	nodeTable
	zluTable
	lttTable
	pttTable
	iftTable
	directoryTable
	portTable
	antTable
	rcatTable
	wgtaTable
	rvtTable
	programTable
	ltermTable
	endpointTable
	networkTable
	tableCount
)

var tableNames = [tableCount]string{
	"Header", "Node entries", "ZLU table", "Logical terminals", "Physical terminals",
	"Interfaces", "Settings", "Ports", "Application names", "Application routing", "Terminal addresses", "Resource vectors",
	"Program names", "LTERMs", "Endpoints", "Network",
}

const (
	tableAlignment = 64
	lttSize        = int(unsafe.Sizeof(LTT{}))
)

// Settings holds the limits that HP's header has no field for.
type Settings struct {
	_          structs.HostLayout
	MaxMessage uint32 // Largest message between programs, in bytes.
	PoolShare  uint32 // Percentage of the pool that one queue or one process may hold.
	_          [56]byte
}

// directory follows the IFTs. It is to our tables what the header is to HP's.
type directory struct {
	_            structs.HostLayout
	magic        [4]byte
	ports        uint16
	applications uint16
	programs     uint16
	lterms       uint16
	endpoints    uint16
	logons       uint16
	networks     uint16
	_            [14]byte // A table added later is counted here, and takes no room while it is empty.
	digest       [32]byte
	settings     Settings
}

const directoryMagic = "ZDIR"

// A change of size is a change of Revision and of imageVersion.
var _ [128]byte = [unsafe.Sizeof(directory{})]byte{}

type programName [64]byte

// extent is the place of one table. No count exceeds 16 bits and no stride 17,
// so sums and products of them cannot overflow.
type extent struct{ offset, count, stride int }

func (e extent) end() int {
	return (e.offset + e.count*e.stride + tableAlignment - 1) &^ (tableAlignment - 1)
}

// layout places every table. It follows from the counts alone, which lets View
// check each stored offset for equality.
type layout [tableCount]extent

func layOut(c Counts) layout {
	l := layout{
		headerTable:    extentOf[Header](1),
		nodeTable:      extentOf[Node](int(c.Nodes)),
		zluTable:       extentOf[ZLU](int(c.TerminalZLUs) + int(c.ProgramZLUs)),
		lttTable:       {count: int(c.LTTs), stride: lttSize + int(c.ExtensionBytes)},
		pttTable:       extentOf[PTT](int(c.PTTs)),
		iftTable:       extentOf[IFT](int(c.IFTs)),
		directoryTable: extentOf[directory](1),
		portTable:      extentOf[Port](int(c.Ports)),
		antTable:       extentOf[ANT](int(c.Applications)),
		rcatTable:      extentOf[RCAT](int(c.Applications)),
		wgtaTable:      extentOf[WGTA](int(c.Logons)),
		rvtTable:       extentOf[RVT](int(c.Logons)),
		programTable:   extentOf[programName](int(c.Programs)),
		ltermTable:     extentOf[LTERM](int(c.LTERMs)),
		endpointTable:  extentOf[Endpoint](int(c.Endpoints)),
		networkTable:   extentOf[Network](int(c.Networks)),
	}
	for i := 1; i < len(l); i++ {
		l[i].offset = l[i-1].end()
	}
	return l
}

func (l *layout) size() int { return l[tableCount-1].end() }

func extentOf[T any](count int) extent {
	var record T
	return extent{count: count, stride: int(unsafe.Sizeof(record))}
}

// records views a table of mem, which must be 8-byte aligned, as its records.
func records[T any](mem []byte, e extent) []T {
	if e.count == 0 {
		return nil
	}
	table := mem[e.offset : e.offset+e.count*e.stride]
	return unsafe.Slice((*T)(unsafe.Pointer(&table[0])), e.count)
}

func recordAt[T any](mem []byte, offset int) *T {
	e := extentOf[T](1)
	e.offset = offset
	return &records[T](mem, e)[0]
}

func bytesOf[T any](record *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(record)), unsafe.Sizeof(*record))
}

func isAligned(mem []byte) bool {
	return uintptr(unsafe.Pointer(unsafe.SliceData(mem)))%8 == 0
}

// alignedBytes returns n zero bytes in which records can be placed.
func alignedBytes(n int) []byte {
	words := make([]uint64, (n+7)/8)
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(words))), n)
}
