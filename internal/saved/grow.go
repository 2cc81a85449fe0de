package saved

import (
	"fmt"
	"math"
	"slices"

	"github.com/zcomrt/zcom/tables"
)

// WithProgramZLUs returns a copy of old whose ZLU table has grown to hold n programs. The tables behind it move up, so
// every offset that leads into them is corrected. A restore sets the offsets that lead out of the tables.
func WithProgramZLUs(old *tables.Block, programs int) (*tables.Block, error) {
	was, n := old.Header(), uint16(programs)
	if room := math.MaxUint16 - int(was.HTMZLU); programs > room {
		return nil, fmt.Errorf("%d terminal ZLUs and %d queues and topics are more than the %d ZLUs there can be; ask for at most %d",
			was.HTMZLU, programs, math.MaxUint16, room)
	}
	front, err := tables.New(tables.Counts{Nodes: was.HNDMAX, TerminalZLUs: was.HTMZLU, ProgramZLUs: n, PoolBytes: was.HBPSIZE})
	if err != nil {
		return nil, err
	}
	h := front.Header()
	shift := h.HPTTBL - was.HPTTBL
	copy(front.Bytes(), old.Bytes()[:was.HPTTBL])
	h.HSPZLU, h.HNRESP, h.HZLMAX = n, n, h.HTMZLU+n
	h.HPTTBL, h.HPPTBL, h.HPIFTP = h.HPTTBL+shift, h.HPPTBL+shift, h.HPIFTP+shift
	b, err := tables.View(slices.Concat(front.Bytes()[:h.HPTTBL], old.Bytes()[was.HPTTBL:]))
	if err != nil {
		return nil, err
	}

	move := func(pointer *uint64) {
		if *pointer != 0 {
			*pointer += shift
		}
	}
	for i := 0; b.LTT(i) != nil; i++ {
		move(&b.LTT(i).LTPTERM)
	}
	for i := range b.PTTs() {
		move(&b.PTTs()[i].PTLIST)
	}
	for i := range b.Ports() {
		move(&b.Ports()[i].FirstPTT)
	}
	return b, nil
}
