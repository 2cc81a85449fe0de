package tables

import "crypto/sha256"

// Block gives access to the tables in some memory. What its methods return
// points into that memory unless they say otherwise. Where each table lies is
// settled when the Block is made, so later damage to the header cannot move one.
type Block struct {
	mem    []byte
	layout layout

	header    *Header
	nodes     []Node
	zlus      []ZLU
	ptts      []PTT
	ifts      []IFT
	directory *directory
	ports     []Port
	ant       []ANT
	rcat      []RCAT
	wgta      []WGTA
	rvt       []RVT
	programs  []programName
	lterms    []LTERM
	endpoints []Endpoint
}

func newBlock(mem []byte, l layout) *Block {
	return &Block{
		mem:       mem[:l.size():l.size()],
		layout:    l,
		header:    recordAt[Header](mem, 0),
		nodes:     records[Node](mem, l[nodeTable]),
		zlus:      records[ZLU](mem, l[zluTable]),
		ptts:      records[PTT](mem, l[pttTable]),
		ifts:      records[IFT](mem, l[iftTable]),
		directory: recordAt[directory](mem, l[directoryTable].offset),
		ports:     records[Port](mem, l[portTable]),
		ant:       records[ANT](mem, l[antTable]),
		rcat:      records[RCAT](mem, l[rcatTable]),
		wgta:      records[WGTA](mem, l[wgtaTable]),
		rvt:       records[RVT](mem, l[rvtTable]),
		programs:  records[programName](mem, l[programTable]),
		lterms:    records[LTERM](mem, l[ltermTable]),
		endpoints: records[Endpoint](mem, l[endpointTable]),
	}
}

// Bytes returns the block and nothing beyond it. The length is a multiple of 64.
func (b *Block) Bytes() []byte { return b.mem }

// Header returns the header.
func (b *Block) Header() *Header { return b.header }

// Nodes returns the node entries, spares included.
func (b *Block) Nodes() []Node { return b.nodes }

// ZLUs returns the ZLU table. ZLU n is at index n-1.
func (b *Block) ZLUs() []ZLU { return b.zlus }

// LTT returns the LTT at index i, counted from 0, or nil if there is none.
func (b *Block) LTT(i int) *LTT {
	e := b.layout[lttTable]
	if i < 0 || i >= e.count {
		return nil
	}
	return recordAt[LTT](b.mem, e.offset+i*e.stride)
}

// Extension returns the HLTDSZE bytes after LTT i, or nil if there is no such LTT.
func (b *Block) Extension(i int) []byte {
	e := b.layout[lttTable]
	if i < 0 || i >= e.count {
		return nil
	}
	start := e.offset + i*e.stride
	return b.mem[start+lttSize : start+e.stride : start+e.stride]
}

// PTTs returns the PTTs, spares included.
func (b *Block) PTTs() []PTT { return b.ptts }

// PTTAt follows a pointer such as LTPTERM. It returns nil if no PTT starts there.
func (b *Block) PTTAt(offset uint64) *PTT {
	e := b.layout[pttTable]
	distance, stride := offset-uint64(e.offset), uint64(e.stride)
	if distance%stride != 0 || distance/stride >= uint64(e.count) {
		return nil
	}
	return &b.ptts[distance/stride]
}

// PTTOffset returns the pointer to the PTT at index i of PTTs.
func (b *Block) PTTOffset(i int) uint64 {
	e := b.layout[pttTable]
	return uint64(e.offset + i*e.stride)
}

// IFTs returns the interface tables. Interface n is at index n.
func (b *Block) IFTs() []IFT { return b.ifts }

// Ports returns the ports and subchannels in the order of their definition.
func (b *Block) Ports() []Port { return b.ports }

// ANT returns the application name table, in the order of definition.
func (b *Block) ANT() []ANT { return b.ant }

// RCAT returns the routing control application table.
func (b *Block) RCAT() []RCAT { return b.rcat }

// WGTA returns the terminal address table. It is empty in a system with no log processor.
func (b *Block) WGTA() []WGTA { return b.wgta }

// RVT returns the resource vector table, which is as long as the WGTA.
func (b *Block) RVT() []RVT { return b.rvt }

// LTERMs returns a record for each of the first PTTs, up to the last that KDCDEF defined.
func (b *Block) LTERMs() []LTERM { return b.lterms }

// Endpoints returns the BCAMAPPL names and access points in the order of their definition.
func (b *Block) Endpoints() []Endpoint { return b.endpoints }

// Settings returns the limits that are not in the header.
func (b *Block) Settings() *Settings { return &b.directory.settings }

// Programs returns a copy of the names of the programs whose queues exist from
// the start. Name i belongs to ZLU HSPZL1+i. Until the block is loaded, a
// receiver's Addr holds that ZLU with a ZCS of 0.
func (b *Block) Programs() []string {
	names := make([]string, len(b.programs))
	for i := range b.programs {
		names[i] = Text(b.programs[i][:])
	}
	return names
}

// SetProgram stores name i of Programs.
func (b *Block) SetProgram(i int, name string) { SetText(b.programs[i][:], name) }

// Area is the memory that one table takes.
type Area struct {
	Name  string
	Count int   // Records.
	Bytes int64 // Padding included.
}

// Areas lists the block's tables in memory order. Their sizes add up to the block's.
func (b *Block) Areas() []Area {
	areas := make([]Area, tableCount)
	for i, e := range b.layout {
		areas[i] = Area{Name: tableNames[i], Count: e.count, Bytes: int64(e.end() - e.offset)}
	}
	return areas
}

// Digest identifies the configuration as it was when Seal was called. It is
// stored in the block, so it stays the same while a system runs.
func (b *Block) Digest() [32]byte { return b.directory.digest }

// Seal records the Digest of the tables as they stand. It leaves out where they
// came from (paths, line numbers, revisions) and what is decided at loading.
func (b *Block) Seal() {
	h := *b.header
	h.HLABEL, h.HZREVC, h.HTREVC = [4]byte{}, 0, 0
	h.HNAME1, h.HNAME2 = [256]byte{}, [256]byte{}
	h.HSSOFF, h.HSSSIZE, h.HOSTYPE = 0, 0, 0
	h.HPRESP, h.HPQUES, h.HPBFFR = 0, 0, 0
	b.directory.digest = [32]byte{}

	sum := sha256.New()
	sum.Write(bytesOf(&h))
	sum.Write(b.mem[b.layout[nodeTable].offset:b.layout[portTable].offset])
	for _, port := range b.ports {
		port.File, port.Line = [256]byte{}, 0
		sum.Write(bytesOf(&port))
	}
	sum.Write(b.mem[b.layout[antTable].offset:])
	b.directory.digest = [32]byte(sum.Sum(nil))
}
