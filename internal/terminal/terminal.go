package terminal

import (
	"bytes"
	"fmt"
	"iter"
	"net/netip"
	"strconv"
	"unsafe"

	"github.com/zcomrt/zcom/internal/errs"
	"github.com/zcomrt/zcom/internal/msg"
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

// A Ref points to a terminal's entries in the tables. Read the entries through a View.
type Ref struct {
	Addr     msg.Addr
	LTTIndex int
	PTTIndex int
	LTT      *tables.LTT
	PTT      *tables.PTT
}

// Find returns the terminal at addr, or says why there is none.
func (s View) Find(addr msg.Addr) (Ref, error) {
	if s.Remote(addr) {
		return Ref{}, s.ErrRemote(addr)
	}
	if addr.Node() != s.Node || addr.ZLU() == 0 || addr.ZLU() >= s.FirstProgram {
		return Ref{}, errs.Invalid.Errorf("%s is not a terminal; zmon show terminals lists them", s.NameOf(addr))
	}
	t, err := s.At(addr.ZLU())
	if err == nil && t.Addr != addr {
		err = errs.StaleAddr(addr)
	}
	return t, err
}

// At returns the terminal that has a ZLU number. If there is none, the Ref's Addr is 0.
func (s View) At(number uint16) (t Ref, err error) {
	if number == 0 || number >= s.FirstProgram {
		return t, nil
	}
	zlu := &s.Tables.ZLUs()[number-1]
	if get(s, &zlu.ZLTYPE) != tables.ZLUTerminal {
		return t, nil
	}
	t.Addr, t.LTTIndex = msg.NewAddr(s.Node, number, uint32(get(s, &zlu.ZCKSUM))), int(get(s, &zlu.ZPOINT))
	if t.LTT = s.Tables.LTT(t.LTTIndex); t.LTT != nil {
		t.PTTIndex, t.PTT = s.pttAt(get(s, &t.LTT.LTPTERM))
	}
	if t.PTT == nil {
		return t, errs.Damagef("the tables of terminal %d do not lead to a PTT", number)
	}
	return t, nil
}

func (s View) pttAt(offset uint64) (int, *tables.PTT) {
	return int((offset - s.Tables.PTTOffset(0)) / pttSize), s.Tables.PTTAt(offset)
}

// group yields the terminals that share t's PTT, starting with t.
func (s View) group(t Ref) iter.Seq[Ref] {
	return func(yield func(Ref) bool) {
		for next, left := t, int(s.FirstProgram); left > 0 && yield(next); left-- {
			var err error
			if next, err = s.At(get(s, &next.LTT.LTGZLK)); err != nil || next.Addr == 0 || next.Addr == t.Addr {
				return // The audit reports a broken ring.
			}
		}
	}
}

// portRing yields the PTTs of a port, starting with the one at first.
func (s View) portRing(first uint64) iter.Seq2[uint64, *tables.PTT] {
	return func(yield func(uint64, *tables.PTT) bool) {
		for at, left := first, len(s.states); left > 0; left-- {
			ptt := s.Tables.PTTAt(at)
			if ptt == nil || !yield(at, ptt) {
				return
			}
			if at = get(s, &ptt.PTLIST); at == first {
				return
			}
		}
	}
}

// A Terminal is a copy of a terminal's tables at one moment.
type Terminal struct {
	Addr      msg.Addr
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

func (s View) describeTerminal(t Ref) Terminal {
	state := &s.states[t.PTTIndex]
	d := Terminal{Addr: t.Addr, LTT: get(s, t.LTT), PTT: get(s, t.PTT), Extension: bytes.Clone(s.Tables.Extension(t.LTTIndex))}
	s.Read(d.Extension, s.Tables.Extension(t.LTTIndex))
	d.Name = tables.Text(d.LTT.LTNAME[:])
	if peer := netip.AddrFrom16(state.peer).Unmap(); d.PTT.PTDRST&tables.StateUp != 0 && state.peerPort != 0 {
		d.Peer = netip.AddrPortFrom(peer, state.peerPort)
	}
	d.Enabled, d.Activated, d.Up = s.stateOf(t)
	for i := range state.messages {
		d.Queued += state.messages[i].level()
	}
	return d
}

func (s View) stateOf(t Ref) (enabled, activated, up bool) {
	state := get(s, &t.PTT.PTDRST)
	if flags := get(s, &t.LTT.LTFLAG); flags&tables.LTFlagIMX != 0 {
		state &= get(s, &t.LTT.LTSTAT)
	} else if flags&tables.LTFlagOMX != 0 {
		state &= get(s, &t.LTT.LTSTAT) | tables.StateUp // Only an inbound multiplexer keeps StateUp in LTSTAT.
	}
	up = state&tables.StateUp != 0 || s.lterm(t.PTTIndex) != nil && s.carried(t)
	return state&tables.StateEnabled != 0, state&tables.StateActivated != 0, up
}

// QueryOne is Query for the terminal at addr.
func (ts *Terminals) QueryOne(addr msg.Addr, look func(View, Ref) error) error {
	return ts.Query(func(s View) error {
		t, err := s.Find(addr)
		if err != nil {
			return err
		}
		return look(s, t)
	})
}

// AmendOne is Amend for the terminal at addr.
func (ts *Terminals) AmendOne(addr msg.Addr, change func(Edit, Ref) error) error {
	return ts.Amend(func(e Edit) error {
		t, err := e.Find(addr)
		if err != nil {
			return err
		}
		return change(e, t)
	})
}

// Terminal describes one terminal.
func (ts *Terminals) Terminal(addr msg.Addr) (d Terminal, err error) {
	err = ts.QueryOne(addr, func(s View, t Ref) error {
		d = s.describeTerminal(t)
		return nil
	})
	return d, err
}

// Collect returns what describe makes of each terminal, in the order of ZLUs. The terminals
// are not all read at one version. After an error, the list ends where the error was met.
func Collect[T any](ts *Terminals, describe func(View, Ref) (T, error)) (list []T, err error) {
	const stretch = 64 // Terminals in one snapshot: few, so that a run of changes cannot starve the reader.
	for first, end := 0, int(ts.core.FirstProgram); first < end && err == nil; first += stretch {
		done := len(list)
		err = ts.Query(func(s View) error {
			list = list[:done]
			for zlu := first; zlu < min(first+stretch, end); zlu++ {
				t, err := s.At(uint16(zlu))
				if err == nil && t.Addr != 0 {
					var d T
					d, err = describe(s, t)
					list = append(list, d)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	return list, err
}

// List lists the terminals' addresses, by ZLU.
func (ts *Terminals) List() ([]msg.Addr, error) {
	return Collect(ts, func(_ View, t Ref) (msg.Addr, error) { return t.Addr, nil })
}

// Group lists the terminals that share addr's PTT, starting with addr.
func (ts *Terminals) Group(addr msg.Addr) (list []msg.Addr, err error) {
	err = ts.QueryOne(addr, func(s View, t Ref) error {
		list = nil
		for member := range s.group(t) {
			list = append(list, member.Addr)
		}
		return nil
	})
	return list, err
}

// FindLogical returns the first terminal of addr's group whose LTADDR starts with address.
func (ts *Terminals) FindLogical(addr msg.Addr, address []byte) (found msg.Addr, err error) {
	err = ts.QueryOne(addr, func(s View, t Ref) error {
		for member := range s.group(t) {
			if its := get(s, &member.LTT.LTADDR); bytes.HasPrefix(its[:], address[:min(len(address), len(its))]) {
				found = member.Addr
				return nil
			}
		}
		return errs.NotFound.Errorf("no terminal in the group of %s has the address %x", s.NameOf(addr), address).WithCode(errs.CodeNoMatch)
	})
	return found, err
}

// FindPhysical searches addr's port, starting after addr, and returns the first terminal whose PTT matches.
func (ts *Terminals) FindPhysical(addr msg.Addr, match func(*tables.PTT) bool) (msg.Addr, error) {
	if match == nil {
		return 0, errs.Invalid.New("there is no test for a PTT to match; give one")
	}
	var ptts []tables.PTT
	err := ts.QueryOne(addr, func(s View, t Ref) error {
		ptts = nil
		for _, ptt := range s.portRing(get(s, &t.PTT.PTLIST)) {
			ptts = append(ptts, get(s, ptt))
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	for i := range ptts {
		if ptt := &ptts[i]; ptt.PTZLU != 0 && match(ptt) {
			return msg.NewAddr(ts.core.Node, ptt.PTZLU, uint32(ptt.PTZCS)), nil
		}
	}
	return 0, errs.NotFound.Errorf("no terminal on the port of %s matches", ts.NameOf(addr)).WithCode(errs.CodeNoMatch)
}

// Update writes data at an offset from the start of a terminal's LTT or, if
// physical, its PTT.
func (ts *Terminals) Update(addr msg.Addr, physical bool, offset int, data []byte) error {
	return ts.AmendOne(addr, func(e Edit, t Ref) error {
		name, table, extension, first, remedy := "LTT", shm.Bytes(t.LTT), e.Tables.Extension(t.LTTIndex), lttUser, ", and Logical-Size adds to an LTT"
		if physical {
			name, table, extension, first, remedy = "PTT", shm.Bytes(t.PTT), nil, pttUser, ""
		}
		if end := len(table) + len(extension); offset < first || offset > end || len(data) > end-offset {
			return errs.Invalid.Errorf("data of length %d at offset %d is not all in the %s's user area, which runs from %d up to %d; "+
				"the rest is the system's%s", len(data), offset, name, first, end, remedy)
		}
		inTable := table[min(offset, len(table)):]
		e.Change.Write(inTable, data)
		e.Change.Write(extension[max(offset-len(table), 0):], data[min(len(inTable), len(data)):])
		return nil
	})
}

// SetLogicalState sets and clears bits of a terminal's LTSTAT.
func (ts *Terminals) SetLogicalState(addr msg.Addr, on, off uint16) error {
	return ts.AmendOne(addr, func(e Edit, t Ref) error {
		alter(e, &t.LTT.LTSTAT, func(state *uint16) { *state = *state&^off | on })
		return nil
	})
}

// SetMultiplexing sets a terminal's LTFLAG.
func (ts *Terminals) SetMultiplexing(addr msg.Addr, inbound, outbound bool) error {
	return ts.AmendOne(addr, func(e Edit, t Ref) error {
		flags := get(e.View, &t.LTT.LTFLAG) &^ (tables.LTFlagIMX | tables.LTFlagOMX)
		if inbound {
			flags |= tables.LTFlagIMX
		}
		if outbound {
			flags |= tables.LTFlagOMX
		}
		set(e, &t.LTT.LTFLAG, flags)
		return nil
	})
}

// Numbered returns the address of the terminal that has a ZLU, or 0. The caller must have entered the attachment.
func (ts *Terminals) Numbered(zlu uint16) (msg.Addr, error) {
	var t Ref
	if err := ts.Inspect(func(s View) (err error) { t, err = s.At(zlu); return err }); err != nil {
		return 0, err
	}
	return t.Addr, nil
}

// Exists reports whether a terminal has the address.
func (s View) Exists(addr msg.Addr) bool {
	if !s.IsDevice(addr) || addr.ZLU() == 0 {
		return false
	}
	zlu := &s.Tables.ZLUs()[addr.ZLU()-1]
	return get(s, &zlu.ZLTYPE) == tables.ZLUTerminal && uint32(get(s, &zlu.ZCKSUM)) == addr.Generation()
}

// Label names a terminal for a message: by its LTERM name, or else by its ZLU and its LTNAME, which need not be unique.
func (s View) Label(t Ref) string {
	if record := s.lterm(t.PTTIndex); record != nil && record.Name[0] != 0 {
		return strconv.Quote(tables.Text(record.Name[:]))
	}
	if t.LTT != nil && t.LTT.LTNAME[0] != 0 {
		return fmt.Sprintf("%d (%q)", t.Addr.ZLU(), tables.Text(t.LTT.LTNAME[:]))
	}
	return fmt.Sprint(t.Addr.ZLU())
}
