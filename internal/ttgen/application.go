package ttgen

import (
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/zcomrt/zcom/tables"
)

const maxApplications = 256

var (
	applicationName = regexp.MustCompile(`^[A-Za-z0-9]{1,4}$`)
	// The log processor keeps these beginnings for its own names.
	reservedPrefixes = []string{"CLG", "LOG", "NEF", "SMP", "TPF"}
)

type applicationDef struct {
	at      position
	program int // Its number.
	record  tables.RCAT
	stopped bool

	terminals   []string // The items of its Terminals.
	terminalsAt position
	permanent   int // Terminals that are always logged in to it.
}

func (c *compiler) application(o *operands) {
	def := applicationDef{at: o.at}
	name := o.word("the application's name")
	upper := strings.ToUpper(name)
	copy(def.record.Name[:], upper)
	earlier := slices.IndexFunc(c.applications, func(a applicationDef) bool { return a.record.Name == def.record.Name })
	switch {
	case !applicationName.MatchString(name):
		o.errorf("an application's name is 1 to 4 letters or digits, not %s", quote(name))
	case slices.Contains(reservedPrefixes, upper[:min(len(upper), 3)]):
		o.errorf("names that start with %s are reserved; choose another", upper[:3])
	case earlier >= 0:
		o.errorf("the application %s is already defined at %s; choose another name", upper, c.applications[earlier].at)
	case upper == "MENU":
		o.warnf("LOGU MENU counts unsolicited messages, so it cannot pick out this application's; choose another name if it sends any")
	}

	def.program = c.program(o)
	def.readOptions(o)
	if len(c.applications) == maxApplications {
		o.errorf("there can be at most %d applications; remove some", maxApplications)
		return
	}
	c.applications = append(c.applications, def)
}

var recordSizes = []int{381, 1055, 4095}

func (def *applicationDef) readOptions(o *operands) {
	flags := map[string]uint16{"Sign-In": tables.RCATSignIn, "AM0SG": tables.RCATAM0SG, "EBCDIC": tables.RCATEBCDIC, "SNA": tables.RCATSNA}
	size, ofBlocks := slices.Max(recordSizes), ""
	for o.more() {
		name := o.option("Sign-In", "AM0SG", "EBCDIC", "Record", "SNA", "Stopped", "Max", "Terminals")
		def.record.Flags |= flags[name]
		switch name {
		case "EBCDIC":
			ofBlocks = name
		case "Record":
			ofBlocks = name
			if size = o.number("Record", 0, math.MaxInt32); size != invalid && !slices.Contains(recordSizes, size) {
				o.errorf("a record cannot have %d bytes; use 381, 1055 or 4095", size)
			}
		case "Stopped":
			def.stopped = true
		case "Max":
			def.record.MaxLogins = uint32(o.number("Max", 1, tables.NoLimit))
		case "Terminals":
			def.readTerminals(o)
		}
	}
	if def.record.Flags&tables.RCATAM0SG != 0 {
		def.record.RecordSize = uint16(size)
	} else if ofBlocks != "" {
		o.errorf("%s applies to AM0SG blocks; add AM0SG, or remove it", ofBlocks)
	}
}

func (c *compiler) applicationNames() []string {
	names := make([]string, len(c.applications))
	for i := range names {
		names[i] = tables.Text(c.applications[i].record.Name[:])
	}
	return names
}

// program takes a program's name and returns its number, counted from 1, or 0
// after an error.
func (c *compiler) program(o *operands) int { return c.namedProgram(o, o.word("the program's name")) }

func (c *compiler) namedProgram(o *operands, name string) int {
	const longest = len(tables.ZLU{}.ZLNAME) - 1
	if name == "" || len(name) > longest || isDigits(name) || strings.Contains(name, ":") || strings.ContainsFunc(name, isControl) {
		o.errorf("%s cannot name a program; use 1 to %d bytes, not all digits, with no colon or control character", quote(name), longest)
		return 0
	}
	if c.programNumber[name] == 0 {
		if len(c.programs) == maxProgramZLUs {
			o.errorf("there can be at most %d programs; let terminals share receivers", maxProgramZLUs)
			return 0
		}
		c.programs, c.programAt = append(c.programs, name), append(c.programAt, o.at)
		c.programNumber[name] = len(c.programs)
	}
	return c.programNumber[name]
}
