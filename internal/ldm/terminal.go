package ldm

import (
	"bytes"
	"fmt"
	"iter"
	"net/netip"
	"unsafe"

	"github.com/zcomrt/zcom/shm"
	"github.com/zcomrt/zcom/tables"
)

// MaxTerminalMessage is the most bytes in a message to or from a terminal.
const MaxTerminalMessage = 65535

const (
	lttSize = int(unsafe.Sizeof(tables.LTT{}))
	pttSize = uint64(unsafe.Sizeof(tables.PTT{}))
	lttUser = int(unsafe.Offsetof(tables.LTT{}.LTADDR))
	pttUser = int(unsafe.Offsetof(tables.PTT{}.PTPOLL))
)

// A terminal is where a terminal's tables are. Read them through a snapshot.
type terminal struct {
	addr    Addr
	index   int // The LTT's.
	circuit int // The PTT's.
	ltt     *tables.LTT
	ptt     *tables.PTT
}

func (s snapshot) terminal(addr Addr) (terminal, error) {
	if s.remote(addr) {
		return terminal{}, s.elsewhere(addr)
	}
	if addr.Node() != s.node || addr.ZLU() == 0 || addr.ZLU() >= s.firstZLU {
		return terminal{}, ErrInvalid.because(fmt.Errorf("%s is not a terminal; zmon show terminals lists them", quoteOr(s.programName(addr), addr)))
	}
	t, err := s.terminalAt(addr.ZLU())
	if err == nil && t.addr != addr {
		err = stale(addr)
	}
	return t, err
}

// terminalAt returns whatever terminal has a ZLU. Its addr is 0 if none has.
func (s snapshot) terminalAt(number uint16) (t terminal, err error) {
	if number == 0 || number >= s.firstZLU {
		return t, nil
	}
	zlu := &s.block.ZLUs()[number-1]
	if get(s, &zlu.ZLTYPE) != tables.ZLUTerminal {
		return t, nil
	}
	t.addr, t.index = newAddr(s.node, number, uint32(get(s, &zlu.ZCKSUM))), int(get(s, &zlu.ZPOINT))
	if t.ltt = s.block.LTT(t.index); t.ltt != nil {
		t.circuit, t.ptt = s.pttAt(get(s, &t.ltt.LTPTERM))
	}
	if t.ptt == nil {
		return t, damaged(fmt.Errorf("the tables of terminal %d do not lead to a PTT", number))
	}
	return t, nil
}

func (v *view) pttAt(offset uint64) (int, *tables.PTT) {
	return int((offset - v.block.PTTOffset(0)) / pttSize), v.block.PTTAt(offset)
}

func (v *view) circuitOf(ptt *tables.PTT) uint16 {
	circuit, _ := v.pttAt(uint64(v.offsetOf(shm.Bytes(ptt))))
	return uint16(circuit)
}

// group yields the terminals that share t's PTT, starting with t.
func (s snapshot) group(t terminal) iter.Seq[terminal] {
	return func(yield func(terminal) bool) {
		for next, left := t, int(s.firstZLU); left > 0 && yield(next); left-- {
			var err error
			if next, err = s.terminalAt(get(s, &next.ltt.LTGZLK)); err != nil || next.addr == 0 || next.addr == t.addr {
				return // The audit reports a broken ring.
			}
		}
	}
}

// portRing yields the PTTs of a port, starting with the one at first.
func (s snapshot) portRing(first uint64) iter.Seq2[uint64, *tables.PTT] {
	return func(yield func(uint64, *tables.PTT) bool) {
		for at, left := first, len(s.circuits); left > 0; left-- {
			ptt := s.block.PTTAt(at)
			if ptt == nil || !yield(at, ptt) {
				return
			}
			if at = get(s, &ptt.PTLIST); at == first {
				return
			}
		}
	}
}

// wholeLTT returns an LTT with its extension.
func (v *view) wholeLTT(index int) []byte {
	start := v.offsetOf(shm.Bytes(v.block.LTT(index)))
	return v.mem[start : start+lttSize+len(v.block.Extension(index))]
}

