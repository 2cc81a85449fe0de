package ttgen

import (
	"encoding/binary"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// region is a part of the LTT extension that Logical-Data has named.
type region struct {
	at           position
	label        string
	application  uint16 // 0 means all.
	offset, size int    // Invalid after an error.
}

func (r *region) end() int { return r.offset + r.size }

func (r *region) serves(application uint16) bool {
	return r.application == 0 || r.application == application
}

var regionLabel = regexp.MustCompile(`^[!-~]{1,7}$`)

func (c *compiler) logicalData(o *operands) {
	r := region{at: o.at, application: o.word16("the application number"), label: o.word("the label")}
	if !regionLabel.MatchString(r.label) {
		o.errorf("a label is 1 to 7 ASCII characters without blanks, not %s", quote(r.label))
	}
	r.offset, r.size = o.number("the offset", 0, maxExtension-1), o.size("the size", 1, maxExtension)
	if r.offset == invalid || r.size == invalid {
		r.offset, r.size = invalid, 0
	} else {
		r.size = roundUpTo8(o, "the size", r.size)
		c.checkRegion(o, &r)
	}

	if earlier := c.regionNamed(r.label); earlier != nil {
		o.errorf("the label %s is already used at %s; choose another", quote(r.label), earlier.at)
	} else if most := len(tables.Header{}.HLTSTB); len(c.regions) == most {
		o.errorf("there can be at most %d Logical-Data statements; join some regions", most)
	} else {
		c.regions = append(c.regions, r)
	}
}

func (c *compiler) checkRegion(o *operands, r *region) {
	if r.offset%8 != 0 {
		o.errorf("the offset must be a multiple of 8, not %d", r.offset)
	}
	if _, given := c.given[logicalSize]; !given {
		o.errorf("Logical-Data must follow %s; put \"%s %d\", or more, above it", logicalSize, logicalSize, r.end())
	} else if size := c.settingOr(logicalSize, maxExtension); r.end() > size {
		o.errorf("the region ends at byte %d, but %s is %d; raise that or shrink the region", r.end(), logicalSize, size)
	}
	for _, other := range c.regions {
		if r.offset < other.end() && other.offset < r.end() && (r.serves(other.application) || other.serves(r.application)) {
			o.errorf("the region overlaps %s, defined at %s; move it", quote(other.label), other.at)
			return
		}
	}
}

func (c *compiler) regionNamed(label string) *region {
	for i := range c.regions {
		if strings.EqualFold(c.regions[i].label, label) {
			return &c.regions[i]
		}
	}
	return nil
}

// regionAt prefers a region of the current terminal's application, since
// regions of different applications may overlap.
func (c *compiler) regionAt(offset int) *region {
	var found *region
	for i := range c.regions {
		r := &c.regions[i]
		if r.offset <= offset && offset < r.end() && (found == nil || r.serves(c.logical.ltt.LTAPNO)) {
			found = r
		}
	}
	return found
}

// hasExtension reports an error if the last terminal has no LTT.
func (c *compiler) hasExtension(o *operands, keyword string) bool {
	if c.logical == nil {
		o.abandonf("%s cannot follow a Pterm, which has no logical terminal; move it below an Lterm", keyword)
	}
	return c.logical != nil
}

func (c *compiler) ldata(o *operands) {
	if !c.hasExtension(o, "Ldata") {
		return
	}
	if len(c.regions) == 0 {
		o.abandonf("Ldata needs a region to fill; define one with Logical-Data under Configuration")
		return
	}
	r, offset := c.ldataPlace(o)
	data := ldataValues(o)
	if r != nil && offset != invalid {
		c.presetBytes(o, r, offset, data)
	}
}

// ldataPlace returns a region and an offset in the extension.
func (c *compiler) ldataPlace(o *operands) (*region, int) {
	if !o.accept("NAME") {
		offset := o.number("the offset", 0, maxExtension-1)
		r := c.regionAt(offset)
		if r == nil && offset != invalid {
			o.errorf("offset %d is in no Logical-Data region; define one that covers it", offset)
		}
		return r, offset
	}

	label := o.word("the label")
	r := c.regionNamed(label)
	if r == nil {
		var labels []string
		for _, r := range c.regions {
			if regionLabel.MatchString(r.label) {
				labels = append(labels, r.label)
			}
		}
		if len(labels) > 0 {
			o.errorf("no Logical-Data has the label %s; %s", quote(label), advice(label, labels))
		}
	}
	offset := o.number("the offset", 0, maxExtension-1)
	if r == nil || offset == invalid {
		return nil, invalid
	}
	return r, r.offset + offset
}

func ldataValues(o *operands) []byte {
	var data []byte
	kind := o.choice("type of data", []string{"STRING", "BYTES", "INT16"})
	for more := true; more; more = o.more() {
		switch kind {
		case 0:
			data = append(data, o.quoted("the value")...)
		case 1:
			data = append(data, byte(o.number("a byte", math.MinInt8, math.MaxUint8)))
		case 2:
			data = binary.NativeEndian.AppendUint16(data, uint16(o.number("an INT16", math.MinInt16, math.MaxUint16)))
		default:
			o.rest()
		}
	}
	return data
}

// presetBytes puts data in the current terminal's extension, inside r.
func (c *compiler) presetBytes(o *operands, r *region, offset int, data []byte) {
	l, end := c.logical, offset+len(data)
	switch {
	case r.offset == invalid || r.end() > maxExtension: // Reported with the region.
	case !r.serves(l.ltt.LTAPNO):
		o.errorf("the region %s belongs to application %d, and the terminal to application %d; make them agree",
			quote(r.label), r.application, l.ltt.LTAPNO)
	case end > r.end():
		o.errorf("the data passes the end of the region %s by %d bytes; shorten it or enlarge the region", quote(r.label), end-r.end())
	case slices.Contains(c.preset[offset:end], true):
		o.errorf("the data overlaps what an earlier line gave this terminal; move it")
	default:
		if end > len(l.extension) {
			l.extension = append(l.extension, make([]byte, end-len(l.extension))...)
		}
		copy(l.extension[offset:], data)
		for i := offset; i < end; i++ {
			c.preset[i] = true
		}
	}
}

// udata stores X.25 call user data as a 16-bit count and 16 bytes.
func (c *compiler) udata(o *operands) {
	const label, regionSize, mostBytes = "X25UDT", 24, 16
	if !c.hasExtension(o, "Udata") {
		return
	}
	if o.peek().quote == '\'' {
		o.errorf("Udata takes its text in double quotes")
	}
	data := unescapeUserData(o, o.quoted("the text"))
	r := c.regionNamed(label)
	switch {
	case len(data) > mostBytes:
		o.errorf("the call user data is %d bytes, and %d is the most; shorten it", len(data), mostBytes)
	case r == nil || r.offset != invalid && r.size < regionSize:
		o.errorf("Udata needs a region %s of at least %d bytes; add \"Logical-Data 0 %s 0 %d\" under Configuration",
			label, regionSize, label, regionSize)
	default:
		record := make([]byte, 2+mostBytes)
		binary.NativeEndian.PutUint16(record, uint16(len(data)))
		copy(record[2:], data)
		c.presetBytes(o, r, r.offset, record)
	}
}

var userDataEscape = regexp.MustCompile(`\\\\0|\\0[0-7]{0,3}`)

func unescapeUserData(o *operands, text string) string {
	return userDataEscape.ReplaceAllStringFunc(text, func(escape string) string {
		if escape == `\\0` {
			return `\0`
		}
		value, err := strconv.ParseUint(escape[1:], 8, 8)
		if err != nil {
			o.errorf(`%s is more than a byte holds; the highest is \0377`, escape)
		}
		return string([]byte{byte(value)})
	})
}
