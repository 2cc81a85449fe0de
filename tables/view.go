package tables

import (
	"errors"
	"fmt"
	"unsafe"
)

// ErrRevision is wrapped in View's error for tables of another major revision.
var ErrRevision = errors.New("wrong revision")

// View returns the block at the start of b, which may be an image or a whole
// segment and must be 8-byte aligned. It copies nothing, writes nothing and
// takes constant time. Every count and offset that places one of the block's
// tables is checked; HPRESP, HPQUES, HPBFFR and HSSSIZE are left to the caller.
func View(b []byte) (*Block, error) {
	if len(b) < int(unsafe.Sizeof(Header{})) {
		return nil, fmt.Errorf("%d bytes are too few to hold a zcom header", len(b))
	}
	if !isAligned(b) {
		return nil, errors.New("the tables do not start on an 8-byte boundary; copy them to memory that does")
	}
	h := recordAt[Header](b, 0)
	if label := string(h.HLABEL[:]); label != LabelImage && label != LabelRunning {
		return nil, fmt.Errorf("not zcom's tables: the label is %q, not %s or %s", label, LabelImage, LabelRunning)
	}
	if found := h.HZREVC; found>>8 != Revision>>8 {
		return nil, fmt.Errorf("%w: the tables are revision %s and this program is revision %s; "+
			"build both from the same release of zcom", ErrRevision, revisionText(found), revisionText(Revision))
	}
	l, err := readLayout(b, h)
	if err != nil {
		return nil, fmt.Errorf("damaged tables: %w", err)
	}
	return newBlock(b, l), nil
}

func revisionText(r uint16) string { return fmt.Sprintf("%02x.%02x (0x%04x)", r>>8, r&0xff, r) }

// readLayout builds on one reading of each count, since another process could
// change it between a check and a use.
func readLayout(b []byte, h *Header) (layout, error) {
	c := Counts{
		Nodes: h.HNDMAX, TerminalZLUs: h.HTMZLU, ProgramZLUs: h.HSPZLU, LTTs: h.HLTMAX,
		ExtensionBytes: h.HLTDSZE, PTTs: h.HPTMAX, IFTs: h.HNCARD, PoolBytes: h.HBPSIZE,
	}
	if err := c.check(); err != nil {
		return layout{}, err
	}
	l := layOut(c)
	if err := checkHeader(h, c, &l); err != nil {
		return layout{}, err
	}
	if l.size() > len(b) {
		return layout{}, fmt.Errorf("they need at least %d bytes and only %d are there", l.size(), len(b))
	}

	d := recordAt[directory](b, l[directoryTable].offset)
	if string(d.magic[:]) != directoryMagic {
		return layout{}, errors.New("the settings do not follow the interface tables")
	}
	c.Ports, c.Applications, c.Programs = d.ports, d.applications, d.programs
	c.LTERMs, c.Endpoints, c.Logons, c.Networks = d.lterms, d.endpoints, d.logons, d.networks
	if err := c.check(); err != nil {
		return layout{}, err
	}
	if l = layOut(c); l.size() > len(b) {
		return layout{}, fmt.Errorf("they need %d bytes and only %d are there", l.size(), len(b))
	}
	return l, nil
}

// checkHeader compares the fields that follow from the counts with those counts.
func checkHeader(h *Header, c Counts, l *layout) error {
	for _, field := range [...]struct {
		name string
		got  uint64
		want int
	}{
		{"HZLMAX", uint64(h.HZLMAX), l[zluTable].count},
		{"HSPZL1", uint64(h.HSPZL1), int(c.TerminalZLUs) + 1},
		{"HNRESP", uint64(h.HNRESP), int(c.ProgramZLUs)},
		{"HPNTBL", h.HPNTBL, l[nodeTable].offset},
		{"HPZLU", h.HPZLU, l[zluTable].offset},
		{"HPTTBL", h.HPTTBL, l[lttTable].offset},
		{"HPPTBL", h.HPPTBL, l[pttTable].offset},
		{"HPIFTP", h.HPIFTP, l[iftTable].offset},
	} {
		if field.got != uint64(field.want) {
			return fmt.Errorf("%s is %d, but the header's counts make it %d", field.name, field.got, field.want)
		}
	}
	if int(h.HNLTQL) > len(h.HLTQTB) || int(h.HNLTSL) > len(h.HLTSTB) {
		return fmt.Errorf("HNLTQL is %d and HNLTSL is %d, but there is room for %d labels of each kind",
			h.HNLTQL, h.HNLTSL, len(h.HLTSTB))
	}
	return nil
}