// A Terminal is a copy of a terminal's tables at one moment.
type Terminal struct {
	Addr      Addr
	Name      string
	Enabled   bool
	Activated bool
	Up        bool
	Peer      netip.AddrPort
	Queued    int
	LTT       tables.LTT
	Extension []byte
	PTT       tables.PTT
}

func (s snapshot) describeTerminal(t terminal) Terminal {
	c := &s.circuits[t.circuit]
	d := Terminal{Addr: t.addr, LTT: get(s, t.ltt), PTT: get(s, t.ptt), Extension: bytes.Clone(s.block.Extension(t.index))}
	s.read(d.Extension, s.block.Extension(t.index))
	d.Name = tables.Text(d.LTT.LTNAME[:])
	if peer := netip.AddrFrom16(c.peer).Unmap(); d.PTT.PTDRST&tables.StateUp != 0 && c.peerPort != 0 {
		d.Peer = netip.AddrPortFrom(peer, c.peerPort)
	}
	d.Enabled, d.Activated, d.Up = s.stateOf(t)
	for i := range c.messages {
		d.Queued += c.messages[i].level()
	}
	return d
}

func (s snapshot) stateOf(t terminal) (enabled, activated, up bool) {
	state := get(s, &t.ptt.PTDRST)
	if flags := get(s, &t.ltt.LTFLAG); flags&tables.LTFlagIMX != 0 {
		state &= get(s, &t.ltt.LTSTAT)
	} else if flags&tables.LTFlagOMX != 0 {
		state &= get(s, &t.ltt.LTSTAT) | tables.StateUp // Only an inbound multiplexer hears of that.
	}
	up = state&tables.StateUp != 0 || s.lterm(t.circuit) != nil && s.carried(t)
	return state&tables.StateEnabled != 0, state&tables.StateActivated != 0, up
}

// onTerminal is query for one terminal.
func (a *Attachment) onTerminal(addr Addr, look func(snapshot, terminal) error) error {
	return a.query(func(s snapshot) error {
		t, err := s.terminal(addr)
		if err != nil {
			return err
		}
		return look(s, t)
	})
}

// amendTerminal is amend for one terminal.
func (a *Attachment) amendTerminal(addr Addr, change func(*edit, terminal) error) error {
	return a.amend(func(e *edit) error {
		t, err := e.terminal(addr)
		if err != nil {
			return err
		}
		return change(e, t)
	})
}

// Terminal describes one terminal.
func (a *Attachment) Terminal(addr Addr) (d Terminal, err error) {
	if a.remote(addr) {
		r, err := a.askAbout(addr, question{Verb: "terminal"})
		return expected(addr.Node(), r.Terminal, err)
	}
	err = a.onTerminal(addr, func(s snapshot, t terminal) error {
		d = s.describeTerminal(t)
		return nil
	})
	return d, err
}

// Terminals lists the terminals' addresses, by ZLU.
func (a *Attachment) Terminals() (list []Addr, err error) {
	if err := a.enter(false); err != nil {
		return nil, err
	}
	defer a.life.RUnlock()
	for zlu := uint16(1); zlu < a.firstZLU; zlu++ {
		if addr, err := a.terminalNumbered(zlu); err != nil {
			return nil, err
		} else if addr != 0 {
			list = append(list, addr)
		}
	}
	return list, nil
}

// Group lists the terminals that share addr's PTT, starting with addr.
func (a *Attachment) Group(addr Addr) (list []Addr, err error) {
	if a.remote(addr) {
		r, err := a.askAbout(addr, question{Verb: "group"})
		return r.Addrs, err
	}
	err = a.onTerminal(addr, func(s snapshot, t terminal) error {
		list = nil
		for member := range s.group(t) {
			list = append(list, member.addr)
		}
		return nil
	})
	return list, err
}

