package tables

import (
	"errors"
	"fmt"
	"math"
)

const (
	// MinPoolBytes is the size of the smallest buffer pool.
	MinPoolBytes = 65536
	// DefaultPoolBytes is the size of the pool if none is asked for.
	DefaultPoolBytes = 40 << 20
	// NoLimit is the value of a limit that was not set.
	NoLimit = math.MaxInt32
)

const (
	defaultPoolShare   = 60
	defaultProgramZLUs = 2048
)

// Counts gives the size of every table of a new block, spares included.
type Counts struct {
	Nodes          uint16 // At least 1.
	TerminalZLUs   uint16
	ProgramZLUs    uint16 // At least 1; with TerminalZLUs, at most 65535.
	LTTs           uint16
	ExtensionBytes uint16 // A multiple of 8.
	PTTs           uint16
	IFTs           uint16
	Ports          uint16
	Applications   uint16
	Logons         uint16 // Entries in the WGTA and in the RVT: none, or as many as LTTs.
	Programs       uint16 // At most ProgramZLUs.
	LTERMs         uint16 // At most PTTs.
	Endpoints      uint16
	Networks       uint16 // 0 or 1.
	PoolBytes      uint32 // At least MinPoolBytes.
}

func (c Counts) check() error {
	switch {
	case c.Nodes == 0:
		return errors.New("there is no entry for the local node")
	case c.ProgramZLUs == 0:
		return errors.New("there are no program ZLUs")
	case int(c.TerminalZLUs)+int(c.ProgramZLUs) > math.MaxUint16:
		return fmt.Errorf("%d terminal and %d program ZLUs are more than 65535", c.TerminalZLUs, c.ProgramZLUs)
	case c.ExtensionBytes%8 != 0:
		return fmt.Errorf("an LTT extension of %d bytes is not a multiple of 8", c.ExtensionBytes)
	case c.Programs > c.ProgramZLUs:
		return fmt.Errorf("%d named programs do not fit in %d program ZLUs", c.Programs, c.ProgramZLUs)
	case c.Logons != 0 && c.Logons != c.LTTs:
		return fmt.Errorf("the WGTA has %d entries for %d LTTs", c.Logons, c.LTTs)
	case c.LTERMs > c.PTTs:
		return fmt.Errorf("%d LTERMs do not fit in %d PTTs", c.LTERMs, c.PTTs)
	case c.Networks > 1:
		return fmt.Errorf("there are %d sets of network settings", c.Networks)
	case c.PoolBytes < MinPoolBytes:
		return fmt.Errorf("a pool of %d bytes is below the least, %d", c.PoolBytes, MinPoolBytes)
	}
	return nil
}

// New returns a block with a true header, default limits, local node 1 and
// otherwise empty tables. Fill them, then call Seal.
func New(c Counts) (*Block, error) {
	if err := c.check(); err != nil {
		return nil, fmt.Errorf("make tables: %w", err)
	}
	return emptyBlock(c), nil
}

// Default returns the system that needs no answer file: 2048 program ZLUs,
// a pool of 40 MiB, local node 1 and no terminals.
func Default() *Block {
	b := emptyBlock(Counts{Nodes: 1, ProgramZLUs: defaultProgramZLUs, PoolBytes: DefaultPoolBytes})
	b.Seal()
	return b
}

func emptyBlock(c Counts) *Block {
	l := layOut(c)
	b := newBlock(alignedBytes(l.size()), l)
	*b.header = Header{
		HLABEL:  [4]byte([]byte(LabelImage)),
		HZREVC:  Revision,
		HTREVC:  Revision,
		HBPSIZE: c.PoolBytes,

		HNDMAX:  c.Nodes,
		HZLMAX:  c.TerminalZLUs + c.ProgramZLUs,
		HTMZLU:  c.TerminalZLUs,
		HSPZLU:  c.ProgramZLUs,
		HSPZL1:  c.TerminalZLUs + 1,
		HLTDSZE: c.ExtensionBytes,
		HLTMAX:  c.LTTs,
		HPTMAX:  c.PTTs,
		HNCARD:  c.IFTs,
		HNRESP:  c.ProgramZLUs,

		HPNTBL: uint64(l[nodeTable].offset),
		HPZLU:  uint64(l[zluTable].offset),
		HPTTBL: uint64(l[lttTable].offset),
		HPPTBL: uint64(l[pttTable].offset),
		HPIFTP: uint64(l[iftTable].offset),

		HPQLIM: NoLimit,
		HUNACK: NoLimit,
		HMAXTX: NoLimit,
		HIPLIM: NoLimit,
		ETPLIM: NoLimit,
		HNHIGH: NoLimit,
		HLCLND: 1,
	}
	*b.directory = directory{
		magic:        [4]byte([]byte(directoryMagic)),
		ports:        c.Ports,
		applications: c.Applications,
		programs:     c.Programs,
		lterms:       c.LTERMs,
		endpoints:    c.Endpoints,
		logons:       c.Logons,
		networks:     c.Networks,
		settings:     Settings{MaxMessage: c.PoolBytes / 2, PoolShare: defaultPoolShare},
	}
	b.nodes[0] = Node{Number: 1, Flags: NodeValid | NodeLocal}
	for i := range b.ifts {
		b.ifts[i].Number = uint16(i)
	}
	return b
}
