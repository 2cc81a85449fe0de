package ttgen

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

// span is a range of ZLUs.
type span struct{ first, last int }

// readTerminals reads the list that an application is restricted to.
func (def *applicationDef) readTerminals(o *operands) {
	const example = `write it like Terminals="1-50,60,DESK1"`
	f, ok := o.require("the list of terminals")
	items := strings.FieldsFunc(f.text, func(r rune) bool { return r == ',' || isBlank(r) })
	switch {
	case !ok:
	case len(items) == 0:
		o.errorf("the list of terminals is empty; %s", example)
	case !f.isString() && o.more() && strings.ContainsAny(o.peek().text[:min(1, len(o.peek().text))], "0123456789"):
		o.abandonf("a list of terminals needs quotes; %s", example)
	}
	def.terminals, def.terminalsAt = append(def.terminals, items...), o.at
}

// restrict turns an application's list of terminals into its ranges of ZLUs.
func (c *compiler) restrict(def *applicationDef) {
	var spans, merged []span
	for _, item := range def.terminals {
		if s, ok := c.spanOf(item, def.terminalsAt); ok {
			spans = append(spans, s)
		}
	}
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	for _, s := range spans {
		if n := len(merged); n > 0 && s.first <= merged[n-1].last+1 {
			merged[n-1].last = max(merged[n-1].last, s.last)
		} else {
			merged = append(merged, s)
		}
	}
	if most := len(def.record.Terminals); len(merged) > most {
		c.errorf(def.terminalsAt, "these terminals make %d separate ranges of ZLUs, and %d is the most; number them together", len(merged), most)
		return
	}
	for i, s := range merged {
		def.record.Terminals[i] = [2]uint16{uint16(s.first), uint16(s.last)}
	}
}

// spanOf resolves a ZLU, a range or a name.
func (c *compiler) spanOf(item string, at position) (span, bool) {
	first, last, isRange := strings.Cut(item, "-")
	if !isRange && !isDigits(item) {
		return c.spanOfName(item, at)
	}
	if !isRange {
		last = first
	}
	if !isDigits(first) || !isDigits(last) {
		c.errorf(at, "%s is not a range of ZLUs; write it like 1-50", quote(item))
		return span{}, false
	}
	var ends [2]int
	for i, digits := range []string{first, last} {
		ends[i], _ = strconv.Atoi(digits) // A huge one comes back as the largest int.
		if _, defined := c.zluAt[ends[i]]; !defined {
			c.errorf(at, "no Term or Lterm has ZLU %s; define it or take it out of Terminals, where KDCDEF's terminals go by name", quote(digits))
			return span{}, false
		}
	}
	if ends[0] > ends[1] {
		c.errorf(at, "the range %s runs backwards; write %d-%d", quote(item), ends[1], ends[0])
		return span{}, false
	}
	return span{ends[0], ends[1]}, true
}

func (c *compiler) spanOfName(name string, at position) (span, bool) {
	switch l := c.kdc.ltermByName[name]; {
	case l == nil:
		c.errorf(at, "Terminals names %s, and there is no such LTERM or ACCESS-POINT; %s", quote(name), defineOrCorrect(name, c.kdc.ltermByName))
	case l.kind == tables.LTERMAlias:
		c.errorf(at, "%s is an alias, which gets no input and cannot log in; name its primary, %s", quote(name), quote(l.primary.name))
	case len(l.slaves)+l.associations > 0: // They follow it.
		return span{l.zlu + 1, l.zlu + len(l.slaves) + l.associations}, true
	default:
		return span{l.zlu, l.zlu}, true
	}
	return span{}, false
}

func (def *applicationDef) admitsAny(s span) bool {
	return len(def.terminals) == 0 || slices.ContainsFunc(def.record.Terminals[:], func(r [2]uint16) bool {
		return int(r[0]) <= s.last && s.first <= int(r[1])
	})
}