// FindLogical returns the first terminal of addr's group whose LTADDR starts with address.
func (a *Attachment) FindLogical(addr Addr, address []byte) (found Addr, err error) {
	err = a.onTerminal(addr, func(s snapshot, t terminal) error {
		for member := range s.group(t) {
			if its := get(s, &member.ltt.LTADDR); bytes.HasPrefix(its[:], address[:min(len(address), len(its))]) {
				found = member.addr
				return nil
			}
		}
		return ErrNotFound.because(fmt.Errorf("no terminal in the group of %s has the address %x", s.nameOf(addr), address)).coded(codeNoMatch)
	})
	return found, err
}

// FindPhysical goes round addr's port from the terminal after it, and returns the
// first whose PTT matches.
func (a *Attachment) FindPhysical(addr Addr, match func(*tables.PTT) bool) (Addr, error) {
	if match == nil {
		return 0, Invalid("there is no test for a PTT to match; give one")
	}
	var ptts []tables.PTT
	err := a.onTerminal(addr, func(s snapshot, t terminal) error {
		ptts = nil
		for _, ptt := range s.portRing(get(s, &t.ptt.PTLIST)) {
			ptts = append(ptts, get(s, ptt))
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	for i := range ptts {
		if ptt := &ptts[i]; ptt.PTZLU != 0 && match(ptt) {
			return newAddr(a.node, ptt.PTZLU, uint32(ptt.PTZCS)), nil
		}
	}
	return 0, ErrNotFound.because(fmt.Errorf("no terminal on the port of %s matches", a.NameOf(addr))).coded(codeNoMatch)
}

// Update writes data at an offset from the start of a terminal's LTT or, if
// physical, its PTT.
func (a *Attachment) Update(addr Addr, physical bool, offset int, data []byte) error {
	return a.amendTerminal(addr, func(e *edit, t terminal) error {
		name, table, first, remedy := "LTT", a.wholeLTT(t.index), lttUser, ", and Logical-Size adds to an LTT"
		if physical {
			name, table, first, remedy = "PTT", shm.Bytes(t.ptt), pttUser, ""
		}
		if offset < first || offset > len(table) || len(data) > len(table)-offset {
			return ErrInvalid.because(fmt.Errorf("data of length %d at offset %d is not all in the %s's user area, which runs from %d up to %d; "+
				"the rest is the system's%s", len(data), offset, name, first, len(table), remedy))
		}
		e.write(table[offset:], data)
		return nil
	})
}

// SetLogicalState sets and clears bits of a terminal's LTSTAT.
func (a *Attachment) SetLogicalState(addr Addr, on, off uint16) error {
	return a.amendTerminal(addr, func(e *edit, t terminal) error {
		alter(e, &t.ltt.LTSTAT, func(state *uint16) { *state = *state&^off | on })
		return nil
	})
}

// SetMultiplexing sets a terminal's LTFLAG.
func (a *Attachment) SetMultiplexing(addr Addr, inbound, outbound bool) error {
	return a.amendTerminal(addr, func(e *edit, t terminal) error {
		flags := get(e.snapshot, &t.ltt.LTFLAG) &^ (tables.LTFlagIMX | tables.LTFlagOMX)
		if inbound {
			flags |= tables.LTFlagIMX
		}
		if outbound {
			flags |= tables.LTFlagOMX
		}
		set(e, &t.ltt.LTFLAG, flags)
		return nil
	})
}

// Tables of the whole system, copied at one moment.
type Tables struct {
	Header     tables.Header
	Nodes      []tables.Node
	Interfaces []tables.IFT
	Ports      []tables.Port
}

// ReadTables copies the tables that belong to no one terminal or program.
func (a *Attachment) ReadTables() (t Tables, err error) {
	err = a.query(func(s snapshot) error {
		b := s.block
		t = Tables{get(s, b.Header()), getAll(s, b.Nodes()), getAll(s, b.IFTs()), getAll(s, b.Ports())}
		a.freshen(&t)
		return nil
	})
	return t, err
}

func getAll[T any](s snapshot, table []T) []T {
	values := make([]T, len(table))
	for i := range table {
		values[i] = get(s, &table[i])
	}
	return values
}
