package ttgen

import (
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
	}

	def.program = c.program(o)
	for o.more() {
		switch o.option("Sign-In", "AM0SG", "Max") {
		case "Sign-In":
			def.record.Flags |= tables.RCATSignIn
		case "AM0SG":
			def.record.Flags |= tables.RCATAM0SG
		case "Max":
			def.record.MaxLogins = uint32(o.number("Max", 1, tables.NoLimit))
		}
	}
	if len(c.applications) == maxApplications {
		o.errorf("there can be at most %d applications; remove some", maxApplications)
		return
	}
	c.applications = append(c.applications, def)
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
		c.programs = append(c.programs, name)
		c.programNumber[name] = len(c.programs)
	}
	return c.programNumber[name]
}

func (c *compiler) hasLogProcessor() bool {
	return len(c.applications) > 0 || slices.ContainsFunc(c.ports, func(p *portDef) bool { return p.record.Flags&tables.PortLogon != 0 })
}
